"""Cache keys that change with the code, the settings and the contents of files."""

import dataclasses
import functools
import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from nipype.interfaces.base import isdefined

import natica
from natica._util.paths import file_of, is_pattern
from natica._util.reads import stamp
from natica.geometry.nifti import volume_files
from natica.geometry.reading import files_of as files_of_image

RECEIPT = "_receipt.json"
"""In a node's folder: the key it ran with, `stamp` and `digest` of each file it wrote, the
`fingerprint` of each that it ``read`` although no input names it, and what it ``said``."""

SMALL_BYTES = 4 * 2**20
_SAMPLES, _SAMPLE_BYTES = 8, 4096
_LIBRARIES = ("nilearn", "numba", "numpy", "python-picard", "scikit-learn", "scipy")
_COMPANIONS = {
    ".hdr": (".img", ".mat"), ".img": (".hdr", ".mat"), ".head": (".brik",), ".brik": (".head",),
}  # fmt: skip


def describe_inputs(inputs: Any) -> list[tuple[str, Any]]:
    """All that a result depends on, in JSON's types, from an interface's input spec."""
    described = [("natica", [natica.__version__, code_digest()])]
    for name, value, names_files in _hashed(inputs):
        described.append((name, _describe(value, names_files)))
    if hasattr(inputs, "related_files") and (related := inputs.related_files()):
        described.append(("related files", _describe(related, False)))
    return described


def key_of(description: object) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]


def files_of(spec: Any) -> set[Path]:
    """The files that an input or output spec names."""
    return {
        path
        for _, value, names_files in _hashed(spec)
        for path in map(file_of, _paths(value, names_files))
        if path.is_file()
    }


@functools.cache
def code_digest() -> str:
    """A digest of natica's own files and of the versions of the libraries that compute."""
    package = Path(natica.__file__).parent
    sources = [
        (path.relative_to(package).as_posix(), digest(path))
        for path in sorted(package.rglob("[!.]*"))
        if "__pycache__" not in path.parts[len(package.parts) :] and path.is_file()
    ]
    return key_of([sources, [metadata.version(name) for name in _LIBRARIES]])


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_receipt(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / RECEIPT).read_bytes())
    except (OSError, ValueError):
        return {"key": None, "files": {}, "read": {}}


def fingerprint(path: Path) -> object:
    """What changes when a file does, or its header, or a file directly within a folder."""
    members = [member for member in _members(file_of(path)) if member.is_file()]
    small = sum(member.stat().st_size for member in members) <= SMALL_BYTES
    return [[member.name, _content(member, small)] for member in members]


def _members(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(member for member in path.iterdir() if not member.name.startswith("."))
    if is_pattern(path):
        return [member for image in volume_files(path) for member in _members(image)]
    if len(pair := files_of_image(path)) > 1:
        return list(pair)
    compression = path.suffix if path.suffix.lower() == ".gz" else ""
    image = path.with_suffix("") if compression else path
    case = str.upper if image.suffix.isupper() else str.lower
    others = _COMPANIONS.get(image.suffix.lower(), ())
    # AFNI packs a .BRIK and leaves its .HEAD as it is.
    return [
        path,
        *(image.with_suffix(case(one) + packed) for one in others for packed in ("", ".gz")),
    ]


def _content(path: Path, is_small: bool) -> object:
    """A node's file goes by content, so that writing it again repeats nothing downstream.

    Reading a whole study at every start would take too long: other large files go by their stamp
    and, for file systems that keep no change time, by a sample.
    """
    now = stamp(path)
    assert now
    if recorded := read_receipt(path.parent)["files"].get(str(path)):
        return recorded["digest"] if recorded["stamp"] == now else digest(path)
    if is_small:
        return digest(path)
    sample = hashlib.sha256()
    with path.open("rb", buffering=0) as file:
        for offset in np.linspace(0, max(now[0] - _SAMPLE_BYTES, 0), _SAMPLES, dtype=int):
            sample.update(os.pread(file.fileno(), _SAMPLE_BYTES, offset))
    return [*now, sample.hexdigest()]


def _hashed(spec: Any) -> Iterator[tuple[str, Any, bool]]:
    """Each trait that counts: its name, its value and whether its strings may name files."""
    for name, value in sorted(spec.trait_get().items()):
        if isdefined(value) and not spec.has_metadata(name, "nohash", True):
            yield name, value, not spec.has_metadata(name, "hash_files", False)


def _is_path(value: object, names_files: bool) -> bool:
    """Nipype turns a ``File`` into a string. Within a dataclass, only a `Path` is a file."""
    if isinstance(value, str):
        is_absolute = names_files and value.startswith(os.sep)
        return is_absolute and os.path.isfile(file_of(Path(value)))  # noqa: PTH113
    return isinstance(value, Path)


def _describe(value: Any, names_files: bool) -> Any:
    if _is_path(value, names_files):
        return {"path": str(value), "content": fingerprint(Path(value))}
    if isinstance(value, float) and not math.isfinite(value):  # Nipype's JSON has no such numbers
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if dataclasses.is_dataclass(value):
        return {type(value).__qualname__: _describe(_fields(value), False)}
    if isinstance(value, Mapping):  # in its own order, which may be that of a table's columns
        return {"items": _describe(list(value.items()), names_files)}
    if isinstance(value, list | tuple):
        return [_describe(item, names_files) for item in value]
    if isinstance(value, set | frozenset):
        return {"set": sorted((_describe(item, names_files) for item in value), key=json.dumps)}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    return {"object": joblib.hash(value, coerce_mmap=True)}


def _paths(value: Any, names_files: bool) -> Iterator[Path]:
    if _is_path(value, names_files):
        yield Path(value)
    elif dataclasses.is_dataclass(value):
        yield from _paths(_fields(value), False)
    elif isinstance(value, Mapping | list | tuple | set | frozenset):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _paths(item, names_files)


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
