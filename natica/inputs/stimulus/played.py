"""What was played: a film or a sound, with or without its transcripts, or a transcript alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from natica._util.formats import CONTAINER, SOUND, is_text, kind_of
from natica._util.paths import require_file, stem
from natica.errors import InputError
from natica.inputs.model import Stimulus
from natica.inputs.notices import Notices, listing
from natica.inputs.stimulus import audio
from natica.inputs.stimulus.container import CONTAINERS, is_container, read_streams
from natica.inputs.stimulus.extractors import EXTRACTORS, Request, family_of
from natica.inputs.stimulus.film import check_film
from natica.inputs.stimulus.transcripts import (
    TRANSCRIPTS,
    is_transcript,
    lists_words,
    read_transcript,
    read_transcripts,
)
from natica.methods.arrays import map_threads
from natica.stimulus.descriptors import DESCRIPTOR_VERSIONS, DESCRIPTORS
from natica.stimulus.generation import Piece
from natica.stimulus.picture import PICTURE_DESCRIPTORS, STEP
from natica.stimulus.signal import Signal
from natica.stimulus.speech import Transcript, describe_speech
from natica.stimulus.windows import span, window_means

SOUNDS = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".au")

_TEXTS = (".tsv", ".csv", ".txt", ".xlsx", ".mat", ".1d", ".dat", ".gz")
SUFFIXES = (*SOUNDS, *CONTAINERS, *TRANSCRIPTS, *_TEXTS)
_AFTER_WORDS = 2.0  # seconds of silence that end a transcript which has no sound
_MANY_COLUMNS, _WIDE_STEP = 32, 0.2
_MOST_VALUES = 10**8


@dataclass(frozen=True)
class Outline:
    """What is known of a piece before it is described."""

    seconds: float
    families: dict[str, str]
    """Its descriptors, each with its family."""
    notices: tuple[str, ...] = ()


def is_table(path: Path) -> bool:
    """Whether the file is a table of the user's own descriptors."""
    return not (_is_medium(path) or is_transcript(path) or lists_words(path))


def bundle(paths: Sequence[Path], option: str) -> list[Stimulus]:
    """A piece for each film or sound, with the transcript and the word vectors that belong to it.

    Files belong together by their names, or else by their order.
    """
    media: list[Path] = []
    texts: list[Path] = []
    vectors: list[Path] = []
    for path in paths:
        require_file(path)
        if is_table(path):
            cause = "it is a table without a column of words and their times"
            raise InputError(path, cause, "Name that column word, or give it with --features.")
        if _is_medium(path):
            media.append(path)
        else:
            (vectors if read_transcript(path).vectors else texts).append(path)
    leading, *others = list(filter(None, (media, texts, vectors))) or [[]]
    for own in others:
        if len(set(own)) != len(set(leading)) and len(own) != len(leading):
            cause = f"{listing(p.name for p in own)} cannot be paired with "
            cause += listing(p.name for p in leading)
            raise InputError(option, cause, "Give one transcript for each film or sound.")
    rows = zip(leading, *(_paired(own, leading) for own in others), strict=True)
    return [piece_of(first, tuple(rest)) for first, *rest in rows]


def piece_of(path: Path, companions: tuple[Path, ...] = ()) -> Stimulus:
    require_file(path)
    is_film = is_container(path) and read_streams(path).size
    kind = "film" if is_film else "audio" if _is_medium(path) else "words"
    return Stimulus(kind, path, companions=companions)


def default_method(pieces: Sequence[Stimulus]) -> str:
    """Films and sounds have many descriptors that say much the same; words and tables need not."""
    return "pca" if any(piece.kind in ("film", "audio") for piece in pieces) else "raw"


def outline(piece: Stimulus) -> Outline:
    """Check all of a piece's files, as far as that is quick."""
    notices, transcript = Notices(), transcript_of(piece)
    holds = []
    if piece.kind == "film":
        film = check_film(piece.path, notices)
        seconds, holds = film.seconds, ["picture", "sound"] if film.has_sound else ["picture"]
    elif piece.kind == "audio":
        seconds, holds = audio.check_audio(piece.path).seconds, ["sound"]
    names = tuple(name for one in EXTRACTORS.values() if one.needs in holds for name in one.names)
    if transcript is None:
        return Outline(seconds, {name: family_of(name) for name in names}, notices.sentences())
    text = (piece.companions or (piece.path,))[0]
    if piece.kind == "words":
        seconds = float(transcript.spoken.ends.max()) + _AFTER_WORDS
    _check_clock(transcript, text, seconds, piece, notices)
    families = {name: family_of(name, transcript.vector_names) for name in names + transcript.names}
    return Outline(seconds, families, (*transcript.notices, *notices.sentences()))


