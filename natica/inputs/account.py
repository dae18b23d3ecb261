"""An account of how a subject's files were understood, for users to check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from natica.inputs.confounds import confound_columns
from natica.inputs.model import Run, Scan, Study
from natica.inputs.stimulus.features import Aligned, align_features
from natica.inputs.stimulus.played import sketch
from natica.methods.arrays import Array
from natica.settings import Settings
from natica.stimulus.signal import Signal

_MOST_TRACES = 64
"""Beyond these, features are mostly the columns of word vectors."""
_KINDS = {"events": "events", "stim": "recording", "table": "feature table", "audio": "sound"}
_KINDS |= {"film": "film", "words": "transcript"}


@dataclass(frozen=True)
class Preview:
    """What can be known of a study before any work."""

    accounts: dict[str, dict[str, Any]]
    """By subject, as from `account_for`."""
    notices: tuple[str, ...]


def preview(study: Study, settings: Settings) -> Preview:
    """Features are not generated here: a sound is shown by its loudness, a table by its columns."""
    stimuli = [one for subject in study.subjects for run in subject.runs for one in run.stimuli]
    played = {one.path: one for one in stimuli if one.is_played}
    outlines: Mapping[Path, Signal] = {path: sketch(played[path]) for path in sorted(played)}
    accounts = {}
    notices: list[str] = []
    for subject in study.subjects:
        aligned = align_features(
            subject.runs,
            hrf=settings.hrf,
            merge_events=settings.merge_events,
            columns=settings.feature_columns,
            generated=outlines,
        )
        accounts[subject.label] = account_for(subject.runs, aligned, settings.confounds)
        notices += aligned.notices
    return Preview(accounts, tuple(dict.fromkeys(notices)))


def account_for(runs: Sequence[Run], aligned: Aligned, confounds: Sequence[str]) -> dict[str, Any]:
    """In JSON's types. Files go by their names alone, so that an output folder can be shared."""
    ends = np.cumsum([len(run.scan.kept) for run in runs])
    parts = zip(runs, np.split(aligned.series, ends[:-1]), strict=True)
    return {"Runs": [_of_run(run, series, aligned, confounds) for run, series in parts]}


def _of_run(run: Run, series: Array, aligned: Aligned, confounds: Sequence[str]) -> dict[str, Any]:
    scan = run.scan
    varying = [column for column in range(series.shape[1]) if np.ptp(series[:, column]) > 0]
    return {
        "Image": scan.bold.name,
        "Geometry": scan.grid.describe(),
        "Files": _files(run),
        "RepetitionTime": scan.tr,
        "RepetitionTimeSource": scan.origin.tr,
        "Moment": scan.origin.moment,
        "AcquiredVolumes": scan.n_acquired,
        "KeptVolumes": len(scan.kept),
        "Losses": list(scan.origin.losses),
        "Columns": _columns(run, aligned, confounds),
        "Features": [aligned.names[column] for column in varying],
        "Extent": [scan.start_time, scan.start_time + scan.duration],
        "Gaps": _gaps(scan),
        "Times": scan.times.round(3).tolist(),
        "Traces": [_rounded(series[:, column]) for column in varying[:_MOST_TRACES]],
        "SliceTime": scan.slice_time,
        "Onsets": [[one.path.name * one.is_played, one.onset] for one in run.stimuli],
    }


def _rounded(values: Array) -> list[float]:
    """Centred, and with four digits of the largest."""
    centred = values - values.mean()
    return centred.round(3 - int(np.floor(np.log10(np.abs(centred).max())))).tolist()


def _files(run: Run) -> dict[str, list[str]]:
    scan = run.scan
    files: dict[str, list[str]] = {}
    named = [("timing", name) for name in scan.origin.files]
    named += [
        (role, p.name) for role, p in (("mask", scan.mask), ("confounds", scan.confounds)) if p
    ]
    lists = dict.fromkeys(stimulus.named_by for stimulus in run.stimuli if stimulus.named_by)
    named += [("events", f"{name}, for the times of the files in its stim_file") for name in lists]
    for stimulus in run.stimuli:
        timed = stimulus.is_played or (stimulus.onset and stimulus.rows is None)
        when = f" at {stimulus.onset:g} s" if timed else ""
        when += f" for {stimulus.duration:g} s" if stimulus.duration else ""
        named += [(_KINDS[stimulus.kind], stimulus.path.name + when)]
        named += [("transcript", companion.name) for companion in stimulus.companions]
        named += [(_KINDS[stimulus.kind], sidecar.name) for sidecar in stimulus.sidecars]
    for role, name in named:
        files.setdefault(role, []).append(name)
    return files


def _columns(run: Run, aligned: Aligned, confounds: Sequence[str]) -> list[dict[str, Any]]:
    tables = []
    for path in dict.fromkeys(stimulus.path for stimulus in run.stimuli):
        if roles := aligned.roles.get(path):
            used = [f"{name} ({role})" for name, role in roles.items() if role]
            ignored = [name for name, role in roles.items() if not role]
            tables.append({"File": path.name, "Used": used, "Ignored": ignored})
    if run.scan.confounds:
        used, ignored = confound_columns(run.scan, confounds)
        used = [f"{name} (regressed out)" for name in used]
        tables.append({"File": run.scan.confounds.name, "Used": used, "Ignored": ignored})
    return tables


def _gaps(scan: Scan) -> list[list[float]]:
    """From when to when no volume is kept."""
    lost = np.ones(scan.n_acquired, bool)
    lost[scan.stored[list(scan.kept)]] = False
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    times = np.append(scan.acquired_times, scan.start_time + scan.duration)
    return times[edges].round(3).reshape(-1, 2).tolist()
