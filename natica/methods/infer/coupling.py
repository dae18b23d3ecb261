"""Whether subjects' coupling with a feature differs as a linear model over subjects says.

Coupling is Fisher's z of the correlation at lag zero. A test over subjects alone also fires where
they differ in following something else, which this feature resembles by chance. So an effect must
also be larger than it is for scrambled features, and each p is the larger of the two.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from natica._util.progress import counted
from natica.methods.arrays import Array, unit_length
from natica.methods.infer.covariates import Pairing
from natica.methods.infer.significance import Responses, Tested, fisher_z
from natica.methods.nulls.clips import Clips
from natica.methods.nulls.p_values import exceedance
from natica.methods.nulls.permutation import LinearTest
from natica.methods.nulls.surrogates import scrambled_features

_LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class Effect:
    """Components x features; NaN for a feature that some of the subjects lack."""

    effect: Array
    statistic: Array
    p: Array
    p_fwe: Array
    """Corrected over the components, the features, and the tests of its family."""


class Coupling:
    """The coupling of the ``chosen`` subjects or, with ``pairing``, its change within them."""

    def __init__(
        self,
        subjects: Sequence[Responses],
        chosen: Sequence[int],
        *,
        ranks: bool = False,
        clips: Clips | None = None,
        pairing: Pairing | None = None,
    ) -> None:
        self._bases, self._clips = [one.basis for one in subjects], clips
        self._tested = [Tested(one, ranks) for one in subjects]
        # Per subject, the sets of runs whose z is added up, each with its sign.
        self._parts: dict[int, list[tuple[int, Sequence[int]]]] = {
            index: [(1, range(len(self._bases[index].trs)))] for index in chosen
        }
        if pairing:
            pairs = zip(chosen, pairing.runs, strict=True)
            self._parts = {index: [(-1, first), (1, second)] for index, (first, second) in pairs}
        self.z = np.array([self._observed(index) for index in chosen])
        """Subjects x components x features."""

    def test(
        self,
        families: Sequence[Sequence[LinearTest]],
        *,
        n_permutations: int,
        n_surrogates: int,
        seed: int,
    ) -> list[list[Effect]]:
        """An effect for each test of each family."""
        known = np.flatnonzero(np.isfinite(self.z).all(axis=(0, 1)))
        data = self.z[..., known].reshape(len(self.z), -1)
        guards = self._against_surrogates(families, known, n_surrogates, seed)
        effects = []
        for family, guard in zip(families, guards, strict=True):
            values = np.full((len(family), 4, *self.z.shape[1:]), np.nan)
            if len(known):
                sizes = [[test.effect(data), test.statistic(data)] for test in family]
                p = np.maximum(shuffled_p(family, data, n_permutations, seed), guard)
                values[..., known] = np.hstack([sizes, p]).reshape(len(family), 4, -1, len(known))
            effects.append([Effect(*one) for one in values])
        return effects

    def _observed(self, index: int) -> Array:
        tested, total = self._tested[index], np.zeros(())
        for sign, runs in self._parts[index]:
            courses, features = (
                (own := np.concatenate(self._bases[index].split(one, runs))) - own.mean(axis=0)
                for one in (tested.components, tested.features)
            )
            varies = (features**2).sum(axis=0) > _LEAST_SHARE * len(tested.features)
            z = fisher_z(unit_length(courses).T @ unit_length(features))
            total = total + sign * np.where(varies, z, np.nan)
        return total

    def _scrambled(self, column: int, n_draws: int, seed: int) -> Iterator[Array]:
        """For each chosen subject, components x draws."""
        features = [tested.features[:, column] for tested in self._tested]
        drawn = scrambled_features(features, self._bases, n_draws, seed, self._clips)
        for index, (surrogates, basis) in enumerate(zip(drawn, self._bases, strict=True)):
            if index not in self._parts:
                continue
            courses = basis.project(self._tested[index].components).astype(np.float32)
            total = np.zeros((), np.float32)
            for sign, runs in self._parts[index]:
                rows = np.r_[tuple(basis.dimensions[run] for run in runs)]
                r = unit_length(courses[rows]).T @ unit_length(surrogates[rows])
                total = total + sign * fisher_z(r)
            yield total

    def _against_surrogates(
        self, families: Sequence[Sequence[LinearTest]], known: Array, n_draws: int, seed: int
    ) -> list[Array]:
        """Per family: tests x (p, p_fwe) x the components and ``known`` features in one row.

        The statistic is the sum of squares that a test explains, as a share of its usual size.
        """
        shapes = [(len(family), self.z.shape[1], len(known)) for family in families]
        sizes, p = [np.zeros(one) for one in shapes], [np.zeros(one) for one in shapes]
        largest = np.zeros((len(families), n_draws + 1))
        for place, column in enumerate(counted(known, "features")):
            z = np.empty((*self.z.shape[:2], n_draws + 1), np.float32)
            z[..., 0] = self.z[..., column]
            for row, own in zip(z, self._scrambled(column, n_draws, seed), strict=True):
                row[:, 1:] = own
            for number, family in enumerate(families):
                for index, test in enumerate(family):
                    explained = (np.tensordot(test.added.T.astype(np.float32), z, 1) ** 2).sum(0)
                    explained /= np.maximum(explained.mean(axis=1, keepdims=True), 1e-30)
                    sizes[number][index, :, place] = explained[:, 0]
                    p[number][index, :, place] = (explained >= explained[:, :1]).mean(axis=1)
                    np.maximum(largest[number], explained.max(axis=0), out=largest[number])
        return [
            np.stack([alone, exceedance(size, null[1:])], axis=1).reshape(len(size), 2, -1)
            for alone, size, null in zip(p, sizes, largest, strict=True)
        ]


def shuffled_p(family: Sequence[LinearTest], data: Array, n_draws: int, seed: int) -> Array:
    """Tests x (p, p_fwe) x the columns of ``data``, by Welch or the more cautious shuffle."""
    observed = np.abs([test.statistic(data) for test in family])
    welch = np.array([test.welch_p(data) for test in family])
    p = np.stack([welch, np.minimum(welch * welch.size, 1)], axis=1)
    for way in zip(*(test.nulls(data, n_draws, seed) for test in family), strict=True):
        counts, largest = np.ones(observed.shape), np.zeros(n_draws)
        for count, own, null in zip(counts, observed, way, strict=True):
            maxima = []
            for block in map(np.abs, null):
                count += (block >= own * (1 - 1e-6)).sum(axis=0)
                maxima.append(block.max(axis=1))
            largest = np.maximum(largest, np.concatenate(maxima))
        p = np.maximum(p, np.stack([counts / (n_draws + 1), exceedance(observed, largest)], axis=1))
    return p
