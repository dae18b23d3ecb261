"""The one reader for users' tables."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from natica.errors import InputError
from natica.methods.arrays import Array
from natica.study.cells import SPACES, Cells, Row, is_number, read_cells

if TYPE_CHECKING:
    import pandas as pd

_MISSING = frozenset({"", "n/a", "na", "#n/a", "nan", "<na>"})
# Among words these may be meant as they stand.
_MISSING_NUMBER = _MISSING | {"null", "none", "-", "--", ".", "?", "\u2013", "\u2014"}
_TRUTH = {"true": 1.0, "false": 0.0}
_SAMPLE_ROWS = 200
_SPELLING = str.maketrans({"\u2212": "-", "d": "e", "D": "e"})
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"


def read_table(
    path: Path | str,
    *,
    text: Collection[str] | bool = (),
    keep: Callable[[str], object] | None = None,
) -> "pd.DataFrame":
    """A table in any of the forms that docs/inputs.md lists.

    A column of numbers comes as numbers, any other as text; n/a is NaN in both. The columns named
    in ``text`` (all, if it is True) stay text, so that ``007`` survives. ``keep`` picks columns by
    name. Without a header, columns are named ``column_1`` ... and `has_header` is false.
    """
    import pandas as pd

    path = Path(path)
    cells = read_cells(path)
    header, rows = _header_and_body(cells, path)
    columns = _name_columns(header, rows, path)
    kept = {name: column for name, column in columns.items() if keep is None or keep(name)}
    as_text = {_key(name) for name in (kept if text is True else text or ())}
    spelling = _Spelling([c for n, c in kept.items() if _key(n) not in as_text], cells, path)
    converted = {}
    for name, column in kept.items():
        values = None if _key(name) in as_text else spelling.parse(column)
        converted[name] = _words(column) if values is None else values
    table = pd.DataFrame(converted, index=pd.RangeIndex(len(rows)))
    table.attrs["header"] = header is not None
    return table


def has_header(table: "pd.DataFrame") -> bool:
    return bool(table.attrs.get("header", True))


def find_column(table: "pd.DataFrame", *names: str) -> str | None:
    """The column with the first of ``names`` that occurs, whatever its case and word breaks."""
    exact = {str(column): str(column) for column in table.columns}
    loose = {_key(column): column for column in reversed(exact)}
    return next(filter(None, (exact.get(name) or loose.get(_key(name)) for name in names)), None)


def holds_numbers(table: "pd.DataFrame", column: str) -> bool:
    """Whether the column is meant as numbers, even if some cells are not."""
    cells = table[column].dropna()
    if cells.dtype.kind in "iuf":
        return len(cells) > 0
    numeric = sum(is_number(cell) or cell.lower() in _TRUTH for cell in cells)
    return 2 * numeric > len(cells)


def numbers(table: "pd.DataFrame", column: str, path: Path) -> Array:
    """The column as floats, n/a as NaN. Any other cell that is no finite number is an error."""
    cells = table[column]
    if cells.dtype.kind in "iuf":
        values = cells.to_numpy(float, copy=True)
        wrong = np.isinf(values)
    else:
        words = cells.fillna("").astype(str).str.lower()
        values = words.map(_TRUTH).to_numpy(float, copy=True)
        wrong = np.isnan(values) & ~words.isin(_MISSING_NUMBER).to_numpy()
        odd = wrong & ~words.map(is_number).to_numpy(bool)
        wrong = odd if odd.any() else wrong
    if wrong.any():
        row = int(wrong.argmax())
        cause = f"{str(cells.iloc[row])!r} in column {column!r}, data row {row + 1}, is no number"
        raise InputError(path, cause, "Write a plain number there, or n/a.")
    return values


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())


def _extent(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    return next(end for end in range(len(row), 0, -1) if row[end - 1])


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.lower() not in _MISSING_NUMBER | {"inf", "-inf", *_TRUTH}


def _header_and_body(cells: Cells, path: Path) -> tuple[Row | None, list[Row]]:
    if not cells.rows:
        raise InputError(path, "it holds no table", "Check that it is the right file.")
    start = _first_row(cells)
    first, *rest = cells.rows[start:]
    if _is_header(first, rest[:_SAMPLE_ROWS]):
        return first, [row for row in rest if row != first]
    above = cells.rows[start - 1] if start else []
    if len(above) == len(first) - 1 and _counts_rows([row[0] for row in cells.rows[start:]]):
        return ["", *above], cells.rows[start:]  # R leaves its row names without a heading
    if above and _extent(above) > 1:
        raise InputError(
            path,
            f"the header has {_extent(above)} names, but the rows have {_extent(first)} cells",
            "Give each column one name, and separate the cells by tabs.",
        )
    return None, cells.rows[start:]


def _first_row(cells: Cells) -> int:
    """Where the table starts, below any title: at the first row that is as wide as most."""
    sample = cells.rows[:_SAMPLE_ROWS]
    extents = [_extent(row) for row in sample]
    width = Counter(reversed(extents)).most_common(1)[0][0]
    wordy = [any(map(_is_word, row)) for row in sample[:20]]
    if False in wordy:
        # Above rows of numbers alone, the header is the last row of words.
        last = wordy.index(False) - 1
        fits = last >= 0 and (extents[last] >= width or len(sample[last]) >= width > 1)
        spaced_title = fits and cells.delimiter == SPACES and extents[last] != width
        lone_title = fits and extents[last] == 1 < width
        if not any(wordy[last + 1 :]) and not (last > 0 and _is_units(sample[last])):
            return last if fits and not (spaced_title or lone_title) else last + 1
    exact = cells.delimiter == SPACES
    return next(i for i, n in enumerate(extents) if n == width or (n > width and not exact))


def _is_units(row: Row) -> bool:
    return any(re.fullmatch(r"[(\[].*[)\]]|m?s|secs?|seconds", cell) for cell in row)


def _is_header(first: Row, below: list[Row]) -> bool:
    if not any(map(is_number, first)):
        return any(map(_is_word, first))
    columns = list(zip_longest(*below, fillvalue=""))
    for cell, column in zip(first, columns, strict=False):
        if _is_word(cell) and 2 * sum(map(is_number, column)) > len(column):
            return True
    # pandas numbers the columns that have no name.
    labels = first[1:] if not first[0] else first
    counts = labels == [str(i) for i in range(len(labels))]
    fractions = below and all("." in cell for cell in below[0][len(first) - len(labels) :])
    return bool(counts and (not first[0] or (len(labels) > 1 and fractions)))


def _counts_rows(column: Sequence[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(column, first)) for first in (0, 1))


def _name_columns(header: Row | None, rows: list[Row], path: Path) -> dict[str, Sequence[str]]:
    width = len(header or rows[0])
    for index, row in enumerate(rows):
        if any(row[width:]):
            raise InputError(
                path,
                f"data row {index + 1} ({row[0]} ...) has {_extent(row)} cells, not {width}",
                "Quote any cell that holds the delimiter, or separate the cells by tabs.",
            )
    filled = list(zip_longest(*rows, fillvalue=""))[:width]
    filled += [("",) * len(rows)] * (width - len(filled))
    columns: dict[str, Sequence[str]] = {}
    for name, column in zip(header or [""] * width, filled, strict=True):
        if not name and (not any(column) or (header and not columns and _counts_rows(column))):
            continue
        name = " ".join(name.split()) or f"column_{len(columns) + 1}"
        if name in columns:
            raise InputError(path, f"two columns are named {name!r}", "Rename one of them.")
        columns[name] = column
    return columns


def _words(column: Sequence[str]) -> "pd.Series":
    import pandas as pd

    return pd.Series(
        [np.nan if cell.lower() in _MISSING else cell for cell in column], dtype=object
    )


class _Spelling:
    """How one table writes its numbers: with a decimal point or comma, grouped or not."""

    def __init__(self, columns: list[Sequence[str]], cells: Cells, path: Path) -> None:
        with_commas = [c for c in columns if "," in "".join(c) and self._is_numeric(c)]
        self.decimal, self.group = ".", ","
        if with_commas and self._comma_is_decimal(columns, cells.delimiter, path):
            self.decimal, self.group = ",", "."
        groups = f"[{self.group}'\u2019 \xa0\u202f]"
        self._grouped = re.compile(_GROUPED.format(groups, re.escape(self.decimal)))
        self._group_marks = re.compile(groups)

    def parse(self, column: Sequence[str]) -> Array | None:
        """The column as numbers, or None if it is not one of numbers."""
        if "_" in "".join(column):  # Python would read 1_2 as twelve
            return None
        for kind in (np.int64, float) if self.decimal == "." else (np.int64,):
            try:
                return np.array(column, dtype=kind)
            except (ValueError, OverflowError):
                continue
        try:
            return np.array([self._number(cell) for cell in column], dtype=float)
        except ValueError:
            return None

    def _number(self, cell: str) -> float:
        if cell.lower() in _MISSING_NUMBER:
            return np.nan
        cell = cell.translate(_SPELLING)
        if self._grouped.fullmatch(cell):
            cell = self._group_marks.sub("", cell)
        return float(cell.replace(self.decimal, "."))

    @staticmethod
    def _is_numeric(column: Sequence[str]) -> bool:
        return not any(map(_is_word, column))

    def _comma_is_decimal(self, columns: list[Sequence[str]], delimiter: str, path: Path) -> bool:
        cells = [c.translate(_SPELLING) for col in columns if self._is_numeric(col) for c in col]
        commas = [cell for cell in cells if "," in cell]
        points = [cell for cell in cells if "." in cell and is_number(cell)]
        comma_groups = re.compile(_GROUPED.format(",", r"\."))
        point_groups = re.compile(_GROUPED.format(r"\.", ","))
        needs_comma = next((cell for cell in commas if not comma_groups.fullmatch(cell)), None)
        needs_point = next((cell for cell in points if not point_groups.fullmatch(cell)), None)
        if needs_comma and needs_point:
            cause = f"it mixes decimal commas ({needs_comma}) and points ({needs_point})"
        elif needs_comma or needs_point or delimiter == ";":
            return not needs_point
        else:
            cause = f"the comma in {commas[0]!r} may mark decimals or thousands"
        raise InputError(path, cause, "Write numbers with a decimal point, and no other mark.")
