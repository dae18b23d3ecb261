"""The small charts of a card, written as SVG directly: matplotlib would take 0.2 s for each."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from natica.methods.arrays import Array
from natica.reports.blocks import Block
from natica.reports.figures.canvas import BLUE, GREY, RED, label

if TYPE_CHECKING:
    from natica.reports.courses import Course
    from natica.reports.networks.model import Effect

INK = "#1c2530"
COLOURS = ("#c2491d", "#0f766e", "#7c3aad")
"""Of a network's first features. Each is dark enough for text."""
WIDTH, LEFT = 1100, 44
"""Of a time course, and of its margin."""
_MOST_POINTS, _MOST_LABELLED, _MOST_BARS = 2200, 40, 12


def tag(name: str, content: str = "", **attributes: Any) -> str:
    """``content`` must be escaped already."""
    pairs = (
        f'{key.rstrip("_").replace("_", "-")}="{value:.1f}"'
        if isinstance(value, float)
        else f'{key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return f"<{name} {' '.join(pairs)}>{content}</{name}>"


def text(words: str, x: float, y: float, anchor: str = "start", **more: Any) -> str:
    return tag("text", escape(words), x=x, y=y, text_anchor=anchor, **more)


def _svg(shapes: list[str], width: int, height: int, title: str, **more: Any) -> str:
    more = {"role": "img", "aria_label": title} | more
    return tag("svg", "".join(shapes), viewBox=f"0 0 {width} {height}", **more)


def _scale(low: float, high: float, top: float, bottom: float, right: int) -> tuple[Any, list[str]]:
    """A function from a value to its height, and the lines and numbers of that axis."""
    span = (high - low) or 1
    unit = 10 ** np.floor(np.log10(span / 4))
    step = next(unit * size for size in (1, 2, 5, 10) if unit * size >= span / 4)

    def y(value: Any) -> Any:
        return bottom - (bottom - top) * (value - low) / span

    shapes = []
    for tick in np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step:
        shade = GREY if abs(tick) < step / 2 else "#e6e9ee"
        shapes.append(tag("path", d=f"M{LEFT} {y(tick):.1f}H{right}", stroke=shade))
        shapes.append(text(f"{tick:zg}", LEFT - 5, float(y(tick)) + 4, "end"))
    return y, shapes


def _line(x: Array, y: Array, breaks: Array, colour: str, width: float) -> str:
    stride, pieces = -(-len(x) // _MOST_POINTS), []
    for piece in np.split(np.column_stack([x, y]).round(1), breaks):
        if len(piece := piece[np.isfinite(piece[:, 1])][::stride]):
            pieces.append("M" + " ".join(map(str, piece.ravel().tolist())))
    return tag("path", d="".join(pieces), fill="none", stroke=colour, stroke_width=width)


def time_course(course: "Course", effects: Sequence["Effect"], moments: pd.DataFrame) -> str:
    """The first feature lies under the time course, and the others below it."""
    axis, values = course.axis, course.values
    gain = (WIDTH - LEFT - 8) / axis.places[-1]
    x, spread = LEFT + gain * axis.places, float(np.nanstd(values))
    y, shapes = _scale(np.nanmin(values), np.nanmax(values), 26, 112, WIDTH - 8)
    legend, bottom = [tag("tspan", escape(f"{course.title} (SD)"), fill=INK)], 116
    for effect, colour in zip(effects, COLOURS, strict=False):
        if (feature := course.feature(effect.name, effect.lag)) is None:
            continue
        feature = feature * (-1 if effect.r < 0 else 1)
        heights = np.clip(y(feature * spread), 20, 116)
        if effect is not effects[0]:
            heights = np.interp(feature, (feature.min(), feature.max()), (bottom + 24, bottom + 2))
            bottom += 26
        shapes.append(_line(x, heights, axis.breaks, colour, 0.8))
        legend.append(tag("tspan", escape(feature_legend(effect)), fill=colour, dx=16))
    shapes.append(_line(x, y(values), axis.breaks, INK, 1.1))
    for number, row in enumerate(moments.itertuples(), 1):
        if (place := axis.place_of(row.run, row.stimulus, row.peak_time)) is not None:
            at = LEFT + gain * place, float(y(row.mean)) - 3
            shapes.append(tag("circle", cx=at[0], cy=at[1], r=7, fill=BLUE))
            shapes.append(text(str(number), at[0], at[1] + 4, "middle", fill="#fff"))
    for one in axis.stretches[1:]:
        shapes.append(tag("path", d=f"M{LEFT + gain * one.place:.1f} 20V{bottom}", stroke=GREY))
    for place, time in axis.ticks(14):
        shapes.append(tag("path", d=f"M{LEFT + gain * place:.1f} {bottom}v4", stroke=INK))
        shapes.append(text(time, LEFT + gain * place, bottom + 16, "middle"))
    shapes += [tag("text", "".join(legend), x=LEFT, y=11), text("min:s", WIDTH, 11, "end")]
    shapes.append(tag("path", d=f"M0 16V{bottom}", class_="now"))
    stretches = ";".join(
        ",".join(f"{n:.2f}" for n in (one.start, one.stop, LEFT + gain * one.place))
        for one in axis.stretches
    )
    data = {"data_stretches": stretches, "data_gain": f"{gain:.6g}"}
    return _svg(shapes, WIDTH, bottom + 20, course.title, class_="course", **data)


def feature_legend(effect: "Effect") -> str:
    moved = f", moved {effect.lag:+g} s" if effect.lag else ""
    return f"{label(effect.name)}{', inverted' if effect.r < 0 else ''}{moved}"


def subject_points(effects: Sequence["Effect"]) -> str:
    """A column for each subject, and one for the group's effect with its interval."""
    labels = list(dict.fromkeys(one for effect in effects for one in effect.subjects))
    every = [0.0, *(r for e in effects for r in (*e.subjects.values(), e.r, e.low, e.high))]
    longest = min(max(map(len, labels)), 10)
    is_upright = 7 * longest * len(labels) < 380
    height = 112 + (12 if is_upright or len(labels) > _MOST_LABELLED else 6 * longest)
    y, shapes = _scale(np.nanmin(every), np.nanmax(every), 20, 102, 500)
    x = dict(zip(labels, np.linspace(LEFT, 440, 2 * len(labels) + 1)[1::2].tolist(), strict=True))
    shown, first = labels, effects[0].subjects
    if len(labels) > _MOST_LABELLED:  # only the extremes have room for their labels
        shown, extremes = [], sorted(first, key=first.__getitem__)
        shapes += [
            text(label(n, 10), x[n] + 4, float(y(first[n])) + 3)
            for n in extremes[:2] + extremes[-2:]
        ]
    for name in shown:
        turned = {"transform": f"rotate(-90 {x[name]:.1f} 108)", "dy": 4}
        place = (120, "middle", {}) if is_upright else (108, "end", turned)
        shapes.append(text(label(name, 10), x[name], place[0], place[1], **place[2]))
    for number, (effect, colour) in enumerate(zip(effects, COLOURS, strict=False)):
        for name, r in effect.subjects.items():
            title = tag("title", escape(f"sub-{name}: {r:.2f}"))
            dot = {"cx": x[name], "cy": float(y(r)), "r": 3.5 if shown else 2}
            shapes.append(tag("circle", title, fill=colour, data_subject=f"sub-{name}", **dot))
        at = 470.0 + 12 * (number - (len(effects) - 1) / 2)
        if np.isfinite(effect.low):
            interval = f"M{at} {y(effect.low):.1f}V{y(effect.high):.1f}"
            shapes.append(tag("path", d=interval, stroke=colour, stroke_width=2))
        shapes.append(
            tag("rect", x=at - 4, y=float(y(effect.r)) - 4, width=8, height=8, fill=colour)
        )
    title = f"Each subject's {effects[0].of_subjects}"
    shapes += [text(title, LEFT, 10), text("group", 470, 120, "middle")]
    return _svg(shapes, 500, height, title)


def evoked_response(rows: pd.DataFrame, alpha: float) -> str:
    """Of one component and one kind of event."""
    times, band = rows["time"].to_numpy(), rows[["low", "high"]].to_numpy()
    every = np.column_stack([band, rows["mean"]])
    y, shapes = _scale(min(np.nanmin(every), 0), max(np.nanmax(every), 0), 20, 96, 254)
    x = np.interp(times, times[[0, -1]], (LEFT, 254))
    if np.isfinite(band).all():
        outline = np.column_stack([np.r_[x, x[::-1]], y(np.r_[band[:, 0], band[::-1, 1]])])
        shapes.append(
            tag("polygon", points=" ".join(map(str, outline.round(1).flat)), fill="#d5e2f2")
        )
    shapes.append(_line(x, y(rows["mean"].to_numpy()), np.zeros(0, int), BLUE, 1.5))
    for at, row in zip(x.tolist(), rows.itertuples(), strict=True):
        if row.p_study < alpha:
            shapes.append(tag("circle", cx=at, cy=float(y(row.mean)), r=2.5, fill=BLUE))
        if row.time % 5 == 0:
            shapes.append(text(f"{row.time:g} s", at, 112, "middle"))
    title = f"After {label(rows['event'].iloc[0], 22)} (SD)"
    return _svg([*shapes, text(title, LEFT, 10)], 270, 116, title)


def strongest_columns(
    values: Array, threshold: float, unit: str, names: Sequence[str], noun: str, caption: str
) -> Block:
    """In place of a map, where nothing says where its columns lie."""
    shown = [i for i in np.argsort(-np.abs(values))[:_MOST_BARS].tolist() if values[i]]
    low, high = min(values.min(), 0), max(values.max(), 1e-9)
    shapes, zero = [], float(np.interp(0, (low, high), (230, 540)))
    for row, column in enumerate(shown):
        value, end = values[column], float(np.interp(values[column], (low, high), (230, 540)))
        colour = GREY if abs(value) <= threshold else RED if value > 0 else BLUE
        top, name = 17.0 * row, names[column] if names else f"{noun} {column + 1}"
        shapes += [
            text(label(name, 34), 224, top + 12, "end"),
            tag("rect", x=min(zero, end), y=top + 2, width=abs(end - zero), height=13, fill=colour),
            text(f"{value:.2g}", max(zero, end) + 4, top + 12),
        ]
    caption += f" The bars are the {unit} of its strongest {noun}s." if len(shown) > 1 else ""
    return {"kind": "svg", "svg": _svg(shapes, 590, 17 * len(shown) + 4, caption), "text": caption}
