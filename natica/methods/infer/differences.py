"""Whether ISC and ISFC differ with the subjects' covariates, or between two conditions.

A subject's correlations with the others are not independent of theirs, so subjects are shuffled
whole (Chen et al. 2016). Each stands for its jackknife pseudo-value: what the mean over pairs gains
by that subject. Those of a category are taken within it. Otherwise the larger of two groups, each
with a response of its own, would seem to follow "the others" more closely.
"""

from collections.abc import Callable, Sequence

import numpy as np

from natica.methods.arrays import Array
from natica.methods.infer.coupling import Effect, shuffled_p
from natica.methods.infer.viewings import ratio
from natica.methods.nulls.permutation import LinearTest

Sums = Callable[[Sequence[int]], tuple[Array, Array]]
"""`Viewings.pair_sums` or `Viewings.cross_sums`."""


def pseudo_values(sums: Sums, subjects: Sequence[int], levels: Array | None = None) -> Array:
    """Subjects x n, whose mean in each of ``levels`` is about its mean over pairs.

    NaN for a subject without pairs, and where under three subjects have some.
    """
    levels = np.zeros(len(subjects)) if levels is None else levels
    values = np.empty(0)
    for level in np.unique(levels):
        rows = np.flatnonzero(levels == level)
        own, numbers = sums([subjects[row] for row in rows.tolist()])
        n = np.count_nonzero(numbers, axis=0).astype(own.dtype)
        total, count = own.sum(axis=0), numbers.sum(axis=0)
        without = ratio(total - 2 * own, (count - 2 * numbers) * (n > 2) * (numbers > 0))
        values = values if values.size else np.empty((len(subjects), own.shape[1]), own.dtype)
        values[rows] = n * ratio(total, count) - (n - 1) * without
    return values


def effects_on(
    values: Array, family: Sequence[LinearTest], n_draws: int, seed: int
) -> tuple[list[Effect], Array]:
    """Each test's effect on the columns of subjects x n ``values``; and each column's subjects.

    Each column is tested in the subjects who have it. Columns with the same subjects are corrected
    by their maximum, and such sets share the error rate by their sizes.
    """
    results = np.full((len(family), 4, values.shape[1]), np.nan)
    known = np.isfinite(values)
    packed = np.ascontiguousarray(np.packbits(known, axis=0).T)
    _, sets = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    for columns in (np.flatnonzero(sets == one) for one in np.unique(sets)):
        rows = known[:, columns[0]]
        tests = [test.among(rows) for test in family]
        if not all(test.is_estimable for test in tests):
            continue
        data = values[np.ix_(rows, columns)]
        p = shuffled_p(tests, data, n_draws, seed)
        p[:, 1] = np.minimum(p[:, 1] * values.shape[1] / len(columns), 1)
        sizes = [[test.effect(data), test.statistic(data)] for test in tests]
        results[..., columns] = np.hstack([sizes, p])
    return [Effect(*one) for one in results], known.sum(axis=0)
