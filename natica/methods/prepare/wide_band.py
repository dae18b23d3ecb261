"""Time courses in a wider band than the one that they were decomposed in.

Up to 0.2 Hz there is little variance to decompose, but each frequency there is as good a witness of
a response as a lower one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natica.methods.arrays import Array, cross_product
from natica.methods.temporal_basis import TemporalBasis, run_basis

USUAL_EDGE, WIDE_EDGE = 0.1, 0.2
_RIDGE = 1e-3


def wide_basis(basis: TemporalBasis, confounds: Sequence[Array]) -> TemporalBasis:
    """``basis`` itself unless its band ends at `USUAL_EDGE`: any other edge is the user's."""
    if not basis.band or basis.band[1] != USUAL_EDGE or min(basis.trs) >= 0.5 / USUAL_EDGE:
        return basis
    band = basis.band[0], WIDE_EDGE
    runs = zip(basis.grids, basis.trs, confounds, strict=True)
    bases = (run_basis(n, tr, band, np.asarray(own), kept) for (kept, n), tr, own in runs)
    return replace(basis, bases=tuple(bases), band=band)


def widened(courses: Array, basis: TemporalBasis, wide: TemporalBasis, unfiltered: Array) -> Array:
    """Time x n ``courses``, continued into ``wide`` from the time x columns data behind them.

    Each is a weighted sum of the filtered columns. The same weights, on the unfiltered columns,
    give what it has in the rest of the band.
    """
    data = np.asarray(unfiltered, np.float32)
    seen = basis.project(data).astype(np.float32)
    wanted, are_few = basis.project(courses), seen.shape[1] < len(seen)
    gram = cross_product(*[seen.T if are_few else seen] * 2)  # the smaller of the two
    gram += _RIDGE * gram.trace() / len(gram) * np.eye(len(gram))
    if are_few:
        weights = np.linalg.solve(gram, seen.T @ wanted).astype(np.float32)
    else:
        weights = seen.T @ np.linalg.solve(gram, wanted).astype(np.float32)
    whole = data @ weights
    return wide.clean(courses + whole - basis.clean(whole))
