"""Films and sounds in containers such as MP4 and Matroska, decoded by PyAV on their timestamps."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from natica._util.formats import CONTAINER, SOUND, kind_of
from natica._util.paths import require_file, signature
from natica.errors import InputError
from natica.inputs.notices import Notices
from natica.inputs.stimulus.timestamps import (
    AGAIN,
    MOST_LOST,
    checked_length,
    in_order,
    origin_of,
    span_of,
)
from natica.inputs.stimulus.truncation import refuse_truncated
from natica.methods.arrays import Array
from natica.stimulus.bars import SAMPLE_SIZE, Bars

CONTAINERS = (
    ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".ogv", ".wmv", ".mts",
    ".ts", ".m2ts", ".vob", ".m2v", ".flv", ".mxf", ".3gp", ".m4a", ".m4b", ".mka", ".aac", ".wma",
)  # fmt: skip
INSTALL = "Run: pip install 'natica[film]'"

# FFmpeg also opens playlists, which name other files and hosts.
_OPTIONS = {
    "protocol_whitelist": "file",
    "format_whitelist": "mov,matroska,avi,mpeg,mpegts,mpegvideo,ogg,asf,flv,mxf,aac",
}
_N_SAMPLES, _FEWEST_SAMPLES = 60, 12
_JITTER = 0.03  # seconds by which a block of sound may miss its time; containers round timestamps
_BLOCK_VALUES = 2**18
_BLOCK_FRAMES = 64
_WIDEST = 4
_BLOCKS_VANISH = 12  # scaled down this far, a picture needs none of the decoder's deblocking


@dataclass(frozen=True)
class Streams:
    """What a container's header says. Times are seconds on the clock that a player shows."""

    seconds: float
    size: tuple[int, int] | None
    """The picture's width and height, if there is one."""
    sound: tuple[int, int] | None
    """The sound's rate and channels, if there is one."""
    n_tracks: int
    """Of sound."""


def is_container(path: Path) -> bool:
    """By its content where that is known, as a WAV file may have been renamed."""
    kind, suffix = kind_of(path), path.suffix.lower()
    is_tagged_aac = suffix == ".aac" and kind == SOUND  # its tags begin as those of an MP3 do
    return kind == CONTAINER or is_tagged_aac or (not kind and suffix in CONTAINERS)


def has_decoder() -> bool:
    return find_spec("av") is not None


def read_streams(path: Path) -> Streams:
    """The header's facts, once the file is known to reach as far as the header says."""
    require_file(path)
    if not has_decoder():
        raise InputError(path, "reading a film or an MPEG-4 sound needs PyAV", INSTALL)
    return _streams(path, signature(path))


@lru_cache(maxsize=64)
def _streams(path: Path, _signature: tuple[int, ...]) -> Streams:
    refuse_truncated(path)
    with _opened(path) as container:
        picture, sound = _picture(container), _sound(container)
        if not picture and not sound:
            raise InputError(path, "it holds neither a picture nor a sound", AGAIN)
        for stream in filter(None, (picture, sound)):
            codec = stream.codec_context
            if codec is None or not (codec.width if stream is picture else codec.sample_rate):
                raise InputError(path, f"its {stream.type} stream cannot be decoded", AGAIN)
        return Streams(
            checked_length(container, [stream for stream in (picture, sound) if stream], path),
            picture and (picture.codec_context.width, picture.codec_context.height),
            sound and (sound.codec_context.sample_rate, sound.codec_context.layout.nb_channels),
            len(container.streams.audio),
        )


def sample_frames(path: Path, n_threads: int = 1) -> Array:
    """Frames x rows x columns of luma from all over the film, not turned or stretched."""
    interval = read_streams(path).seconds / _N_SAMPLES
    for keys_only in (True, False):  # key frames can be decoded without the others
        with _opened(path) as container:
            import av

            stream = _picture(container)
            frames: list[Array] = []
            codec = _threaded(stream, n_threads)
            width, height = map(min, (codec.width, codec.height), SAMPLE_SIZE)
            packets, due = container.demux(stream), -np.inf
            for packet in _key_packets(packets, interval) if keys_only else packets:
                with suppress(av.FFmpegError):  # `read_frames` reports damage
                    for frame in packet.decode():
                        if keys_only or frame.time is None or frame.time >= due:
                            due = (frame.time or 0) + interval
                            small = frame.reformat(width, height, "gray", interpolation="AREA")
                            frames.append(small.to_ndarray())
        if len(frames) >= _FEWEST_SAMPLES:
            break
    if not frames:
        raise InputError(path, "none of its frames can be decoded", AGAIN)
    return np.array(frames)


