"""Phase-scrambled features: the same spectrum, and no tie to the brain (thesis 2.4.5).

A surrogate is the feature through a random all-pass filter, within each run. Runs with the same
stimulus get the same filter, in one subject and across subjects. Their responses are alike too, so
a chance correlation repeats in all of them, and scrambling each on its own would hide that.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.fft import irfft, rfft

from natica.methods.arrays import Array, blocks, unit_length
from natica.methods.nulls.clips import Clips, Stretch, likeness, some_columns, unit_spectra
from natica.methods.nulls.phases import phasors, random_phases
from natica.methods.temporal_basis import TemporalBasis
from natica.methods.waves import Waves

_ALIKE, _ONE_ALIKE = 0.5, 0.8
_BEYOND_BAND = 1.5
_VALUES_AT_ONCE = 2e7

Transfers = dict[tuple[int, int], dict[float, Any]]
"""`Harmonics.transfer` by run and stretch, and then by duration."""


@dataclass(frozen=True)
class WaveTransfer:
    """`Harmonics.transfer` of a whole long run, as an operator like its basis."""

    waves: Waves
    n_bins: int

    def __matmul__(self, coefficients: Array) -> Array:
        return self._of(self.waves @ coefficients)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self._of(np.asarray(self.waves))

    @cached_property
    def lost(self) -> Array:
        """The same for the dimensions that the basis has lost."""
        return self._of(self.waves.lost())

    @cached_property
    def power(self) -> Array:
        """Each row's sum of squares."""
        cycles, whole = self.waves.cycles, np.zeros(self.n_bins)
        whole[cycles.start : cycles.stop] = self.waves.length
        return whole - (whole > 0) * (np.abs(self.lost) ** 2).sum(axis=1)

    def _of(self, series: Array) -> Array:
        return rfft(series, axis=0)[: self.n_bins].conj()


@dataclass(frozen=True)
class Harmonics:
    """What one stimulus adds to one run's surrogates, at frequencies 0, 1, 2 ... per ``duration``.

    With phases p, feature f has coefficients Re(transfer.T @ (spectra[:, f] * exp(ip))).
    """

    stream: int
    """Harmonics of one stream share their random phases."""
    duration: float
    dimensions: slice
    """The run's, among the subject's coefficients."""
    transfer: Any
    """Frequencies x dimensions: a matrix, or a `WaveTransfer`."""
    spectra: Array
    """Frequencies x features."""

    @property
    def frequencies(self) -> Array:
        return np.arange(len(self.spectra)) / self.duration

    @property
    def power(self) -> Array:
        """How much of each frequency reaches the dimensions."""
        if isinstance(self.transfer, WaveTransfer):
            return self.transfer.power
        return (np.abs(self.transfer) ** 2).sum(axis=1)

    def weights(self) -> Array:
        """Dimensions x 2 frequencies: ``weights @ phasors`` gives the first feature's."""
        weights = np.asarray(self.transfer).T * self.spectra[:, 0]
        return np.hstack([weights.real, -weights.imag]).astype(np.float32)


class Scrambler:
    """The harmonics of subjects' cleaned features (each time x n).

    With ``together`` all runs share their phases, which is valid for any stimuli but has less power
    where they differ.
    """

    def __init__(
        self,
        features: Sequence[Array],
        bases: Sequence[TemporalBasis],
        clips: Clips | None = None,
        *,
        together: bool = False,
    ) -> None:
        self._bases, self._clips = bases, clips or {}
        self._features = [unit_length(own) for own in features]
        pairs = zip(self._features, bases, strict=True)
        self._runs = [run for own, basis in pairs for run in basis.on_grid(own)]
        self._trs = [tr for basis in bases for tr in basis.trs]
        self._first_runs = np.cumsum([0] + [len(basis.trs) for basis in bases])
        self.streams = np.zeros(len(self._runs), int)
        if not together:
            self.streams = _same_stimulus(self._runs, self._trs)
        self._durations = np.array([len(run) for run in self._runs]) * np.array(self._trs)

    def harmonics(self, subject: int, known: Transfers | None = None) -> list[Harmonics]:
        """Scaled so that, on average, each run's surrogates are as long as its features.

        ``known`` keeps this subject's transfers from one feature to the next, for the same clips.
        """
        basis, found = self._bases[subject], []
        known = {} if known is None else known
        own_features = basis.split(self._features[subject])
        parts = zip(basis.bases, basis.grids, basis.dimensions, own_features, strict=True)
        for run, (matrix, grid, dimensions, own) in enumerate(parts, self._first_runs[subject]):
            stretches = self._clips.get(run, (Stretch(np.arange(len(matrix)), run, grid[0]),))
            terms = [
                self._term(one, matrix, dimensions, basis.band, known.setdefault((run, i), {}))
                for i, one in enumerate(stretches)
            ]
            expected = sum(term.power @ np.abs(term.spectra) ** 2 / 2 for term in terms)
            wanted = ((matrix.T @ own) ** 2).sum(axis=0)
            for term in terms:
                term.spectra[:] *= np.sqrt(wanted / np.maximum(expected, 1e-30))
            found += terms
        return found

    def _term(
        self,
        stretch: Stretch,
        basis: Array,
        dimensions: slice,
        band: tuple[float, float] | None,
        known: dict[float, Any],
    ) -> Harmonics:
        stream, tr = int(self.streams[stretch.source]), self._trs[stretch.source]
        duration = float(self._durations[self.streams == stream].max())
        length = round(duration / tr)
        spectra = np.fft.rfft(self._runs[stretch.source], length, axis=0) * (2 / length)
        if length % 2 == 0:
            spectra[-1] /= 2
        if band:
            spectra = spectra[: int(min(_BEYOND_BAND * band[1] * duration, length)) + 1]
        if (
            isinstance(basis, Waves)
            and np.array_equal(stretch.places, np.arange(length))
            and len(basis) == length
        ):
            known.setdefault(duration, WaveTransfer(basis, len(spectra)))
        if duration not in known:
            placed = np.zeros((length, basis.shape[1]))
            if len(np.unique(stretch.places)) == len(stretch.places):
                placed[stretch.places] = basis[stretch.rows]  # ten times as fast as adding
            else:
                np.add.at(placed, stretch.places, basis[stretch.rows])
            known[duration] = rfft(placed, axis=0)[: len(spectra)].conj()
        return Harmonics(stream, duration, dimensions, known[duration], spectra)


