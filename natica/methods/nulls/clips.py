"""Which stretches of different runs showed the same part of the stimulus.

Subjects who meet the same clips in orders of their own still respond alike to each clip, so a
chance correlation repeats in all of them. The null must repeat it too: surrogates are made once, in
the run that first showed a clip, and then cut as every other run met them.

Runs are numbered through all subjects, in order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from natica.methods.arrays import Array, unit_length
from natica.methods.temporal_basis import TemporalBasis

_MOST_FEATURES = 16
_MOST_VOLUMES_SEARCHED = 20_000
_SAME_RUN = 0.9
_SMOOTHING = 2.0
_RESPONSE_DELAY = 5.0
_LEAST_SHARE = 0.25
# Costs per second. Unrelated stretches cost about 0.6, and equal ones nothing.
_NEW_COST, _MOST_COST = 0.25, 1.0
_CUT_COST = 4.0

Playlist: TypeAlias = tuple[tuple[str, float], ...]
"""A run's stimulus files, each with its onset in seconds from the start of the run's grid."""


@dataclass(frozen=True)
class Stretch:
    """The volumes of one run that showed what ``source`` had shown."""

    rows: Array
    """Among the run's kept volumes."""
    source: int
    places: Array
    """For each row, the point on the source run's grid."""


Clips: TypeAlias = dict[int, tuple[Stretch, ...]]
"""By run; only for runs that show earlier material in another order."""


def find_clips(
    features: Sequence[Array],
    bases: Sequence[TemporalBasis],
    playlists: Sequence[Playlist] = (),
) -> Clips:
    """The clips, from each run's playlist if some run has several files, or else from the features.

    ``features`` are each subject's, time x n, before any filter.
    """
    grids = [grid for basis in bases for grid in basis.grids]
    trs = [tr for basis in bases for tr in basis.trs]
    if len(grids) < 2 or not features[0].shape[1]:
        return {}
    if len(playlists) == len(grids) and max(map(len, playlists)) > 1:
        origins = _from_playlists(playlists, [length for _, length in grids], trs)
    else:
        pairs = zip(features, bases, strict=True)
        runs = [run for own, basis in pairs for run in basis.on_grid(some_columns(own))]
        origins = origins_by_features(runs, trs)
    clips = {}
    for run, (sources, seconds) in origins.items():
        sources, seconds = sources[grids[run][0]], seconds[grids[run][0]]
        stretches = []
        for source in np.unique(sources).tolist():
            rows = np.flatnonzero(sources == source)
            places = np.round(seconds[rows] / trs[source]).astype(int) % grids[source][1]
            stretches.append(Stretch(rows, source, places))
        clips[run] = tuple(stretches)
    return clips


