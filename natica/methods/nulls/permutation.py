"""Testing some columns of a linear model over subjects, given the others (Winkler et al. 2014).

The residuals of the model without the tested columns are shuffled (Freedman and Lane). That is
done in two ways. Permuting them needs errors of one distribution in all subjects, and flipping
their signs needs symmetric errors. The larger of the two p values needs only one of these.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import fdtrc, fdtri, ndtr, ndtri, stdtr

from natica._util.progress import counted
from natica.methods.arrays import Array, blocks

_VALUES_AT_ONCE = 2_000_000
_TINY = 1e-12


@dataclass(frozen=True)
class LinearTest:
    """The data are subjects x n. Together the two sets of columns have full rank."""

    tested: Array
    """Subjects x columns."""
    others: Array
    """Subjects x columns, with the intercept; none for a test of the mean."""
    levels: Array | None = None
    """Each subject's category, where their variances matter to the test."""

    @property
    def dof(self) -> tuple[int, int]:
        n_subjects, n_tested = self.tested.shape
        return n_tested, n_subjects - n_tested - self.others.shape[1]

    @property
    def is_estimable(self) -> bool:
        model = np.hstack([self.others, self.tested])
        return self.dof[1] > 1 and np.linalg.matrix_rank(model) == model.shape[1]

    def among(self, rows: Array) -> "LinearTest":
        """The same test in some of the subjects."""
        levels = None if self.levels is None else self.levels[rows]
        return LinearTest(self.tested[rows], self.others[rows], levels)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns: for the others, then for what each tested column adds."""
        basis, triangle = np.linalg.qr(np.hstack([self.others, self.tested]))
        return basis * np.sign(triangle.diagonal())

    @property
    def added(self) -> Array:
        return self.basis[:, self.others.shape[1] :]

    def effect(self, data: Array) -> Array:
        """The coefficient of the last tested column."""
        return self.added[:, -1] @ data / (self.added[:, -1] @ self.tested[:, -1])

    def statistic(self, data: Array) -> Array:
        """Student's t for one tested column, and the root of F for several."""
        return self._statistics(self.basis.T[None], *self._residuals(data))[0]

    def nulls(self, data: Array, n_draws: int, seed: int) -> list[Iterator[Array]]:
        """For each way to shuffle, the statistic in blocks of draws x n.

        A seed gives the same shuffles for any data and model of as many subjects.
        """
        rng, shape = np.random.default_rng([seed, 3]), (n_draws, len(data))
        orders, signs = rng.random(shape).argsort(axis=1), rng.choice([-1.0, 1.0], shape)
        # To shuffle the model's rows is the same as to shuffle the data's, and far cheaper.
        ways = [self.basis * signs[:, :, None], *([self.basis[orders]] if self.others.size else [])]
        residuals, totals = self._residuals(data)
        size = max(_VALUES_AT_ONCE // self.basis.shape[1] // max(len(totals), 1), 1)

        def draw(bases: Array) -> Iterator[Array]:
            for block in counted(list(blocks(n_draws, size)), "batches of permutations"):
                yield self._statistics(bases[block].transpose(0, 2, 1), residuals, totals)

        return [draw(bases) for bases in ways]

    def welch_p(self, data: Array) -> Array:
        """Two-sided, with a variance for each of `levels`; 0 without them.

        No shuffle is valid for a small category that varies more than the others. Several tested
        columns are judged by their pairs of categories, with Bonferroni's correction.
        """
        if self.levels is None:
            return np.zeros(data.shape[1])
        members = 1.0 * (np.unique(self.levels)[:, None] == self.levels)
        free = np.maximum(members @ (1 - (self.basis**2).sum(axis=1)), _TINY)[:, None]
        variances = members @ (data - self.basis @ (self.basis.T @ data)) ** 2 / free
        fitted = np.linalg.pinv(np.hstack([self.others, self.tested]))[self.others.shape[1] :]
        p = []
        for first, second in combinations([np.zeros(len(data)), *fitted], 2):
            terms = (members @ (second - first) ** 2)[:, None] * variances + _TINY**2
            t = (second - first) @ data / np.sqrt(terms.sum(axis=0))
            p.append(2 * stdtr(terms.sum(axis=0) ** 2 / (terms**2 / free).sum(axis=0), -np.abs(t)))
        return np.minimum(len(p) * np.min(p, axis=0), 1)

    def cautious_statistic(self, data: Array) -> Array:
        """`statistic`, but no more extreme than `welch_p` allows."""
        statistic = self.statistic(data)
        if self.levels is None:
            return statistic
        most = np.sqrt(fdtri(*self.dof, 1 - self.welch_p(data))).astype(statistic.dtype)
        return np.clip(statistic, -most, most)

    def to_z(self, statistic: Array) -> Array:
        """The z with the same two-sided parametric p."""
        p = fdtrc(*self.dof, np.square(statistic, dtype=float))
        return -np.sign(statistic) * ndtri(np.maximum(p, 1e-300) / 2)

    def from_z(self, z: float) -> float:
        return float(fdtri(*self.dof, 1 - 2 * ndtr(-z)) ** 0.5)

    def _residuals(self, data: Array) -> tuple[Array, Array]:
        """What the others leave of the data, and its sum of squares; infinite if that is nil."""
        others = self.basis[:, : self.others.shape[1]]
        residuals = data - others @ (others.T @ data)
        totals = (residuals**2).sum(axis=0)
        totals[totals <= _TINY * (data**2).sum(axis=0)] = np.inf
        return residuals.astype(data.dtype), totals.astype(data.dtype)

    def _statistics(self, bases: Array, residuals: Array, totals: Array) -> Array:
        """``bases`` are draws x columns x subjects."""
        (n_tested, dof), rows = self.dof, bases.reshape(-1, len(residuals))
        fits = (rows.astype(residuals.dtype) @ residuals).reshape(*bases.shape[:2], -1)
        left = totals - np.einsum("dcn,dcn->dn", fits, fits)
        np.maximum(left, np.finfo(left.dtype).eps * totals, out=left)
        sizes = fits[:, -1] if n_tested == 1 else np.linalg.norm(fits[:, -n_tested:], axis=1)
        return sizes / np.sqrt(left * (n_tested / dof))
