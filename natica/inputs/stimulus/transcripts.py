"""Transcripts: subtitles, Praat TextGrids, recognisers' JSON, and tables of words."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from natica._util.formats import JSON, SUBTITLES, kind_of
from natica.errors import InputError
from natica.inputs.clocks import require_one_clock
from natica.inputs.notices import Notices, listing
from natica.inputs.stimulus.columns import amounts, find_timing, is_bookkeeping, rises, rises_evenly
from natica.inputs.stimulus.extractors import EXTRACTORS
from natica.inputs.stimulus.labels import name_intervals
from natica.inputs.stimulus.repeats import Caption, discount_repeats
from natica.inputs.stimulus.spoken import (
    UNSPACED,
    count_words,
    highlight_place,
    is_mark,
    plain_text,
    spoken_words,
)
from natica.inputs.stimulus.subtitles import LONGEST_WORD, Line, read_recognised, read_subtitles
from natica.inputs.stimulus.tiers import are_phonemes, choose_tiers
from natica.inputs.tables.reader import (
    Table,
    find_column,
    has_header,
    holds_numbers,
    read_table,
    texts,
)
from natica.stimulus.speech import FASTEST_WORDS, Spans, Transcript, fastest_rate

_SUBTITLES = (".srt", ".vtt", ".ass", ".ssa", ".sbv", ".sub", ".lrc", ".smi", ".ttml", ".dfxp")
TRANSCRIPTS = (*_SUBTITLES, ".textgrid", ".json")

_LINE = ("text", "transcript")
_WORD = ("word", "words", "token", *_LINE)
_PHONEME = ("phoneme", "phonemes", "phone", "phones")
_N_PHONEMES = ("n_phonemes", "n_phones", "num_phonemes", "phoneme_count")
_CONFIDENCE = re.compile(r"probability|.*confidence.*|.*[ _.]conf|(align|asr).*(score|prob.*)")
_FASTEST_CHARACTERS = 30.0  # per second; Thai has many to a syllable
_SLOWEST_WORD = 2.0  # seconds
_IN_MS = (100, 2000)  # how long words last
_FORMS = (
    "Give subtitles as SRT, WebVTT or ASS, a TextGrid, Whisper's JSON, or a table with onset, "
    "offset and word."
)


def is_transcript(path: Path) -> bool:
    """Whether the file is in one of the formats that are made for transcripts."""
    return path.suffix.lower() in TRANSCRIPTS or kind_of(path) in (SUBTITLES, JSON)


def lists_words(path: Path) -> bool:
    """Whether a table has a row per word, and not a row per moment with a text beside it."""
    table = _read_table(path, Notices())
    spoken = _text_column(table, *_WORD, *_PHONEME)
    if not (spoken or _tier_columns(table)) or (timing := find_timing(table, path)) is None:
        return False
    others = [name for name in table if name not in timing.columns and holds_numbers(table, name)]
    return not (str(spoken).lower() in _LINE and others and rises_evenly(timing.onsets))


def read_transcripts(paths: Sequence[Path]) -> Transcript:
    """What several files say of one stimulus. Words are taken from the one that times them best."""
    parts = [read_transcript(path) for path in paths]
    with_vectors = next((part for part in parts if part.vectors), parts[0])
    worded = [part.words for part in parts if part.words]
    return replace(
        with_vectors,
        words=max(worded, key=lambda words: len(words.starts), default=None),
        phonemes=next((part.phonemes for part in parts if part.phonemes), None),
        notices=tuple(notice for part in parts for notice in part.notices),
    )


def read_transcript(path: Path) -> Transcript:
    """The format is told from the content."""
    notices, kind, suffix = Notices(), kind_of(path), path.suffix.lower()
    if kind == JSON or suffix == ".json":
        found = Transcript(_words(read_recognised(path, notices), path, notices))
    elif kind == SUBTITLES or suffix in _SUBTITLES:
        found = Transcript(_words(read_subtitles(path), path, notices))
    else:
        found = _from_table(path, notices)
    if not found.words and not found.phonemes:
        raise InputError(path, "it holds no timed word in a form that natica reads", _FORMS)
    return replace(found, notices=notices.sentences())


def _words(entries: Iterable[Line], path: Path, notices: Notices) -> Spans | None:
    """What was spoken, each word once."""
    entries = list(entries)
    spoken, speakers = spoken_words([text for _, _, text in entries])
    captions = [
        Caption(start, end, lines, highlight_place(text), sum(map(len, lines)))
        for (start, end, text), lines in zip(entries, spoken, strict=True)
    ]
    n_shown = sum(one.n_new for one in captions)
    discount_repeats(captions)
    if n_repeats := n_shown - sum(one.n_new for one in captions):
        notices.add(path, f"{n_repeats} of its {n_shown} words are shown again, and count once.")
    if speakers:
        notices.add(path, f"these are taken for speakers, not words: {listing(speakers, 6)}.")
    if is_unspaced := any(UNSPACED.search(text) for _, _, text in entries):
        notices.add(path, "in Chinese, Japanese and Thai, each character counts as a word.")
    if not (words := _spans([(one.start, one.end, one.n_new) for one in captions], path)):
        return None
    rate, time = fastest_rate(words)
    if rate > (_FASTEST_CHARACTERS if is_unspaced else FASTEST_WORDS):
        raise InputError(
            path,
            f"from {time:g} s it has {rate:.0f} words per second, more than anyone can say",
            "Probably words are listed twice or in two languages, or the times are not in seconds. "
            "List each word once. For speech that was sped up, give the words with --events.",
        )
    said = (
        " ".join(
            plain_text(text).split() if one.n_new == len(one.words) else one.words[-one.n_new :]
        )
        for one, (_, _, text) in zip(captions, entries, strict=True)
        if one.n_new > 0
    )
    return replace(words, texts=tuple(said))


def _spans(rows: Sequence[tuple[float, float, float]], path: Path) -> Spans | None:
    starts, ends, counts = np.array([row for row in rows if row[2] > 0], float).reshape(-1, 3).T
    if (wrong := ~(np.isfinite(starts + ends) & (ends >= starts))).any():
        cause = f"what begins at {starts[wrong][0]:g} s ends at {ends[wrong][0]:g} s"
        raise InputError(path, cause, "Give each an end that is not before its start.")
    return Spans(starts, ends, counts) if len(starts) else None


def _read_table(path: Path, notices: Notices) -> Table:
    """With a header and with times in seconds, also where the program that wrote it gives none."""
    table = read_table(path, text=("tier", "label"))
    if not has_header(table):
        return _with_header(table, path, notices)
    start, end, text = (find_column(table, name) for name in ("start", "end", "text"))
    if start and end and text and all(table[one].dtype.kind in "if" for one in (start, end)):
        lengths = (table[end] - table[start]).to_numpy(float)
        pace = _seconds_per_word(lengths, texts(table, text))
        if not (lengths > np.floor(lengths)).any() and _IN_MS[0] < pace < _IN_MS[1]:
            notices.add(path, "its times are read as milliseconds, as Whisper writes them.")
            return table.rename(columns={start: "start_ms", end: "end_ms"})
    return table


def _with_header(table: Table, path: Path, notices: Notices) -> Table:
    """A list of timed texts is read if they come at the pace of speech. Times are no features."""
    has_text = any(table[name].notna().any() and not holds_numbers(table, name) for name in table)
    names = name_intervals(table, path) if has_text else None
    if names and (
        spoken := next((one for one in ("word", "label", "trial_type") if one in names), "")
    ):
        names = ["word" if name == spoken and "tier" not in names else name for name in names]
        named = table.set_axis(names, axis=1)
        timing, words = (
            find_timing(named, path),
            texts(named, "word" if "word" in names else spoken),
        )
        if timing and _seconds_per_word(timing.durations, words) < _SLOWEST_WORD:
            notices.add(path, f"it has no header, and is read as {', '.join(names)}.")
            return named[[name for name in names if not name.startswith("column_")]]
    numeric = table.select_dtypes("number")
    if names or (has_text and any(rises(numeric[name].to_numpy(float)) for name in numeric)):
        cause = "it has no header, and seems to list texts with their times"
        raise InputError(path, cause, "Add a header, such as onset, offset and word.")
    return table


def _seconds_per_word(lengths: Any, cells: Iterable[str]) -> float:
    counts = np.fromiter(map(count_words, cells), float)
    known = (counts > 0) & ~np.isnan(lengths)
    return float(np.median(lengths[known] / counts[known])) if known.any() else np.nan


def _text_column(table: Table, *names: str) -> str | None:
    """A column named word may also be a regressor of ones and zeros."""
    found = (find_column(table, name) for name in names)
    return next((name for name in found if name and not holds_numbers(table, name)), None)


def _tier_columns(table: Table) -> tuple[str, str] | None:
    """The columns of tiers and of labels: of a TextGrid, or of an aligner's table."""
    tier, label = find_column(table, "tier", "type"), _text_column(table, "label", "text")
    if tier and label and (tier.lower() == "tier" or table[tier].isin(_WORD).any()):
        return tier, label
    return None


