"""Each voxel's correlation with the features."""

from natica._util.wording import count
from natica.geometry.reading import read_map
from natica.methods.infer.clusters import Z_THRESHOLD
from natica.reports.blocks import Block, heading, table
from natica.reports.browser import coarseness
from natica.reports.networks.model import map_key, threshold_for
from natica.reports.verdict import cluster_verdict, ranked_clusters
from natica.reports.view import View

_LEAST_R = 0.2


def tell(view: View, desc: str = "voxelwise") -> None:
    part, outputs = view.part, view.outputs
    part.features += outputs.sidecar(desc, "summary")["Features"]
    if view.is_group:
        _, grid = read_map(outputs.path("analysis", "mask"))
        part.findings += cluster_verdict(
            outputs,
            desc,
            view.n_subjects,
            grid,
            view.settings.alpha,
            view.parts,
            view.brain.place_of,
        )
    else:
        part.summary = count(len(part.features), "correlation map")


def draw(view: View) -> None:
    if view.is_group:
        view.part.detail.append(heading("Correlation maps"))
        draw_pooled(view, "voxelwise")
        return
    view.part.detail.append(
        _maps_of_r(view, "voxelwise", "Each correlation with a feature, untested.")
    )


def draw_pooled(view: View, desc: str) -> None:
    part, outputs, brain = view.part, view.outputs, view.brain
    names, clusters = outputs.sidecar(desc, "summary")["Features"], outputs.table(desc, "clusters")
    part.detail.append(_maps_of_r(view, desc, "The subjects' mean correlation with each feature."))
    maps = zip(names, brain.volumes(outputs.path(f"{desc}FWE", "statmap")), strict=True)
    if layers := [
        brain.layer(
            map_key(f"{desc}FWE", name), f"{name}, significant clusters", own, Z_THRESHOLD, "z"
        )
        for name, own in maps
        if own.any()
    ]:
        part.detail.append(brain.viewer(layers, "Only what is significant."))
    caption = "Clusters beyond |z| = 3.29 whose mass is significant, the strongest first."
    clusters = ranked_clusters(clusters)
    places = [brain.place_of(row) for row in clusters.itertuples()]
    sizes = (
        ["r_lag", "r_lag_low", "r_lag_high"] if "r_lag" in clusters else ["r", "r_low", "r_high"]
    )
    by = "p_study" if "p_study" in clusters else "p_fwe"
    shown = ["feature", "cluster", "peak", "n_voxels", "peak_z", *sizes, "lag", by, "p_unique"]
    part.detail.append(table(clusters.assign(peak=places).filter(shown), caption))


def _maps_of_r(view: View, desc: str, caption: str) -> Block:
    brain, names = view.brain, view.outputs.sidecar(desc, "summary")["Features"]
    layers: list[Block] = []
    plan: dict[str, int] = {}
    for name, volume in zip(names, brain.volumes(view.outputs.path(desc, "statmap")), strict=True):
        known = map_key(desc, name), name, volume, threshold_for(volume, _LEAST_R), "r"
        if not plan:
            size = len(brain.layer(*known)["values"])
            plan = coarseness(names, view.wanted(desc), size, 0, view.budget, brain.can_shrink)
        layers += [brain.layer(*known, plan[name])] if name in plan else []
    return brain.viewer(layers, caption)
