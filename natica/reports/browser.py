"""The list of all components, and what the viewer shows of each: its map, time course and tests."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from natica.methods.arrays import Array, zscore
from natica.reports.blocks import Block, show
from natica.reports.brain import Brain
from natica.reports.cards import THRESHOLD
from natica.reports.names import artefact_check
from natica.reports.networks.model import map_key, threshold_for

_TABLE = ("label", "template", "template_p", "artefact", "n_subjects", "iq", "kurtosis", "isc")
_FEWEST_TESTS = 6
_MOST_POINTS = 3000
_COARSEST = 3


@dataclass(frozen=True)
class Courses:
    """What the viewer draws against time."""

    times: Array
    components: pd.DataFrame
    features: pd.DataFrame | None
    title: str = "Time course"


@dataclass(frozen=True)
class Catalogue:
    """The tables of one set of maps. ``metrics`` has a row for each map, its name first."""

    metrics: pd.DataFrame
    correlations: pd.DataFrame
    """The strongest first."""
    courses: Courses | None = None
    spectra: pd.DataFrame | None = None
    band: tuple[float, float] | None = None
    desc: str = "ica"
    by: str = "p_study"
    """The p that components were selected by."""

    @cached_property
    def power(self) -> dict[str, Array]:
        assert self.spectra is not None
        names = self.spectra["component"].unique()
        return dict(
            zip(names, self.spectra["power"].to_numpy().reshape(len(names), -1), strict=True)
        )


def browser(
    brain: Brain, volumes: Iterable[Array], found: Catalogue, first: Sequence[str], budget: int
) -> Block:
    """The maps named in ``first`` come first in ``budget``, the bytes that the page may take."""
    names, rows = found.metrics.iloc[:, 0].tolist(), found.metrics.to_dict("records")
    columns, tests = _tests(found, names, max(budget // 300 // len(names), _FEWEST_TESTS))
    layers: list[dict[str, Any]] = []
    plan: dict[str, int] = {}
    for name, row, volume in zip(names, rows, volumes, strict=True):
        title = name + (f" ({row['label']})" if isinstance(row.get("label"), str) else "")
        known = map_key(found.desc, name), title, volume, threshold_for(volume, THRESHOLD), "z"
        curves = _curves(found, name)
        if not layers:
            sizes = len(brain.layer(*known)["values"]), 3 * len(curves.get("course", ()))
            plan = coarseness(names, first, *sizes, budget, brain.can_shrink)
        mixture = [_number(row.get(f"threshold_{side}")) for side in ("low", "high")]
        layers.append({"key": known[0], "name": title, "facts": _facts(row), "tests": tests[name]})
        if name in plan:
            layers[-1] |= brain.layer(*known, plan[name]) | curves | {"mixture": mixture}
    caption = "Choose a component to see it in the viewer, or a heading to sort."
    if columns:
        caption += f" Judge by {found.by}. Type a feature's name to see each component's r with it."
    if len(plan) < len(names):
        caption += f" To stay small, the page holds {len(plan)} of the {len(names)} maps."
    block: Block = (
        brain.viewer(layers, caption) | {"kind": "browser"} | _table(rows, columns, tests)
    )
    shown = {one["tests"][0][0] for one in layers if "course" in one and one["tests"]}
    block["data"] |= _axes(found, shown) | {"tests": columns}
    return block


def coarseness(
    names: Sequence[str],
    first: Sequence[str],
    size: int,
    more: int,
    budget: float,
    can_shrink: bool,
) -> dict[str, int]:
    """Which maps of ``size`` bytes, with ``more`` beside each, fit; and on how coarse a grid."""
    plan: dict[str, int] = {}
    for group in (list(first), [name for name in names if name not in first]):
        steps = range(1, _COARSEST + 1 if can_shrink else 2)
        by = next((n for n in steps if len(group) * (size / n**3 + more) <= budget), steps[-1])
        kept = group[: max(int(budget // (size / by**3 + more)), int(not plan))]
        plan, budget = plan | dict.fromkeys(kept, by), budget - len(kept) * (size / by**3 + more)
    return plan


def _tests(found: Catalogue, names: list[str], most: int) -> tuple[list[str], dict[str, list]]:
    """The columns, and each component's rows: the selected ones first, and then the closest."""
    tests: dict[str, list] = {name: [] for name in names}
    if (rows := found.correlations).empty:
        return [], tests
    sizes = ["r_lag", "lag"] if found.by == "p_study" else ["r"]
    columns = ["feature", *sizes, found.by, "selected"]
    rows = rows.sort_values("selected", ascending=False, kind="stable")
    rows = rows[rows["selected"] | (rows.groupby("component").cumcount() < most)]
    for name, *cells in rows[["component", *columns]].to_numpy(object):
        tests[name].append(list(map(show, cells)))
    return columns, tests


