"""A cohort under the whitened test, which is version 2."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import isdefined

from natica._util.wording import listing
from natica.interfaces import store
from natica.interfaces.infer.cohort import (
    Cohort,
    Searched,
    Selection,
    lag_advice,
    lag_table,
    statements_on_selection,
)
from natica.methods.arrays import Array, map_threads
from natica.methods.infer import timing
from natica.methods.infer.group_tests import agreement
from natica.methods.infer.lag_check import Offset
from natica.methods.infer.pooling import Crossed
from natica.methods.infer.search import Search, lags_within
from natica.methods.infer.verdict import Searches, Verdict
from natica.methods.infer.whitened_study import Observed, WhitenedStudy
from natica.methods.prepare.wide_band import wide_basis, widened
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.statements import Statement, Topic, statement

REGION = "region"
"""The unit whose time courses are stored with all their frequencies."""
_OF_ALL = "Over all subjects, the"
_OF_THE_POOL = ("n_agree_lag", "rests_on")


def cohort_of(
    decomposed: Sequence[str], features: list[str], inputs: Any, ranks: bool = False
) -> Cohort:
    """Under the test that ``inputs`` ask for. Steered components have a null in version 1 alone."""
    cohort = Cohort.of(decomposed, features, inputs, ranks)
    is_steered = any(one.unsteered for one in cohort.responses)
    if inputs.version == 1 or is_steered or not cohort.names:
        return cohort
    return WhitenedCohort.like(cohort, inputs)


class WideBases:
    """Subjects with the same volumes and confounds get the same basis, which is large."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], TemporalBasis] = {}

    def of(self, prepared: store.Prepared) -> TemporalBasis:
        basis = prepared.basis
        arrays = (*prepared.confounds, *(np.append(*grid) for grid in basis.grids))
        if (key := (basis.trs, *(one.tobytes() for one in arrays))) not in self._known:
            self._known[key] = deepcopy(wide_basis(basis, prepared.confounds))
        return self._known[key]


@dataclass(frozen=True)
class WhitenedCohort(Cohort):
    inputs: Any = field(default=None, compare=False)

    @classmethod
    def like(cls, cohort: Cohort, inputs: Any) -> "WhitenedCohort":
        return cls(**{one.name: getattr(cohort, one.name) for one in fields(Cohort)}, inputs=inputs)

    @cached_property
    def study(self) -> WhitenedStudy:
        given, bases = self.inputs.prepared, WideBases()
        paths = np.ravel(given).tolist() if isdefined(given) else []

        def observe(index: int) -> Observed:
            one = self.subjects[index]
            courses, basis = one.responses.time_courses, one.responses.basis
            prepared = store.load(paths[index], store.Prepared) if paths else None
            if prepared and prepared.unfiltered and prepared.confounds:
                narrow, basis = basis, bases.of(prepared)
                if basis.band != narrow.band and one.unit != REGION:
                    courses = widened(courses, narrow, basis, prepared.unfiltered.series)
            return Observed(courses, one.features.series, basis, one.features.events)

        observed = map_threads(observe, range(len(self.subjects)), self.n_threads)
        draws = self.n_surrogates, self.seed, self.n_threads
        return WhitenedStudy(observed, self.clips, lags_within(self.lags, 1), *draws)

    def search(self) -> Searched:
        found = self._verdict.search()
        return Searched(tuple(one.features for one in found), tuple(one.events for one in found))

    def test(self, inputs: Any) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        *alone, pooled = self._answers
        pooled = {name: values for name, values in pooled.items() if name != "each"}
        alone = alone or [{name: pooled[name] for name in pooled if name not in _OF_THE_POOL}]
        pooled["rests_on"] = named(pooled["rests_on"], self._labels)
        each, together = self.correlate()
        columns = [
            vars(correlations) | own | {"rival": named(own["rival"], self.names)}
            for correlations, own in zip([*each, together], [*alone, pooled], strict=True)
        ]
        return columns[:-1], columns[-1] | agreement(np.array([one.r for one in each]), together.r)

    def pooled_lags(self, components: list[str]) -> tuple[dict[str, pd.DataFrame], list[str]]:
        tables, notices = self._in_time(None, _OF_ALL)
        if len(self.subjects) < 2:
            return tables, []
        p, each = (self._answers[-1][name] for name in ("p_study", "each"))
        rows, columns = np.nonzero(p <= max(np.fmin.reduce(p.ravel()), self._verdict.alpha))
        keys = {"component": named(rows, components), "feature": named(columns, self.names)}
        return tables | {
            "effects": effects_table(self._labels, keys, each[:, rows, columns])
        }, notices

    def in_time(self, subject: int) -> tuple[dict[str, pd.DataFrame], list[str]]:
        return self._in_time(subject if len(self.subjects) > 1 else None, "The")

    def statements(self, selection: Selection) -> list[Statement]:
        if selection.by != "p_study":
            return super().statements(selection)
        first, *rest = statements_on_selection(selection, self.n_surrogates, lags=self.lags)
        said = [first, *statements_on_whitening(self.study), *rest]
        if self._verdict.kinds and any(own.any() for own in self._verdict.probes.features):
            text = (
                "The response at each second around events was tested under the same correction, "
                "without a model of its shape."
            )
            said.append(statement(Topic.TEST, text))
        return said + statements_on_credit(self._verdict.rivals.n_allowed, len(self.names))

    @cached_property
    def _verdict(self) -> Verdict:
        return Verdict(self.study, self.inputs.selection.alpha)

    @cached_property
    def _answers(self) -> list[dict[str, Array]]:
        return self._verdict.on_features(*self._searches)

    @property
    def _labels(self) -> list[str]:
        labels = getattr(self.inputs, "labels", None) or range(1, len(self.subjects) + 1)
        return [f"sub-{label}" for label in labels]

    @cached_property
    def _searches(self) -> tuple[list[Searches], list[list[Search]]]:
        own, others = self._searched(self.inputs)
        searches = [Searches(*pair) for pair in zip(own.searches, own.events, strict=True)]
        return searches, [[one.searches[i] for one in others] for i in range(len(searches))]

    @cached_property
    def _evoked(self) -> list[dict[str, Array]]:
        return self._verdict.on_events(*self._searches) if self._verdict.kinds else []

    @cached_property
    def _curves(self) -> Crossed:
        return timing.lag_curves(self.study)

    def _in_time(
        self, subject: int | None, start: str
    ) -> tuple[dict[str, pd.DataFrame], list[str]]:
        curves, verdict = self._curves, self._verdict
        r = curves.pooled if subject is None else curves.r[subject]
        tables = {"lags": lag_table(r, curves.lags, self.components, self.names)}
        if self._evoked:
            kinds = [self.names[column] for column in verdict.kinds]
            keys = pd.MultiIndex.from_product(
                [self.components, kinds, verdict.times], names=["component", "event", "time"]
            )
            own = self._evoked[-1 if subject is None else subject]
            table = pd.DataFrame({name: one.ravel() for name, one in own.items()}, keys)
            tables["evoked"] = table.reset_index()
        offsets = timing.offsets(self.study, curves, subject)
        return tables, timing_notices(offsets, self.names, self.study.middle, start)


