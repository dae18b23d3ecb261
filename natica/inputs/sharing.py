"""Finding the time that subjects share, from their stimuli and the names of their runs.

The best evidence goes first: the same tables or features, the same clips by name, the same clips by
their features. Where nothing speaks against it, runs of the same name or length are alike.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from natica._util.wording import listing
from natica.inputs.model import Run, Study
from natica.inputs.showings import SHORTEST_CLIP, Showing, content_of
from natica.methods.arrays import Array, zscore
from natica.methods.infer.shared_time import SharedTime, Span, Track
from natica.methods.nulls.clips import origins_by_features
from natica.settings import Settings
from natica.stimulus.signal import response_delay

NONE_SHARED = (
    "no two subjects had the same stimulus at the same times, as far as their files tell. Clips in "
    "each subject's own order need names, as in a stim_file column of the events"
)
_ALIKE = 0.95
_MOST_COMPARED = 60
_MOSTLY = 0.85
_LONGEST_OFFSET = 30.0
"""In seconds. Further apart, the blocks of two orders would often match by chance."""


@dataclass(frozen=True)
class Sharing:
    time: SharedTime
    runs: tuple[Run, ...]
    """For each track, the run whose clock it has."""
    notices: tuple[str, ...] = ()


def share_time(
    study: Study, settings: Settings, chosen: Mapping[int, Sequence[int]] | None = None
) -> Sharing | None:
    """Of all runs, or of each subject's ``chosen`` ones. None if no two subjects share any."""
    chosen = chosen or {n: range(len(one.runs)) for n, one in enumerate(study.subjects)}
    layout, contents = _Layout(response_delay(settings.hrf)), cache(content_of)
    for subject in sorted(chosen, key=lambda one: -len(chosen[one])):
        runs = study.subjects[subject].runs
        layout.add([Showing(subject, i, runs[i], settings, contents) for i in chosen[subject]])
    tracks: dict[int, Track] = {}
    for number, source in enumerate(layout.sources):
        own = [(one, span) for one, span in layout.spans if span.track == number]
        if len({one.subject for one, _ in own}) > 1:
            first = min(max(span.start, 0) + span.shift for _, span in own)
            last = max(min(span.stop, (one.length - 1) * one.tr) + span.shift for one, span in own)
            ends = math.ceil(first / source.tr - 1e-3), math.floor(last / source.tr + 1e-3) + 1
            tracks[number] = Track(source.tr, range(*ends))
    if not tracks:
        return None
    spans: list[list[Span]] = [[] for _ in study.subjects]
    for one, span in layout.spans:
        if span.track in tracks:
            spans[one.subject].append(replace(span, track=list(tracks).index(span.track)))
    labels, notices = [f"sub-{one.label}" for one in study.subjects], []
    if short := [labels[n] for n in chosen if len({span.track for span in spans[n]}) < len(tracks)]:
        notices.append(
            f"{listing(short, 6)} did not have all runs that others had. Inter-subject correlation "
            "uses the time that each pair shares, and matches runs by their stimuli or names."
        )
    if differing := [labels[n] for n in sorted(layout.differing)]:
        notices.append(
            f"The features of {listing(differing, 6)} differ from the others', as ratings would. "
            "Inter-subject correlation takes it that all had the same stimulus at the same times."
        )
    time = SharedTime(tuple(tracks.values()), tuple(map(tuple, spans)))
    return Sharing(time, tuple(layout.sources[number].run for number in tracks), tuple(notices))


