"""Figures for a paper, from the results that `natica.load` opens.

Each is a matplotlib figure of the width that a journal asks for, with its text in ``caption``.
Write it with `save`, which keeps its text editable.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from natica._util.paths import atomic_write
from natica._util.wording import suggest
from natica.errors import InputError
from natica.outputs.naming import FIGURES
from natica.outputs.pieces import check_folder
from natica.outputs.results import Outputs, Results
from natica.outputs.writing import write_text
from natica.reports.brain import brain_of
from natica.reports.cards import MOST_CARDS, map_of
from natica.reports.figures import print_charts
from natica.reports.figures.canvas import STYLE
from natica.reports.figures.fonts import fonts_for
from natica.reports.figures.print_maps import draw_map
from natica.reports.headline import leading_outputs
from natica.reports.networks import networks_in
from natica.reports.networks.model import Effect, Network

__all__ = ["network_names", "plot_network", "plot_overview", "save", "save_figures"]

FORMATS = ("svg", "pdf", "png")
TWO_COLUMNS = 180.0
"""In mm. One column is about 89."""

_NARROWEST, _WIDEST, _SIDE_BY_SIDE = 80, 300, 130
_MOST_IN_OVERVIEW = 7
_SMALL = {f"{part}size": 7 for part in ("font.", "axes.title", "axes.label", "legend.font")}
_STYLE: Any = STYLE | _SMALL | {"pdf.fonttype": 42, "axes.linewidth": 0.5, "lines.linewidth": 0.9}


class CaptionedFigure(Figure):
    caption = ""


def network_names(results: Results, subject: str | None = None) -> list[str]:
    """The networks that have a card in the report, the clearest first.

    Parameters
    ----------
    results
        From `natica.load`.
    subject
        A subject's label, for its own findings in place of the group's.

    Examples
    --------
    >>> from natica import load
    >>> from natica.simulation.examples import example_results
    >>> network_names(load(example_results()))
    ['ica_000']
    """
    return [network.full_name for network in _networks(results, subject)[1]]


def plot_network(
    results: Results,
    name: str | None = None,
    *,
    subject: str | None = None,
    width: float = TWO_COLUMNS,
) -> CaptionedFigure:
    """One network's map, its effect in each subject, its time course and its evoked responses.

    Parameters
    ----------
    results
        From `natica.load`.
    name
        One of `network_names`. The default is the first.
    subject
        A subject's label, for its own findings in place of the group's.
    width
        In mm.

    Examples
    --------
    >>> from natica import load
    >>> from natica.simulation.examples import example_results
    >>> figure = plot_network(load(example_results()), width=89)
    >>> "follows planted" in figure.caption
    True
    """
    outputs, networks = _networks(results, subject, required=True)
    named = (one for one in networks if name in (None, one.full_name, one.name))
    if (network := next(named, None)) is None:
        fix = suggest(str(name), [one.full_name for one in networks])
        raise InputError(results.folder, f"its report has no card for {name!r}", fix)
    return _network_figure(network, outputs, results, width)


def plot_overview(
    results: Results, *, subject: str | None = None, width: float = TWO_COLUMNS
) -> CaptionedFigure:
    """A row for each of the clearest findings: its map, and its effects on one scale.

    Parameters
    ----------
    results
        From `natica.load`.
    subject
        A subject's label, for its own findings in place of the group's.
    width
        In mm.

    Examples
    --------
    >>> from natica import load
    >>> from natica.simulation.examples import example_results
    >>> round(plot_overview(load(example_results())).get_figwidth() * 25.4)
    180
    """
    return _overview(*_networks(results, subject, required=True), results, width)


def save(figure: Figure, path: str | Path) -> Path:
    """Write an SVG or a PDF with editable text, or a PNG at 300 dpi, as the file's name says.

    Parameters
    ----------
    figure
        Any matplotlib figure.
    path
        The file to write.

    Examples
    --------
    >>> from natica import load
    >>> from natica.simulation.examples import example_results
    >>> save(plot_network(load(example_results())), "network.svg").name
    'network.svg'
    """
    path = Path(path)
    if (kind := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(path, "its name gives no format", "End it with .svg, .pdf or .png.")
    with _style(), _legible(figure, kind), atomic_write(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=300)
    return path


def save_figures(
    results: Results, format: str = "svg", *, width: float = TWO_COLUMNS
) -> list[Path]:
    """Write each card's figure and the overview into ``figures``, each with a file for its caption.

    Parameters
    ----------
    results
        From `natica.load`.
    format
        ``svg``, ``pdf`` or ``png``.
    width
        In mm.

    Examples
    --------
    >>> from natica import load
    >>> from natica.simulation.examples import example_results
    >>> [path.name for path in save_figures(load(example_results()), "pdf")]
    ['overview.pdf', 'ica_000.pdf']
    """
    outputs, networks = _networks(results, None, required=True)
    check_folder(folder := results.folder / FIGURES)
    names, paths = ["overview"], []
    for network in networks:
        name = re.sub(r"\W+", "_", network.full_name).strip("_")[:80] or "network"
        names.append(f"{name}_{len(names)}" if name.lower() in map(str.lower, names) else name)
    for name, own in zip(names, [None, *networks], strict=True):
        if own:
            figure = _network_figure(own, outputs, results, width)
        else:
            figure = _overview(outputs, networks, results, width)
        paths.append(save(figure, folder / f"{name}.{format}"))
        write_text(folder / f"{name}_caption.txt", figure.caption + "\n")
    return paths


def _networks(
    results: Results, subject: str | None, required: bool = False
) -> tuple[Outputs, list[Network]]:
    outputs = (
        results.subjects.get(subject.removeprefix("sub-")) if subject else leading_outputs(results)
    )
    if outputs is None and subject:
        raise InputError(
            results.folder, f"it has no subject {subject!r}", suggest(subject, results.subjects)
        )
    if outputs is None:
        raise InputError(results.folder, "it holds no results of the group", "Run the group level.")
    networks = networks_in(outputs, results)[:MOST_CARDS]
    if required and not networks:
        cause = "its report shows no network, so there is nothing to draw"
        raise InputError(
            results.folder, cause, "The maps are in its folders; any viewer opens them."
        )
    return outputs, networks


def _new(width: float, height: float) -> CaptionedFigure:
    if not _NARROWEST <= width <= _WIDEST:
        fix = f"Give {_NARROWEST} to {_WIDEST} mm; journals often ask for 89 or 180."
        raise InputError("width", f"{width:g} is not the width of a printed figure", fix)
    return CaptionedFigure(figsize=(width / 25.4, height / 25.4))


def _cell(figure: Figure, left: float, top: float, width: float, height: float) -> Any:
    """In mm from the upper left corner. nilearn places its own axes, so no layout engine can."""
    across, down = figure.get_size_inches() * 25.4
    sides = {"left": left / across, "right": (left + width) / across}
    return figure.add_gridspec(1, 1, top=1 - top / down, bottom=1 - (top + height) / down, **sides)[
        0
    ]


def _write(figure: Figure, left: float, top: float, text: str, **style: Any) -> None:
    across, down = figure.get_size_inches() * 25.4
    wrapped = fill(text, int((across - left) / 1.5))
    figure.text((left + 1) / across, 1 - top / down, wrapped, va="top", **style)


def _network_figure(
    network: Network, outputs: Outputs, results: Results, width: float
) -> CaptionedFigure:
    brain, with_points = brain_of(outputs, results), [one for one in network.drawn if one.subjects]
    volume, threshold = map_of(network.map, outputs, brain)
    unit, alpha = network.map.unit, results.settings.alpha

    def the_map(figure: Figure, x: float, y: float, room: float) -> str:
        shown = draw_map(
            figure, _cell(figure, x + 3, y + 3, room - 6, 32), brain, volume, threshold, unit
        )
        return f"The map, as {shown}, coloured beyond |{unit}| = {threshold:g}."

    def chart(draw: Any) -> Any:
        return lambda figure, x, y, room: draw(
            figure.add_subplot(_cell(figure, x + 14, y + 8, room - 17, 24)), room
        )

    first, second = [the_map], []
    if with_points:
        first.append(chart(lambda axes, room: print_charts.draw_subjects(axes, with_points, room)))
    if network.course:
        second.append(chart(lambda axes, room: print_charts.draw_course(axes, network, room)))
    if len(network.evoked):
        second.append(chart(lambda axes, _: print_charts.draw_evoked(axes, network.evoked, alpha)))
    rows = (
        [one for one in (first, second) if one]
        if width >= _SIDE_BY_SIDE
        else [[one] for one in first + second]
    )
    with _style():
        figure = _new(width, 9 + 44 * len(rows))
        parts: list[str] = []
        _write(figure, 0, 1, _heading(network), weight="bold")
        for number, row in enumerate(rows):
            share = 1 if len(row) < 2 else 0.62 if row is first else 0.72
            for draw, x, room in zip(
                row, (0, share * width), (share * width, (1 - share) * width), strict=False
            ):
                letter, y = ascii_lowercase[len(parts)], 8 + 44 * number
                _write(figure, x, y, letter, weight="bold", size=8)
                parts.append(f"({letter}) {draw(figure, x, y, room)}")
    cautions = [f"Caution: {text}" for text in network.cautions]
    figure.caption = " ".join([_sentence(network), *parts, *cautions])
    return figure


def _overview(
    outputs: Outputs, networks: list[Network], results: Results, width: float
) -> CaptionedFigure:
    findings = [one for one in networks if one.is_finding] or networks
    shown, brain = findings[:_MOST_IN_OVERVIEW], brain_of(outputs, results)
    every = [
        0.0,
        *(r for n in shown for e in n.drawn for r in (*e.subjects.values(), e.r, e.low, e.high)),
    ]
    limits = float(np.nanmin(every)) - 0.05, float(np.nanmax(every)) + 0.05
    share, height = (0.6, 32) if width >= _SIDE_BY_SIDE else (0.56, 29)
    with _style():
        figure, parts, how = _new(width, height * len(shown) + 4), [], ""
        for number, (letter, network) in enumerate(zip(ascii_lowercase, shown, strict=False)):
            y, (volume, threshold) = 1 + height * number, map_of(network.map, outputs, brain)
            _write(figure, 0, y, f"{letter}  {_heading(network)}", weight="bold")
            cell = _cell(figure, 2, y + 6, share * width - 6, height - 9)
            how = draw_map(figure, cell, brain, volume, threshold, network.map.unit)
            if network.drawn:
                cell = _cell(
                    figure, share * width + 17, y + 7, (1 - share) * width - 20, height - 15
                )
                print_charts.draw_effects(figure.add_subplot(cell), network, limits)
            parts.append(f"({letter}) {_sentence(network)}")
    some = (
        f" These are the {len(shown)} clearest of {len(findings)}."
        if findings[len(shown) :]
        else ""
    )
    figure.caption = (
        f"Each network's map, as {how}, with its threshold on the colour bar. Squares are the "
        f"effects, lines their 95% intervals, and dots the subjects.{some} {' '.join(parts)}"
    )
    return figure


def _heading(network: Network) -> str:
    return f"{network.title} ({network.full_name})" if network.label else network.title


def _sentence(network: Network) -> str:
    def of(effect: Effect) -> str:
        lag = f" at a lag of {effect.lag:+g} s" if effect.lag else ""
        size = f"{effect.name} = " if effect is network.isc else f"{effect.name}: r = "
        return ", ".join(
            filter(None, [f"{size}{effect.size}{lag}", effect.evidence, effect.remark])
        )

    effects = "; ".join(map(of, [*network.effects, *filter(None, [network.isc])]))
    where = f" ({network.label})" if network.label else ""
    return f"{network.full_name}{where} {network.claim}{f' ({effects})' if effects else ''}."


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # `_legible` sees to these
        yield


@contextmanager
def _legible(figure: Figure, kind: str) -> Iterator[None]:
    """An SVG's reader draws its text. Elsewhere, a character that no font has gives its code."""
    texts = {one: one.get_text() for one in figure.findobj(Text) if not one.get_text().isascii()}
    for text, words in texts.items() if kind != "svg" else ():
        lacking = {char for char in words if not char.isascii() and not fonts_for(char)}
        text.set_text("".join(f"[U+{ord(c):04X}]" if c in lacking else c for c in words))
        text.set_fontfamily(fonts_for(text.get_text().replace("\n", " ")) or text.get_fontfamily())
    try:
        yield
    finally:
        for text, words in texts.items():
            text.set_text(words)
