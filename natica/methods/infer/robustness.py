"""Keeping single moments from deciding a test: the start of a run, and head jerks.

Scrambled phases spread a feature evenly over time. They cannot imitate a feature and a time course
that are both extreme at one moment, so such moments are left out or scaled down first.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from natica.methods.arrays import Array
from natica.methods.temporal_basis import TemporalBasis
from natica.methods.waves import complement

RUN_START = 21.0
"""The seconds at the start of each run that the papers leave out."""

_LEAST_LEAK = 0.1
_BURST_SECONDS = 6.0
_LARGEST_BURST = 1.3
_SD_PER_MEDIAN = 1.4826


def start_length(length: int, tr: float) -> int:
    """How many points of a run's grid count as its start."""
    return math.ceil(min(RUN_START / tr, length / 4) - 1e-6)


def run_starts(basis: TemporalBasis) -> list[Array]:
    """Per run, which of its kept volumes lie in its start."""
    return [own < start_length(n, tr) for tr, (own, n) in zip(basis.trs, basis.grids, strict=True)]


def without_run_starts(basis: TemporalBasis) -> TemporalBasis:
    """The same runs, with nothing left of their first seconds; at most a quarter of a run.

    The filter spreads those volumes over their neighbours and onto the run's end. They are
    therefore regressed out like confounds, which removes that spread too.
    """
    return without_volumes(basis, run_starts(basis))


def free_of_run_starts(cleaned: Array, basis: TemporalBasis) -> Array:
    """``without_run_starts(basis).clean(cleaned)`` of series that are clean; far faster."""
    runs = []
    for run, matrix, rows in zip(basis.split(cleaned), basis.bases, run_starts(basis), strict=True):
        lost = (matrix @ _seen_in(matrix, rows)).astype(run.dtype)
        runs.append(run - lost @ (lost.T @ run))
    return np.concatenate(runs)


def without_volumes(
    basis: TemporalBasis,
    chosen: Sequence[Array],
    through: Callable[[Array, TemporalBasis], Array] | None = None,
) -> TemporalBasis:
    """With some of each run's kept volumes (booleans) regressed out.

    For data that go ``through`` a filter, what it makes of these volumes is regressed out. Cutting
    them out beforehand would leave a step on each side, in brain and features alike.
    """
    bases = []
    for matrix, rows, tr, grid in zip(basis.bases, chosen, basis.trs, basis.grids, strict=True):
        if rows.any() and matrix.size:
            lost = _seen_in(matrix, rows)
            if through:
                run = TemporalBasis((matrix,), (tr,), basis.band, grid[:1], grid[1:])
                lost = through(matrix @ lost, run)
            matrix = complement(matrix, lost)
        bases.append(matrix)
    return replace(basis, bases=tuple(bases))


def _seen_in(matrix: Array, rows: Array) -> Array:
    """The dimensions of a run's basis that these volumes reach."""
    directions, strengths, _ = np.linalg.svd(matrix[rows].T, full_matrices=False)
    return directions[:, strengths > _LEAST_LEAK]


def limit_bursts(series: Array, basis: TemporalBasis) -> Array:
    """Scale each column (time x n, centred) down wherever it is far stronger than is usual for it.

    A burst keeps its shape and sign, so a true response to rare events is still there.
    """
    limited = []
    for run, tr, (positions, _) in zip(basis.on_grid(series), basis.trs, basis.grids, strict=True):
        usual = _SD_PER_MEDIAN * np.median(np.abs(run[positions]), axis=0)
        local = np.sqrt(gaussian_filter1d(run * run, _BURST_SECONDS / tr, axis=0, mode="wrap"))
        allowed = _LARGEST_BURST * usual
        gain = np.where((local > allowed) & (usual > 0), allowed / np.maximum(local, 1e-30), 1)
        limited.append((run * gain)[positions])
    return np.concatenate(limited)


def robust_coefficients(series: Array, basis: TemporalBasis) -> Array:
    """Time x n series as coefficients of ``basis``, with their bursts limited."""
    return basis.project(limit_bursts(basis.clean(series), basis))
