"""What a run showed and when, in the forms by which two runs can be recognised as alike."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from natica.errors import InputError
from natica.inputs.model import Run
from natica.inputs.notices import Notices
from natica.inputs.stimulus.events import read_events
from natica.inputs.stimulus.features import Aligned, align_features
from natica.methods.arrays import Array, zscore
from natica.methods.temporal_basis import bridge_gaps
from natica.settings import Settings

SHORTEST_CLIP = 10.0
"""In seconds. The responses to shorter ones run into each other."""


@dataclass(frozen=True, eq=False)
class Showing:
    """One run. Its times are seconds from the start of its grid."""

    subject: int
    index: int
    run: Run
    settings: Settings
    contents: Callable[[Path], object]
    """`content_of`, with a memory."""

    @property
    def tr(self) -> float:
        return self.run.scan.tr

    @cached_property
    def length(self) -> int:
        return self.run.scan.time_grid[1]

    @cached_property
    def origin(self) -> float:
        """The start of its grid, on the clock of its events."""
        return float(self.run.scan.acquired_times[self.run.scan.span[0]])

    @cached_property
    def is_played(self) -> bool:
        return any(one.is_played for one in self.run.stimuli)

    @cached_property
    def files(self) -> dict[object, float]:
        """When each of its tables begins."""
        return {(s.path, s.rows, s.clock): s.onset - self.origin for s in self.run.stimuli}

    @cached_property
    def clips(self) -> list[tuple[float, object]]:
        """The onset and identity of each film or sound, or else of long events that occur once."""
        played = [(s.onset, self.contents(s.path)) for s in self.run.stimuli if s.is_played]
        clips = sorted(played or self._named_events(), key=lambda clip: clip[0])
        return [(onset - self.origin, name) for onset, name in clips]

    @property
    def has_kinds(self) -> bool:
        """Whether it has several kinds of event, which each subject may meet in an own order."""
        return len(self._aligned.events) > 1

    @cached_property
    def features(self) -> dict[str, Array]:
        """On the grid, in SDs."""
        on_grid = bridge_gaps(self._aligned.series, *self.run.scan.time_grid)
        return dict(zip(self._aligned.names, zscore(on_grid).T, strict=True))

    @cached_property
    def _aligned(self) -> Aligned:
        settings = self.settings
        with suppress(InputError):  # a run in which no feature changes
            if not self.is_played:
                return align_features(
                    [self.run], hrf=settings.hrf, columns=settings.feature_columns
                )
        return Aligned((), np.empty((len(self.run.scan.kept), 0)))

    def _named_events(self) -> list[tuple[float, object]]:
        for one in (stimulus for stimulus in self.run.stimuli if stimulus.kind == "events"):
            events = read_events(one.path, Notices(), one.kind_column).on_clock(one.clock)
            for names in (events.files, events.labels):
                rows = [
                    row
                    for row, name in enumerate(names)
                    if name and events.durations[row] >= SHORTEST_CLIP and names.count(name) == 1
                ]
                if events.durations[rows].sum() > self.run.scan.duration / 2:
                    return [(float(events.onsets[row]) + one.onset, names[row]) for row in rows]
        return []


def content_of(path: Path) -> tuple[int, bytes]:
    """Each subject may have a copy of one film."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size // 2 - 2**19, 0))
        return size, hashlib.sha256(file.read(2**20)).digest()
