"""All subjects' time courses on the shared time, and how alike they are.

Every measure is a mean of products over pairs of subjects, and over the times that both have. Such
a sum is the square of the sum less the sum of squares, so nothing here loops over pairs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natica.methods.arrays import Array, blocks, unit_length
from natica.methods.infer.isc import Synchrony, inter_subject_correlation, standardised
from natica.methods.infer.shared_time import SharedTime

_OF_HELD_OUT = 2
"""A chance likeness of two folds counts twice, once with each as the one that is held out."""


@dataclass(frozen=True)
class Viewings:
    series: Array
    """Subjects x points x columns, in SDs. Zero for a time or a network that a subject lacks."""
    time: SharedTime
    is_held_out: bool = False
    """Whether each time's values come from a fit to the other time."""

    @classmethod
    def of(cls, placed: Iterable[Array], time: SharedTime, is_held_out: bool = False) -> "Viewings":
        """From what `SharedTime.lay_out` gives for each subject."""
        series = np.empty((0, 0, 0), np.float32)
        for subject, own in enumerate(placed):
            if not subject:
                series = np.empty((len(time.spans), *own.shape), np.float32)
            series[subject] = standardised(own)
        return cls(series, time, is_held_out)

    @cached_property
    def counts(self) -> Array:
        """Points x columns: how many subjects are there."""
        return self.tally(range(len(self.series)))[1]

    @cached_property
    def total(self) -> Array:
        return self.series.sum(axis=0, dtype=np.float64)

    @property
    def mean(self) -> Array:
        """Points x columns; NaN where under two subjects are there."""
        return self.total / np.where(self.counts > 1, self.counts, np.nan)

    def tally(self, subjects: Sequence[int]) -> tuple[Array, Array]:
        """The sum of these subjects' series, and their count."""
        total, counts = np.zeros((2, *self.series.shape[1:]))
        for subject in subjects:
            total += self.series[subject]
            counts += self.series[subject] != 0
        return total, counts

    def correlation(self) -> Synchrony:
        widening = _OF_HELD_OUT if self.is_held_out else 1
        return inter_subject_correlation(map(self.time.split, self.series), widening)

    def others(self, subject: int) -> Array:
        """The mean of all other subjects, where this one is there."""
        own = self.series[subject]
        return (own != 0) * (self.total - own) / np.maximum(self.counts - 1, 1)

    def leave_one_out(self) -> Array:
        """Subjects x columns: each one's r with the mean of the others."""
        r = []
        for subject, own in enumerate(self.series):
            others = self.others(subject)
            products = unit_length(own * (others != 0)) * unit_length(others)
            r.append(np.where(others.any(axis=0), products.sum(axis=0), np.nan))
        return np.array(r)

    def pair_sums(self, subjects: Sequence[int]) -> tuple[Array, Array]:
        """Per subject and column: the sum of its products with these others, and their number."""
        total, counts = self.tally(subjects)
        sums, numbers = np.empty((2, len(subjects), self.series.shape[2]))
        for row, subject in enumerate(subjects):
            own = self.series[subject]
            sums[row] = (own * (total - own)).sum(axis=0)
            numbers[row] = ((own != 0) * (counts - 1)).sum(axis=0)
        return sums, numbers

    def cross_sums(self, subjects: Sequence[int]) -> tuple[Array, Array]:
        """As `pair_sums`, for each pair of columns in both directions, as in `np.triu_indices`."""
        total, counts = (one.astype(np.float32) for one in self.tally(subjects))
        pairs = np.triu_indices(self.series.shape[2], 1)
        sums, numbers = np.empty((2, len(subjects), len(pairs[0])), np.float32)
        for row, subject in enumerate(subjects):
            own = self.series[subject]
            there = (own != 0).astype(np.float32)
            products, overlaps = own.T @ (total - own), there.T @ (counts - there)
            sums[row], numbers[row] = ((one + one.T)[pairs] for one in (products, overlaps))
        return sums, numbers

    def connectivity(self) -> Array:
        """ISFC (Simony et al. 2016), columns x columns; its diagonal is the ISC.

        It is the mean r of one column in one subject with the other column in another subject.
        """
        products, overlaps = self.total.T @ self.total, self.counts.T @ self.counts
        for block in blocks(len(self.series), 16):
            own = self.series[block].reshape(-1, self.series.shape[2])
            there = (own != 0).astype(np.float32)
            products, overlaps = products - own.T @ own, overlaps - there.T @ there
        return ratio(products, overlaps)


def ratio(sums: Array, numbers: Array) -> Array:
    return sums / np.where(numbers > 0, numbers, np.nan)
