"""Named series on a regular time grid; the HRF; sampling at the volumes' times."""

import math
from dataclasses import dataclass, replace

import numpy as np

from natica.methods.arrays import Array

HRF_SECONDS = 32.0
_HRF_STEP = 0.1
# Peak delay, undershoot delay, dispersion and undershoot ratio of each double gamma.
_HRF_SHAPES = {"spm": (6.0, 16.0, 1.0, 1 / 6), "glover": (6.0, 12.0, 0.9, 0.48)}


@dataclass(frozen=True)
class Signal:
    """Features or descriptors over time."""

    names: tuple[str, ...]
    values: Array
    """Samples x names."""
    start: float
    """Seconds from the start of the stimulus to the centre of the first sample."""
    step: float
    convolved: bool = False
    """Whether the HRF is already in the values."""

    @property
    def times(self) -> Array:
        return self.start + self.step * np.arange(len(self.values))


def response_delay(model: str) -> float:
    """About how many seconds after a brief stimulus the response peaks."""
    return 0.0 if model == "none" else _HRF_SHAPES[model][0] - 1


def hrf_kernel(model: str, step: float) -> Array:
    """The double-gamma response at 0, ``step``, ... 32 s, summing to one."""
    delay, undershoot, dispersion, ratio = _HRF_SHAPES[model]
    times = np.arange(0, HRF_SECONDS, step) / dispersion

    def gamma(shape: float) -> Array:
        return times ** (shape - 1) * np.exp(-times) / math.gamma(shape)

    kernel = gamma(delay / dispersion) - ratio * gamma(undershoot / dispersion)
    return kernel / kernel.sum()


def convolve_hrf(signal: Signal, model: str) -> Signal:
    """The response to ``signal``, which is taken as zero outside its span; 32 s longer.

    Nothing happens for the model ``none``, or where the HRF is already in the values.
    """
    if model == "none" or signal.convolved:
        return signal
    parts = math.ceil(signal.step / _HRF_STEP)
    step = signal.step / parts
    times = signal.start - (signal.step - step) / 2 + step * np.arange(len(signal.values) * parts)
    fine = _interpolate(signal, times)
    response = _convolve(fine, hrf_kernel(model, step))
    return Signal(signal.names, response, float(times[0]), step, convolved=True)


def sample(signal: Signal, times: Array, tr: float) -> Array:
    """The values (times x names) at ``times``, low-passed first so that none alias at ``tr``.

    Times outside the signal's span give zero.
    """
    if signal.step < 0.99 * tr:
        signal = replace(signal, values=_low_pass(signal.values, signal.step / tr))
    first, last = signal.times[[0, -1]]
    reach = signal.step / 2 + 1e-6
    inside = (times >= first - reach) & (times <= last + reach)
    return _interpolate(signal, times) * inside[:, None]


def _interpolate(signal: Signal, times: Array) -> Array:
    known = signal.times
    return np.column_stack([np.interp(times, known, column) for column in signal.values.T])


def _convolve(values: Array, kernel: Array) -> Array:
    length = len(values) + len(kernel) - 1
    padded = 1 << length.bit_length()
    response = np.fft.rfft(kernel, padded)
    columns = [np.fft.irfft(np.fft.rfft(one, padded) * response)[:length] for one in values.T]
    return np.column_stack(columns)


def _low_pass(values: Array, cutoff: float) -> Array:
    """A zero-phase windowed sinc; ``cutoff`` is a share of the values' own Nyquist frequency."""
    half = math.ceil(6 / cutoff)
    kernel = np.sinc(cutoff * np.arange(-half, half + 1)) * np.kaiser(2 * half + 1, 5.0)
    padded = np.pad(values, ((half, half), (0, 0)), mode="symmetric")
    return _convolve(padded, kernel / kernel.sum())[2 * half : 2 * half + len(values)]
