"""Surrogates of many series at once, for models that are fitted afresh to each draw."""

from collections.abc import Sequence

import numpy as np

from natica.methods.arrays import Array
from natica.methods.nulls.clips import Clips, Stretch
from natica.methods.nulls.phases import random_phases
from natica.methods.temporal_basis import TemporalBasis


class SharedPhases:
    """Phase scrambling in the stimulus's own time, for all runs of one or more subjects.

    Runs of one ``stream`` show the same stimulus, and get the same phases; by default all do. Runs
    with ``clips`` are put back into the clips' first order, scrambled, and cut again. Either way,
    series that were alike stay alike, and a chance fit repeats in them as it would in real data.
    """

    def __init__(
        self,
        bases: Sequence[TemporalBasis],
        seed: int,
        streams: Array | None = None,
        clips: Clips | None = None,
    ) -> None:
        self._bases, self._seed, self._clips = bases, seed, clips or {}
        self._first_runs = np.cumsum([0] + [len(basis.trs) for basis in bases])
        self._lengths = np.array([n for basis in bases for _, n in basis.grids])
        self._trs = np.array([tr for basis in bases for tr in basis.trs])
        self._streams = np.zeros(len(self._trs), int) if streams is None else streams

    def streams(self, subject: int) -> Array:
        """Of each of the subject's runs."""
        return self._streams[self._first_runs[subject] : self._first_runs[subject + 1]]

    def places(self, subject: int) -> list[Array | None]:
        """For `split_time`."""
        found: list[Array | None] = []
        for run, basis in enumerate(self._bases[subject].bases, self._first_runs[subject]):
            own = np.zeros(len(basis))
            for stretch in self._clips.get(run, ()):
                own[stretch.rows] = stretch.places / self._lengths[stretch.source]
            found.append(own if run in self._clips else None)
        return found

    def surrogates(self, subject: int, series: Array) -> "Surrogates":
        """Of one subject's time x n ``series``."""
        basis, terms = self._bases[subject], []
        parts = zip(basis.as_matrices().bases, basis.grids, basis.on_grid(series), strict=True)
        for index, (matrix, (positions, length), whole) in enumerate(parts):
            run, whole = int(self._first_runs[subject] + index), whole - whole.mean(axis=0)
            for stretch in self._clips.get(run, (Stretch(np.arange(len(matrix)), run, positions),)):
                stream = int(self._streams[stretch.source])
                duration = (self._lengths * self._trs)[self._streams == stream].max()
                n_points = max(round(duration / self._trs[stretch.source]), length)
                if run in self._clips:
                    placed = _place(whole[positions][stretch.rows], stretch.places, n_points, True)
                else:
                    placed = whole
                cut = _place(matrix[stretch.rows], stretch.places, n_points)
                terms.append(_Term(stream, basis.dimensions[index], placed, cut))
        return Surrogates(terms, basis.rank, self._seed)


class Surrogates:
    """Scrambled copies of one subject's series. A draw's phases depend on its number alone."""

    def __init__(self, terms: list["_Term"], rank: int, seed: int) -> None:
        self._terms, self._rank, self._seed = terms, rank, seed

    def coefficients(self, draws: range) -> Array:
        """Draws x rank x n, in the subject's temporal basis."""
        drawn = np.zeros((len(draws), self._rank, self._terms[0].spectra.shape[1]), np.float32)
        for term in self._terms:
            keys = ([self._seed, term.stream, draw] for draw in draws)
            phases = np.array([random_phases(key, (term.n_bins,))[term.bins] for key in keys])
            drawn[:, term.dimensions] += term.turned(phases)
        return drawn


class _Term:
    """What one stretch adds to its run's surrogates, at the frequencies that the basis can see."""

    def __init__(self, stream: int, dimensions: slice, series: Array, basis: Array) -> None:
        self.stream, self.dimensions, length = stream, dimensions, len(basis)
        transfer = np.fft.rfft(basis, axis=0)[: (length + 1) // 2] * (2 / length)
        spectra = np.fft.rfft(series, length, axis=0)[: len(transfer)]
        seen, present = (np.linalg.norm(one, axis=1) for one in (transfer, spectra))
        carried = seen * present
        carried[0] = 0
        self.n_bins, self.bins = len(carried), np.flatnonzero(carried > 1e-3 * carried.max())
        self.spectra = spectra[self.bins].astype(np.complex64)
        self._transfer = transfer[self.bins].conj().T.astype(np.complex64)

    def turned(self, phases: Array) -> Array:
        """Draws x dimensions x n, for draws x bins ``phases``. The smaller side is turned."""
        turns = np.exp(1j * phases).astype(np.complex64)
        transfer, spectra = self._transfer, self.spectra
        if spectra.shape[1] > len(transfer):
            transfer = transfer * turns[:, None]
        else:
            spectra = spectra * turns[..., None]
        left = np.concatenate([transfer.real, -transfer.imag], axis=-1)
        return left @ np.concatenate([spectra.real, spectra.imag], axis=-2)


def _place(rows: Array, places: Array, n_points: int, average: bool = False) -> Array:
    placed = np.zeros((n_points, rows.shape[1]))
    np.add.at(placed, places, rows)
    return (
        placed / np.maximum(np.bincount(places, minlength=n_points), 1)[:, None]
        if average
        else placed
    )
