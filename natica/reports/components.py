"""The section on one decomposition: a subject's own, or the group's."""

from typing import Any

import pandas as pd

from natica._util.wording import count
from natica.outputs.naming import with_order
from natica.outputs.results import Outputs
from natica.reports.blocks import Block, fold, paragraph, table
from natica.reports.browser import Catalogue, Courses, browser
from natica.reports.figures import charts
from natica.reports.grids import components_by_features
from natica.reports.view import View

_LATER = ("lag", "r_lag_low", "r_lag_high", "r_unique", "p_unique", "n_agree_lag")


def selected_rows(outputs: Outputs, desc: str) -> pd.DataFrame:
    return strongest_first(outputs.table(desc, "correlations")).query("selected == True")


def strongest_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(
        "r_lag" if "r_lag" in rows else "r", key=lambda r: -r.astype(float).abs(), kind="stable"
    )


def closest_table(correlations: pd.DataFrame, by: str = "p_study") -> Block:
    closest = strongest_first(correlations)
    closest = closest[closest["selected"] | ~closest["feature"].duplicated()]
    sizes = ("r_lag", by, *_LATER) if by == "p_study" else ("r", by, "n_subjects", "q")
    groups = [name for name in closest if name == "p_groups"]
    caption = (
        "The selected components, and the closest to each feature. The TSV file has more columns."
    )
    if by == "p_study" and "p_unique" in closest:
        caption += " p_unique asks whether the feature holds given the others."
    return table(closest.filter(["component", "feature", "selected", *sizes, *groups]), caption)


def own_courses(outputs: Outputs, desc: str) -> Courses:
    """A subject's."""
    times = charts.joined_times(outputs.sidecar("analysis", "summary")["Runs"])
    features = outputs.table(desc, "features") if outputs.has(desc, "features") else None
    return Courses(times, outputs.table(desc, "mixing"), features)


def describe_components(
    view: View, order: int | None, courses: Courses, budget: int
) -> list[Block]:
    """``budget`` is the bytes for maps in the viewer. A brief section has fewer pictures."""
    outputs, brain, desc = view.outputs, view.brain, with_order("ica", order)
    band, by, brief = view.settings.pass_band, view.settings.select_by, view.is_brief
    info, metrics = outputs.sidecar(desc, "decomposition"), outputs.table(desc, "metrics")
    correlations = strongest_first(outputs.table(desc, "correlations"))
    selected = correlations.query("selected == True")
    first = list(dict.fromkeys([*view.wanted(desc), *selected["component"]]))
    spectra = outputs.table(desc, "spectra") if outputs.has(desc, "spectra") else None
    catalogue = Catalogue(metrics, correlations, courses, spectra, band, desc, by)
    volumes = brain.volumes(outputs.path(desc, "components"))
    blocks = [paragraph(_summary(info, metrics)), browser(brain, volumes, catalogue, first, budget)]
    blocks += [components_by_features(correlations)] if len(correlations) else []
    blocks += _method_charts(outputs, desc, info, metrics)
    if outputs.has(desc, "featurespectra") and not brief:
        spectra = outputs.table(desc, "featurespectra")
        blocks.append(charts.lags_and_spectra(outputs.table(desc, "lags"), spectra, band))
    if len(correlations):
        blocks.append(closest_table(correlations, by))
    if len(selected):
        clusters = outputs.table(desc, "clusters")
        least = brain.grid.count(brain.grid.smallest_cluster)
        blocks.append(
            table(clusters, f"The selected maps' clusters: |z| > 3.29, at least {least}.")
        )
    blocks.append(
        fold("Every component's metrics", [table(metrics, "The metrics that are known.")])
    )
    return blocks


def _summary(info: dict[str, Any], metrics: pd.DataFrame) -> str:
    chosen = "as given" if info["OrderChosenBy"] == "user" else f"by {info['OrderChosenBy']}"
    text = (
        f"{count(len(metrics), 'component')} by {info['Method']}; order {info['Order']}, {chosen}."
    )
    if "BackReconstruction" in info:
        return f"{text} Back-reconstructed from the group's by {info['BackReconstruction']}."
    if "ConvergedRestarts" in info:
        text += f" {info['ConvergedRestarts']} of {info['Restarts']} restarts fully converged."
    if metrics["iq"].notna().any():
        text += f" Mean Iq {metrics['iq'].mean():.2f}."
    if shared := info.get("CanonicalCorrelations"):
        text += f" Canonical correlations run from {shared[0]:.2f} to {shared[-1]:.2f}."
    return text


def _method_charts(
    outputs: Outputs, desc: str, info: dict[str, Any], metrics: pd.DataFrame
) -> list[Block]:
    blocks = []
    if outputs.has(desc, "spectrum"):
        projection = outputs.table(desc, "projection") if outputs.has(desc, "projection") else None
        spectrum = outputs.table(desc, "spectrum")
        blocks.append(charts.order_and_stability(spectrum, info, metrics, projection))
    if outputs.has(desc, "bands"):
        blocks.append(charts.consistency_bands(outputs.table(desc, "bands"), metrics))
    if outputs.has(desc, "power"):
        blocks.append(charts.source_spectra(outputs.table(desc, "power"), info["LogLikelihood"]))
    if "RestartFits" in info:
        references = "; ".join(" + ".join(names) for names in info["References"])
        blocks += [
            paragraph(
                f"Steered by: {references}. Steering can raise r by itself, so judge by p_fwe, "
                "which allows for it and for the choice of restarts."
            ),
            charts.restart_fits(info["RestartFits"], info["Restarts"]),
        ]
    return blocks
