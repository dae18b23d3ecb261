"""natica's dataclasses as files that hold only data: raw arrays, and JSON that arranges them.

Unlike a pickle, such a file cannot run code when it is read, wherever it came from.
"""

import dataclasses
import json
import mmap
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

_MAGIC = b"natica work file 1\n"
_ALIGNMENT = 64
_TRAILER = 8
"""Bytes at the end, which say where the JSON begins."""
_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_SPANS = {"range": range, "slice": slice}


class NotAnArchiveError(ValueError):
    """The file is of another kind, or damaged."""


def write(content: object, path: Path) -> None:
    with path.open("wb") as file:
        file.write(_MAGIC)
        tree = _encode(content, file)
        start = file.tell()
        file.write(json.dumps(tree).encode() + start.to_bytes(_TRAILER, "little"))


def read(path: Path) -> Any:
    """Arrays are read-only views of the file."""
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise NotAnArchiveError("it is not one of natica's own work files")
        data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    start = int.from_bytes(data[-_TRAILER:], "little")
    try:
        return _decode(json.loads(data[start:-_TRAILER]), data)
    except (ValueError, TypeError, LookupError, AttributeError, ImportError) as error:
        raise NotAnArchiveError("it is damaged, or from another version of natica") from error


def _encode(value: Any, file: BinaryIO) -> Any:
    """A plain value as it is; anything else as its kind followed by its parts."""
    kind = type(value)
    if isinstance(value, np.generic):
        return ["scalar", value.dtype.str, value.item()]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return _encode_array(value, file)
    if isinstance(value, Path):
        return ["path", str(value)]
    if isinstance(value, range | slice):
        return [kind.__name__, *(_encode(n, file) for n in (value.start, value.stop, value.step))]
    if isinstance(value, dict):
        return ["dict", *(_encode(item, file) for item in value.items())]
    if dataclasses.is_dataclass(kind) and _is_ours(kind.__module__):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}
        return ["dataclass", kind.__module__, kind.__qualname__, _encode(fields, file)]
    for name, collection in _COLLECTIONS.items():
        if isinstance(value, collection):  # a subclass, such as Nipype's lists, becomes plain
            return [name, *(_encode(item, file) for item in value)]
    if "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame):
        columns = [(name, str(one.dtype), one.to_numpy()) for name, one in value.items()]
        return ["table", _encode(value.index.to_numpy(), file), _encode(columns, file)]
    if "pandas" in sys.modules and value is sys.modules["pandas"].NA:
        return None
    raise TypeError(f"{kind.__name__} cannot be stored; use arrays, tables or natica's dataclasses")


def _encode_array(array: np.ndarray, file: BinaryIO) -> list[Any]:
    if array.dtype.hasobject:
        if all(type(item) is str for item in array.flat):
            return ["texts", array.shape, array.ravel().tolist()]
        return ["objects", array.shape, *(_encode(item, file) for item in array.flat)]
    # The order is kept, as it decides the last digits of products.
    order = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
    file.write(bytes(-file.tell() % _ALIGNMENT))
    start = file.tell()
    file.write((array.T if order == "F" else array).ravel().view(np.uint8).data)
    return ["array", array.shape, array.dtype.str, start, order]


def _decode(tree: Any, data: mmap.mmap) -> Any:
    match tree:
        case None | str() | int() | float():
            return tree
        case ["scalar", dtype, value]:
            return np.dtype(dtype).type(value)
        case ["array", shape, dtype, start, order] if not np.dtype(dtype).hasobject:
            return np.ndarray(shape, dtype, data, start, order=order)
        case ["objects", shape, *items]:
            return np.fromiter((_decode(item, data) for item in items), object).reshape(shape)
        case ["texts", shape, items]:
            return np.fromiter(map(str, items), object).reshape(shape)
        case ["path", text]:
            return Path(text)
        case ["dict", *items]:
            return dict(_decode(item, data) for item in items)
        case ["dataclass", module, name, fields] if _is_ours(module):
            return _dataclass(getattr(import_module(module), name), _decode(fields, data))
        case ["table", index, columns]:
            return _table(_decode(index, data), _decode(columns, data))
        case [name, *parts] if name in _SPANS:
            return _SPANS[name](*(_decode(part, data) for part in parts))
        case [name, *items]:
            return _COLLECTIONS[name](_decode(item, data) for item in items)
    raise ValueError(tree)


def _is_ours(module: str) -> bool:
    return re.fullmatch(r"natica(\.[a-z]\w*)+", module) is not None


def _dataclass(kind: type, fields: dict[str, Any]) -> Any:
    """Made without calling the class, so none of its code runs."""
    made: Any = object.__new__(kind)
    for field in dataclasses.fields(kind):
        object.__setattr__(made, field.name, fields[field.name])
    return made


def _table(index: np.ndarray, columns: list[tuple[Any, str, np.ndarray]]) -> Any:
    import pandas as pd

    series = {name: pd.Series(values, dtype=dtype, copy=True) for name, dtype, values in columns}
    return pd.DataFrame(series, index=range(len(index))).set_axis(pd.Index(index, copy=True))
