"""What differs with the subjects' covariates, and between two conditions within subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np

from natica.methods.arrays import Array
from natica.methods.infer.clusters import Z_THRESHOLD, Cluster, Neighbours
from natica.methods.nulls.p_values import exceedance
from natica.methods.nulls.permutation import LinearTest

ANY_LEVEL = "any level"
SLOPE = "slope"
_UNEQUAL = 1.25


@dataclass(frozen=True)
class Covariate:
    name: str
    values: tuple[float, ...]
    """Per subject: a number, or an index into ``levels``."""
    levels: tuple[str, ...] = ()

    @property
    def categories(self) -> Array | None:
        """Each subject's, counted from 0. A number with two values stands for two categories."""
        distinct, indices = np.unique(self.values, return_inverse=True)
        return indices if self.levels or len(distinct) == 2 else None

    @property
    def columns(self) -> Array:
        """The centred number, or an indicator for each level after the first."""
        values = np.array(self.values, float)[:, None]
        if self.levels:
            return 1.0 * (values == np.arange(1, len(self.levels)))
        return values - values.mean()


@dataclass(frozen=True)
class Covariates:
    subjects: tuple[int, ...]
    """The indices of those who have a value for every covariate."""
    covariates: tuple[Covariate, ...]
    unequal_variances: bool = False
    """Whether the tests allow for them. Two categories of like size need no allowance."""

    @classmethod
    def of_groups(cls, name: str, groups: Sequence[str]) -> "Covariates":
        """From each subject's group."""
        levels = sorted(set(groups))
        covariate = Covariate(name, tuple(map(levels.index, groups)), tuple(levels))
        return cls(tuple(range(len(groups))), (covariate,), unequal_variances=True)

    def others(self, covariate: Covariate) -> Array:
        """The intercept, and the columns of the other covariates."""
        rest = (one.columns for one in self.covariates if one.name != covariate.name)
        return np.hstack([np.ones((len(self.subjects), 1)), *rest])

    def whole(self, covariate: Covariate) -> tuple[str, LinearTest]:
        """The test of a covariate as a whole, and what it contrasts."""
        levels = covariate.levels
        name = ANY_LEVEL if len(levels) > 2 else " - ".join(levels[::-1]) or SLOPE
        return name, LinearTest(covariate.columns, self.others(covariate), self._levels(covariate))

    def pairs(self, covariate: Covariate) -> list[tuple[str, LinearTest]]:
        """For three levels or more, the test of each pair: the later level minus the earlier."""
        levels, tests = covariate.levels, []
        marks = 1.0 * (np.array(covariate.values)[:, None] == np.arange(len(levels)))
        for first, second in combinations(range(len(levels)), 2) if len(levels) > 2 else ():
            others = np.hstack([self.others(covariate), np.delete(marks, [first, second], axis=1)])
            name = f"{levels[second]} - {levels[first]}"
            tests.append((name, LinearTest(marks[:, [second]], others, self._levels(covariate))))
        return tests

    def families(self) -> list[tuple[Covariate, list[tuple[str, LinearTest]]]]:
        """Each covariate with tests that are corrected together: the whole, and then its pairs."""
        every = ((one, t) for one in self.covariates for t in ([self.whole(one)], self.pairs(one)))
        return [(one, tests) for one, tests in every if tests]

    def _levels(self, covariate: Covariate) -> Array | None:
        if (levels := covariate.categories) is None or not self.unequal_variances:
            return None
        sizes = np.bincount(levels)
        return levels if len(sizes) > 2 or sizes.max() >= _UNEQUAL * sizes.min() else None


@dataclass(frozen=True)
class Pairing:
    """Two conditions that each subject met in different runs."""

    name: str
    levels: tuple[str, str]
    subjects: tuple[int, ...]
    """The indices of those who have both."""
    runs: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """For each of them, the runs of the first and of the second condition."""

    def whole(self) -> tuple[str, LinearTest]:
        """The test of the subjects' differences, and what it contrasts."""
        n = len(self.subjects)
        return " - ".join(self.levels[::-1]), LinearTest(np.ones((n, 1)), np.empty((n, 0)))


@dataclass(frozen=True)
class MapEffect:
    z: Array
    """Components x voxels."""
    clusters: list[list[Cluster]]
    """Per component, those that are significant."""


def cluster_effects(
    maps: Sequence[Array],
    test: LinearTest,
    neighbours: Neighbours,
    *,
    n_draws: int,
    seed: int,
    alpha: float = 0.05,
) -> MapEffect:
    """Test ``maps`` (per component, subjects x voxels) by cluster mass, corrected over them all."""
    threshold, statistics = test.from_z(Z_THRESHOLD), []
    largest = np.zeros(())
    for data in maps:
        statistics.append(test.cautious_statistic(data))
        ways = (chain.from_iterable(way) for way in test.nulls(data, n_draws, seed))
        masses = [neighbours.largest(way, threshold, by_mass=True) for way in ways]
        largest = np.maximum(largest, masses)
    clusters = []
    for values in statistics:
        found = neighbours.clusters(values, threshold)
        mass = np.array([np.abs(values[one.voxels]).sum() for one in found])
        pairs = zip(found, np.max([exceedance(mass, way) for way in largest], axis=0), strict=True)
        clusters.append([replace(one, p_fwe=float(p)) for one, p in pairs if p < alpha])
    return MapEffect(np.array([test.to_z(one) for one in statistics], np.float32), clusters)
