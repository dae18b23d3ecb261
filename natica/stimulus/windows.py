"""Averages of a signal over windows of time."""

import numpy as np

from natica.methods.arrays import Array
from natica.stimulus.signal import Signal

SLACK = 0.05
"""Seconds by which a span may miss a round number: frames stop just short of a sound's ends."""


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


def tile(signal: Signal, seconds: float) -> Array:
    """The onsets of consecutive windows that cover the signal; the last may overhang.

    They are multiples of ``seconds``, unless the signal's own samples are such windows already.
    """
    first, last = span(signal)
    if np.isclose(signal.step, seconds) and seconds > SLACK:
        return first + signal.step * np.arange(len(signal.values))
    slack = min(SLACK, seconds / 4)
    return seconds * np.arange(np.floor((first + slack) / seconds), (last - slack) / seconds)
