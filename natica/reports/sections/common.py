"""The networks that subjects' own decompositions have in common."""

from natica.outputs.naming import with_order
from natica.outputs.results import Results
from natica.reports.blocks import Block, heading, table
from natica.reports.brain import layer
from natica.reports.browser import THRESHOLD, Catalogue, browser
from natica.reports.components import (
    MOST_SHOWN,
    closest_table,
    strongest_first,
)
from natica.reports.figures import group_charts
from natica.reports.figures.evoked import evoked_blocks
from natica.reports.grids import components_by_features
from natica.reports.names import where
from natica.reports.pooled import at_order, pooled_lags, subject_bars
from natica.reports.sharing import sharing_blocks, tell_sharing
from natica.reports.verdict import networks_verdict
from natica.reports.view import View

_MOST_FEATURES = 6


def tell(view: View) -> None:
    subjects = view.results.subjects.values()
    if view.n_subjects > 1 and any(
        suffix == "features" for one in subjects for _, suffix in one.paths
    ):
        view.part.findings = networks_verdict(
            view.outputs, view.settings, view.n_subjects, view.parts
        )
    tell_sharing(view, "common")


def draw(view: View) -> None:
    for order in view.outputs.orders("common") if view.n_subjects > 1 else ():
        with view.part.drawing():
            _add_networks(view, order)


def _add_networks(view: View, order: int | None) -> None:
    part, outputs, brain = view.part, view.outputs, view.brain
    desc = with_order("common", order)
    networks, places = outputs.table(desc, "networks"), outputs.table(desc, "embedding")
    distinct = strongest_first(networks).drop_duplicates("network")
    shown = [] if part.lead else distinct.index[:MOST_SHOWN]
    layers, pictures = [], {}
    volumes = brain.volumes(outputs.path(desc, "components")) if len(networks) else []
    for row, volume in zip(networks.itertuples(), volumes, strict=True):
        if row.Index in distinct.index:
            layers.append(layer(f"{row.network}: {row.feature}", volume, THRESHOLD, "z"))
        if row.Index in shown:
            caption = (
                f"{row.network}{where(row)}, which follows {row.feature}: the mean of "
                f"{row.n_subjects} maps."
            )
            pictures[row.Index] = [brain.slices(volume, THRESHOLD, "z", caption)]
            pictures[row.Index] += _member_bars(view.results, order, row.network, row.feature)
    part.lead += [block for index in shown for block in pictures[index]]
    part.detail.append(heading(f"Common networks{at_order(order)}"))
    members = networks.assign(members=networks["members"].str.replace(",", ", "))
    caption = "The networks that follow a feature, and that more than half of the subjects show."
    part.detail.append(table(members, caption))
    if layers:
        caption = "Their clusters beyond |z| = 3.29. These describe the maps."
        part.detail.append(table(outputs.table(desc, "clusters"), caption))
    if outputs.has(with_order("matched", order), "members"):
        part.detail += _matched_networks(view, order)
        return
    if layers:
        part.detail.append(brain.viewer(layers, "Click or drag to move through a network's map."))
    pairs = outputs.table(desc, "similarity")
    for feature in pairs["feature"].value_counts().index[:_MOST_FEATURES]:
        own = places[places["feature"] == feature], pairs[pairs["feature"] == feature]
        part.detail.append(group_charts.diffusion_map(*own, feature))


def _matched_networks(view: View, order: int | None) -> list[Block]:
    """All the networks that were tested."""
    outputs, brain = view.outputs, view.brain
    desc, common = with_order("matched", order), with_order("common", order)
    if not outputs.has(desc, "components"):
        return []
    metrics = outputs.table(desc, "members")[["network"]].drop_duplicates()
    metrics = outputs.table(desc, "metrics") if outputs.has(desc, "metrics") else metrics
    correlations = strongest_first(outputs.table(common, "correlations"))
    first = list(correlations.query("selected == True")["component"].unique()[:MOST_SHOWN])
    volumes = brain.volumes(outputs.path(desc, "components"))
    budget = view.budget // len(outputs.orders("common"))
    browsed, _ = browser(brain, volumes, Catalogue(metrics, correlations), first, budget)
    blocks = [heading(f"All networks that subjects share{at_order(order)}"), browsed]
    if len(correlations):
        blocks += [components_by_features(correlations), closest_table(correlations)]
    blocks += sharing_blocks(outputs, common, view.settings.alpha)
    return (
        blocks + evoked_blocks(outputs, common, view.settings.alpha) + pooled_lags(outputs, common)
    )


def _member_bars(results: Results, order: int | None, network: str, feature: str) -> list[Block]:
    assert results.group
    if not results.group.has(desc := with_order("matched", order), "members"):
        return []
    members = results.group.table(desc, "members").query("network == @network")
    chosen = {
        row.subject.removeprefix("sub-"): (row.component, row.sign) for row in members.itertuples()
    }
    return [subject_bars(results, with_order("ica", order), chosen, feature)]