def _from_table(path: Path, notices: Notices) -> Transcript:
    table = _read_table(path, notices)
    if (timing := find_timing(table, path)) is None:
        raise InputError(path, "it has no column named onset", _FORMS)
    starts = timing.onsets
    require_one_clock(starts, path, table.drop(columns=list(timing.columns)))
    lengths = np.full(len(table), np.nan) if timing.durations is None else timing.durations
    if n_untimed := np.isnan(starts).sum():
        notices.add(path, f"words without an onset are left out ({n_untimed} of {len(table)}).")
    if (open_ended := np.isnan(lengths) & ~np.isnan(starts)).any():
        notices.add(path, f"words without an end last until the next, or {LONGEST_WORD:g} s.")
        later = np.append(np.unique(starts[~np.isnan(starts)]), np.inf)
        gaps = later[np.searchsorted(later, starts[open_ended], "right")] - starts[open_ended]
        lengths = lengths.copy()
        lengths[open_ended] = np.minimum(gaps, LONGEST_WORD)
    ends = starts + lengths

    def lines(column: str | None) -> dict[int, Line]:
        cells, timed = texts(table, column), np.flatnonzero(~np.isnan(starts)).tolist()
        if marks := {cells[row] for row in timed if is_mark(cells[row])} - {""}:
            notices.add(path, f"these marks are not speech: {listing(sorted(marks), 6)}.")
        return {r: (starts[r], ends[r], cells[r]) for r in timed if not is_mark(cells[r])}

    if columns := _tier_columns(table):
        names, tiers = texts(table, columns[0]), defaultdict(list)
        for row, line in lines(columns[1]).items():
            tiers[names[row]].append(line)
        said, sounded = (
            [line for name in chosen for line in tiers[name]]
            for chosen in choose_tiers(tiers, path, notices)
        )
        return Transcript(_words(said, path, notices), _phonemes(sounded, path))
    words, phonemes = lines(_text_column(table, *_WORD)), lines(_text_column(table, *_PHONEME))
    if not are_phonemes(text for _, _, text in phonemes.values()):
        notices.add(path, "its phonemes are not counted, because no spaces divide them.")
        phonemes = {}
    counted = find_column(table, *_N_PHONEMES, *_PHONEME)
    counted = counted if counted and holds_numbers(table, counted) else None
    found = Transcript(
        _words(_once_each(words, phonemes), path, notices), _phonemes(phonemes.values(), path)
    )
    if counted:
        counts = np.nan_to_num(amounts(table, counted, path))
        found = replace(found, phonemes=_spans([(*words[r][:2], counts[r]) for r in words], path))
    distinct = {line: row for row, line in words.items() if count_words(line[2])}
    rows = list(distinct.values()) or list(phonemes)
    others = table.drop(columns=[*timing.columns, *filter(None, [counted])]).iloc[rows]
    return _with_vectors(found, others, starts[rows], ends[rows], path, notices)


