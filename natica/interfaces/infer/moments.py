"""The moments at which a shared response peaks, with what was said and shown."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from natica._util.paths import atomic_write, stem
from natica.inputs.model import Stimulus
from natica.inputs.stimulus.audio import check_audio, export_excerpts
from natica.inputs.stimulus.container import frame_at
from natica.inputs.stimulus.scenes import AFTER, BEFORE
from natica.interfaces import store
from natica.interfaces.base import Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.sharing import (
    Placed,
    SharingInputs,
    are_shared,
    cost_of_sharing,
    run_labels,
    scenes_of,
)
from natica.interfaces.specs import FindingsSpec, WrittenSpec
from natica.methods.infer.moments import find_moments
from natica.outputs.naming import MOMENTS, Destination
from natica.outputs.statements import Topic

_COLUMNS = ("run", "time", "z", "p_fwe", "words", "events", "stimulus", "peak_time", "mean", "file")
_SAVED_OF_EACH, _MOST_SAVED = 5, 150
_FRAME_HEIGHT = 360


class _Inputs(SharingInputs):
    correlated = File(exists=True, mandatory=True, desc="from CorrelateSubjects")
    alpha = traits.Float(0.05, usedefault=True, desc="the family-wise level")
    destination = traits.Instance(Destination, mandatory=True, desc="for the frames and excerpts")
    desc = traits.Str("ica", usedefault=True, desc="how their names begin")


class _Outputs(FindingsSpec, WrittenSpec):
    pass


class FindMoments(Interface):
    """When each shared response peaks. The highest peaks' frames or excerpts are saved."""

    input_spec = _Inputs
    output_spec = _Outputs
    uses = "alpha hrf"

    def cost(self, size: Size) -> Cost:
        own = cost_of_sharing(size)
        return Cost(own.values + 3e7, 3 * own.seconds)

    def _run(self) -> dict[str, Any]:
        inputs, placed = self.inputs, store.load(self.inputs.placed, Placed)
        is_shared, scenes, runs = are_shared(inputs), scenes_of(inputs), run_labels(inputs.sharing)
        found = (
            find_moments(placed.viewings, inputs.alpha, inputs.n_orders) if any(is_shared) else []
        )
        rows, n_saved = [], np.zeros(len(placed.names), int)
        wanted: dict[Stimulus, dict[Path, float]] = {}
        for one in (moment for moment in found if is_shared[moment.column]):
            own = scenes[one.track]
            peak, playing, file = own.clock(one.time), own.playing(one.time), None
            time = round(peak - own.delay, 1)
            has_room = n_saved[one.column] < _SAVED_OF_EACH and n_saved.sum() < _MOST_SAVED
            if playing and playing.kind != "words" and has_room and time >= 0:
                file = self._file(playing, runs[one.track], time)
                wanted.setdefault(playing, {})[file] = time
                n_saved[one.column] += 1
            said = own.words(one.time) or None, own.events(one.time) or None
            where = playing and playing.path.name, round(peak, 1), one.height, file
            name = placed.names[one.column]
            rows.append((name, runs[one.track], time, one.z, one.p_fwe, *said, *where))
        saved = [file for played, times in wanted.items() for file in _save(played, times)]
        table = pd.DataFrame(rows, columns=[placed.unit, *_COLUMNS])
        table["file"] = [f"{MOMENTS}/{f.name}" if f in saved else None for f in table["file"]]
        if is_shared.any():
            text = (
                "Peaks of the subjects' mean [after @hasson2004] were tested by the sum of their "
                "normal scores, corrected over all times and time courses, and dated {delay} s "
                "back."
            )
            self._say(Topic.FURTHER, text, delay=scenes[0].delay)
        findings = store.Findings({"moments": table} if placed.names else {})
        return {"findings": self._save(findings, "findings"), "out_files": list(map(str, saved))}

    def _file(self, played: Stimulus, run: str, time: float) -> Path:
        name = "_".join(re.sub(r"\W", "", one)[:40] for one in (stem(played.path), f"run{run}"))
        suffix = "jpg" if played.kind == "film" else "wav"
        folder = self.inputs.destination.folder / MOMENTS
        return folder / f"{self.inputs.desc}_{name}_moment-{time:06.1f}s.{suffix}"


def _save(played: Stimulus, times: dict[Path, float]) -> list[Path]:
    """The files of those moments that lie within the stimulus."""
    if played.kind == "audio":
        end = check_audio(played.path).seconds - 0.1
        length = min(BEFORE + AFTER, end)
        onsets = {f: np.clip(t - BEFORE, 0, end - length) for f, t in times.items() if t <= end}
        export_excerpts(played.path, onsets, length)
        return list(onsets)
    from PIL import Image

    saved = []
    for file, time in times.items():
        if (frame := frame_at(played.path, time, _FRAME_HEIGHT)) is not None:
            with atomic_write(file) as scratch:
                Image.fromarray(np.ascontiguousarray(frame)).save(scratch, "JPEG", quality=85)
            saved.append(file)
    return saved
