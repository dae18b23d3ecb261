"""The networks of a decomposition: a subject's own, the group's, or those that were matched."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import pandas as pd

from natica._util.wording import listing
from natica.outputs.earlier import peaks
from natica.outputs.naming import GROUP, with_order
from natica.outputs.results import Outputs, Results
from natica.reports.courses import CourseReader
from natica.reports.names import artefact_check, described, doubts, maps_of
from natica.reports.networks.model import Effect, MapOf, Network, map_key
from natica.reports.networks.shared import Shares, cautions_on, points, remark_on
from natica.reports.verdict import all_orders, network_rows, once, parts_of, ranked

_Key = tuple[int | None, str]
"""An order, and a component at it."""


def of_components(outputs: Outputs, results: Results) -> list[Network]:
    return _Finder(outputs, results).networks()


class _Finder:
    def __init__(self, outputs: Outputs, results: Results) -> None:
        self._outputs, self._results, self._settings = outputs, results, results.settings
        is_matched = outputs.name == GROUP and results.settings.has_own_components
        self._host = "common" if is_matched else "ica"
        self._rows = (
            network_rows(outputs) if is_matched else all_orders(outputs, "ica", "correlations")
        )
        self._courses = CourseReader(outputs, results)
        self._table = cache(lambda whose, *name: _table_of(results, outputs, whose, *name))
        self._shares = cache(lambda order: Shares(outputs, self._desc(order), results.settings))
        self._parts = parts_of(results.subjects.values() if outputs.name == GROUP else [outputs])

    def networks(self) -> list[Network]:
        found: dict[_Key, Network] = {}

        def at(order: int | None, name: str, claim: str, is_finding: bool = True) -> Network:
            if (order or None, name) not in found:
                found[order or None, name] = self._network(order or None, name, claim, is_finding)
            return found[order or None, name]

        rows, by = self._rows, self._settings.select_by
        for row in once(rows[rows["selected"]], self._settings) if len(rows) else ():
            network = at(row.order, row.component, "")
            self._add_effect(network, row)
            network.claim = f"follows {listing((one.name for one in network.effects), 4)}"
        for order, name, claim, fact in self._answers({order for order, _ in found}):
            at(order, name, claim).facts[:0] = [fact] if fact else []
        if not found and len(rows) and by in rows and rows[by].notna().any():
            row = next(ranked(rows, by).itertuples())
            claim = f"comes closest, with {row.feature}, but is no finding"
            self._add_effect(at(row.order, row.component, claim, False), row)
        for order in [order for order, _ in found][:1] or self._most_shared_order():
            for name, claim, is_finding in self._shares(order).to_show():
                at(order, name, claim, is_finding)
        return list(found.values())

    def _desc(self, order: int | None) -> str:
        return with_order(self._host, order)

    def _most_shared_order(self) -> list[int | None]:
        orders = [one for one in self._outputs.orders(self._host) if len(self._shares(one).rows)]
        return sorted(orders, key=lambda order: -self._shares(order).rows["isc"].iloc[0])[:1]

    def _answers(self, orders: set[int | None]) -> Iterator[tuple[Any, str, str, Any]]:
        """The findings of other questions. In a sweep, those at the ``orders`` that have cards."""
        outputs, alpha = self._outputs, self._settings.alpha
        for row in self._rows_of("confirm", "confirmations"):
            outcome = "confirmed" if row.confirmed else "not confirmed"
            fact = f"{row.feature}: {outcome} (r = {row.r:.2f}; p_study = {row.p_study:.2g})"
            if row.confirmed or (None, row.component) in self._selected():
                yield None, row.component, f"is confirmed for {row.feature}", ("Confirmation", fact)
        for order in [*orders] or outputs.orders(self._host):
            if outputs.has(self._desc(order), "evoked") and self._settings.select_by == "p_study":
                for row in peaks(self._table("", self._desc(order), "evoked"), alpha).itertuples():
                    yield order, row.component, f"responds to {row.event}", None
            for row in self._rows_of(with_order("glm", order), "contrasts"):
                if row.p_study < alpha:
                    fact = f"{row.contrast}: {row.effect:+.2f} SD (p_study = {row.p_study:.2g})"
                    yield order, row.component, f"shows {row.contrast}", ("Contrast", fact)
        for row in self._rows_of("encoding", "scores"):
            if row.p_fwe < alpha and row.r_held_out > 0:
                fact = f"held-out r = {row.r_held_out:.2f} (p_fwe = {row.p_fwe:.2g})"
                claim = "is predicted by all features together"
                yield outputs.orders()[-1], row.component, claim, ("Encoding model", fact)

    def _selected(self) -> set[_Key]:
        rows = self._rows[self._rows["selected"]].itertuples() if len(self._rows) else ()
        return {(row.order or None, row.component) for row in rows}

    def _rows_of(self, desc: str, suffix: str) -> Iterator[Any]:
        return self._table("", desc, suffix).itertuples()

    def _network(self, order: int | None, name: str, claim: str, is_finding: bool) -> Network:
        outputs, desc = self._outputs, self._desc(order)
        maps, index = maps_of(desc), int(name.rpartition("_")[2])
        about = described(pd.DataFrame({"component": [name]}), outputs, maps)
        if not outputs.has(maps, "components"):  # by the papers' rules, a map for each row
            listed = self._table("", desc, "networks")
            maps, about = desc, listed[listed["network"] == name]
            index = about.index[0]
        row = next(about.itertuples())
        label = label if isinstance(label := getattr(row, "label", ""), str) else ""
        where = MapOf(maps, "components", index)
        network = Network(name, label, claim, is_finding, where, map_key(maps, name), order)
        members, own = self._members(order, name), with_order("ica", order)
        network.members = {label: (map_key(own, c), sign) for label, (c, sign) in members.items()}
        network.course = self._courses.shared(desc, name) or self._courses.of_members(own, members)
        network.cautions = [
            text[0].upper() + text[1:] for text in doubts(row).split(" Caution: ")[1:]
        ]
        if len(evoked := self._table("", desc, "evoked")):
            evoked = evoked[evoked["component"] == name].dropna(subset="mean")
            selected = self._rows.query("component == @name and selected")["feature"]
            passed = evoked.loc[evoked["p_study"] < self._settings.alpha, "event"]
            network.evoked = evoked[evoked["event"].isin([*passed, *selected])]
        self._shares(order).add_to(network, name)
        if len(metrics := self._table("", maps, "metrics")) and "artefact" in metrics:
            cells = metrics[metrics.iloc[:, 0] == name].iloc[0].to_dict()
            network.facts += [] if cells["artefact"] else [("Artefact", artefact_check(cells))]
        return network

    def _members(self, order: int | None, name: str) -> dict[str, tuple[str, int]]:
        """Each subject's component, and the sign that turns it to face the network."""
        if self._outputs.name != GROUP:
            return {self._outputs.name.removeprefix("sub-"): (name, 1)}
        labels = self._outputs.sidecar("analysis", "summary")["Subjects"]
        found = dict.fromkeys(labels, (name, 1))
        if len(matched := self._table("", with_order("matched", order), "members")):
            rows = matched[matched["network"] == name].itertuples()
            found = {row.subject.removeprefix("sub-"): (row.component, row.sign) for row in rows}
        elif self._host == "common":
            listed = (
                self._table("", self._desc(order), "networks").query("network == @name").iloc[0]
            )
            found = {}
            for subject, component in (one[4:].split(":") for one in listed["members"].split(",")):
                r = self._own_r(subject, order, component, listed["feature"])
                found[subject] = component, -1 if r * listed["r"] < 0 else 1
        return {label: one for label, one in found.items() if label in self._results.subjects}

    def _own_r(self, label: str, order: int | None, component: str, feature: str) -> float:
        rows = self._table(label, with_order("ica", order), "correlations")
        if rows.empty:
            return float("nan")
        own = rows[(rows["component"] == component) & (rows["feature"] == feature)]
        return float(own["r"].iloc[0]) if len(own) else float("nan")

    def _add_effect(self, network: Network, row: Any) -> None:
        desc = self._desc(network.order)
        more: dict[str, Any] = {"remark": remark_on(row, self._settings)}
        tested = self._table("", desc, "effects")
        if len(tested) and self._settings.select_by == "p_study":
            own = tested[
                (tested["component"] == row.component) & (tested["feature"] == row.feature)
            ]
            more |= {"subjects": points(own)}
        elif self._outputs.name == GROUP:
            each = {
                label: sign * self._own_r(label, network.order, component, row.feature)
                for label, (component, sign) in self._members(network.order, row.component).items()
            }
            known = {label: r for label, r in each.items() if pd.notna(r)}
            more |= {"subjects": known, "of_subjects": "r at lag zero"}
        network.effects.append(Effect.of(row, self._settings.select_by, **more))
        suffix = "decomposition" if self._host == "ica" else "summary"
        facts = self._outputs.sidecar(desc, suffix) if self._outputs.has(desc, suffix) else {}
        if network.is_finding:
            more_cautions = cautions_on(row, facts.get("Notices", []), self._settings, self._parts)
            network.cautions = list(dict.fromkeys([*network.cautions, *more_cautions]))


def _table_of(
    results: Results, outputs: Outputs, label: str, desc: str, suffix: str
) -> pd.DataFrame:
    """Of the subject ``label``, or without one of ``outputs``. Empty where there is none."""
    own = results.subjects.get(label) if label else outputs
    return own.table(desc, suffix) if own and own.has(desc, suffix) else pd.DataFrame()
