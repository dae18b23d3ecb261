"""A simulated film: shots of drifting patterns, with music and subtitles that go their own ways."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from natica._util.paths import atomic_write
from natica.errors import InputError
from natica.inputs.stimulus.container import INSTALL, has_decoder
from natica.methods.arrays import Array, blocks

FRAME_RATE = 12
_HEIGHT, _WIDTH, _TEXTURE = 72, 128, 256
_FASTEST = 0.3  # picture heights per second
_MPEG4, _WEBM = ("mpeg4", "aac", {"qmax": "3"}), ("libvpx", "libopus", {"b": "4M"})
_CLOCK = Fraction(1, 1000)


def synthesise_frames(seconds: float, *, seed: int) -> Iterator[tuple[float, Array]]:
    """Each frame's time and picture. Speed wanders, and every shot has its own pattern."""
    rng = np.random.default_rng([seed, 2])
    times = np.arange(0, seconds, 1 / FRAME_RATE)
    knots = np.cumsum(rng.uniform(4, 12, int(seconds / 4) + 3)) - 12
    speeds = _FASTEST * _HEIGHT * np.interp(times, knots, rng.beta(0.5, 0.5, len(knots)))
    shots = np.searchsorted(np.cumsum(rng.uniform(3, 12, int(seconds / 3) + 1)), times)
    for shot in np.unique(shots):
        pattern = gaussian_filter(rng.standard_normal((_TEXTURE, _TEXTURE)), 3, mode="wrap")
        colours = pattern[..., None] / pattern.std() * rng.uniform(25, 40) + rng.uniform(70, 180, 3)
        texture, angle = np.clip(colours, 0, 255).astype(np.uint8), rng.uniform(0, 2 * np.pi)
        travelled = np.cumsum(speeds[shots == shot]) / FRAME_RATE
        for time, distance in zip(times[shots == shot], travelled, strict=True):
            top, left = round(distance * np.sin(angle)), round(distance * np.cos(angle))
            rows, columns = np.arange(top, top + _HEIGHT), np.arange(left, left + _WIDTH)
            yield float(time), texture[np.ix_(rows % _TEXTURE, columns % _TEXTURE)]


def synthesise_subtitles(seconds: float, *, seed: int) -> str:
    """SubRip text in which someone speaks on and off, slowly or fast."""
    rng, start = np.random.default_rng([seed, 3]), 0.0
    cues: list[str] = []

    def stamp(time: float) -> str:
        return f"{time // 3600:02.0f}:{time % 3600 // 60:02.0f}:{time % 60:06.3f}".replace(".", ",")

    while (start := round(start + rng.exponential(4), 3)) < seconds - 4:
        length = round(rng.uniform(1.5, 4), 3)
        words = " ".join(["la"] * round(length * rng.uniform(1.5, 3.5)))
        cues.append(f"{len(cues) + 1}\n{stamp(start)} --> {stamp(start + length)}\n{words}\n")
        start += length
    return "\n".join(cues)


def write_film(
    path: Path,
    frames: Iterable[tuple[float, Array]],
    sound: Array | None = None,
    *,
    rate: int = 48_000,
    sound_onset: float = 0.0,
    for_browser: bool = False,
) -> Path:
    """Encode RGB frames at their times, with mono ``sound`` that starts at ``sound_onset``."""
    if not has_decoder():
        raise InputError(path, "writing a film needs PyAV", INSTALL)
    import av

    picture_codec, sound_codec, quality = _WEBM if path.suffix == ".webm" else _MPEG4
    if for_browser and picture_codec == "mpeg4" and "libx264" in av.codecs_available:
        picture_codec, quality = "libx264", {"crf": "10", "preset": "veryfast", "threads": "1"}
    form = {".mkv": "matroska", ".m4a": "mp4"}.get(path.suffix, path.suffix[1:])
    frames = iter(frames)
    with atomic_write(path) as scratch, av.open(str(scratch), "w", form) as file:
        first = next(frames, None)
        picture: Any = file.add_stream(picture_codec, 25, quality) if first else None
        track: Any = None if sound is None else file.add_stream(sound_codec, rate, layout="mono")
        if first:
            codec = picture.codec_context
            codec.height, codec.width = first[1].shape[:2]
            picture.time_base = picture.codec_context.time_base = _CLOCK
            for time, pixels in chain([first], frames):
                frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
                frame.pts, frame.time_base = round(time / _CLOCK), _CLOCK
                file.mux(picture.encode(frame))
            file.mux(picture.encode())
        if sound is not None:
            for some in blocks(len(sound), rate):
                part = av.AudioFrame.from_ndarray(
                    sound[None, some].astype(np.float32), "fltp", "mono"
                )
                part.sample_rate, part.time_base = rate, Fraction(1, rate)
                part.pts = round(sound_onset * rate) + some.start
                file.mux(track.encode(part))
            file.mux(track.encode())
    return path