def _key_packets(packets: Iterable[Any], interval: float) -> Iterator[Any]:
    """And the empty last packet, which makes the decoder give up the frames that it holds."""
    due = -np.inf
    for packet in packets:
        if not packet.size:
            yield packet
        elif packet.is_keyframe and (span := span_of(packet)) and span[0] >= due:
            due = span[0] + interval
            yield packet


def read_frames(
    path: Path, height: int, notices: Notices, n_threads: int = 1, bars: Bars | None = None
) -> Iterator[tuple[Array, Array]]:
    """Blocks of rising times, and of frames x ``height`` x columns x RGB as a player shows them."""
    read_streams(path)
    with _opened(path) as container:
        stream, origin = _picture(container), origin_of(container)
        codec = _threaded(stream, n_threads)
        if codec.height >= _BLOCKS_VANISH * height:
            codec.options = {"skip_loop_filter": "all"}
        period = 1 / float(stream.guessed_rate or 25)
        times: list[float] = []
        frames, shrink, last = [], None, -np.inf
        for frame in _decode(container, stream, path, notices):
            # AVI stores no times of presentation, so reordered frames come with falling ones.
            time = max(last + period, 0) if frame.time is None else frame.time - origin
            time = (
                max(last + period, 0) if container.format.name == "avi" and time <= last else time
            )
            if time <= last:
                continue
            shrink = shrink or _shrinker(
                frame, float(stream.sample_aspect_ratio or 1), height, bars
            )
            frames.append(shrink(frame))
            times.append(last := time)
            if len(times) == _BLOCK_FRAMES:
                yield np.array(times), np.array(frames)
                times, frames = [], []
        if shrink is None:
            raise InputError(path, "none of its frames can be decoded", AGAIN)
        if times:
            yield np.array(times), np.array(frames)


def frame_at(path: Path, seconds: float, height: int) -> Array | None:
    """The first frame from that time on, as in `read_frames`; None beyond the film's end."""
    for early in (1, 30, np.inf):  # without an index, a jump may land beyond its aim
        with _opened(path) as container:
            stream, origin = _picture(container), origin_of(container)
            if seconds > early:
                container.seek(int((origin + seconds - early) * 1e6))
            period = 1 / float(stream.guessed_rate or 25)
            for number, frame in enumerate(_decode(container, stream, path, Notices())):
                time = number * period if frame.time is None else frame.time - origin
                if seconds > early and (frame.time is None or (time > seconds and not number)):
                    break
                if time >= seconds - period / 2:
                    stretch = float(stream.sample_aspect_ratio or 1)
                    return _shrinker(frame, stretch, height, None)(frame)
            if seconds <= early:
                break
    return None


