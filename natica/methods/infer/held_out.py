"""The folds of the models that are scored on held-out time.

The FFT filter spreads every volume over its whole run, so no gap seals a block off entirely, and
chance is not quite zero. A score is therefore judged against surrogates that are fitted afresh.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from natica.methods.arrays import Array, zscore
from natica.methods.temporal_basis import TemporalBasis
from natica.methods.waves import complement

FEWEST_VOLUMES = 50
N_BLOCKS = 5

_GAP_SECONDS = 20.0


def split_time(
    basis: TemporalBasis, places: Sequence[Array | None] = (), gaps_per_run: int = 20
) -> tuple[Array, Array]:
    """The block of each volume, and blocks x volumes: which lie in a block or its gaps.

    A block is the same fifth of every run. Were a piece played twice and whole runs held out, any
    features could learn the first response by heart and so predict the second. For a run that
    shows clips in another order, ``places`` gives each volume's place in their first run, 0 to 1.

    The gap is 20 s, or less where ``gaps_per_run`` would not fit. It goes round the ends, as the
    filter does.
    """
    blocks, near = [], []
    for run, (matrix, tr) in enumerate(zip(basis.bases, basis.trs, strict=True)):
        gap = math.ceil(min(_GAP_SECONDS / tr, len(matrix) / gaps_per_run))
        own = places[run] if places else None
        in_order = np.arange(len(matrix)) * N_BLOCKS // len(matrix)
        blocks.append(in_order if own is None else (own * N_BLOCKS).astype(int))
        inside = blocks[-1] == np.arange(N_BLOCKS)[:, None]
        near.append(np.any([np.roll(inside, n, axis=1) for n in range(-gap, gap + 1)], axis=0))
    return np.concatenate(blocks), np.hstack(near)


def without_trends(basis: TemporalBasis) -> TemporalBasis:
    """The FFT filter turns any drift into the same sawtooth, which would join unrelated series."""
    bases = []
    for matrix, (positions, length) in zip(basis.bases, basis.grids, strict=True):
        ramp = matrix.T @ np.linspace(-1, 1, length)[positions]
        present = int(np.linalg.norm(ramp) > 1e-8)
        bases.append(complement(matrix, ramp[:, None][:, :present]))
    return replace(basis, bases=tuple(bases))


def standardised(series: Array, basis: TemporalBasis) -> Array:
    """Cleaned and z-scored. Where only rounding error is left, zero."""
    cleaned = basis.clean(series)
    return zscore(cleaned) * (cleaned.std(axis=0) > 1e-8 * np.abs(series).max(axis=0))
