"""Descriptors of how loudness moves within a few seconds: fluctuation and pulse clarity."""

import numpy as np

from natica.methods.arrays import Array
from natica.stimulus.timbre import entropy, shares

# Zwicker's critical bands.
BARK_EDGES = (
    0, 100, 200, 300, 400, 510, 630, 770, 920, 1080, 1270, 1480, 1720, 2000, 2320, 2700, 3150,
    3700, 4400, 5300, 6400, 7700, 9500, 12000, 15500,
)  # fmt: skip

_FASTEST = 10.0
_MOST_SALIENT = 4.0
_TEMPI = (40, 200)
_MASKED = 1e-4  # of a window's mean power: 40 dB below it
_ONSET_SMOOTHING = 0.025
_FAINTEST_ONSET = 0.003  # of a window's mean loudness


def fluctuation(power: Array, step: float) -> dict[str, Array]:
    """Centroid and entropy of the loudness's modulation spectrum up to 10 Hz.

    ``power`` is windows x Bark bands x frames. The bands' spectra are summed and weighted by
    1 / (f / 4 + 4 / f), since fluctuation is heard most strongly at 4 Hz.
    """
    loudness = _loudness(power)
    n_frames = loudness.shape[-1]
    changes = (loudness - loudness.mean(axis=-1, keepdims=True)) * np.hanning(n_frames)
    frequencies = np.fft.rfftfreq(n_frames, step)
    kept = (frequencies > 0) & (frequencies < _FASTEST + frequencies[1] / 2)
    hertz = frequencies[kept]
    spectrum = np.abs(np.fft.rfft(changes)[..., kept]).sum(axis=1)
    weights = shares(spectrum / (hertz / _MOST_SALIENT + _MOST_SALIENT / hertz))
    return {"fluctuation_centroid": weights @ hertz, "fluctuation_entropy": entropy(weights)}


def pulse_clarity(power: Array, step: float) -> Array:
    """The onset curve's highest autocorrelation at lags of 40 to 200 beats a minute.

    The onset curve is the rise in loudness from frame to frame, summed over the bands.
    """
    from scipy.ndimage import gaussian_filter1d

    loudness = _loudness(gaussian_filter1d(power, _ONSET_SMOOTHING / step, axis=-1))
    onsets = np.maximum(np.diff(loudness), 0).sum(axis=1)
    onsets -= onsets.mean(axis=1, keepdims=True)
    n_frames = onsets.shape[1]
    products = np.fft.irfft(np.abs(np.fft.rfft(onsets, 2 * n_frames)) ** 2)[:, :n_frames]
    # A held note has a ripple that is inaudible but perfectly regular: it is no pulse.
    ripple = n_frames * (_FAINTEST_ONSET * loudness.sum(axis=1).mean(axis=1)) ** 2
    longest, shortest = (round(60 / tempo / step) for tempo in _TEMPI)
    best = products[:, shortest : longest + 1].max(axis=1, initial=0)
    return best / np.maximum(products[:, 0] + ripple, 1e-30)


def _loudness(power: Array) -> Array:
    """Stevens's power law, above a floor that hides what the rest of the sound would mask."""
    floor = _MASKED * power.sum(axis=1, keepdims=True).mean(axis=2, keepdims=True)
    return (power + floor) ** 0.3
