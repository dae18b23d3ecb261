"""Descriptors of a sound's partials: roughness, key clarity and mode."""

from dataclasses import dataclass

import numpy as np

from natica.methods.arrays import Array, correlate

_N_PARTIALS = 48
_WEAKEST = 1e-4  # of the strongest peak's power: 40 dB below it
_PITCHED = (100, 5000)
_STEPS = 10  # per semitone

# Krumhansl and Kessler's probe-tone ratings, from the tonic upwards.
_MAJOR = (6.35, 2.23, 3.48, 2.33, 4.38, 4.09, 2.52, 5.19, 2.39, 3.66, 2.29, 2.88)
_MINOR = (6.33, 2.68, 3.52, 5.38, 2.60, 3.53, 2.54, 4.75, 3.98, 2.69, 3.34, 3.17)


@dataclass(frozen=True)
class Partials:
    """The strongest spectral peaks, frames x peaks. Unused places have amplitude zero."""

    frequencies: Array
    amplitudes: Array


def find_partials(frequencies: Array, power: Array) -> Partials:
    """Peaks of Hann-windowed power spectra, refined by a parabola through the log power."""
    inner = power[:, 1:-1]
    is_peak = (inner > power[:, :-2]) & (inner >= power[:, 2:])
    heights = inner * (is_peak & (inner > _WEAKEST * inner.max(axis=1, keepdims=True)))
    bins = np.argpartition(-heights, _N_PARTIALS, axis=1)[:, :_N_PARTIALS]
    found = np.take_along_axis(heights, bins, axis=1) > 0
    left, top, right = (
        np.log(np.take_along_axis(power, bins + shift, axis=1) + 1e-30) for shift in range(3)
    )
    shift = found * 0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-6)
    # A sine of amplitude a has power a^2 / 2, and the Hann window leaves 2/3 of it at the peak.
    amplitudes = np.sqrt(3 * np.exp(top - 0.25 * (left - right) * shift))
    return Partials(((bins + 1 + shift) * frequencies[1]).astype(np.float32), amplitudes * found)


def roughness(partials: Partials) -> Array:
    """Sethares's dissonance, summed over all pairs of partials in each frame.

    A pair adds a1 a2 (exp(-3.5 x) - exp(-5.75 x)), with x = 0.24 (f2 - f1) / (0.021 f1 + 19).
    """
    first, second = np.triu_indices(partials.frequencies.shape[1], 1)
    one, other = partials.frequencies[:, first], partials.frequencies[:, second]
    # Beyond the cap a pair adds nothing, and exp() would be slow in underflowing.
    apart = np.minimum(0.24 * np.abs(one - other) / (0.021 * np.minimum(one, other) + 19), 10)
    weights = partials.amplitudes[:, first] * partials.amplitudes[:, second]
    return (weights * (np.exp(-3.5 * apart) - np.exp(-5.75 * apart))).sum(axis=1)


def pitch_classes(partials: Partials) -> Array:
    """The partials' amplitudes folded into the octave above A, frames x tenths of a semitone."""
    low, high = _PITCHED
    pitched = (partials.frequencies >= low) & (partials.frequencies <= high)
    steps = np.rint(12 * _STEPS * np.log2(partials.frequencies / 440)).astype(int) % (12 * _STEPS)
    folded = np.zeros((len(steps), 12 * _STEPS), np.float32)
    np.add.at(folded, (np.arange(len(steps))[:, None], steps), partials.amplitudes * pitched)
    return folded


def chroma(folded: Array) -> Array:
    """Windows x 12 semitones from summed `pitch_classes`, around each window's own tuning."""
    steps = np.arange(12 * _STEPS)
    tuning = np.angle(folded @ np.exp(2j * np.pi * steps / _STEPS)) * _STEPS / (2 * np.pi)
    order = (steps + np.rint(tuning).astype(int)[:, None] - _STEPS // 2) % len(steps)
    return np.take_along_axis(folded, order, axis=1).reshape(-1, 12, _STEPS).sum(axis=2)


def key(chromagram: Array) -> dict[str, Array]:
    """The best correlation with the 24 key profiles, and the best major minus the best minor."""
    major, minor = (
        correlate(chromagram.T, np.column_stack([np.roll(profile, n) for n in range(12)])).max(1)
        for profile in (_MAJOR, _MINOR)
    )
    return {"key_clarity": np.maximum(major, minor), "mode": major - minor}
