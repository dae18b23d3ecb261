"""A whole simulated study, written as BIDS derivatives with its truth beside it."""

import gzip
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from natica._version import __version__
from natica.errors import InputError
from natica.inputs.model import Mask
from natica.inputs.stimulus.audio import describe_audio
from natica.inputs.stimulus.film import read_picture
from natica.methods.arrays import Array, zscore
from natica.outputs.writing import atomic_write, write_json, write_maps, write_table, write_text
from natica.simulation import faults, sources
from natica.simulation.film import synthesise_frames, synthesise_subtitles, write_film
from natica.simulation.music import synthesise_music
from natica.stimulus.signal import Signal, convolve_hrf, sample

FILM = "simulated-film.mp4"
_SPACE = "space-MNI152NLin2009aSym"
_FEATURE_RATE = 2.0
_MUSIC_RATE = 32_000
_GENERATOR = "natica simulate"


@dataclass(frozen=True)
class Simulation:
    """What to simulate. Source 0, in the auditory cortices, follows the stimulus."""

    subjects: int = 6
    volumes: int = 150
    resolution: float = 6.0
    sources: int = 10
    tr: float = 2.0
    seed: int = 0
    music: bool = False
    """Drive source 0 by the loudness of synthesised music, and not by a random feature."""
    amplitude: float = 3.0
    """A source's standard deviation at its peak, in units of the noise's."""
    planted_amplitude: float | None = None
    """The same for source 0, where it differs."""
    coupling: tuple[float, float] = (0.9, 0.9)
    """Source 0's correlation with the stimulus's response, in groups a and b."""
    without: int | None = None
    """How many subjects, the last ones, lack source 0 (default: one in five)."""
    motion_spikes: int = 0
    """Head jerks in each subject, which shift the image for one volume."""
    heavy_tails: bool = False
    """Let spontaneous activity come in bursts."""
    onset_response: float = 0.0
    """The peak, in SDs, of every source's response to the start of the run."""
    hrf_spread: float = 0.0
    """The SD in seconds of the response's delay, between subjects and between regions."""
    film: bool = False
    """Drive source 0, now in the visual cortex, by the motion in a synthesised film."""

    @classmethod
    def unkind(cls, **changes: Any) -> "Simulation":
        """With the faults of real studies, and a response as weak as theirs."""
        unkind = {"motion_spikes": 3, "heavy_tails": True, "onset_response": 2.0, "hrf_spread": 1.0}
        return cls(**{"coupling": (0.2, 0.2), **unkind, **changes})

    def __post_init__(self) -> None:
        limits = {"subjects": (1, 1000), "volumes": (20, 10_000), "resolution": (1, 16)}
        limits |= {"sources": (1, 200), "tr": (0.1, 4), "seed": (0, 2**63)}  # type: ignore[dict-item]
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high:
                cause = f"{getattr(self, name):g} is out of range"
                raise InputError(f"--{name}", cause, f"Give {low:g} to {high:g}.")
        if not all(-1 <= r <= 1 for r in self.coupling):
            raise InputError("--coupling", "it is not a correlation", "Give -1 to 1.")

    @property
    def task(self) -> str:
        return "film" if self.film else "listening"

    @property
    def n_with_network(self) -> int:
        return self.subjects - (self.subjects // 5 if self.without is None else self.without)


@dataclass(frozen=True)
class SimulatedSubject:
    """``data`` is ``time_courses @ maps`` plus noise and faults."""

    data: Array
    maps: Array
    time_courses: Array


def random_features(design: Simulation, rng: np.random.Generator) -> Signal:
    """Two slow random features: ``planted`` drives source 0, and ``unrelated`` nothing."""
    from scipy.ndimage import gaussian_filter1d

    white = rng.standard_normal((int(design.volumes * design.tr * _FEATURE_RATE) + 1, 2))
    values = zscore(gaussian_filter1d(white, _FEATURE_RATE, axis=0))
    return Signal(("planted", "unrelated"), values, 0.0, 1 / _FEATURE_RATE)


def response_to(signal: Signal, design: Simulation) -> Array:
    """Time x features: the z-scored response at the middle of each volume."""
    times = design.tr * (np.arange(design.volumes) + 0.5)
    return zscore(sample(convolve_hrf(signal, "spm"), times, design.tr))


def simulate_subjects(
    design: Simulation, mask: Mask, response: Array
) -> tuple[Array, Iterator[SimulatedSubject]]:
    """The group's true maps, and the subjects one by one. ``response`` is source 0's drive.

    Each subject's blobs are moved by about 2 mm and differ in width and strength.
    """
    layout, *own_seeds = np.random.default_rng([design.seed, 1]).spawn(design.subjects + 1)
    first = sources.VISUAL_CORTEX if design.film else sources.AUDITORY_CORTEX
    centres = sources.network_centres(mask, design.sources, layout, first)
    widths = layout.uniform(8, 11, design.sources)
    widths[0] = 10

    def subject(index: int, rng: np.random.Generator) -> SimulatedSubject:
        moved = centres + rng.normal(0, 2, centres.shape)
        maps = sources.blob_maps(mask, moved, widths * rng.uniform(0.9, 1.1, design.sources))
        courses = sources.spontaneous(design.volumes, design.sources, design.tr, rng)
        coupling = design.coupling[index % 2]
        (other,) = rng.spawn(1)  # the faults leave all else as it is without them
        if design.heavy_tails:
            courses = faults.in_bursts(courses, design.tr, other)
        own = faults.later(response, design.hrf_spread * other.standard_normal(), design.tr)
        courses[:, 0] = coupling * own + (1 - coupling**2) ** 0.5 * courses[:, 0]
        courses += design.onset_response * faults.onset(design.volumes, design.tr)[:, None]
        strengths = np.full(design.sources, design.amplitude)
        strengths[0] = (design.planted_amplitude or design.amplitude) * (
            index < design.n_with_network
        )
        courses *= strengths * rng.uniform(0.8, 1.2, design.sources)
        data = sources.smooth_noise(mask, design.volumes, 6.0, rng)
        data += courses.astype(np.float32) @ maps
        if design.hrf_spread:
            data += faults.regional_delays(courses, maps, mask, design.hrf_spread, design.tr, other)
        if design.motion_spikes:
            data += faults.head_jerks(design.volumes, design.motion_spikes, mask, other)
        return SimulatedSubject(data, maps, courses)

    subjects = (subject(index, rng) for index, rng in enumerate(own_seeds))
    return sources.blob_maps(mask, centres, widths), subjects


def simulate(out: str | Path, design: Simulation | None = None) -> Path:
    """Write a simulated study into a new folder. Its truth goes into ``sourcedata/truth``."""
    out, design = Path(out), design or Simulation()
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(out, "it is not an empty folder", "Give a new folder, or remove this one.")
    truth = out / "sourcedata" / "truth"
    mask = sources.brain_mask(design.resolution)
    write = _write_film if design.film else _write_music if design.music else _write_features
    stimulus = write(out, design)
    group_maps, subjects = simulate_subjects(design, mask, response_to(stimulus, design)[:, 0])
    names = [f"source_{index:03d}" for index in range(design.sources)]
    labels = [f"sub-{index + 1:02d}" for index in range(design.subjects)]
    for label, subject in zip(labels, subjects, strict=True):
        stem = out / label / "func" / f"{label}_task-{design.task}_{_SPACE}"
        write_maps(Path(f"{stem}_desc-brain_mask.nii.gz"), np.ones(mask.n_voxels, bool), mask)
        bold = np.round(1000 + 10 * subject.data, out=subject.data)
        write_maps(Path(f"{stem}_desc-preproc_bold.nii.gz"), bold, mask, design.tr)
        write_maps(truth / f"{label}_maps.nii.gz", subject.maps, mask)
        courses = pd.DataFrame(subject.time_courses, columns=names)
        write_table(truth / f"{label}_timecourses.tsv", courses)
    write_maps(truth / "group_maps.nii.gz", group_maps, mask)
    _write_description(out, design, labels)
    write_json(
        truth / "truth.json", asdict(design) | {"with_network": labels[: design.n_with_network]}
    )
    return out


def _write_features(out: Path, design: Simulation) -> Signal:
    signal = random_features(design, np.random.default_rng([design.seed, 0]))
    rows = "".join("\t".join(f"{value:.5f}" for value in row) + "\n" for row in signal.values)
    with atomic_write(out / "task-listening_stim.tsv.gz") as scratch:
        scratch.write_bytes(gzip.compress(rows.encode(), mtime=0))
    sidecar = {"SamplingFrequency": _FEATURE_RATE, "StartTime": 0, "Columns": signal.names}
    write_json(out / "task-listening_stim.json", sidecar)
    return signal


def _write_music(out: Path, design: Simulation) -> Signal:
    import soundfile

    seconds, path = design.volumes * design.tr, out / "stimuli" / "simulated-music.flac"
    with atomic_write(path) as scratch:
        sound = synthesise_music(seconds, rate=_MUSIC_RATE, seed=design.seed)
        soundfile.write(scratch, sound, _MUSIC_RATE)
    events = pd.DataFrame({"onset": [0], "duration": [seconds], "stim_file": [path.name]})
    write_table(out / "task-listening_events.tsv", events)
    described = describe_audio(path)
    loudness = zscore(described.values[:, [described.names.index("rms")]])
    return Signal(("rms",), loudness, described.start, described.step)


def _write_film(out: Path, design: Simulation) -> Signal:
    seconds, path = design.volumes * design.tr, out / "stimuli" / FILM
    sound = synthesise_music(seconds, rate=_MUSIC_RATE, seed=design.seed)
    write_film(
        path,
        synthesise_frames(seconds, seed=design.seed),
        sound,
        rate=_MUSIC_RATE,
        for_browser=True,
    )
    write_text(path.with_suffix(".srt"), synthesise_subtitles(seconds, seed=design.seed))
    events = pd.DataFrame({"onset": [0], "duration": [seconds], "stim_file": [path.name]})
    write_table(out / "task-film_events.tsv", events)
    described = read_picture(path, seconds).descriptors
    motion = zscore(described.values[:, [described.names.index("motion")]])
    return Signal(("motion",), motion, described.start, described.step)


def _write_description(out: Path, design: Simulation, labels: list[str]) -> None:
    description = {
        "Name": f"A simulated {design.task} study",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
    }
    write_json(out / "dataset_description.json", description)
    sidecar = {"RepetitionTime": design.tr, "TaskName": design.task, "SkullStripped": True}
    write_json(out / f"task-{design.task}_bold.json", sidecar)
    groups = ["ab"[index % 2] for index in range(len(labels))]
    write_table(out / "participants.tsv", pd.DataFrame({"participant_id": labels, "group": groups}))
    write_text(out / "README", "Simulated data. The truth is in sourcedata/truth.\n")
