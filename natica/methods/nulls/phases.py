"""The random phases of all surrogates."""

from functools import lru_cache

import numpy as np

from natica.methods.arrays import Array, blocks


def random_phases(
    source: np.random.Generator | list[int], shape: tuple[int, ...], dtype: type = np.float64
) -> Array:
    """Uniform on the circle. A list of numbers as ``source`` gives the same phases each time."""
    phases: Array = np.random.default_rng(source).random(shape, dtype)
    phases *= 2 * np.pi
    return phases


def phase_scramble(series: Array, runs: list[slice], rng: np.random.Generator) -> Array:
    """One surrogate of ``series`` (time x n), with new phases per run that all columns share."""
    scrambled = np.empty(series.shape)
    for run in runs:
        length = len(series[run])
        spectrum = np.fft.rfft(series[run], axis=0)
        turning = slice(1, (length + 1) // 2)
        spectrum[turning] *= np.exp(1j * random_phases(rng, (len(spectrum[turning]), 1)))
        scrambled[run] = np.fft.irfft(spectrum, length, axis=0)
    return scrambled


def phasors(bins: Array, n_draws: int, seed: int, stream: int = 0) -> Array:
    """The cosines, then the sines, of random phases: 2 bins x draws. A bin's never change."""
    table = first_phasors(int(bins.max(initial=0)) + 1, n_draws, seed, stream)
    return table[:, bins].reshape(-1, n_draws)


def first_phasors(n_bins: int, n_draws: int, seed: int, stream: int) -> Array:
    """The same for all bins below ``n_bins``, without a copy: 2 x bins x draws."""
    return _phasor_table(-(-n_bins // 64) * 64, n_draws, seed, stream)[:, :n_bins]


@lru_cache(maxsize=4)
def _phasor_table(n_bins: int, n_draws: int, seed: int, stream: int) -> Array:
    return _filled(np.empty((2, n_bins, n_draws), np.float32), [seed, stream])


def alternating_phasors(n_bins: int, n_draws: int, seed: int) -> Array:
    """Each frequency's cosine and sine in turn x draws."""
    table = np.empty((n_bins, 2, n_draws), np.float32)
    _filled(table.swapaxes(0, 1), [seed, 0, 1])
    return table.reshape(-1, n_draws)


def _filled(table: Array, seed: list[int]) -> Array:
    """With cosines and sines, 2 x bins x draws; a few bins at a time, as a long run has many."""
    rng = np.random.default_rng(seed)
    for cosines, sines in (table[:, block] for block in blocks(table.shape[1], 64)):
        phases = random_phases(rng, cosines.shape, np.float32)
        np.cos(phases, out=cosines)
        np.sin(phases, out=sines)
    return table


def random_signs(n_waves: int, n_draws: int, seed: int) -> Array:
    """The phases of real waves, as of a cosine transform: waves x draws."""
    return np.sign(np.pi - random_phases([seed, 0, 2], (n_waves, n_draws), np.float32))
