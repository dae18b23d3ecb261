"""Averages of a signal over windows of time."""

import math

import numpy as np

from natica.methods.arrays import Array
from natica.stimulus.signal import Signal

# Seconds by which a span may miss a round number: frames stop just short of a sound's ends.
_SLACK = 0.05


def span(signal: Signal) -> tuple[float, float]:
    """From the start of the first sample to the end of the last, in seconds."""
    first = signal.start - signal.step / 2
    return first, first + signal.step * len(signal.values)


def window_means(signal: Signal, onsets: Array, seconds: float | Array) -> Array:
    """Windows x names: the mean over as much of each window as the signal covers."""
    first, last = span(signal)
    edges = np.linspace(first, last, len(signal.values) + 1)
    starts, ends = np.clip(onsets, first, last), np.clip(onsets + seconds, first, last)
    means = []
    for column in signal.values.T:
        integral = np.r_[0, np.cumsum(column, dtype=np.float64)] * signal.step
        totals = np.interp(ends, edges, integral) - np.interp(starts, edges, integral)
        means.append(totals / (ends - starts))
    return np.column_stack(means)


def tile(signal: Signal, seconds: float) -> tuple[Array, float]:
    """The onsets and duration of rows, ``seconds`` apart, that cover the signal.

    Rows are windows that start at multiples of ``seconds``; the last may overhang. Samples that
    are that far apart already, but lie elsewhere, stay where they are, with no duration.
    """
    first, last = span(signal)
    if np.isclose(signal.step, seconds) and abs(math.remainder(first, seconds)) > 1e-6:
        return signal.times, 0.0
    slack = min(_SLACK, seconds / 4)
    counts = np.arange(np.floor((first + slack) / seconds), (last - slack) / seconds)
    return seconds * counts, seconds
