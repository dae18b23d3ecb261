"""Inter-subject correlation: how alike the subjects' responses to one stimulus are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.special import gammaincc, ndtr

from natica.methods.arrays import Array, unit_length
from natica.methods.infer.robustness import free_of_run_starts, start_length
from natica.methods.temporal_basis import TemporalBasis

_LEAST_SKEW = 1.6e-5


@dataclass(frozen=True)
class Synchrony:
    isc: Array
    """Per column, the mean correlation over pairs of subjects, and the times that they share."""
    p: Array
    """One-sided, against subjects whose phases are scrambled independently."""


def comparable_runs(
    series: Array, basis: TemporalBasis, order: Sequence[int] | None = None
) -> list[Array]:
    """A subject's centred runs (time x n) in ``order``, with their starts cut off.

    All subjects respond to the start of a run, whatever the stimulus is.
    """
    cleaned = free_of_run_starts(basis.clean(series), basis).astype(series.dtype)
    order = order or range(len(basis.trs))
    pairs = zip(basis.on_grid(cleaned, order), order, strict=True)
    runs = [run[start_length(len(run), basis.trs[index]) :] for run, index in pairs]
    return [run - run.mean(axis=0) for run in runs]


def standardised(series: Array) -> Array:
    """Points x n with unit variance over the points that are there; zero stands for none."""
    return unit_length(series) * np.sqrt(np.count_nonzero(series, axis=0), dtype=series.dtype)


def inter_subject_correlation(subjects: Iterable[list[Array]], widening: float = 1) -> Synchrony:
    """ISC of subjects met one at a time, each a list of centred tracks (points x columns).

    Under scrambled phases the sum over pairs has mean zero. At each frequency, with P the subjects'
    powers, its variance is the sum of P_i P_j over distinct i, j, and its third cumulant twice the
    sum of P_i P_j P_k over distinct i, j, k. A Pearson III tail with those needs no draws.

    Scrambling spreads each subject's variance evenly over time. Where subjects vary most at the
    same times, or lack the same times, chance is larger, and the null is widened by as much. Its
    variance is also multiplied by ``widening``.
    """
    total = first = second = third = np.zeros((), np.float32)
    counts = squares = fourths = sums = sums_squared = cast(Array, total)
    for tracks in subjects:
        series, ends = standardised(np.concatenate(tracks)), np.cumsum(list(map(len, tracks)))
        spectrum = np.concatenate([_one_sided(one) for one in np.split(series, ends[:-1])])
        power, square = spectrum.real**2 + spectrum.imag**2, series**2
        total, first, second = total + spectrum, first + power, second + power**2
        third, counts = third + power**3, counts + (series != 0)
        even = np.add.reduceat(square, [0, *ends[:-1]]) / np.diff(ends, prepend=0)[:, None] ** 0.5
        squares, fourths = squares + square, fourths + (square**2).sum(axis=0)
        sums, sums_squared = sums + even, sums_squared + (even**2).sum(axis=0)
    pairs = (total.real**2 + total.imag**2 - first).sum(axis=0, dtype=np.float64)
    variance = np.maximum((first**2 - second).sum(axis=0, dtype=np.float64), 1e-12)
    cumulant = 2 * (first**3 - 3 * first * second + 2 * third).sum(axis=0, dtype=np.float64)
    together = (squares**2).sum(axis=0, dtype=np.float64) - fourths
    uneven = np.maximum(together / np.maximum((sums**2).sum(axis=0) - sums_squared, 1e-12), 1)
    z, skew = pairs / np.sqrt(variance * uneven * widening), np.maximum(cumulant, 0) / variance**1.5
    n_pairs = (counts * (counts - 1)).sum(axis=0, dtype=np.float64)
    p = np.where(n_pairs > 0, _pearson3_tail(z, skew * uneven**0.5), 1)
    return Synchrony(pairs / np.maximum(n_pairs, 1), p)


def _pearson3_tail(z: Array, skew: Array) -> Array:
    """As SciPy's ``pearson3.sf`` for a skew of zero or more; its module is slow to import."""
    shape = 4 / np.maximum(skew, _LEAST_SKEW) ** 2
    gamma = gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0))
    return np.where(skew < _LEAST_SKEW, ndtr(-z), gamma)


def _one_sided(run: Array) -> Array:
    """The spectrum, weighted so that it keeps the series' inner products."""
    spectrum = np.fft.rfft(run, axis=0, norm="ortho")[1:]
    spectrum[: (len(run) - 1) // 2] *= 2**0.5
    return spectrum
