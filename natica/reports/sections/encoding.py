"""The report's section on the encoding model."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from natica._util.wording import count
from natica.geometry.reading import read_map
from natica.outputs.naming import with_order
from natica.outputs.results import Outputs
from natica.reports.blocks import Block, heading, table
from natica.reports.brain import Brain
from natica.reports.figures.canvas import BLUE, GREY, chart, panels
from natica.reports.grids import grid
from natica.reports.names import FOR_DOUBTS, described, doubts, where
from natica.reports.view import View

_MOST_TOLD = 3
_MOST_OF_A_FAMILY = 8
_LEAST_R = 0.1


def tell(view: View) -> None:
    view.part.answer("Encoding model", _told(view))


def _told(view: View) -> Iterator[str]:
    outputs, alpha = view.outputs, view.settings.alpha
    summary = outputs.sidecar("encoding", "summary")
    whose = "" if outputs.name == "group" else f"{outputs.name}'s "
    if not outputs.has("encoding", "scores"):
        yield _of_voxels(outputs, summary)
        return
    scores = _scores(outputs)
    passed = scores[(scores["p_fwe"] < alpha) & (scores["r_held_out"] > 0)]
    view.part.is_predicted = not passed.empty
    for row in passed.head(_MOST_TOLD).itertuples():
        yield (
            f"All features together predict {whose}{row.component}{where(row)} "
            f"({_evidence(row, summary['Families'])}).{doubts(row)}"
        )
    if len(passed) > _MOST_TOLD:
        yield f"They predict {count(len(passed) - _MOST_TOLD, 'more component')}."
    if passed.empty:
        row = next(scores.itertuples())
        yield (
            f"All features together predict no component. The closest is {whose}{row.component} "
            f"({_evidence(row, [])})."
        )


def _scores(outputs: Outputs) -> pd.DataFrame:
    """The best first. In a sweep, the model is fitted at the highest order."""
    scores = outputs.table("encoding", "scores")
    scores = scores.sort_values(["p_fwe", "r_held_out"], ascending=[True, False], kind="stable")
    return described(scores, outputs, with_order("ica", outputs.orders()[-1]))


def _evidence(row: Any, families: list[str]) -> str:
    parts = [f"held-out r = {row.r_held_out:.2f}", f"p_fwe = {row.p_fwe:.2g}"]
    if pd.notna(row.ceiling):
        parts[0] += f", noise ceiling {row.ceiling:.2f}"
    if len(families) > 1 and row.r_held_out > 0:
        shares = (f"{name} {getattr(row, f'share_{name}'):z.0%}" for name in families)
        parts.append(f"shares: {', '.join(shares)}")
    return "; ".join(parts)


def _of_voxels(outputs: Outputs, summary: dict[str, Any]) -> str:
    _, geometry = read_map(outputs.path("analysis", "mask"))
    return (
        f"All features together predict {geometry.count(summary['SignificantVoxels'])} "
        f"(held-out r up to {summary['HighestR']:.2f}; lowest p_fwe = {summary['LowestPFWE']:.2g})."
    )


def draw(view: View) -> None:
    """Only a table where the part is brief."""
    outputs, alpha, whole = view.outputs, view.settings.alpha, not view.is_brief
    if outputs.has("encoding", "statmap"):
        view.part.detail += _maps(outputs, view.brain) if whole else []
        return
    scores = _scores(outputs)
    caption = (
        "Ridge regression on delayed copies of all features, scored on held-out time. The ceiling "
        "is the r that the other subjects' responses show to be possible."
    )
    if max(outputs.sidecar("encoding", "summary").get("SubjectsPerFit", [1])) > 1:
        caption += " Subjects who share a stimulus share one fit, to their mean."
    shown = scores.drop(columns=list(FOR_DOUBTS), errors="ignore")
    blocks = [heading("Encoding model"), table(shown.head(None if whole else 5), caption)]
    if whole:
        blocks.insert(1, _held_out(scores.sort_values("component"), alpha))
        response = outputs.table("encoding", "response")
        for _, row in scores[scores["p_fwe"] < alpha].head(_MOST_TOLD).iterrows():
            blocks.append(_response(response[response["component"] == row["component"]], row))
    view.part.detail += blocks


@chart
def _held_out(scores: pd.DataFrame, alpha: float) -> tuple[Figure, str]:
    figure, (axes,) = panels(1, 1, 2.4, min(3.5 + 0.3 * len(scores), 10.5))
    colours = [BLUE if p < alpha else GREY for p in scores["p_fwe"]]
    axes.bar(range(len(scores)), scores["r_held_out"], color=colours)
    axes.plot(range(len(scores)), scores["ceiling"], "_", color="black", markersize=9)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_xticks(range(0, len(scores), -(-len(scores) // 25)))
    axes.set(xlabel="component", ylabel="held-out r")
    ceiling = " The dashes are the noise ceilings." if scores["ceiling"].notna().any() else ""
    return figure, f"How well each component is predicted; blue where p_fwe < {alpha:g}.{ceiling}"


def _response(rows: pd.DataFrame, scores: pd.Series) -> Block:
    """The families in the order of their shares, each with its strongest features."""
    weights = rows.pivot(index=["family", "feature"], columns="delay", values="weight")
    ranks = (weights**2).sum(axis=1).rename("strength").reset_index()
    ranks["share"] = [scores[f"share_{family}"] for family in ranks["family"]]
    ranks = ranks.sort_values(["share", "strength"], ascending=False)
    shown = weights.iloc[ranks.groupby("family").head(_MOST_OF_A_FAMILY).index].droplevel("family")
    caption = (
        f"The fitted response of {scores['component']} to each feature, by delay. Features that "
        "correlate share their weight, so compare families by their shares, and not by weights."
    )
    if len(shown) < len(weights):
        caption += f" Each family shows its {_MOST_OF_A_FAMILY} strongest features at most."
    return grid(shown.rename(columns="{:g} s".format), "weight", caption)


def _maps(outputs: Outputs, brain: Brain) -> list[Block]:
    names = outputs.sidecar("encoding", "summary")["Maps"]
    maps = zip(names, brain.volumes(outputs.path("encoding", "statmap")), strict=True)
    layers = [
        brain.layer(f"encoding/{n}", n, own, _LEAST_R, "r")
        for n, own in maps
        if n in ("r_held_out", "ceiling")
    ]
    blocks = [heading("Encoding model")]
    (passed,) = brain.volumes(outputs.path("encodingFWE", "statmap"))
    if passed.any():
        caption = "Held-out r, where all features together predict better than chance (p_fwe)."
        blocks.append(
            brain.slices(passed, 0.99 * float(abs(passed[passed != 0]).min()), "r", caption)
        )
    return [*blocks, brain.viewer(layers, "The encoding model's held-out r, untested.")]
