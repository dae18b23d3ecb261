"""A card for each network: the blocks that show it whole."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from natica.geometry.reading import read_maps
from natica.methods.arrays import Array
from natica.outputs.results import Outputs
from natica.reports.blocks import Block, or_note
from natica.reports.brain import Brain
from natica.reports.courses import clock
from natica.reports.figures import svg_charts
from natica.reports.figures.painting import peak_of
from natica.reports.networks.model import MOST_EFFECTS, Effect, MapOf, Network, threshold_for

THRESHOLD = 2.3
MOST_CARDS = 24
_MOST_EVOKED = 4


def map_of(where: MapOf, outputs: Outputs, brain: Brain) -> tuple[Array, float]:
    """As `Brain.volumes` gives it, and the threshold to draw it at."""
    values = next(islice(read_maps(outputs.path(where.desc, where.suffix))[0], where.index, None))
    if where.column:
        values = values * (np.array(brain.names) == where.column)
    threshold = threshold_for(values, THRESHOLD) if where.threshold is None else where.threshold
    return brain.view.show(values), threshold


@or_note
def card(network: Network, outputs: Outputs, brain: Brain, alpha: float) -> Block:
    volume, threshold = map_of(network.map, outputs, brain)
    caption = f"Coloured beyond |{network.map.unit}| = {threshold:g}."
    drawn, course = network.drawn, network.course
    with_points = [one for one in drawn if one.subjects]
    events = network.evoked.groupby("event", sort=False) if len(network.evoked) else ()
    colours = [*svg_charts.COLOURS[:MOST_EFFECTS], *[svg_charts.INK] * len(network.effects)]
    every = [*network.effects, *filter(None, [network.isc])]
    colours[len(network.effects) or 1] = svg_charts.INK
    return {
        "kind": "card",
        "title": network.title,
        "name": network.full_name,
        "claim": network.claim,
        "is_finding": network.is_finding,
        "key": network.key,
        "peak": [int(index) for index in peak_of(volume)],
        "members": network.members if len(network.members) > 1 else {},
        "map": brain.slices(volume, threshold, network.map.unit, caption),
        "effects": [_row(*pair) for pair in zip(every, colours, strict=False)],
        "subjects": svg_charts.subject_points(with_points) if with_points else "",
        "course": course and svg_charts.time_course(course, drawn, network.moments),
        "stretches": [[one.run, one.stimulus] for one in course.axis.stretches] if course else [],
        "evoked": [svg_charts.evoked_response(own, alpha) for _, own in events][:_MOST_EVOKED],
        "moments": [_moment(row, network) for row in network.moments.itertuples()],
        "facts": network.facts,
        "cautions": network.cautions,
    }


def _row(effect: Effect, colour: str) -> dict[str, str]:
    lag = f"at {effect.lag:+g} s" if effect.lag else ""
    cells = {"name": effect.name, "size": effect.size, "lag": lag, "p": effect.evidence}
    return cells | {"remark": effect.remark, "colour": colour}


def _moment(row: Any, network: Network) -> dict[str, Any]:
    assert network.course
    has_runs = len({one.run for one in network.course.axis.stretches}) > 1
    said = f"\u201c{row.words}\u201d" if pd.notna(row.words) else ""
    return {
        "clock": clock(row.time) + (f", run {row.run}" if has_runs else ""),
        "peak": float(row.peak_time),
        "run": row.run,
        "stimulus": row.stimulus if pd.notna(row.stimulus) else "",
        "text": " ".join(filter(None, [row.events if pd.notna(row.events) else "", said])),
    }
