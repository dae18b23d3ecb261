"""The charts of a network's printed figure. Each returns its sentence of the caption."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from natica.reports.courses import clock
from natica.reports.figures.canvas import BLUE, GREY, label
from natica.reports.figures.svg_charts import COLOURS, INK, feature_legend
from natica.reports.networks.model import Effect, Network

_MM_PER_LABEL = 2.2


def draw_subjects(axes: Any, effects: Sequence[Effect], millimetres: float) -> str:
    labels = list(dict.fromkeys(one for effect in effects for one in effect.subjects))
    at = len(labels) + max(len(labels) / 12, 0.5)
    for number, (effect, colour) in enumerate(zip(effects, COLOURS, strict=False)):
        places = [labels.index(one) for one in effect.subjects]
        axes.plot(places, list(effect.subjects.values()), "o", color=colour, markersize=2.5)
        place = at + number * max(len(labels) / 30, 0.3)
        axes.plot([place] * 2, [effect.low, effect.high], color=colour)
        axes.plot(place, effect.r, "s", color=colour, markersize=3.5)
    step = int(np.ceil(len(labels) * _MM_PER_LABEL / (0.7 * millimetres))) or 1
    ticks = [label(one, 8) for one in labels[::step]]
    axes.set_xticks([*range(0, len(labels), step), at], [*ticks, "group"], rotation=90, size=6)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(ylabel=effects[0].of_subjects if labels else "r", xlabel="subject" if labels else "")
    has_interval = any(np.isfinite(one.low) for one in effects)
    group = f"the square is the group's{', with its 95% interval' * has_interval}"
    return f"Each subject's {effects[0].of_subjects}; {group}."


def draw_course(axes: Any, network: Network, millimetres: float) -> str:
    course = network.course
    assert course
    axis, spread = course.axis, np.nanstd(course.values)
    named: list[str] = []
    lowest = np.nanmin(course.values)

    def line(values: Any, **style: Any) -> None:
        x, y = (np.insert(one.astype(float), axis.breaks, np.nan) for one in (axis.places, values))
        axes.plot(x, y, **style)

    line(course.values, color=INK, linewidth=0.7, zorder=3, label=course.title)
    for effect, colour in zip(network.drawn, COLOURS, strict=False):
        if (feature := course.feature(effect.name, effect.lag)) is None:
            continue
        feature = feature * np.sign(effect.r or 1) * spread
        if named:  # the others go below
            feature = np.interp(feature, (feature.min(), feature.max()), (-2 * spread, 0)) + lowest
        lowest = min(lowest, feature.min())
        line(feature, color=colour, linewidth=0.5, label=f" {feature_legend(effect)}")
        named.append(effect.name)
    times = []
    for number, row in enumerate(network.moments.itertuples(), 1):
        if (place := axis.place_of(row.run, row.stimulus, row.peak_time)) is not None:
            axes.annotate(
                number,
                (place, row.mean),
                (0, 1),
                textcoords="offset points",
                ha="center",
                color=BLUE,
                weight="bold",
            )
            times.append(f"{number}, {clock(row.time)}")
    for one in axis.stretches[1:]:
        axes.axvline(one.place, color=GREY, linewidth=0.5)
    ticks = axis.ticks(int(millimetres / 14))
    axes.set_xticks([place for place, _ in ticks], [text for _, text in ticks])
    axes.set(xlabel="time in the stimulus (min:s)", ylabel="SD", xmargin=0)
    columns = 4 if millimetres > 130 else 2
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1.02), ncols=columns, borderaxespad=0, handlelength=1
    )
    features = (
        f", with {', '.join(named)}, cleaned alike and drawn to an arbitrary scale" if named else ""
    )
    moments = (
        f" Its highest peaks are responses to these times: {'; '.join(times)}." if times else ""
    )
    return f"{course.title}{features}.{moments}"


def draw_evoked(axes: Any, evoked: pd.DataFrame, alpha: float) -> str:
    for (event, rows), colour in zip(evoked.groupby("event", sort=False), COLOURS, strict=False):
        passed = rows[rows["p_study"] < alpha]
        axes.fill_between(rows["time"], rows["low"], rows["high"], color=colour, alpha=0.2, lw=0)
        axes.plot(rows["time"], rows["mean"], color=colour, label=f" {label(event, 20)}")
        axes.plot(passed["time"], passed["mean"], "o", color=colour, markersize=2.5)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(xlabel="seconds after the onset", ylabel="SD", xmargin=0)
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1.02), ncols=2, borderaxespad=0, handlelength=1
    )
    return f"The mean response to events, with its 95% interval; dots mark p_study < {alpha:g}."


def draw_effects(axes: Any, network: Network, limits: tuple[float, float]) -> None:
    """For the overview: a line for each effect, with the subjects' points faintly below it."""
    for row, (effect, colour) in enumerate(zip(network.drawn, COLOURS, strict=False)):
        own = list(effect.subjects.values())
        axes.plot(own, [row + 0.3] * len(own), "o", color=colour, alpha=0.4, markersize=2.5, mew=0)
        axes.plot([effect.low, effect.high], [row] * 2, color=colour)
        axes.plot(effect.r, row, "s", color=colour, markersize=3.5)
    axes.set_yticks(range(len(network.drawn)), [label(one.name, 14) for one in network.drawn])
    axes.axvline(0, color=GREY, linewidth=0.5)
    axes.set(xlim=limits, ylim=(max(len(network.drawn), 2) - 0.3, -0.9), xlabel="r")
