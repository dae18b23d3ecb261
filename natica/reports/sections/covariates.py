"""The report's section on covariates and paired conditions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from natica._util.wording import count
from natica.methods.infer.clusters import Z_THRESHOLD
from natica.methods.infer.covariates import SLOPE
from natica.outputs.naming import with_order
from natica.outputs.results import Outputs, Results
from natica.reports.blocks import Block, heading, table
from natica.reports.brain import Brain
from natica.reports.figures.canvas import BLUE, chart, label, panels
from natica.reports.names import FOR_DOUBTS, described, doubts, maps_of, where

QUESTION = "Differences"
_MOST_TOLD = 3
_MOST_MAPS = 12


def covariate_findings(outputs: Outputs, alpha: float) -> Iterator[str]:
    """For each covariate, what goes with it, or how close it came."""
    orders = outputs.orders()
    for order in orders:
        at = f" at order {order}" if order is not None else ""
        rows = coupling_rows(outputs, with_order("ica", order))
        lines = [*of_coupling(rows, alpha, at), *_of_maps(outputs, order, at)]
        yield from lines
    if len(orders) > 1 and lines:
        yield "These p values are not corrected for the number of orders."


def coupling_rows(outputs: Outputs, desc: str) -> pd.DataFrame | None:
    """The clearest first. The first column names a component, a region or a cluster."""
    if not outputs.has(desc, "covariates"):
        return None
    rows = outputs.table(desc, "covariates").dropna(subset="p_fwe")
    return described(rows.sort_values(["p_fwe", "p"], kind="stable"), outputs, maps_of(desc))


def of_coupling(rows: pd.DataFrame | None, alpha: float, at: str = "") -> Iterator[str]:
    if rows is None:
        return
    unit = rows.columns[0]
    for (name, measure), own in rows.groupby(["covariate", _measures(rows)]):
        # Of a category with several levels, the test of them all decides.
        own = own[own["f"].notna()] if own["f"].notna().any() else own
        passed = own[own["p_fwe"] < alpha]
        for row in passed.head(_MOST_TOLD).itertuples():
            first = f"{row[1]}{where(row)}{at}"
            what = {
                "": f"How closely {first} follows {row.feature}",
                "isc": f"The inter-subject correlation of {first}",
                "isfc": f"The ISFC of {first} with {_partner(row, unit, measure)}",
            }[measure]
            yield f"{what} depends on {name} ({_evidence(row)}).{doubts(row)}"
        if len(passed) > _MOST_TOLD:
            yield f"The table has {len(passed) - _MOST_TOLD} more such effects of {name}."
        if passed.empty:
            row = next(own.itertuples())
            what = f"{measure.upper()}{at}" if measure else f"how {unit}s{at} follow the features"
            other = "" if measure == "isc" else f" with {_partner(row, unit, measure)}"
            yield (
                f"No effect of {name} was found on {what}. The closest is {row[1]}{other} "
                f"({_evidence(row)})."
            )


def _measures(rows: pd.DataFrame) -> pd.Series:
    """``isc`` or ``isfc``, and an empty text for the correlation with a feature."""
    return rows["measure"].fillna("") if "measure" in rows else pd.Series("", rows.index)


def _partner(row: Any, unit: str, measure: str) -> str:
    return getattr(row, f"{unit}_b") if measure == "isfc" else row.feature


def _evidence(row: Any) -> str:
    lag = f", at a lag of {row.lag:+g} s" if abs(getattr(row, "lag", 0)) > 0 else ""
    if pd.notna(row.f):
        return f"F = {row.f:.1f}{lag}; p_fwe = {row.p_fwe:.2g}"
    contrast = f"{row.contrast}: " if row.contrast != SLOPE else ""
    return f"{contrast}t({row.dof}) = {row.t:.1f}{lag}; p_fwe = {row.p_fwe:.2g}"


def _of_maps(outputs: Outputs, order: int | None, at: str) -> Iterator[str]:
    if not outputs.has(desc := with_order("covariates", order), "clusters"):
        return
    clusters = outputs.table(desc, "clusters").sort_values("p_fwe", kind="stable")
    clusters = described(clusters, outputs, with_order("ica", order))
    names = list(outputs.sidecar(desc, "summary")["Values"])
    for name in names:
        own = clusters[clusters["covariate"] == name]
        for row in own.drop_duplicates("component").head(_MOST_TOLD).itertuples():
            n_clusters = count((own["component"] == row.component).sum(), "cluster")
            yield (
                f"The map of {row.component}{where(row)}{at} depends on {name} in {n_clusters} "
                f"(p_fwe = {row.p_fwe:.2g}).{doubts(row)}"
            )
    if without := [name for name in names if name not in set(clusters["covariate"])]:
        yield f"No effect of {' or '.join(without)} was found on the maps{at}."


def covariate_blocks(results: Results, order: int | None, brain: Brain) -> list[Block]:
    outputs = results.group
    assert outputs
    blocks, desc = [], with_order("covariates", order)
    if (rows := coupling_rows(outputs, with_order("ica", order))) is not None:
        passed = rows[rows["p_fwe"] < results.settings.alpha]
        if outputs.has(desc, "summary"):
            summary = outputs.sidecar(desc, "summary")
            drawn = passed[passed["covariate"].isin(summary["Values"]) & (_measures(passed) == "")]
            for row in drawn.drop_duplicates("covariate").head(_MOST_TOLD).itertuples():
                blocks.append(_subjects(results, with_order("ica", order), summary, row))
        blocks.append(coupling_table(rows, results.settings.alpha))
    if outputs.has(desc, "clusters"):
        maps = outputs.sidecar(desc, "summary")["Maps"]
        volumes = zip(maps, brain.volumes(outputs.path(f"{desc}FWE", "statmap")), strict=True)
        layers = [
            brain.layer(f"{desc}/{name}", name, volume, Z_THRESHOLD, "z")
            for one, volume in volumes
            if volume.any() and (name := f"{one['Component']}: {one['Covariate']}")
        ]
        if layers:
            blocks.append(brain.viewer(layers[:_MOST_MAPS], "Where a map depends on a covariate."))
        caption = "The clusters in which a map depends on a covariate."
        blocks.append(table(outputs.table(desc, "clusters"), caption))
    return [heading("Covariates"), *blocks] if blocks else []


def coupling_table(rows: pd.DataFrame, alpha: float) -> Block:
    ranks = rows.groupby(["covariate", _measures(rows)]).cumcount()
    shown = rows[((rows["p_fwe"] < alpha) & (ranks < 20)) | (ranks < 3)]
    shown = shown.sort_values("covariate", kind="stable")
    shown = shown.drop(columns=[*FOR_DOUBTS, "measure"], errors="ignore")
    caption = (
        "The clearest effects on the correlation with a feature, on ISC and on ISFC, each given "
        "the other covariates. p_fwe is corrected within each of these three, not over covariates."
    )
    return table(shown.dropna(axis=1, how="all"), caption)


@chart
def _subjects(results: Results, desc: str, summary: dict[str, Any], row: Any) -> tuple[Figure, str]:
    tables = (results.subjects[one].table(desc, "correlations") for one in summary["Subjects"])
    if results.group and results.group.has(desc, "coupling"):
        tested = results.group.table(desc, "coupling")
        tables = (tested[tested["participant_id"] == f"sub-{one}"] for one in summary["Subjects"])
    r = [
        t.set_index(["component", "feature"])["r"].get((row.component, row.feature)) for t in tables
    ]
    values = summary["Values"][row.covariate]
    figure, (axes,) = panels(1, 1, 2.6, 4.5)
    if isinstance(values[0], str):
        places, levels = pd.factorize(np.array(values), sort=True)
        values = places + np.random.default_rng(0).uniform(-0.12, 0.12, len(places))
        axes.set_xticks(range(len(levels)), [label(level, 12) for level in levels])
        axes.set_xlim(-0.5, len(levels) - 0.5)
    axes.scatter(values, np.array(r, float), 18, BLUE)
    axes.set(xlabel=label(row.covariate), ylabel="r")
    return figure, (
        f"Each subject's correlation of {row.component} with {row.feature}, against "
        f"{row.covariate}. The other covariates are not taken out."
    )