def read_track(path: Path, notices: Notices) -> Iterator[Array]:
    """The sound as float32 blocks, samples x channels, with silence wherever the track has none."""
    streams = read_streams(path)
    assert streams.sound is not None
    if streams.n_tracks > 1:
        notices.add(path, f"of its {streams.n_tracks} sound tracks, the default one is used.")
    rate, channels = streams.sound
    size, length = max(_BLOCK_VALUES // channels, rate // 4), round(streams.seconds * rate)
    block, filled, start = np.zeros((size, channels), np.float32), 0, 0
    for position, samples in _placed(path, rate, notices):
        samples = samples[max(start + filled - position, 0) : max(length - position, 0)]
        position = max(position, start + filled)
        while len(samples):
            if position < start + size:
                part, samples = np.split(samples, [start + size - position])
                filled = position - start + len(part)
                block[position - start : filled] = part
                position += len(part)
            if position >= start + size:
                yield block
                block, filled, start = np.zeros_like(block), 0, start + size
    while start < length:
        yield block[: length - start]
        block, start = np.zeros_like(block), start + size


def _placed(path: Path, rate: int, notices: Notices) -> Iterator[tuple[int, Array]]:
    """Each decoded piece of sound, and the sample at which it begins."""
    with _opened(path) as container:
        import av

        stream, origin = _sound(container), origin_of(container)
        layout, position, form, converter = stream.codec_context.layout, None, None, None
        for frame in _decode(container, stream, path, notices):
            stated = None if frame.time is None else round((frame.time - origin) * rate)
            if position is None or (stated and abs(stated - position) > _JITTER * rate):
                if position is not None and stated and stated - position > MOST_LOST * rate:
                    gap = f"{position / rate:.1f} s to {stated / rate:.1f} s"
                    notices.add(path, f"its sound track has a gap from {gap}, taken as silence.")
                position = stated or 0
            own = frame.format.name, frame.layout.name, frame.sample_rate
            if own == ("fltp", layout.name, rate):
                parts = [frame]
            else:
                if own != form or converter is None:
                    form, converter = own, av.AudioResampler("fltp", layout, rate)
                parts = converter.resample(frame)
            for part in parts:
                planes = [np.frombuffer(one, np.float32, part.samples) for one in _planes(part)]
                yield position, np.stack(planes, axis=1)
                position += part.samples


def _planes(frame: Any) -> Any:
    return frame.planes[: frame.layout.nb_channels]


def _decode(container: Any, stream: Any, path: Path, notices: Notices) -> Iterator[Any]:
    """The stream's frames. A little damage is bridged, as by a player."""
    import av

    kind, lost, first = {"video": "picture", "audio": "sound"}[stream.type], 0.0, None
    for packet in in_order(container.demux(stream), container, path):
        try:
            frames = packet.decode()
            damaged = packet.is_corrupt or any(frame.is_corrupt for frame in frames)
        except av.FFmpegError:
            frames, damaged = [], True
        if damaged:
            lost += float((packet.duration or 0) * stream.time_base) or 0.04
            first = first or f"{float((packet.pts or 0) * stream.time_base):.1f} s"
            if lost > MOST_LOST:
                cause = f"over {MOST_LOST:g} s of its {kind} is damaged, first at {first}"
                raise InputError(path, cause, AGAIN)
        yield from frames
    if lost:
        notices.add(path, f"{lost:.2g} s of its {kind} is damaged, first at {first}.")


def _picture(container: Any) -> Any:
    """A song's cover is no film."""
    films = (one for one in container.streams.video if not _is(one, "attached_pic"))
    return next(films, None)


def _sound(container: Any) -> Any:
    """The track that a player would choose."""
    tracks = container.streams.audio
    return next((one for one in tracks if _is(one, "default")), tracks[0] if tracks else None)


def _is(stream: Any, disposition: str) -> bool:
    return bool(stream.disposition & getattr(type(stream.disposition), disposition))


def _threaded(stream: Any, n_threads: int) -> Any:
    codec = stream.codec_context
    codec.thread_type, codec.thread_count = "AUTO", n_threads
    return codec


def _shrinker(first: Any, stretch: float, height: int, bars: Bars | None) -> Callable[[Any], Array]:
    """What makes a frame small and upright, with square pixels and without ``bars``."""
    from av import VideoFrame
    from av.video.reformatter import VideoReformatter

    scale, presample = (
        partial(VideoReformatter().reformat, format="rgb24", interpolation="AREA", threads=1)
        for _ in range(2)
    )
    # The matrix shows the stored point (x, y) at (a x + c y, b x + d y).
    matrix = first.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist() if matrix else (1, 0, 0, 0, 1)
    turned = abs(b) > abs(a)
    down, across = (-1 if one < 0 else 1 for one in ((b, c) if turned else (d, a)))
    aspect = first.width * stretch / first.height * (bars.left[0] / bars.left[1] if bars else 1)
    width = 2 * round(height * np.clip(1 / aspect if turned else aspect, 1 / _WIDEST, _WIDEST) / 2)
    size = (height, width) if turned else (width, height)

    def shrink(frame: Any) -> Array:
        if bars:
            within = presample(frame, *bars.size).to_ndarray()[bars.rows, bars.columns]
            frame = VideoFrame.from_ndarray(np.ascontiguousarray(within, np.uint8), "rgb24")
        pixels = scale(frame, *size).to_ndarray()
        return (pixels.swapaxes(0, 1) if turned else pixels)[::down, ::across]

    return shrink


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    require_file(path)
    import av

    # Old programs wrote titles that are not UTF-8. PyAV 19 accepts them without being told to.
    lenient: Any = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        with av.open(f"file:{path.absolute()}", options=_OPTIONS, **lenient) as file:
            yield file
    except av.FFmpegError as error:
        cause = f"it is damaged, or not a film or a sound ({error.strerror})"
        raise InputError(path, cause, AGAIN) from None
