"""The pieces that a report is made of. They hold text as text; the template escapes it."""

import base64
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec

if TYPE_CHECKING:
    import pandas as pd

Block = dict[str, Any]
MANY_SUBJECTS = 16
"""Beyond these, a subject's section shows less, and is deflated."""
_MOST_ROWS, _MOST_CHARACTERS, _WRAPS_FROM = 100, 125, 30
_P_VALUES = ("p_study", "p_fwe", "isc_p_fwe", "q", "p", "isc_p", "p_uncorrected", "p_fisher")
_BUDGETS = {2: 5_000_000, MANY_SUBJECTS: 900_000, 40: 300_000, math.inf: 60_000}
_Arguments = ParamSpec("_Arguments")


@dataclass
class Part:
    """What one subject, the group or the stimulus adds to the page."""

    title: str
    summary: str = ""
    findings: list[str] = field(default_factory=list)
    further: list[str] = field(default_factory=list)
    """The answers to other questions, such as the encoding model's."""
    confirmed: list[str] = field(default_factory=list)
    """The answers to ``--confirm``, which come first."""
    lead: list[Block] = field(default_factory=list)
    """The cards of its networks."""
    detail: list[Block] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    assets: dict[str, Any] = field(default_factory=dict)
    """Backgrounds for the viewers, by a key that is the same for equal ones."""
    features: list[str] = field(default_factory=list)
    """Those that were tested."""
    is_predicted: bool | None = None
    """Whether the encoding model predicts any of its components, if it was fitted to them."""

    def answer(self, question: str, lines: Iterable[str]) -> None:
        """Add findings that have an error rate of their own, under its name."""
        self.further += [f"{question}: {line}" for line in lines]

    @contextmanager
    def drawing(self) -> Iterator[None]:
        """No fault in drawing a section may cost the user the rest of the report."""
        try:
            yield
        except Exception as error:
            self.detail.append(_failure(error))

    def failures(self) -> list[str]:
        """What could not be drawn."""

        def within(blocks: list[Block]) -> Iterator[str]:
            for block in blocks:
                inner = [block["map"]] if "map" in block else block.get("blocks", [])
                yield from [block["text"]] if block.get("failed") else within(inner)

        return list(within(self.lead + self.detail))


def or_note(draw: Callable[_Arguments, Block]) -> Callable[_Arguments, Block]:
    """Let a figure that fails leave a note in its place."""

    @wraps(draw)
    def drawn(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Block:
        try:
            return draw(*args, **kwargs)
        except Exception as error:
            return _failure(error)

    return drawn


def _failure(error: Exception) -> Block:
    text = (
        f"A figure could not be drawn ({type(error).__name__}: {error}). The tables and maps in "
        "the output folder are not affected."
    )
    return paragraph(text) | {"failed": True}


def heading(text: str) -> Block:
    return {"kind": "heading", "text": text}


def paragraph(text: str) -> Block:
    return {"kind": "paragraph", "text": text}


def fold(title: str, blocks: list[Block]) -> Block:
    return {"kind": "fold", "text": title, "blocks": blocks}


def picture(content: bytes, media_type: str, caption: str) -> Block:
    source = f"data:image/{media_type};base64,{base64.b64encode(content).decode()}"
    return {"kind": "picture", "source": source, "text": caption}


def deflate(content: bytes) -> str:
    """As the page's script unpacks it."""
    return base64.b64encode(zlib.compress(content, 4)).decode()


def table(rows: "pd.DataFrame", caption: str) -> Block:
    if rows.empty:
        return paragraph(f"{caption} There are none.")
    if len(rows) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(rows)} rows; the TSV file has all."
    rows = rows.head(_MOST_ROWS).dropna(axis=1, how="all")
    kinds = [name for name in _P_VALUES if name in rows]
    if len(kinds) > 1 and kinds[0] not in caption:
        caption += f" The p to judge by is {kinds[0]}; the others are corrected for less."
    # A wide table goes on below, so that none of it lies beyond the edge of the page.
    columns = [[str(name), *map(show, own.tolist())] for name, own in rows.items()]
    groups, room = [columns[:1]], _MOST_CHARACTERS - (first := _width(columns[0]))
    for column in columns[1:]:
        if (room := room - _width(column)) < 0:
            groups.append(columns[:1])
            room = _MOST_CHARACTERS - first - _width(column)
        groups[-1].append(column)
    lines = (list(map(list, zip(*group, strict=True))) for group in groups)
    parts = [{"columns": headings, "rows": cells} for headings, *cells in lines]
    return {"kind": "table", "text": caption, **parts[0], "more": parts[1:]}


def _width(column: list[str]) -> int:
    return min(max(map(len, column)), _WRAPS_FROM) + 2


def show(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if math.isnan(value):
            return "n/a"
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def viewer_budget(n_subjects: int) -> int:
    """The bytes of maps that each subject's viewer may hold, so that the page stays quick."""
    return next(budget for most, budget in _BUDGETS.items() if n_subjects <= most)