def _table(rows: list[dict], columns: list[str], tests: dict[str, list]) -> dict[str, Any]:
    table = pd.DataFrame(rows)
    names = table.iloc[:, 0]
    shown = table.filter((names.name, *_TABLE))
    if "variance_explained" in table:
        shown = shown.assign(variance=table["variance_explained"])
    shown = shown.dropna(axis=1, how="all").rename(columns={"artefact": "flagged"})
    best = [(*tests[name], ["n/a"] * len(columns))[0] for name in names]
    return {
        "columns": [*shown.columns, *columns],
        "rows": [[*map(show, a), *b] for a, b in zip(shown.to_numpy(object), best, strict=True)],
        "selected": [own[-1:] == ["yes"] for own in best],
        "flagged": [row.get("artefact") is True for row in rows],
    }


def _facts(row: dict) -> list[tuple[str, str]]:
    known = {key: value for key, value in row.items() if pd.notna(value)}
    facts = {"artefact": artefact_check(known)} if "artefact" in known else {}
    if "iq" in known:
        facts["stability"] = f"Iq {known['iq']:.2f}"
        if "converged" in known:
            facts["stability"] += f"; converged in {known['converged']:.0%} of the restarts"
    if "template_p" in known:
        facts["template"] = (
            f"{known['template']}: the data fit it at r = {known['template_fit']:.2f}, and rotated "
            f"copies of it at {known['template_chance']:.2f} (p = {known['template_p']:.2g})"
        )
    if "n_above" in known:
        sides = [
            f"z {sign} {known[key]:.1f}"
            for sign, key in (("above", "threshold_high"), ("below", "threshold_low"))
            if key in known
        ]
        facts["mixture model"] = " or ".join(sides) or "nothing stands out from the background"
    return [(name, text) for name, text in facts.items() if text]


def _curves(found: Catalogue, name: str) -> dict[str, Any]:
    curves = {}
    if found.courses:
        curves["course"] = _levels(found.courses.components[name].to_numpy())
    if found.spectra is not None:
        power = found.power[name]
        if np.isfinite(power).all():
            curves["spectrum"] = np.round(99 * power / power.max()).astype(int).tolist()
    return curves


def _axes(found: Catalogue, features: set[str]) -> dict[str, Any]:
    axes: dict[str, Any] = {"band": found.band, "features": {}}
    if courses := found.courses:
        axes["times"] = np.round(courses.times[:_MOST_POINTS], 1).tolist()
        whole = len(courses.times) <= _MOST_POINTS
        axes["title"] = courses.title + (f", first {_MOST_POINTS:,} volumes" if not whole else "")
        if courses.features is not None:
            held = courses.features.items()
            axes["features"] = {str(n): _levels(own.to_numpy()) for n, own in held if n in features}
    if found.spectra is not None:
        axes["frequencies"] = np.round(found.spectra["frequency"].unique(), 4).tolist()
    return axes


def _levels(series: Array) -> list[int]:
    """In twentieths of a standard deviation."""
    return np.round(20 * zscore(np.nan_to_num(series))[:_MOST_POINTS]).astype(int).tolist()


def _number(value: Any) -> float | None:
    return round(float(value), 2) if pd.notna(value) else None
