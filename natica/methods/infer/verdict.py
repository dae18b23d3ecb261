"""Which components follow a feature or respond to an event, under one ``p_study``.

Each answer is given for every subject, and last for all of them pooled.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from natica.methods.arrays import Array, map_threads
from natica.methods.infer import evoked
from natica.methods.infer.firmness import holding, r_by_part, resting_on
from natica.methods.infer.pooling import Crossed
from natica.methods.infer.regression import Rivals, cross_adjusted
from natica.methods.infer.search import Search
from natica.methods.infer.significance import fisher_z
from natica.methods.infer.whitened_study import WhitenedStudy
from natica.methods.nulls.p_values import exceedance

_DETECTABLE = 1.25
_FEW_FEATURES = 20
_FEWEST_DRAWS = 1000


@dataclass(frozen=True)
class Searches:
    """Of one subject or of the pool. The null of ``features`` covers the events too."""

    features: Search
    events: Search | None = None


class Verdict:
    """Without ``each_subject``, only the pool is judged."""

    def __init__(self, study: WhitenedStudy, alpha: float, *, each_subject: bool = True) -> None:
        self.study, self.alpha = study, alpha
        n_subjects, n_draws = len(study.subjects), study.pool.n_draws
        fewer = min(max(_FEWEST_DRAWS, math.ceil(20 / alpha)), n_draws)
        alone = range(n_subjects) if each_subject and n_subjects > 1 else ()
        self._levels: list[tuple[int | None, int]] = [*((i, fewer) for i in alone), (None, n_draws)]
        events = [kind for one in study.observed for kind in one.events]
        self.kinds = sorted({kind.column for kind in events})
        """The features that are events."""
        self.times = evoked.times_around(events) if events else np.empty(0)

    @cached_property
    def rivals(self) -> Rivals:
        return Rivals(self.study.subjects, self.study.lags)

    @cached_property
    def probes(self) -> Crossed:
        """Of `kinds` at `times`. Periodic events have no test, as their time is ambiguous."""
        study = self.study
        tested = ~study.crossed.periodic[self.kinds]
        series = [
            evoked.bumps(one.events, self.kinds, one.basis) * tested for one in study.observed
        ]
        return study.cross(study.whiten(series), self.times)

    def search(self) -> list[Searches]:
        crossed, probes = self.study.crossed, self.probes if self.kinds else None

        def search(level: tuple[int | None, int]) -> Searches:
            features = crossed.search(*level)
            if not probes:
                return Searches(features, None)
            events = probes.search(*level)
            return Searches(replace(features, null=np.maximum(features.null, events.null)), events)

        # The pool has the most draws, and so goes first.
        return map_threads(search, self._levels[::-1], self.study.pool.n_threads, "subjects")[::-1]

    def on_features(
        self, own: Sequence[Searches], others: Sequence[Sequence[Search]]
    ) -> list[dict[str, Array]]:
        """Components x features, by column. ``others`` are each level's at the other orders.

        ``rival`` and ``rests_on`` are the index of a feature and of a subject, or -1. The group's
        ``each`` has every subject's r at the group's lag.
        """
        study, searches = self.study, [one.features for one in own]
        p = [one.p_study(rest) for one, rest in zip(searches, others, strict=True)]
        columns = range(p[0].shape[1])
        unique = self._unique(searches, searches, others, self._asked(p), columns)
        likeness = np.array([self.rivals.likeness(column) for column in columns])
        parts = [
            r_by_part(courses, one.features, one.basis, study.lags)
            for courses, one in zip(study.courses, study.subjects, strict=True)
        ]
        answers = []
        for place, ((subject, _), search) in enumerate(zip(self._levels, searches, strict=True)):
            assert search.r is not None
            best = np.abs(np.nan_to_num(search.r)).argmax(axis=-1)
            r, r_unique, p_unique = (at_lags(one, best) for one in (search.r, *unique[place]))
            critical = np.broadcast_to(search.critical_r(self.alpha, others[place]), r.shape)
            explains = np.abs(np.nan_to_num(r))[:, None] * likeness
            answer = {
                "p_study": p[place],
                "lag": np.where(np.isnan(r), np.nan, study.lags[best]),
                "r_lag": r,
                "r_critical": critical,
                **interval(r, critical),
                "r_detectable": detectable(critical),
                "r_unique": r_unique,
                "p_unique": p_unique if len(columns) > 1 else p[place],
                "rival": np.where(explains.any(axis=-1), explains.argmax(axis=-1), -1),
                "n_allowed_for": np.full(r.shape, self.rivals.n_allowed),
            }
            chosen = parts if subject is None else [parts[subject]]
            answer |= holding([at_lags(one, best) for one in chosen], r)
            if subject is None:
                each = at_lags(study.crossed.r, best)
                answer["each"] = each
                answer["n_agree_lag"] = (each * r > 0).sum(axis=0)
                answer["rests_on"] = resting_on(each, r, critical)
            answers.append(answer)
        return answers

    def on_events(
        self, own: Sequence[Searches], others: Sequence[Sequence[Search]]
    ) -> list[dict[str, Array]]:
        """Components x `kinds` x `times`, by column."""
        searches = [one.events for one in own if one.events]
        judges, sizes, p = [one.features for one in own], self._responses(), []
        for search, judge, rest, (mean, _) in zip(searches, judges, others, sizes, strict=True):
            assert search.r is not None
            # Whitening gives a response flanks of the other sign, which are no responses.
            surprise = search.surprise_of(search.r) * (search.r * mean > 0)
            p.append(judge.p_of(surprise, rest))
        asked = self._asked([np.fmin.reduce(one, axis=-1) for one in p], most=0)
        unique = self._unique(searches, judges, others, asked, self.kinds, self.probes)
        answers = []
        for search, (mean, reach), p_study, (_, given) in zip(
            searches, sizes, p, unique, strict=True
        ):
            assert search.r is not None
            answer = {"mean": mean, "low": mean - reach, "high": mean + reach, "p_study": p_study}
            answers.append(answer | {"r": search.r, "p_unique": np.maximum(given, p_study)})
        return answers

    def _responses(self) -> list[tuple[Array, Array]]:
        observed, kinds = self.study.observed, []
        nothing = (np.full((observed[0].courses.shape[1], len(self.times)), np.nan),) * 2
        for column in self.kinds:
            each: list[Array | None] = []
            for one in observed:
                courses = np.where(one.standard.any(axis=0), one.standard, np.nan)
                own = (kind for kind in one.events if kind.column == column)
                each.append(
                    next((evoked.epochs(courses, one.basis, k, self.times) for k in own), None)
                )
            kinds.append([one or nothing for one in evoked.responses(each)[-len(self._levels) :]])
        return [(mean, reach) for mean, reach in np.moveaxis(np.array(kinds), 0, 3)]

    def _asked(self, p: Sequence[Array], most: int = _FEW_FEATURES) -> Array:
        """The columns that are tested given the others: all, or of many those with a finding."""
        found = (np.array(p) < self.alpha).any(axis=(0, 1))
        return np.flatnonzero(found | (p[0].shape[1] <= most))

    def _unique(
        self,
        searches: Sequence[Search],
        judges: Sequence[Search],
        others: Sequence[Sequence[Search]],
        asked: Array,
        features: Sequence[int],
        probes: Crossed | None = None,
    ) -> list[tuple[Array, Array]]:
        """Per level, r and p at every lag, given the other features.

        The p is corrected over the whole search, and over these tests if that asks for more.
        """
        study, lags = self.study, self.times if probes else self.study.lags
        r, surprise = np.full((2, len(searches), *np.shape(searches[0].r)), np.nan)  # type: ignore[arg-type]
        nulls = [np.zeros(n_draws) for _, n_draws in self._levels]

        def test(column: int) -> list[tuple[Search, int]]:
            if not self.rivals.n_allowed:
                return [(one, column) for one in searches]
            regressors = [one[:, [column]] for one in probes.features] if probes else ()
            models = self.rivals.models(features[column], regressors)
            crossed = cross_adjusted(study.pool, study.subjects, models, lags)
            return [(crossed.search(*level), 0) for level in self._levels]

        tested = map_threads(
            test, asked.tolist(), study.pool.n_threads, "features tested given the others"
        )
        for column, found in zip(asked.tolist(), tested, strict=True):
            for place, (search, own) in enumerate(found):
                assert search.r is not None
                r[place, :, column] = search.r[:, own]
                surprise[place, :, column] = search.surprise_of(search.r)[:, own]
                np.maximum(nulls[place], search.null, out=nulls[place])
        return [
            (own, np.maximum(judge.p_of(size, rest), exceedance(np.nan_to_num(size), null)))
            for own, size, judge, rest, null in zip(r, surprise, judges, others, nulls, strict=True)
        ]


def at_lags(values: Array, best: Array) -> Array:
    """Of ... x components x features x lags, each pair's value at the lag of index ``best``."""
    indices = np.broadcast_to(best, values.shape[:-1])[..., None]
    return np.take_along_axis(values, indices, axis=-1)[..., 0]


def detectable(critical: Array) -> Array:
    """The true r that is found four times in five, from the r that is just significant."""
    return np.tanh(_DETECTABLE * fisher_z(critical))


def interval(r: Array, critical: Array) -> dict[str, Array]:
    """For an r that was selected from the whole search.

    Chance stays within ``critical`` of the truth for all pairs at once, 19 times in 20. But the
    pairs that it pushes furthest are the ones that get selected, so the inner side is longer.
    """
    z, outward, inward = fisher_z(r), fisher_z(critical), fisher_z(detectable(critical))
    return {
        "r_lag_low": np.tanh(z - np.where(r > 0, inward, outward)),
        "r_lag_high": np.tanh(z + np.where(r > 0, outward, inward)),
    }
