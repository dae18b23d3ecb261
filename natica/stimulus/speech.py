"""Descriptors of speech, from the times of its words and phonemes."""

from dataclasses import dataclass, field, replace

import numpy as np

from natica.methods.arrays import Array
from natica.stimulus.signal import Signal

SPEECH_DESCRIPTORS = ("speech", "word_rate", "phoneme_rate")
FASTEST_WORDS = 8.0
"""Per second, kept up for several sentences. Ordinary speech has two to four."""

_INSTANT = 1e-3
_STRETCH, _FEWEST = 60, 20  # words
_BRIEFEST = 0.3  # seconds; a table may give words no duration


@dataclass(frozen=True)
class Spans:
    """Stretches of time in seconds, and how much each holds: one word, or a subtitle's seven."""

    starts: Array
    ends: Array
    amounts: Array
    """One per stretch, or stretches x columns."""
    texts: tuple[str, ...] = ()
    """Of words: what is said in each stretch."""


@dataclass(frozen=True)
class Transcript:
    words: Spans | None = None
    phonemes: Spans | None = None
    vectors: Spans | None = None
    """The user's own numbers for each word, less their mean over the words."""
    vector_names: tuple[str, ...] = ()
    notices: tuple[str, ...] = field(default=(), compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The descriptors that it gives."""
        given = zip(SPEECH_DESCRIPTORS, (True, self.words, self.phonemes), strict=True)
        return (*(name for name, spans in given if spans), *self.vector_names)

    @property
    def spoken(self) -> Spans:
        spans = self.words or self.phonemes
        assert spans is not None
        return spans


def describe_speech(transcript: Transcript, n_steps: int, step: float) -> Signal:
    """The share of each step that is speech, and words, phonemes and word vectors per second."""
    edges = step * np.arange(n_steps + 1)
    counted = (transcript.words, transcript.phonemes, transcript.vectors)
    parts = [_joined(transcript.spoken), *filter(None, counted)]
    values = np.hstack([_per_second(spans, edges) for spans in parts])
    return Signal(transcript.names, values, step / 2, step)


def fastest_rate(words: Spans) -> tuple[float, float]:
    """The highest rate of 60 words in a row, without pauses, and the time of the first of them."""
    lasting = replace(words, ends=np.maximum(words.ends, words.starts + _BRIEFEST))
    order = np.argsort(words.starts, kind="stable")
    counts, seconds = (
        np.cumsum(np.r_[0, n]) for n in (words.amounts[order], _joined(lasting).amounts)
    )
    if counts[-1] < _FEWEST:
        return 0.0, 0.0
    last = np.searchsorted(counts, counts + min(_STRETCH, counts[-1]))
    first = np.flatnonzero(last < len(counts))
    spent = np.maximum(seconds[last[first]] - seconds[first], _BRIEFEST)
    rates = (counts[last[first]] - counts[first]) / spent
    return float(rates.max()), float(words.starts[order][rates.argmax()])


def _joined(spans: Spans) -> Spans:
    """Stretches that do not overlap, each holding its length: two speakers at once count once."""
    order = np.argsort(spans.starts, kind="stable")
    ends = np.maximum.accumulate(spans.ends[order])
    starts = np.maximum(spans.starts[order], np.r_[-np.inf, ends[:-1]])
    return Spans(starts, ends, ends - starts)


def _per_second(spans: Spans, edges: Array) -> Array:
    """Steps x columns, with each stretch's amount spread evenly over it."""
    from scipy.sparse import csr_array

    starts, ends = spans.starts, np.maximum(spans.ends, spans.starts + _INSTANT)
    first = np.clip(np.searchsorted(edges, starts, "right") - 1, 0, len(edges) - 1)
    counts = np.clip(np.searchsorted(edges, ends), first, len(edges) - 1) - first
    owners = np.repeat(np.arange(len(starts)), counts)
    steps = np.arange(len(owners)) + np.repeat(first + counts - np.cumsum(counts), counts)
    inside = np.minimum(ends[owners], edges[steps + 1]) - np.maximum(starts[owners], edges[steps])
    shares = inside / (ends - starts)[owners] / (edges[1] - edges[0])
    spread = csr_array((shares.astype(np.float32), (steps, owners)), (len(edges) - 1, len(starts)))
    return spread @ spans.amounts.reshape(len(starts), -1).astype(np.float32)
