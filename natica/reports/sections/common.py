"""The networks that subjects' own decompositions have in common."""

from natica.outputs.naming import with_order
from natica.reports.blocks import Block, heading, table
from natica.reports.browser import THRESHOLD, Catalogue, browser
from natica.reports.components import (
    closest_table,
    strongest_first,
)
from natica.reports.figures import group_charts
from natica.reports.figures.evoked import evoked_blocks
from natica.reports.grids import components_by_features
from natica.reports.networks.model import map_key, threshold_for
from natica.reports.pooled import at_order, pooled_lags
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
    volumes = brain.volumes(outputs.path(desc, "components")) if len(networks) else []
    is_matched = outputs.has(with_order("matched", order), "members")
    part.detail.append(heading(f"Common networks{at_order(order)}"))
    shown = networks.filter(["network", "feature", "n_subjects", "similarity", "members"])
    members = shown.assign(members=networks["members"].str.replace(",", ", "))
    caption = (
        "The networks that follow a feature. n_subjects have the map, and agree at |r| = "
        "similarity."
    )
    part.detail.append(table(members, caption))
    if len(networks):
        caption = "Their clusters beyond |z| = 3.29. These describe the maps."
        part.detail.append(table(outputs.table(desc, "clusters"), caption))
    if is_matched:
        part.detail += _matched_networks(view, order)
        return
    if layers := {
        name: brain.layer(map_key(desc, name), name, volume, threshold_for(volume, THRESHOLD), "z")
        for name, volume in zip(networks["network"], volumes, strict=True)
    }:
        part.detail.append(brain.viewer(list(layers.values()), "Each is the mean of its maps."))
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
    volumes = brain.volumes(outputs.path(desc, "components"))
    budget = view.budget // len(outputs.orders("common"))
    browsed = browser(
        brain, volumes, Catalogue(metrics, correlations, desc=desc), view.wanted(desc), budget
    )
    blocks = [heading(f"All networks that subjects share{at_order(order)}"), browsed]
    if len(correlations):
        blocks += [components_by_features(correlations), closest_table(correlations)]
    blocks += sharing_blocks(outputs, common, view.settings.alpha)
    return (
        blocks + evoked_blocks(outputs, common, view.settings.alpha) + pooled_lags(outputs, common)
    )
