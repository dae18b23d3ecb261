"""The times at which the group's response peaks beyond chance (after Hasson et al. 2004).

If nothing is shared, the sum over subjects at one time is a sum of independent values. Each
subject's values are replaced by their normal scores, so that this sum is normal, and one subject's
burst counts for little. How often it crosses a level by chance then has a closed form (Rice).
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtr, ndtri

from natica.methods.arrays import Array, vertex
from natica.methods.infer.viewings import Viewings

_APART = 6.0
"""Peaks within these seconds of a higher one belong to it."""
_LEAST_HEIGHT = 1.0
"""In SDs of the group's mean. Among many subjects even the filter's ripples are significant."""


@dataclass(frozen=True)
class Moment:
    column: int
    track: int
    time: float
    """Of the peak, on the track's clock."""
    height: float
    """The subjects' mean, in their SDs."""
    z: float
    p_fwe: float
    """Corrected over all times and columns."""


def find_moments(viewings: Viewings, alpha: float, n_searches: int = 1) -> list[Moment]:
    """The strongest first. ``n_searches`` like this one share the error rate."""
    root, mean = np.sqrt(np.maximum(viewings.counts, 1)), np.nan_to_num(viewings.mean)
    scores, neighbours, squares = np.zeros(mean.shape), 0.0, 0.0
    for own in viewings.series:
        scores += (normal := _normal_scores(own))
        both = (normal[1:] != 0) & (normal[:-1] != 0)
        neighbours += (normal[1:] * normal[:-1]).sum(axis=0)
        squares += (both * (normal[1:] ** 2 + normal[:-1] ** 2)).sum(axis=0) / 2
    z, shared = np.minimum(scores, viewings.total) / root, viewings.counts > 1
    turns = np.arccos(np.clip(neighbours / np.maximum(squares, 1e-12), -1, 1)) / (2 * np.pi)
    n_points, n_starts = shared.sum(), np.diff(shared, axis=0, prepend=False).sum() / 2
    crossings = turns @ shared.sum(axis=0)
    high = mean > _LEAST_HEIGHT * np.sqrt((mean**2).sum(0) / np.maximum(shared.sum(0), 1))
    moments = []
    for number, (track, part) in enumerate(
        zip(viewings.time.tracks, viewings.time.parts, strict=True)
    ):
        # Beyond a gap or an end, the response may still be rising.
        own = np.pad(np.where(shared[part], mean[part], np.inf), ((1, 1), (0, 0)), "constant",
                     constant_values=np.inf)  # fmt: skip
        nearby = maximum_filter1d(mean[part], 2 * int(_APART / track.step) + 1, axis=0)
        peaks = (own[1:-1] == nearby) & (own[1:-1] > own[:-2]) & (own[1:-1] >= own[2:])
        for point, column in np.argwhere(peaks & high[part]):
            height, level = own[point + 1, column], z[part][point, column]
            expected = crossings * np.exp(-(level**2) / 2) + n_starts * ndtr(-level)
            p = n_searches * min(expected, n_points * ndtr(-level))
            if level > 0 and p < alpha:
                time = track.step * (track.points[point] + vertex(own[:, column], point + 1))
                moments.append(Moment(int(column), number, time, height, level, p))
    return sorted(moments, key=lambda one: -one.z)


def _normal_scores(series: Array) -> Array:
    there = series != 0
    ranks = np.empty(series.shape, np.float32)
    order = np.argsort(np.where(there, series, np.inf), axis=0)
    np.put_along_axis(ranks, order, np.arange(len(series))[:, None] + 0.5, axis=0)
    return ndtri(np.where(there, ranks / np.maximum(there.sum(axis=0), 1), 0.5))
