"""Contrasts between features."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from natica._util.wording import listing
from natica.methods.infer.clusters import Z_THRESHOLD
from natica.outputs.naming import with_order
from natica.reports.blocks import heading, table
from natica.reports.names import FOR_DOUBTS, described, doubts, peak_place, where
from natica.reports.networks.model import map_key
from natica.reports.view import View

_MOST_TOLD = 4


def tell(view: View) -> None:
    view.part.answer("Contrast", _told(view))


def _rows(view: View) -> pd.DataFrame:
    """Of all orders, the clearest first. The first column names a component, region or cluster."""
    outputs, tables = view.outputs, []
    maps = "matched" if view.is_group and view.settings.has_own_components else "ica"
    for order in outputs.orders("glm"):
        own = outputs.table(with_order("glm", order), "contrasts").assign(order=order or 0)
        tables.append(described(own, outputs, with_order(maps, order)))
    rows = pd.concat([own for own in tables if len(own)] or tables, ignore_index=True)
    ranked = rows.assign(weakness=-rows.get("r", rows["t"]).astype(float).abs()).dropna(
        subset="p_study"
    )
    return ranked.sort_values(["p_study", "weakness"], kind="stable").drop(columns="weakness")


def _told(view: View) -> Iterator[str]:
    rows, whose = _rows(view), "" if view.is_group else f"{view.outputs.name}'s "
    unit = rows.columns[0]
    for text in dict.fromkeys(view.settings.contrast):
        own = rows[rows["contrast"] == text]
        passed = own[own["p_study"] < view.settings.alpha]
        passed = passed[passed["order"] == next(iter(passed["order"]), 0)]
        for row in passed.head(_MOST_TOLD).itertuples():
            side = "above" if row.r > 0 else "below"
            yield f"{text} is {side} zero in {whose}{_name(row)} ({_evidence(row)}).{doubts(row)}"
        if len(passed) > _MOST_TOLD:
            rest = map(_name, passed[_MOST_TOLD:].itertuples())
            yield f"{text} also differs from zero in {listing(rest, 8)}."
        if len(own) and passed.empty:
            row = next(own.itertuples())
            closest = f"The closest is {whose}{_name(row)} ({_evidence(row)})."
            yield f"{text} differs from zero in no {unit}. {closest}"
        elif own.empty:
            outcome = "differs from zero nowhere" if unit == "cluster" else "could not be tested"
            yield f"{text} {outcome}."


def _name(row: Any) -> str:
    if hasattr(row, "n_voxels"):
        return f"cluster {row.cluster}"
    return f"{row[1]}{where(row)}{f' at order {row.order}' if row.order else ''}"


def _evidence(row: Any) -> str:
    place = f"at {peak_place(row)}, " if hasattr(row, "n_voxels") else ""
    text = f"{place}effect = {row.effect:.2f} SD"
    if row.n_subjects > 1:
        text += f", t({row.n_subjects - 1}) = {row.t:.1f}, the same sign in {row.n_agree} of "
        text += f"{row.n_subjects} subjects"
    return f"{text}; p_study = {row.p_study:.2g}"


def draw(view: View) -> None:
    rows, outputs = _rows(view), view.outputs
    shown = rows[
        (rows["p_study"] < view.settings.alpha) | (rows.groupby("contrast").cumcount() < 3)
    ]
    unwanted = [*FOR_DOUBTS, *([] if rows["order"].any() else ["order"])]
    caption = (
        "The clearest contrasts, each given all other features. The effect is in SDs of the time "
        "course. Judge it by p_study: t takes subjects for independent witnesses of the stimulus."
    )
    blocks = [heading("Contrasts"), table(shown.drop(columns=unwanted, errors="ignore"), caption)]
    if outputs.has("glmFWE", "statmap"):
        volumes = view.brain.volumes(outputs.path("glmFWE", "statmap"))
        maps = zip(view.settings.contrast, volumes, strict=True)
        if layers := [
            view.brain.layer(map_key("glm", text), text, own, Z_THRESHOLD, "z")
            for text, own in maps
            if own.any()
        ]:
            blocks.append(view.brain.viewer(layers, "The contrasts' significant clusters."))
    view.part.detail += blocks
