"""What 0.2.0 computed inter-subject correlation with, for subjects who had the same runs."""

from collections.abc import Sequence

import numpy as np

from natica.methods.arrays import Array
from natica.methods.infer.isc import comparable_runs
from natica.methods.infer.shared_time import SharedTime
from natica.methods.infer.viewings import Viewings
from natica.methods.temporal_basis import TemporalBasis


def comparable_voxels(
    coefficients: Array, basis: TemporalBasis, order: Sequence[int] | None = None
) -> list[Array]:
    return comparable_runs(basis.expand(coefficients).astype(coefficients.dtype), basis, order)


def inter_subject_connectivity(subjects: Sequence[list[Array]]) -> Array:
    return Viewings.of(
        map(np.concatenate, subjects), SharedTime((), ((),) * len(subjects))
    ).connectivity()


def expand_within(coefficients: Array, basis: TemporalBasis, tested: TemporalBasis) -> Array:
    return tested.clean(basis.expand(coefficients)).astype(coefficients.dtype)