def some_columns(features: Array) -> Array:
    """Evenly spread columns, enough to tell one stimulus from another."""
    return features[:, :: -(-features.shape[1] // _MOST_FEATURES) or 1]


def unit_spectra(runs: Sequence[Array], trs: Sequence[float]) -> Array:
    """Runs x features x frequencies, on common frequencies and of unit length."""
    duration = max(len(run) * tr for run, tr in zip(runs, trs, strict=True))
    pairs = zip(runs, trs, strict=True)
    spectra = [np.fft.rfft(run.T, round(duration / tr)) for run, tr in pairs]
    n_bins = min(spectrum.shape[1] for spectrum in spectra)
    return unit_length(np.array([spectrum[:, :n_bins] for spectrum in spectra]), axis=2)


def likeness(others: Array, spectra: Array) -> Array:
    """Others x features: the largest |r| at any lag, for the features that vary in ``spectra``."""
    varies = spectra.any(axis=1) | (not spectra.any())
    products = others[:, varies] * spectra[varies].conj()
    return np.abs(np.fft.fft(products, 4 * spectra.shape[1]).real).max(axis=2)


def _from_playlists(
    playlists: Sequence[Playlist], lengths: list[int], trs: list[float]
) -> dict[int, tuple[Array, Array]]:
    """Per rearranged run and grid point: the source run, and the time in it."""
    first: dict[str, tuple[int, float]] = {}
    origins = {}
    for run, (playlist, length, tr) in enumerate(zip(playlists, lengths, trs, strict=True)):
        times = tr * np.arange(length)
        sources, seconds = np.full(length, run), times.copy()
        for name, onset in sorted(playlist, key=lambda item: item[1]):
            source, first_onset = first.setdefault(name, (run, onset))
            later = times >= onset + _RESPONSE_DELAY / 2
            sources[later], seconds[later] = source, times[later] - onset + first_onset
        played = sources != run
        whole_run = len(set(sources[played])) == 1 and np.ptp((seconds - times)[played]) < tr
        if played.any() and not (whole_run and played.mean() > _SAME_RUN):
            origins[run] = sources, seconds
    return origins


def origins_by_features(runs: list[Array], trs: list[float]) -> dict[int, tuple[Array, Array]]:
    """As `_from_playlists`, by the features' slopes, which do not depend on what came before."""
    slopes = [
        gaussian_filter1d(run - run[0], _SMOOTHING / tr, axis=0, order=1, mode="nearest") / tr
        for run, tr in zip(runs, trs, strict=True)
    ]
    spread = np.concatenate(slopes).std(axis=0)
    if not spread.any():
        return {}
    slopes = [own[:, spread > 0] / spread[spread > 0] for own in slopes]
    spectra = unit_spectra(slopes, trs)
    known: list[int] = []
    origins: dict[int, tuple[Array, Array]] = {}
    for run, (own, tr) in enumerate(zip(slopes, trs, strict=True)):
        if known and likeness(spectra[known], spectra[run]).mean(axis=1).max() > _SAME_RUN:
            continue  # a whole run again, perhaps shifted: shared phases serve it
        new = np.ones(len(own), bool)
        if known:
            library, sources, seconds = _library(slopes, trs, known, origins, tr)
            path = _cheapest_path(own, library, tr)
            new = path < 0
            if (~new).mean() >= _LEAST_SHARE:
                times = tr * np.arange(len(own))
                origins[run] = (
                    np.where(new, run, sources[path]),
                    np.where(new, times, seconds[path]),
                )
        has_room = sum(len(slopes[one]) for one in known) < _MOST_VOLUMES_SEARCHED
        if new.mean() > 1 - _SAME_RUN and has_room:
            known.append(run)
    return origins


def _library(
    slopes: list[Array],
    trs: list[float],
    known: list[int],
    origins: dict[int, tuple[Array, Array]],
    step: float,
) -> tuple[Array, Array, Array]:
    """All that the ``known`` runs showed first, every ``step`` seconds: values, runs and times."""
    values, sources, seconds = [], [], []
    for run in known:
        own = trs[run] * np.arange(len(slopes[run]))
        times = np.arange(0, own[-1] + 1e-6, step)
        if run in origins:
            times = times[origins[run][0][np.round(times / trs[run]).astype(int)] == run]
        values.append(np.column_stack([np.interp(times, own, one) for one in slopes[run].T]))
        sources.append(np.full(len(times), run))
        seconds.append(times)
    return np.concatenate(values), np.concatenate(sources), np.concatenate(seconds)


def _cheapest_path(run: Array, library: Array, tr: float) -> Array:
    """Each row's place in the library, or -1 where it is new, by the Viterbi algorithm.

    A path goes on through the library a row at a time, and pays for each cut. One feature can
    resemble another by chance for longer than many can, so a cut then costs more.
    """
    n_features, n_places = run.shape[1], len(library)
    cut = _CUT_COST / min(n_features, 4) ** 0.5
    squares = (library**2).sum(axis=1)
    totals = np.zeros(n_places + 1)  # the last one is for new material
    was_cut, best_before = np.zeros((len(run), n_places + 1), bool), np.zeros(len(run), int)
    for time, row in enumerate(run):
        best_before[time] = totals.argmin()
        after_cut = totals[best_before[time]] + cut
        totals[:-1] = np.roll(totals[:-1], 1)
        was_cut[time] = totals > after_cut
        np.minimum(totals, after_cut, out=totals)
        distances = (squares - 2 * library @ row + row @ row) / (2 * n_features)
        totals[:-1] += tr * np.minimum(distances, _MOST_COST)
        totals[-1] += tr * _NEW_COST
    path, place = np.empty(len(run), int), int(totals.argmin())
    for time in range(len(run) - 1, -1, -1):
        path[time] = place if place < n_places else -1
        if was_cut[time, place]:
            place = best_before[time]
        elif place < n_places:
            place = (place - 1) % n_places
    return path