class _Layout:
    """The tracks so far. A subject has each of them, or each of their clips, at most once."""

    def __init__(self, delay: float) -> None:
        self.sources: list[Showing] = []
        self.spans: list[tuple[Showing, Span]] = []
        self.differing: set[int] = set()
        self._delay = delay

    def add(self, runs: list[Showing]) -> None:
        """One subject's."""
        self._free = dict(enumerate(self.sources[: _MOST_COMPARED + len(runs)]))
        self._used: set[tuple[int, int]] = set()
        runs = self._whole(runs, _same_stimulus)
        runs = [one for one in runs if not (self._by_names(one) or self._by_features(one))]
        left = self._whole(runs, _presumably_the_same)
        self.differing |= {one.subject for one in runs if one not in left and one.features}
        for one in left:
            self.spans.append((one, Span(one.index, len(self.sources))))
            self.sources.append(one)

    def _whole(
        self, runs: list[Showing], shift_of: Callable[[Showing, Showing], float | None]
    ) -> list[Showing]:
        """Lay each run on the free track that is most like it. Returns those that fit none."""
        fits = [
            (_likeness(one, source), one, track, shift)
            for one in runs
            for track, source in self._free.items()
            if (shift := shift_of(one, source)) is not None
        ]
        left = list(runs)
        for _, one, track, shift in sorted(fits, key=lambda fit: fit[0], reverse=True):
            if one in left and track in self._free:
                del self._free[track]
                self.spans.append((one, Span(one.index, track, shift)))
                left.remove(one)
        return left

    def _by_names(self, one: Showing) -> bool:
        offered: dict[object, list[tuple[int, int]]] = {}
        for track, source in self._free.items() if one.clips else ():
            for place, (_, name) in enumerate(source.clips):
                if (track, place) not in self._used:
                    offered.setdefault(name, []).append((track, place))
        spans: list[Span] = []
        for (onset, name), (start, stop) in zip(one.clips, _rooms(one), strict=True):
            track, shift = len(self.sources), 0.0
            if offered.get(name):
                self._used.add(found := offered[name].pop(0))
                track, source = found[0], self.sources[found[0]]
                shift, room = source.clips[found[1]][0] - onset, _rooms(source)[found[1]]
                start, stop = max(start, room[0] - shift), min(stop, room[1] - shift)
            span = Span(one.index, track, shift, start + self._delay, stop + self._delay)
            if spans and spans[-1].track == track and abs(spans[-1].shift - shift) < one.tr / 2:
                span = replace(spans.pop(), stop=span.stop)
            spans.append(span)
        spans = [span for span in spans if span.stop - span.start >= SHORTEST_CLIP]
        if not (are_new := [span.track == len(self.sources) for span in spans]) or all(are_new):
            return False
        self.spans += [(one, span) for span in spans]
        if any(are_new):
            self._used |= {(len(self.sources), n) for n in range(len(one.clips))}
            self.sources.append(one)
        return True

    def _by_features(self, one: Showing) -> bool:
        """Clips can be told apart if nearly all of the run is found, and nothing twice."""
        names = list(one.features) if self._free and not one.has_kinds else []
        known = {n: s for n, s in self._free.items() if names and s.features.keys() == set(names)}
        if not (known := dict(list(known.items())[:12])):
            return False
        every = [*known.values(), one]
        runs = [np.column_stack([own.features[name] for name in names]) for own in every]
        found = origins_by_features(runs, [own.tr for own in every]).get(len(known))
        if found is None:
            return False
        times = one.tr * np.arange(one.length)
        sources, shifts = found[0], found[1] - times
        cuts = np.flatnonzero((np.diff(sources) != 0) | (np.abs(np.diff(shifts)) > one.tr / 2)) + 1
        spans, own, theirs, places = [], [], [], set()
        for start, stop in pairwise([0, *cuts, one.length]):
            if (source := sources[start]) < len(known) and (stop - start) * one.tr >= SHORTEST_CLIP:
                edges = (start - 0.5) * one.tr, (stop - 0.5) * one.tr
                spans.append(Span(one.index, list(known)[source], float(shifts[start]), *edges))
                rows = np.rint(found[1][start:stop] / every[source].tr).astype(int)
                own.append(np.diff(runs[-1][start:stop], axis=0))
                theirs.append(np.diff(runs[source][rows], axis=0))
                places |= {(source, time) for time in np.rint(found[1][start:stop] / one.tr)}
        if len(places) < _MOSTLY * one.length or np.median(_r(own, theirs)) < _MOSTLY:
            return False
        self.spans += [(one, span) for span in spans]
        return True


def _rooms(one: Showing) -> list[tuple[float, float]]:
    """Each clip lasts until the next. The first and the last reach to the run's ends."""
    edges = [-math.inf, *(onset for onset, _ in one.clips[1:]), math.inf]
    return list(pairwise(edges))[: len(one.clips)]


def _likeness(one: Showing, other: Showing) -> tuple[bool, ...]:
    """Runs in another order keep their lengths, but not their numbers."""
    first, second = one.run, other.run
    same = [first.entities.get(key) == second.entities.get(key) for key in ("task", "ses", "run")]
    is_as_long = abs(first.scan.duration - second.scan.duration) < one.tr / 2
    return same[0], is_as_long, *same[1:], one.index == other.index


def _same_stimulus(one: Showing, source: Showing) -> float | None:
    if one.is_played or source.is_played or not (one.files and source.files):
        return None
    if one.files.keys() == source.files.keys():
        return next(source.files[key] - start for key, start in one.files.items())
    if one.clips and source.clips:  # their names tell more
        return None
    if not (names := list(one.features)) or source.features.keys() != set(names):
        return None
    shifts = [one.origin - source.origin]
    if abs(one.tr - source.tr) < 1e-3:
        length = one.length + source.length
        first, second = (np.fft.rfft([s.features[n] for n in names], length) for s in (one, source))
        products = np.fft.irfft((first.conj() * second).sum(axis=0), length)
        lags = np.arange(-(reach := int(min(_LONGEST_OFFSET / one.tr, length / 8))), reach + 1)
        shifts.append(one.tr * int(lags[products[lags].argmax()]))
    return next((shift for shift in shifts if _agreement(one, source, shift).min() > _ALIKE), None)


def _presumably_the_same(one: Showing, source: Showing) -> float | None:
    """Ratings may differ between viewers. Films, and the order of several kinds of event, not."""
    if common := [key for key in one.files if key in source.files]:
        is_other_film = one.is_played or source.is_played
        return None if is_other_film else source.files[common[0]] - one.files[common[0]]
    shift, (task, is_as_long, _, run, _) = one.origin - source.origin, _likeness(one, source)
    if one.files and source.files:
        if _agreement(one, source, shift).max() > _ALIKE:
            return shift
        if any(own.is_played or own.has_kinds for own in (one, source)):
            return None
    return shift if task and (is_as_long or run) else None


def _agreement(one: Showing, source: Showing, shift: float) -> Array:
    """The r of each feature that both have, if they overlap for half of the shorter run."""
    times, theirs = one.tr * np.arange(one.length) + shift, source.tr * np.arange(source.length)
    rows = (times >= -1e-6) & (times <= theirs[-1] + 1e-6)
    names = [name for name in one.features if name in source.features]
    if not names or rows.sum() * one.tr < min(np.ptp(times), theirs[-1]) / 2:
        return np.zeros(1)
    other = np.column_stack([np.interp(times[rows], theirs, source.features[n]) for n in names])
    return _r([np.column_stack([one.features[name][rows] for name in names])], [other])


def _r(first: list[Array], second: list[Array]) -> Array:
    return (zscore(np.concatenate(first)) * zscore(np.concatenate(second))).mean(axis=0)
