"""What was going on at a time of a run: which file played, the words and the events."""

from functools import cached_property

import numpy as np

from natica.inputs.model import Run, Stimulus
from natica.inputs.notices import Notices
from natica.inputs.stimulus.events import Events, read_events
from natica.inputs.stimulus.played import transcript_of
from natica.methods.arrays import Array
from natica.stimulus.signal import response_delay
from natica.stimulus.speech import Spans

BEFORE, AFTER = 5.0, 2.0
"""The seconds around a scene that count as part of it. A response may come later than usual."""


class Scenes:
    """Times are those of responses, in seconds from the start of the run's grid.

    A run without a stimulus file has a stimulus that begins at ``onset``.
    """

    def __init__(self, run: Run, hrf: str, onset: float = 0.0) -> None:
        scan, self._stimuli, self.delay = run.scan, run.stimuli, response_delay(hrf)
        self._origin = scan.acquired_times[scan.span[0]] + (0 if hrf == "none" else scan.slice_time)
        self._played = sorted((s for s in run.stimuli if s.is_played), key=lambda s: s.onset)
        self._onset = run.stimuli[0].onset if run.stimuli else onset
        self._words: dict[Stimulus, Spans | None] = {}

    def playing(self, time: float) -> Stimulus | None:
        """The film, sound or text that the response at this time is to."""
        begun = (s for s in self._played[::-1] if s.onset <= self._origin + time - self.delay)
        return next(begun, self._played[0] if self._played else None)

    def clock(self, time: float) -> float:
        """The same time in that stimulus."""
        playing = self.playing(time)
        return float(self._origin + time - (playing.onset if playing else self._onset))

    def words(self, time: float) -> str:
        if not (playing := self.playing(time)):
            return ""
        if playing not in self._words:
            transcript = transcript_of(playing)
            self._words[playing] = transcript.words if transcript else None
        if not (words := self._words[playing]):
            return ""
        rows = _under_way(words.starts, words.ends, self.clock(time) - self.delay)
        return " ".join(words.texts[row] for row in rows)

    def events(self, time: float) -> str:
        labels = []
        for onset, events in self._events:
            scene = self._origin + time - self.delay - onset
            rows = _under_way(events.onsets, events.onsets + events.durations, scene)
            labels += [events.labels[row] for row in rows if events.labels]
        return ", ".join(dict.fromkeys(filter(None, labels)))

    @cached_property
    def _events(self) -> list[tuple[float, Events]]:
        return [
            (one.onset, read_events(one.path, Notices(), one.kind_column).on_clock(one.clock))
            for one in self._stimuli
            if one.kind == "events"
        ]


def _under_way(starts: Array, ends: Array, scene: float) -> Array:
    rows = np.flatnonzero((ends >= scene - BEFORE) & (starts <= scene + AFTER))
    return rows[np.argsort(starts[rows], kind="stable")]
