"""Time courses on the stimulus's clock, as cards and figures draw them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from natica.methods.arrays import Array, zscore
from natica.outputs.results import Outputs, Results
from natica.stimulus.signal import response_delay

_SAME_STIMULUS = 0.8
_TICK_STEPS = (5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200)


@dataclass(frozen=True)
class Stretch:
    """Of one run, in which one file played. ``place`` is where it starts on the axis."""

    run: str
    stimulus: str
    start: float
    stop: float
    place: float


@dataclass(frozen=True)
class Axis:
    """Runs and clips one after another, in seconds."""

    times: pd.DataFrame
    """A row per point: ``run``, ``time`` and ``stimulus``."""

    @cached_property
    def step(self) -> float:
        return float(np.median(np.abs(np.diff(self.times["time"]))))

    @cached_property
    def stretches(self) -> list[Stretch]:
        times, place, found = self.times["time"].to_numpy(), 0.0, []
        names = self.times[["run", "stimulus"]].fillna("").to_numpy()
        for first, end in pairwise(self._bounds):
            start, stop = float(times[first]), float(times[end - 1])
            found.append(Stretch(names[first, 0], names[first, 1], start, stop, place))
            place += stop - start + self.step
        return found

    @cached_property
    def places(self) -> Array:
        shifts = [one.place - one.start for one in self.stretches]
        return self.times["time"].to_numpy() + np.repeat(shifts, np.diff(self._bounds))

    @property
    def breaks(self) -> Array:
        """The points before which a line must not be drawn."""
        gaps = np.flatnonzero(np.diff(self.places) > 1.5 * self.step) + 1
        return np.union1d(gaps, self._bounds[1:-1]).astype(int)

    def place_of(self, run: str, stimulus: object, time: float) -> float | None:
        name = stimulus if isinstance(stimulus, str) else ""
        own = (s for s in self.stretches if (s.run, s.stimulus) == (run, name))
        return next((s.place + time - s.start for s in own if s.start <= time <= s.stop), None)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Round times of the stimulus, which begin anew in each stretch."""
        least = self.places[-1] / most
        step, ticks = next((one for one in _TICK_STEPS if one >= least), least), [(-np.inf, "")]
        for one in self.stretches:
            for time in np.arange(np.ceil(one.start / step) * step, one.stop, step):
                if (place := one.place + time - one.start) - ticks[-1][0] > 0.7 * least:
                    ticks.append((float(place), clock(time)))
        return ticks[1:]

    @cached_property
    def _bounds(self) -> list[int]:
        names = self.times[["run", "stimulus"]].fillna("").to_numpy()
        is_new = (names[1:] != names[:-1]).any(axis=1) | (np.diff(self.times["time"]) <= 0)
        return [0, *(np.flatnonzero(is_new) + 1).tolist(), len(names)]


@dataclass(frozen=True)
class Course:
    axis: Axis
    values: Array
    """In SDs of a subject."""
    features: Mapping[str, Array]
    """Cleaned like the voxels, and in SDs."""
    title: str

    def feature(self, name: str, lag: float) -> Array | None:
        """Moved later by ``lag`` seconds."""
        if name not in self.features:
            return None
        return np.interp(self.axis.places - lag, self.axis.places, self.features[name])


class CourseReader:
    """Reads each table once, however many networks are drawn from it."""

    def __init__(self, outputs: Outputs, results: Results) -> None:
        self._outputs, self._results = outputs, results
        self._read: dict[tuple[str, str], tuple[Axis, pd.DataFrame, dict[str, Array]]] = {}

    def shared(self, desc: str, name: str) -> Course | None:
        """On the time that subjects share, if that was written."""
        if not self._outputs.has(desc, "timeseries"):
            return None
        axis, values, features = self._tables(self._outputs, desc, "timeseries")
        return Course(axis, values[name].to_numpy(float), features, "Mean over subjects")

    def of_members(self, desc: str, members: Mapping[str, tuple[str, int]]) -> Course | None:
        """The mean over those subjects whose features show that they had the first's stimulus.

        ``members`` gives each subject's component, and its sign.
        """
        alike, first = [], None
        for label, (component, sign) in members.items():
            axis, values, features = self._tables(self._results.subjects[label], desc, "mixing")
            first = first or (label, axis, features)
            if label == first[0] or _are_alike(features, first[2]):
                alike.append(sign * zscore(values[component].to_numpy(float)))
        if not first:
            return None
        title = f"Mean of {len(alike)} subjects" if alike[1:] else f"Time course in sub-{first[0]}"
        return Course(first[1], np.mean(alike, axis=0), first[2], title)

    def _tables(
        self, outputs: Outputs, desc: str, suffix: str
    ) -> tuple[Axis, pd.DataFrame, dict[str, Array]]:
        if (outputs.name, desc) not in self._read:
            values = outputs.table(desc, suffix)
            features = outputs.table(desc, "features") if outputs.has(desc, "features") else {}
            if suffix == "timeseries":
                times, values = values.iloc[:, :3], values.iloc[:, 3:]
            else:
                times = _own_times(outputs, self._results.settings.hrf)
            scored = {str(name): zscore(own.to_numpy(float)) for name, own in features.items()}
            self._read[outputs.name, desc] = Axis(times), values, scored
        return self._read[outputs.name, desc]


def clock(seconds: float) -> str:
    """As a player shows it."""
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' if round(seconds) < 0 else ''}{minutes}:{rest:02d}"


def _are_alike(first: dict[str, Array], second: dict[str, Array]) -> bool:
    a, b = (np.array(list(one.values())) for one in (first, second))
    return bool(a.size and a.shape == b.shape and (a * b).mean() > _SAME_STIMULUS)


def _own_times(outputs: Outputs, hrf: str) -> pd.DataFrame:
    """Formats 1 and 2 do not say when the stimulus began, and get the scan's clock."""
    runs, parts = outputs.sidecar("analysis", "summary")["Runs"], []
    accounts = (
        outputs.sidecar("inputs", "summary")["Runs"] if outputs.has("inputs", "summary") else []
    )
    for number, run in enumerate(runs):
        account = accounts[number] if accounts else {}
        volumes = run["FirstVolume"] + np.arange(run["NumberOfVolumes"])
        times = np.array(
            account.get("Times") or run.get("Times") or run["RepetitionTime"] * volumes
        )
        times = times + account.get("SliceTime", 0) * (hrf != "none")
        onsets = account.get("Onsets") or [["", 0.0]]
        played = sorted((one for one in onsets if one[0]), key=lambda one: one[1]) or onsets[:1]
        names, starts = map(np.array, zip(*played, strict=True))
        under_way = (np.searchsorted(starts, times - response_delay(hrf), "right") - 1).clip(0)
        own = {"run": str(number + 1), "time": times - starts[under_way]}
        parts.append(pd.DataFrame(own | {"stimulus": names[under_way]}))
    return pd.concat(parts, ignore_index=True)
