"""Matplotlib figures as SVG in which names stay plain text."""

import io
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.figure import Figure

from natica.reports.blocks import Block, or_note, picture

BLUE, RED, GREEN, GREY = "#2563a8", "#d1492e", "#2e8b57", "#9aa3ad"
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "natica",
    "text.parse_math": False,
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
}
_Arguments = ParamSpec("_Arguments")


def chart(draw: Callable[_Arguments, tuple[Figure, str]]) -> Callable[_Arguments, Block]:
    """Turn a function that returns a figure and its caption into one that returns a block."""

    @wraps(draw)
    def drawn(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Block:
        with mpl.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the browser's fonts draw the text
            figure, caption = draw(*args, **kwargs)
            stream = io.BytesIO()
            figure.savefig(stream, format="svg", dpi=150, metadata={"Date": None})
        return picture(stream.getvalue(), "svg+xml", caption)

    return or_note(drawn)


def panels(n: int, across: int, height: float, width: float = 10.5) -> tuple[Figure, list[Any]]:
    """A figure of ``n`` axes in rows of ``across``, each row ``height`` inches high."""
    rows = -(-n // across)
    figure = Figure(figsize=(width, rows * height), layout="constrained")
    return figure, [figure.add_subplot(rows, across, place + 1) for place in range(n)]


def label(name: object, most: int = 32) -> str:
    text = "".join(char if char.isprintable() else " " for char in str(name))
    return text if len(text) <= most else text[: most - 3] + "..."
