"""ISC in sliding windows, and its test against features (Simony et al. 2016; Song et al. 2021)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from natica.methods.arrays import Array, blocks, unit_length
from natica.methods.infer.shared_time import SharedTime
from natica.methods.infer.significance import fisher_z
from natica.methods.infer.viewings import Viewings, ratio
from natica.methods.nulls.p_values import exceedance
from natica.methods.nulls.phases import random_signs

FEWEST_WINDOWS = 5
"""That fit side by side into the shared time."""

_LEAST_SEEN = 0.5
"""Of a window, for a subject to count in it."""
_MOST_WAVES = 256


def window_points(seconds: float, step: float) -> int:
    """An odd number, so that a window has a middle."""
    return max(2 * round((seconds / step - 1) / 2 + 1e-6) + 1, 3)


def windowed_isc(viewings: Viewings, seconds: float) -> Array:
    """Points x columns: the mean r over pairs of subjects in the window around each point.

    NaN where the window reaches beyond the shared time.
    """
    isc, time = np.full(viewings.series.shape[1:], np.nan), viewings.time
    for track, part in zip(time.tracks, time.parts, strict=True):
        width = window_points(seconds, track.step)
        for column in range(viewings.series.shape[2]):
            shared = np.flatnonzero(viewings.counts[part, column] > 1)
            if len(shared) and np.ptp(shared) + 1 >= width:
                start, stop = part.start + shared[0], part.start + shared[-1] + 1
                own = np.array(viewings.series[:, start:stop, column], float)
                isc[start + width // 2 : stop - width // 2, column] = _in_windows(own, width)
    return isc


def _in_windows(series: Array, width: int) -> Array:
    """Of subjects x points, for each window that fits."""
    there = (series != 0).astype(float)
    running = (np.cumsum(np.pad(one, ((0, 0), (1, 0))), 1) for one in (there, series, series**2))
    n, total, squares = (one[:, width:] - one[:, :-width] for one in running)
    mean = total / np.maximum(n, 1)
    variance = squares / np.maximum(n, 1) - mean**2
    counted = 1.0 * ((n >= _LEAST_SEEN * width) & (variance > 1e-10))
    gain = counted / np.sqrt(np.maximum(variance, 1e-10))
    isc = np.empty(n.shape[1])
    for block in blocks(len(isc), 2 * width):
        points = slice(block.start, block.stop + width - 1)
        sums = gain[:, block].T @ series[:, points] - (gain * mean)[:, block].T @ there[:, points]
        counts = counted[:, block].T @ there[:, points]
        inside = np.triu(np.tril(np.ones(sums.shape), width - 1))
        singles = (inside * counts).sum(axis=1)
        pairs = (inside * counts**2).sum(axis=1) - singles
        isc[block] = ratio((inside * sums**2).sum(axis=1) - singles, pairs)
    return isc


@dataclass(frozen=True)
class Tracking:
    """Columns x features; NaN where either does not vary."""

    r: Array
    p: Array
    p_study: Array
    """Corrected over all columns and features."""


def follow_features(
    isc: Array, features: Array, time: SharedTime, seconds: float, n_draws: int, seed: int
) -> Tracking:
    """Correlate `windowed_isc` with the mean of points x n ``features`` in the same windows.

    Both are centred in each track. A surrogate has the feature's cosine transform with random
    signs, the same in all tracks in case they show the same film. Unlike scrambled phases this
    keeps the size of a drift, so two drifts that happen to go together are no finding.
    """
    pairs = []
    for track, own, raw in zip(time.tracks, *map(time.split, (isc, features)), strict=True):
        if len(rows := np.flatnonzero(np.isfinite(own).any(axis=1))):
            means = uniform_filter1d(_centred(raw), window_points(seconds, track.step), axis=0)
            both = (one[rows[0] : rows[-1] + 1] for one in (fisher_z(own), means))
            pairs.append([fft.dct(_centred(one), axis=0, norm="ortho") for one in both])
    lengths = [np.linalg.norm(np.concatenate(side), axis=0) for side in zip(*pairs, strict=True)]
    tested = np.outer(lengths[0] > 0, lengths[1] > 1e-8 * np.nanmax(np.abs(features), axis=0))
    n_waves = max(len(own) for own, _ in pairs)
    r, p, sizes = np.full((3, *tested.shape), np.nan)
    largest, signs = np.zeros(n_draws), random_signs(_MOST_WAVES, n_draws, seed)
    for column in np.flatnonzero(tested.any(axis=0)):
        terms, rows = np.zeros((n_waves, len(tested))), tested[:, column]
        for own, other in pairs:
            terms[: len(own)] += own * other[:, [column]]
        terms = terms[:, rows] / (lengths[0][rows] * lengths[1][column])
        # Waves beyond the most share a sign with a slower one, which keeps the test exact.
        terms = np.pad(terms, ((0, -n_waves % _MOST_WAVES), (0, 0)))
        terms = terms.reshape(-1, _MOST_WAVES, rows.sum()).sum(axis=0)
        r[rows, column], unit = terms.sum(axis=0), unit_length(terms)
        sizes[rows, column], null = np.abs(unit.sum(axis=0)), np.abs(unit.T.astype("f4") @ signs)
        p[rows, column] = [exceedance(*one) for one in zip(sizes[rows, column], null, strict=True)]
        largest = np.maximum(largest, null.max(axis=0))
    return Tracking(r, p, np.where(tested, exceedance(sizes, largest), np.nan))


def _centred(series: Array) -> Array:
    known = np.isfinite(series)
    mean = np.nansum(series, axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, series - mean, 0)