def timing_notices(
    offsets: list[Offset], names: list[str], middle: float, start: str = _OF_ALL
) -> list[str]:
    expected = f"{round(middle):+g} s" if round(middle) else "zero"
    return [
        f"{start} best lag for {listing([names[i] for i in one.features])} is {one.lag:+g} s (|r| "
        f"{one.r:.2f}, against {one.r_at_zero:.2f} at {expected}). {lag_advice(one.lag)}"
        for one in offsets
    ]


def effects_table(labels: Sequence[str], keys: dict[str, Array], r: Array) -> pd.DataFrame:
    """Each subject's part in some findings, from subjects x findings."""
    columns = {name: np.tile(values, len(labels)) for name, values in keys.items()}
    subjects = np.repeat(np.array(labels, object), r.shape[1])
    return pd.DataFrame({"participant_id": subjects} | columns | {"r": r.ravel()}).dropna(
        subset="r"
    )


def named(indices: Array, names: Sequence[str]) -> Array:
    """None for -1."""
    return np.array([*names, None], object)[indices]


def statements_on_whitening(study: WhitenedStudy, of_maps: bool = False) -> list[Statement]:
    band = study.pool.bases[0].band
    within = ", in a band up to {hz} Hz" if band else ""
    texts = [
        "Time courses and features were prewhitened for the test, by one filter from the time "
        f"courses' mean spectrum{within}."
    ]
    if study.pool.periodic(study.features).any() if of_maps else study.crossed.judges_rhythm_apart:
        texts.append(
            "Where the design was periodic, the null came from the time courses' power at the "
            "other frequencies."
        )
    highest = [min(band[1], 0.5 / tr) for one in study.pool.bases for tr in one.trs] if band else []
    return [statement(Topic.TEST, text, hz=np.round(highest, 4).tolist()) for text in texts]


def statements_on_credit(n_allowed: int, n_features: int) -> list[Statement]:
    others = "the other features"
    if n_allowed < n_features - 1:
        others = "the {n} other features that were most like it"
        others = others if n_allowed > 1 else "the feature that was most like it"
    text = f"Each finding was tested again with {others} regressed out, at all lags."
    return [statement(Topic.TEST, text, n=n_allowed)] if n_allowed else []