def describe_piece(
    piece: Stimulus, *, version: int = DESCRIPTOR_VERSIONS[-1], n_threads: int = 1
) -> Piece:
    """All descriptors of a piece, on one clock. ``version`` is that of their definitions."""
    known, transcript = outline(piece), transcript_of(piece)
    step = _step(len(known.families))
    n_steps = max(round(known.seconds / step), 1)
    request = Request(piece.path, transcript, known.seconds, n_steps, step, version, n_threads)
    wanted = [one for family, one in EXTRACTORS.items() if family in known.families.values()]
    if wanted == [EXTRACTORS["sound"]]:
        return wanted[0].describe(request)
    parts = map_threads(
        lambda one: _on_clock(one.describe(request), n_steps, step), wanted, min(n_threads, 2)
    )
    values = np.hstack([part.descriptors.values for part in parts])
    return Piece(
        Signal(tuple(known.families), values, step / 2, step),
        tuple(name for part in parts for name in part.left_out),
        (*known.notices, *(notice for part in parts for notice in part.notices)),
        next((part.rate for part in parts if part.rate), None),
        known.families,
    )


def sketch(piece: Stimulus) -> Signal:
    """One quick series that shows when a piece plays: its word rate, its loudness, or a box."""
    known = outline(piece)
    n_steps = max(round(known.seconds / _WIDE_STEP), 1)
    if transcript := transcript_of(piece):
        return describe_speech(
            replace(transcript, vectors=None, vector_names=()), n_steps, _WIDE_STEP
        )
    if "sound" in known.families.values():
        return audio.read_loudness(piece.path)
    return Signal(("on show",), np.ones((n_steps, 1)), _WIDE_STEP / 2, _WIDE_STEP)


def _is_medium(path: Path) -> bool:
    """Whatever is no text is left to the readers of sound, which know the most formats."""
    kind, suffix = kind_of(path), path.suffix.lower()
    if kind in (SOUND, CONTAINER) or (suffix in SOUNDS + CONTAINERS and not is_transcript(path)):
        return True
    return suffix not in _TEXTS and not is_transcript(path) and not is_text(path)


def _paired(texts: list[Path], leading: list[Path]) -> list[Path]:
    """The text of each of ``leading``: story.en.srt goes with story.mp4."""

    def name(path: Path) -> str:
        return stem(path).split(".")[0].casefold()

    by_name = {name(path): path for path in texts}
    if len(by_name) == len(set(texts)) and by_name.keys() == set(map(name, leading)):
        return [by_name[name(path)] for path in leading]
    if len(texts) == len(leading):
        return texts
    in_order = dict(zip(dict.fromkeys(leading), dict.fromkeys(texts), strict=True))
    return [in_order[path] for path in leading]


def transcript_of(piece: Stimulus) -> Transcript | None:
    paths = ([piece.path] if piece.kind == "words" else []) + list(piece.companions)
    return read_transcripts(paths) if paths else None


def _step(n_descriptors: int) -> float:
    """Word vectors can have a thousand columns, and need no fine clock."""
    own = len(DESCRIPTORS) + len(PICTURE_DESCRIPTORS)
    return STEP if n_descriptors <= own + _MANY_COLUMNS else _WIDE_STEP


def _check_clock(
    transcript: Transcript, path: Path, seconds: float, piece: Stimulus, notices: Notices
) -> None:
    spoken = transcript.spoken
    fix = "Give times in seconds from the stimulus's start, or name the unit, as in onset (ms)."
    if np.median(spoken.starts) > seconds:
        cause = f"most of its words come after the {seconds:.0f} s of {piece.path.name}"
        raise InputError(path, cause, fix)
    if np.median((spoken.ends - spoken.starts) / spoken.amounts) > 20:
        raise InputError(path, "most of its words last over 20 s", fix)
    if not audio.SHORTEST < seconds <= 3600 * audio.LONGEST_HOURS:
        raise InputError(path, f"its last word ends at {spoken.ends.max():g} s", fix)
    if len(transcript.names) * seconds / _step(len(transcript.names)) > _MOST_VALUES:
        cause = f"{len(transcript.names)} columns over {seconds / 60:.0f} minutes are too many"
        raise InputError(path, cause, "Reduce the vectors by PCA, or give a file for each run.")
    if outside := int(((spoken.starts > seconds) | (spoken.ends < 0)).sum()):
        notices.add(
            path, f"{outside} of its entries lie outside {piece.path.name}, and are left out."
        )


def _on_clock(piece: Piece, n_steps: int, step: float) -> Piece:
    """Means over each step. A sound's frames stop just short of its ends, and hold there."""
    signal = piece.descriptors
    if math.isclose(signal.step, step) and len(signal.values) == n_steps:
        return piece
    first, last = span(signal)
    onsets = np.clip(step * np.arange(n_steps), first - step / 2, last - min(step, last) / 2)
    values = window_means(signal, onsets, step).astype(np.float32)
    return replace(piece, descriptors=Signal(signal.names, values, step / 2, step))
