"""A manifest: a table with a row per run. Also participants.tsv, which reads alike."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from natica.errors import InputError
from natica.settings import Settings
from natica.study.images import natural_order
from natica.study.layout import Entry, Layout
from natica.study.notices import Notices, listing, suggest
from natica.study.tables import find_column, has_header, numbers, read_table

_ID = ("participant_id", "participant", "subject_id", "subject", "sub")
_COLUMNS = {
    "participant_id": _ID,
    "bold": ("bold",),
    "ses": ("session", "session_id", "ses"),
    "task": ("task",),
    "run": ("run",),
    "tr": ("tr", "repetition_time", "tr (s)"),
    "mask": ("mask",),
    "confounds": ("confounds",),
    "features": ("features",),
    "events": ("events",),
    "audio": ("audio",),
}
_FILES = ("mask", "confounds", "features", "events", "audio")
_FORMAT = "A manifest has a header, the columns participant_id and bold, and a row per run."


def plain_label(text: str, key: str = "sub") -> str:
    """A BIDS label: without its ``sub-``, and of ASCII letters and digits alone."""
    text = re.sub(f"^{key}-", "", text.strip(), flags=re.IGNORECASE)
    return re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))


def read_manifest(path: Path, layout: Layout, settings: Settings, notices: Notices) -> list[Entry]:
    """The runs in the table's order. What a row leaves open, a BIDS-named image's neighbours fill."""
    table = read_table(path, text=True)
    columns = {
        key: found for key, names in _COLUMNS.items() if (found := find_column(table, *names))
    }
    for key in ("participant_id", "bold"):
        if key not in columns:
            raise InputError(
                path, f"it has no column {key!r}, only {listing(table.columns, 8)}", _FORMAT
            )
        if (empty := table[columns[key]].isna().to_numpy()).any():
            raise InputError(path, f"data row {empty.argmax() + 1} has no {key}", _FORMAT)
    if table.empty:
        raise InputError(path, "it lists no run", _FORMAT)
    others = [name for name in table.columns if name not in columns.values()]
    for name in others:
        if near := [
            key
            for key in (*_FILES, "tr")
            if key.rstrip("s") in re.split(r"s?(?:[\W_]|$)", name.lower())
        ]:
            notices.add(
                path, f"the column {name!r} is not read as {near[0]!r}; rename it if it should be."
            )
    trs = [None] * len(table)
    if "tr" in columns:
        trs = numbers(read_table(path, keep=columns["tr"].__eq__), columns["tr"], path).tolist()
    entries = []
    for row, tr in zip(table.fillna("").to_dict("records"), trs, strict=True):
        entry = _entry({key: row[name] for key, name in columns.items() if row[name]}, path, layout)
        attributes = {name: row[name] for name in others if row[name]}
        entries.append(replace(entry, tr=tr if tr == tr else None, attributes=attributes))
    _refuse_repeats(entries, path)
    entries = _having(entries, "task", [settings.task] if settings.task else [], path)
    return _having(entries, "ses", list(settings.session_label), path)


def read_participants(path: Path) -> dict[str, dict[str, str]]:
    """Each subject's cells as text, without those that are n/a."""
    table = read_table(path, text=True)
    identity = find_column(table, *_ID)
    if identity is None or not has_header(table):
        raise InputError(path, "it has no column 'participant_id'", "Add it to the header.")
    rows: dict[str, dict[str, str]] = {}
    for row in table.fillna("").to_dict("records"):
        label = plain_label(row.pop(identity))
        cells = {name: value for name, value in row.items() if value}
        if label and rows.setdefault(label, cells) != cells:
            raise InputError(path, f"sub-{label} has two rows that differ", "Keep one of them.")
    return rows


def _entry(cells: dict[str, str], manifest: Path, layout: Layout) -> Entry:
    entry = layout.entry(_locate(cells["bold"], manifest))
    files = {key: _locate(cells[key], manifest) for key in _FILES if key in cells}
    if "features" in files and "audio" in files:
        cause = f"the row of {cells['bold']} gives both features and audio"
        raise InputError(manifest, cause, "Give one of them.")
    named = {key: _entity(cells[key], key) for key in ("ses", "task", "run") if key in cells}
    return replace(
        entry,
        label=cells["participant_id"],
        entities=entry.entities | {key: value for key, value in named.items() if value},
        mask=files.get("mask", entry.mask),
        confounds=files.get("confounds", entry.confounds),
        events=files.get("events", entry.events),
        features=files.get("features"),
        audio=files.get("audio"),
        recordings={} if "events" in files else entry.recordings,
    )


def _entity(text: str, key: str) -> str:
    return plain_label(re.sub(r"^(\d+)[.,]0$", r"\1", text), key)


def _locate(text: str, manifest: Path) -> Path:
    """A path relative to the manifest, perhaps as Windows writes it."""
    if text.startswith("~/"):
        return Path(text).expanduser()
    path = manifest.parent / text
    return manifest.parent / text.replace("\\", "/") if "\\" in text and not path.exists() else path


def _refuse_repeats(entries: list[Entry], path: Path) -> None:
    first_rows: dict[object, int] = {}
    for row, entry in enumerate(entries, 1):
        identities: dict[str, object] = {"image": entry.bold.resolve()}
        if "run" in entry.entities:
            entities = {key: str(natural_order(value)) for key, value in entry.entities.items()}
            identities["subject and run"] = (entry.label, frozenset(entities.items()))
        for what, identity in identities.items():
            if (first := first_rows.setdefault(identity, row)) != row:
                cause = f"data rows {first} and {row} give the same {what}"
                raise InputError(path, cause, "List each run once.")


def _having(entries: list[Entry], key: str, values: list[str], path: Path) -> list[Entry]:
    present = sorted({entry.entities[key] for entry in entries if key in entry.entities})
    wanted = [plain_label(value, key) for value in values]
    for value in wanted:
        if value not in present:
            raise InputError(path, f"no run in it has {key}-{value}", suggest(value, present))
    return [entry for entry in entries if not wanted or entry.entities.get(key) in wanted]
