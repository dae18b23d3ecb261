"""The report's section on covariates and paired conditions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from natica._util.wording import count
from natica.methods.infer.clusters import Z_THRESHOLD
from natica.outputs.naming import with_order
from natica.outputs.results import Outputs, Results
from natica.reports.blocks import Block, heading, table
from natica.reports.brain import Brain
from natica.reports.differences import (
    MOST_TOLD,
    coupling_rows,
    coupling_table,
    measures,
    of_coupling,
)
from natica.reports.figures.canvas import BLUE, chart, label, panels
from natica.reports.names import described, doubts, where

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


def _of_maps(outputs: Outputs, order: int | None, at: str) -> Iterator[str]:
    if not outputs.has(desc := with_order("covariates", order), "clusters"):
        return
    clusters = outputs.table(desc, "clusters").sort_values("p_fwe", kind="stable")
    clusters = described(clusters, outputs, with_order("ica", order))
    names = list(outputs.sidecar(desc, "summary")["Values"])
    for name in names:
        own = clusters[clusters["covariate"] == name]
        for row in own.drop_duplicates("component").head(MOST_TOLD).itertuples():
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
            drawn = passed[passed["covariate"].isin(summary["Values"]) & (measures(passed) == "")]
            for row in drawn.drop_duplicates("covariate").head(MOST_TOLD).itertuples():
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
