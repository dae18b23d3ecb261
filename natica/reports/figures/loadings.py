"""The picture of how generated features relate to the descriptors."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from natica._util.tsv import unescape_table
from natica.outputs.writing import atomic_write
from natica.reports.figures.fonts import fonts_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELLED_FROM = 0.5
_MOST_ROWS = 60


def draw_loadings(table: Path, picture: Path, method: str) -> Path:
    with atomic_write(picture) as scratch:
        loadings_figure(table, method).savefig(scratch, dpi=110, metadata={"Software": None})
    return picture


def loadings_figure(table: Path, method: str, *, for_browser: bool = False) -> "Figure":
    """``loadings.tsv`` as a heat map; of very many descriptors, those that load most.

    Unless a browser draws the text, a name that no installed font has gives way to its number.
    """
    from matplotlib.figure import Figure

    loadings = pd.read_csv(table, sep="\t", converters={0: str}, keep_default_na=False)
    loadings = unescape_table(loadings)
    names, values = loadings.iloc[:, 0], loadings.iloc[:, 1 : _MOST_ROWS + 1]
    rows = values.abs().max(axis=1).nlargest(_MOST_ROWS).index.sort_values()
    shown = values.loc[rows].to_numpy()
    figure = Figure((3.6 + 0.42 * shown.shape[1], 2 + 0.25 * len(rows)), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(shown, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for axis, texts, places, kind, angle in (
        (axes.xaxis, values.columns, range(shown.shape[1]), "feature", 90),
        (axes.yaxis, names[rows], rows, "descriptor", 0),
    ):
        labels = list(map(_shorten, texts))
        fonts = [[] if for_browser else fonts_for(label) for label in labels]
        for n, place in enumerate(places):
            labels[n] = f"{kind} {place + 1}" if fonts[n] is None else labels[n]
        axis.set_ticks(range(len(labels)), labels, rotation=angle, parse_math=False, fontsize=9)
        for text, families in zip(axis.get_ticklabels(), fonts, strict=True):
            text.set_fontfamily(families or text.get_fontfamily())
    for row, column in zip(*(abs(shown) >= _LABELLED_FROM).nonzero(), strict=True):
        value = shown[row, column]
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, f"{value:.2f}", ha="center", va="center", size=7, color=colour)
    title = "Varimax-rotated loadings" if method == "pca" else f"Correlations ({method})"
    if len(rows) < len(names):
        title += f"\n{len(rows)} of {len(names)} descriptors"
    axes.set_title(title, fontsize=10)
    figure.colorbar(image, label="r between descriptor and feature")
    return figure


def _shorten(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"
