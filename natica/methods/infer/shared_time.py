"""The time that subjects share: where each one's volumes lie on one clock.

A *track* is the first run that showed a stimulus. Every other run that showed it, whole or clip by
clip, is laid on that run's clock. Subjects need not have all of a track, nor all tracks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from natica.methods.arrays import Array
from natica.methods.infer.held_out import N_BLOCKS, split_time
from natica.methods.infer.robustness import free_of_run_starts, run_starts
from natica.methods.temporal_basis import TemporalBasis

_SAME_POINT = 1e-2
"""In volumes."""


@dataclass(frozen=True)
class Span:
    """A stretch of one of a subject's runs, in seconds from the start of the run's grid."""

    run: int
    track: int
    shift: float = 0.0
    """What to add for the time on the track."""
    start: float = -math.inf
    stop: float = math.inf


@dataclass(frozen=True)
class Track:
    step: float
    points: range
    """In steps from the start of its own run's grid. Other runs may begin earlier."""

    @property
    def times(self) -> Array:
        return self.step * np.array(self.points)


@dataclass(frozen=True)
class SharedTime:
    tracks: tuple[Track, ...]
    spans: tuple[tuple[Span, ...], ...]
    """Per subject."""

    @classmethod
    def of_orders(cls, first: TemporalBasis, orders: Sequence[Sequence[int]]) -> "SharedTime":
        """For subjects who all have the ``first`` one's runs, each in the order that is given."""
        tracks = (Track(first.trs[run], range(first.grids[run][1])) for run in orders[0])
        spans = (tuple(Span(run, track) for track, run in enumerate(own)) for own in orders)
        return cls(tuple(tracks), tuple(spans))

    @property
    def parts(self) -> list[slice]:
        """Where each track lies among all points."""
        ends = accumulate((len(track.points) for track in self.tracks), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def n_points(self) -> int:
        return sum(len(track.points) for track in self.tracks)

    def folds(self) -> tuple[Array, Array]:
        """Each point's fold, a fifth of its track; and folds x points, the time to train on."""
        basis = TemporalBasis(
            tuple(np.empty((len(track.points), 0)) for track in self.tracks),
            tuple(track.step for track in self.tracks),
        )
        folds, near = split_time(basis, gaps_per_run=N_BLOCKS)
        return folds, ~near

    def split(self, series: Array) -> list[Array]:
        """Points x n as an array per track."""
        return [series[part] for part in self.parts]

    def places(self, subject: int, basis: TemporalBasis) -> tuple[Array, Array]:
        """The points that a subject has, and where each lies among its kept volumes.

        All subjects respond to the start of a run, whatever the stimulus is, so none has that.
        """
        places, parts, starts = np.full(self.n_points, np.nan), self.parts, run_starts(basis)
        for span in self.spans[subject]:
            (positions, length), usable = basis.grids[span.run], ~starts[span.run]
            rows = np.full(length + 2, np.nan)
            rows[positions[usable] + 1] = basis.runs[span.run].start + np.flatnonzero(usable)
            seconds = self.tracks[span.track].times - span.shift
            at = seconds / basis.trs[span.run] + 1
            at = np.where(np.abs(at - at.round()) < _SAME_POINT, at.round(), at).clip(0, length + 1)
            before, after = rows[np.floor(at).astype(int)], rows[np.ceil(at).astype(int)]
            found = before + at % 1 * (after - before)
            within = (seconds >= span.start) & (seconds < span.stop) & np.isfinite(found)
            places[parts[span.track]][within] = found[within]
        points = np.flatnonzero(np.isfinite(places))
        return points, places[points]

    def read(self, subject: int, series: Array, basis: TemporalBasis) -> tuple[Array, Array]:
        """The points that a subject has, and its time x n ``series`` at these."""
        points, places = self.places(subject, basis)
        values = series[places.astype(int)]
        if (share := (places % 1)[:, None].astype(values.dtype)).any():
            values = values + share * (series[np.ceil(places).astype(int)] - values)
        return points, values

    def lay_out(self, subject: int, cleaned: Array, basis: TemporalBasis) -> Array:
        """Cleaned time x n series as points x n, centred in each track. Zero stands for none."""
        points, values = self.read(subject, free_of_run_starts(cleaned, basis), basis)
        placed = np.zeros((self.n_points, values.shape[1]), values.dtype)
        for part in self.parts:
            own = slice(*np.searchsorted(points, (part.start, part.stop)))
            if own.stop > own.start:
                placed[points[own]] = values[own] - values[own].mean(axis=0)
        return placed
