"""The tables that natica writes, and reading them back.

Text that a spreadsheet would run as a formula is written after an apostrophe. Text that already
looks like that gets one more, so reading it back always gives the original.
"""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import cache
from math import nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from natica._util.paths import atomic_write

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*\s*[-=+@]|'*[\t\r]")
_NUMBER = re.compile(r"[-+][0-9]+(\.[0-9]*)?")


def write_table(path: Path, table: "pd.DataFrame") -> Path:
    """A BIDS table: tabs, ``n/a``, and ``true`` or ``false``. No text in it is a formula."""
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(escape, table.columns))
        if table.size and all(str(dtype).startswith("float") for dtype in table.dtypes):
            line = "\t".join(["%.8g"] * table.shape[1]) + "\n"  # time courses: twice as fast
            numbers = tuple(table.to_numpy(float).ravel().tolist())
            file.write((line * len(table) % numbers).replace("nan", "n/a"))
        else:
            writer.writerows(zip(*(_cells(column) for _, column in table.items()), strict=True))
    return path


def _cells(column: "pd.Series") -> list[Any]:
    """pandas' own writer takes several times as long."""
    if column.dtype.kind == "f":
        numbers = tuple(column.to_numpy(float, na_value=nan).tolist())
        cells: list[Any] = ("%.8g " * len(numbers) % numbers).split()
    elif column.dtype.kind == "b":
        cells = ["true" if value is True else "false" for value in column.tolist()]
    else:
        escaped = cache(escape)
        cells = [escaped(one) if isinstance(one, str) else one for one in column.tolist()]
    for row in column.isna().to_numpy().nonzero()[0]:
        cells[row] = "n/a"
    return cells


def read_tsv(path: Path, text: Iterable[str] = ()) -> "pd.DataFrame":
    """What `write_table` wrote. The columns ``text`` stay text, even names like ``1`` or ``NA``."""
    import pandas as pd

    options: dict[str, Any] = {"keep_default_na": False, "na_values": ["n/a"]}
    table = pd.read_csv(path, sep="\t", dtype=dict.fromkeys(text, str), **options)
    return unescape_table(table) if b"'" in Path(path).read_bytes() else table


def escape(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return "'" + cell if risky else cell


def unescape(cell: Any) -> Any:
    marked = isinstance(cell, str) and cell.startswith("'") and escape(cell[1:]) == cell
    return cell[1:] if marked else cell


def unescape_all(cells: Sequence[str]) -> Sequence[str]:
    """For a table that may be natica's or a user's. Beside a bare formula, nothing was escaped."""
    bare = any(not cell.startswith("'") and escape(cell) != cell for cell in cells)
    return cells if bare else [unescape(cell) for cell in cells]


def unescape_table(table: "pd.DataFrame") -> "pd.DataFrame":
    """``table`` with `unescape` applied to its column names and its text."""
    changed = table.set_axis([unescape(name) for name in table.columns], axis=1)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind == "O" and len(table):
            changed.isetitem(place, table.iloc[:, place].map(unescape).astype(dtype))
    return changed