def bins_in_use(weights: Array) -> tuple[Array, Array]:
    """Of `Harmonics.weights`, the frequencies that carry something, and their weights alone."""
    sizes = np.abs(weights).reshape(len(weights), 2, -1).max(axis=(0, 1), initial=0)
    bins = np.flatnonzero(sizes > 1e-6 * sizes.max())
    return bins, weights[:, np.concatenate([bins, bins + len(sizes)])]


def scrambled_features(
    features: Sequence[Array],
    bases: Sequence[TemporalBasis],
    n_draws: int,
    seed: int,
    clips: Clips | None = None,
) -> Iterator[Array]:
    """For each subject's feature (time), its surrogates as unit coefficients (rank x draws)."""
    scrambler = Scrambler([feature[:, None] for feature in features], bases, clips)
    for subject, basis in enumerate(bases):
        drawn = np.zeros((basis.rank, n_draws), np.float32)
        for term in scrambler.harmonics(subject):
            bins, weights = bins_in_use(term.weights())
            drawn[term.dimensions] += weights @ phasors(bins, n_draws, seed, term.stream)
        yield unit_length(drawn)


def largest_correlations(
    courses: Array, series: Array, basis: TemporalBasis, n_draws: int, seed: int
) -> Array:
    """Courses x draws: the largest |r| of unit coefficients with surrogates of any of ``series``.

    Each run has phases of its own, as suits what no two runs share, such as head motion.
    """
    rng, null = np.random.default_rng(seed), []
    terms = []
    for run, matrix, (positions, length) in zip(
        basis.on_grid(series), basis.bases, basis.grids, strict=True
    ):
        spectra = np.fft.rfft(run, axis=0) / length
        power = (np.abs(spectra) ** 2).sum(axis=1)
        bins = np.flatnonzero(power >= 1e-6 * power.max())
        terms.append((_scrambling(matrix, positions, bins, length), spectra[bins]))
    for block in blocks(n_draws, int(np.clip(_VALUES_AT_ONCE / series.size, 1, 100))):
        parts = []
        for scrambled, spectra in terms:
            turns = np.exp(1j * random_phases(rng, (len(spectra), 1, block.stop - block.start)))
            parts.append(scrambled((spectra[..., None] * turns).reshape(len(spectra), -1)))
        drawn = np.abs(courses.T @ unit_length(np.concatenate(parts)))
        null.append(drawn.reshape(courses.shape[1], series.shape[1], -1).max(axis=1))
    return np.hstack(null)


def _scrambling(
    matrix: Any, positions: Array, bins: Array, length: int
) -> Callable[[Array], Array]:
    """From a run's spectra at ``bins`` to the coefficients of their series."""
    if not isinstance(matrix, Waves):
        waves = matrix.T @ np.exp(2j * np.pi * np.outer(positions, bins) / length)
        real = np.hstack([waves.real, -waves.imag]).astype(np.float32)
        return lambda spectra: real @ np.vstack([spectra.real, spectra.imag]).astype(np.float32)

    def by_fft(spectra: Array) -> Array:
        whole = np.zeros((length // 2 + 1, spectra.shape[1]), np.complex64)
        whole[bins] = spectra * np.where(2 * bins % length, length / 2, length)[:, None]
        return matrix.T.astype(np.float32) @ irfft(whole, length, axis=0)

    return by_fft


def effective_frequencies(feature: Array, basis: TemporalBasis) -> float:
    """Among how many frequencies of a run the feature's power is shared; 1 for a sine wave."""
    powers = [np.abs(np.fft.rfft(run)) ** 2 for run in basis.on_grid(feature)]
    return max((one.sum() ** 2 / (one @ one) for one in powers if one.any()), default=0.0)


def _same_stimulus(runs: list[Array], trs: list[float]) -> Array:
    """A number per run, shared by runs whose features correlate strongly at some lag."""
    spectra = unit_spectra([some_columns(run) for run in runs], trs)
    leaders: list[int] = []
    labels = []
    for run, own in enumerate(spectra):
        peaks = likeness(spectra[leaders], own)
        alike = np.maximum(peaks.mean(axis=1) / _ALIKE, peaks.max(axis=1) / _ONE_ALIKE)
        if not leaders or alike.max() < 1:
            labels.append(len(leaders))
            leaders.append(run)
        else:
            labels.append(int(alike.argmax()))
    return np.array(labels)
