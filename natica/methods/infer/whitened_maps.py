"""The whitened test on every voxel: clusters that follow a feature, or show a contrast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from natica.methods.arrays import Array, unit_length
from natica.methods.infer.clusters import Z_THRESHOLD, Neighbours
from natica.methods.infer.firmness import holding, r_by_part, resting_on
from natica.methods.infer.lag_check import Offset
from natica.methods.infer.lags import correlations_at
from natica.methods.infer.regression import Adjusted, Rivals
from natica.methods.infer.significance import fisher_z
from natica.methods.infer.timing import curve_lags, offsets_of
from natica.methods.infer.verdict import interval
from natica.methods.infer.voxelwise import (
    ClusterSearch,
    PooledMap,
    cluster_p_study,
    pool_maps,
    search_clusters,
)
from natica.methods.infer.whitened_study import WhitenedStudy
from natica.methods.infer.whitening import without
from natica.methods.nulls.periodic import is_periodic, stand_in
from natica.methods.nulls.surrogates import effective_frequencies

_DRAWS_FOR_SPREAD = 200
_N_SAMPLED = 20
"""Whitened voxels differ little in their degrees of freedom."""


@dataclass(frozen=True)
class MapSearch:
    search: ClusterSearch
    spreads: Array
    """Per cluster, the SD of its mean r among the surrogates."""


@dataclass(frozen=True)
class WhitenedMaps:
    study: WhitenedStudy
    """Of a sample of the voxels."""
    voxels: Callable[[int], Array]
    """A subject's whitened coefficients, with bursts limited."""
    neighbours: Neighbours

    def search(self, models: Sequence[Adjusted], lags: Array) -> MapSearch | None:
        """None if no subject has the regressor."""
        pool, regressors = self.study.pool, [model.regressor[:, 0] for model in models]
        bases, pairs = list(pool.bases), list(zip(regressors, pool.bases, strict=True))
        if not (first := next((pair for pair in pairs if pair[0].any()), None)):
            return None
        scrambled = [stand_in(*pair) for pair in pairs] if is_periodic(*first) else None
        data = (without(self.voxels(i), m.others.astype(np.float32)) for i, m in enumerate(models))
        clips = None if scrambled else pool.clips
        pooled = pool_maps(data, regressors, bases, clips, lags, scrambled, _N_SAMPLED)
        removed = np.mean([m.others.shape[1] / b.rank for m, b in zip(models, bases, strict=True)])
        gain = (1 - removed) ** -0.5
        if scrambled:  # the few frequencies that stand in leave their variance uncertain
            dof = 2 * max(effective_frequencies(stand_in(*first), first[1]), 2)
            gain *= stdtrit(dof, ndtr(Z_THRESHOLD)) / Z_THRESHOLD
        pooled = replace(pooled, harmonics=pooled.harmonics * np.float32(gain))
        search = search_clusters(pooled, self.neighbours, pool.n_draws, pool.seed)
        return MapSearch(search, _spreads(pooled, search, pool.seed))

    @cached_property
    def searches(self) -> dict[int, MapSearch]:
        """By the column of each feature that can be tested."""
        found = {}
        for column in range(self.study.features[0].shape[1]):
            models = [
                Adjusted(one.features[:, [column]], np.zeros((one.basis.rank, 0)))
                for one in self.study.subjects
            ]
            if search := self.search(models, self.study.lags):
                found[column] = search
        return found

    def means(self, clusters: Sequence[Array]) -> list[Array]:
        """Per subject, rank x clusters: their product with a unit regressor is the mean r."""
        each = (self.voxels(index) for index in range(len(self.study.subjects)))
        return [
            np.column_stack([unit_length(data[:, own]).mean(axis=1) for own in clusters])
            for data in each
        ]

    def offsets(self, clusters: Sequence[tuple[int, Array]]) -> list[Offset]:
        """The timing to warn of, from the significant clusters: each one's feature and voxels."""
        if not clusters:
            return []
        study, (columns, voxels) = self.study, zip(*clusters, strict=True)
        subjects = zip(self.means(voxels), study.subjects, strict=True)
        r = np.mean(
            [correlations_at(m, s.features, s.basis, curve_lags(study)) for m, s in subjects], 0
        )
        return offsets_of(study, r, np.array(columns)[:, None] == np.arange(r.shape[1]))

    def describe(self, found: Sequence[tuple[int, int]], alpha: float) -> list[dict[str, Any]]:
        """What `Verdict.on_features` tells of a component, for clusters by feature and number."""
        study, searches = self.study, self.searches
        rivals = Rivals(study.subjects, study.lags)
        clusters = [searches[column].search.clusters[number].voxels for column, number in found]
        subjects = list(zip(self.means(clusters), study.subjects, strict=True))
        curves = np.array(
            [correlations_at(m, s.features, s.basis, study.lags) for m, s in subjects]
        )
        parts = [r_by_part(m, s.features, s.basis, study.lags) for m, s in subjects]
        unique = self._unique(sorted({column for column, _ in found}), rivals)
        rows = []
        for place, ((column, number), voxels) in enumerate(zip(found, clusters, strict=True)):
            search = searches[column].search
            lag, r = list(study.lags).index(search.lag), np.array(search.r[voxels].mean())
            n_tests = len(search.r) / len(voxels) * len(searches) * len(study.lags)
            reach = -ndtri(alpha / 2 / n_tests) * searches[column].spreads[number]
            # No voxel's r exceeds by chance what a cluster of one would need.
            alone = np.quantile(search.largest, 1 - alpha / len(searches)) / Z_THRESHOLD
            reach = min(reach, max(alone, 1) * fisher_z(np.array(search.least_r)))
            has = np.array([one.features[:, column].any() for one in study.subjects])
            each = curves[has, place, column, lag]
            explains = np.abs(curves[:, place].mean(axis=0)).max(axis=1) * rivals.likeness(column)
            row = {
                "r_lag": r,
                **interval(r, np.tanh(reach)),
                **_overlapping(unique.get(column), voxels, r),
                "rival": explains.argmax() if explains.any() else -1,
                "n_allowed_for": rivals.n_allowed,
                **holding([own[:, place, column, lag] for own in parts], r),
                "n_agree_lag": (each * r > 0).sum(),
            }
            leaning = resting_on(each, r, np.minimum(reach, np.abs(r)))
            row["rests_on"] = np.flatnonzero(has)[leaning] if leaning >= 0 else -1
            row["each"] = np.where(has, curves[:, place, column, lag], np.nan)
            rows.append({name: np.asarray(value).tolist() for name, value in row.items()})
        return rows

    def _unique(self, columns: list[int], rivals: Rivals) -> dict[int, tuple[ClusterSearch, Array]]:
        """Each feature's search given the others, corrected in place of its own."""
        given = {
            column: found.search
            for column in columns
            if (
                found := self.search(rivals.models(column), self.study.lags)
                if rivals.n_allowed
                else self.searches[column]
            )
        }
        everything = {column: one.search for column, one in self.searches.items()} | given
        p = dict(zip(everything, cluster_p_study(list(everything.values())), strict=True))
        return {column: (search, p[column]) for column, search in given.items()}


def _overlapping(
    unique: tuple[ClusterSearch, Array] | None, voxels: Array, r: Array
) -> dict[str, float]:
    """A cluster has credit of its own if it meets one, of its sign, when given the rest."""
    if not unique:
        return {"r_unique": np.nan, "p_unique": np.nan}
    search, p = unique
    meets = [
        search.r[one.peak] * r > 0 and np.isin(one.voxels, voxels).any() for one in search.clusters
    ]
    return {
        "r_unique": search.r[voxels].mean(),
        "p_unique": p[np.array(meets, bool)].min(initial=1),
    }


def _spreads(pooled: PooledMap, search: ClusterSearch, seed: int) -> Array:
    draws = pooled.draws(_DRAWS_FOR_SPREAD, seed)
    return np.array(
        [(draws @ pooled.harmonics[:, c.voxels].mean(axis=1)).std() for c in search.clusters]
    )