def _phonemes(lines: Iterable[Line], path: Path) -> Spans | None:
    """A cell holds one phoneme, or a word's with spaces between them."""
    return _spans([(start, end, len(text.split())) for start, end, text in lines], path)


def _once_each(words: dict[int, Line], phonemes: dict[int, Line]) -> list[Line]:
    """In a table with a row per phoneme, a word is named in each of its rows."""
    if not phonemes or any(" " in text for _, _, text in phonemes.values()):
        return list(words.values())
    joined: list[Line] = []
    for start, end, text in words.values():
        if joined and joined[-1][2] == text and start - joined[-1][1] < 0.01:
            start = joined.pop()[0]
        joined.append((start, end, text))
    return joined


def _with_vectors(
    found: Transcript, table: Table, starts: Any, ends: Any, path: Path, notices: Notices
) -> Transcript:
    """The other numbers of each word. Centred, they do not merely repeat the word rate."""
    numeric = [name for name in table.columns if holds_numbers(table, name)]
    names = [name for name in numeric if not is_bookkeeping(table, name, starts)]
    names = [name for name in names if not _CONFIDENCE.fullmatch(name.lower())]
    if unused := [name for name in numeric if name not in names]:
        notices.add(path, f"these columns are not features of the words: {listing(unused, 6)}.")
    if not names:
        return found
    values = np.column_stack([amounts(table, name, path) for name in names])
    if np.isnan(values).any():
        notices.add(path, "where a word's value is n/a, it takes the mean over the other words.")
    taken = {name for one in EXTRACTORS.values() for name in one.names} | {"onset", "duration"}
    return replace(
        found,
        vectors=Spans(starts, ends, np.nan_to_num(values - np.nanmean(values, axis=0))),
        vector_names=tuple(f"word_{name}" if name in taken else name for name in names),
    )
