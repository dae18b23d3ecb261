"""Each feature's best component in ROI-ICA."""

from natica.methods.infer.clusters import Z_THRESHOLD
from natica.reports.blocks import fold, heading, table
from natica.reports.view import View

_SHOWN = ("order", "feature", "component", "r", "p", "p_study", "selected", "iq", "p_groups")


def draw(view: View) -> None:
    part, outputs, brain = view.part, view.outputs, view.brain
    best = outputs.table("best", "correlations")
    caption = "Each feature's best component. Here p allows for that choice, within its order."
    part.detail += [heading("Best components"), table(best.filter(_SHOWN), caption)]
    if outputs.has("best", "statmap"):
        volumes = zip(
            best.itertuples(), brain.volumes(outputs.path("best", "statmap")), strict=True
        )
        layers = [
            brain.layer(
                f"best/{row.Index}",
                f"{row.feature}, order {row.order}",
                volume,
                Z_THRESHOLD / 3,
                "z",
            )
            for row, volume in volumes
            if row.selected and volume.any()
        ]
        text = (
            "Signed-rank maps with bootstrap cluster correction. They are descriptive: subjects' "
            "maps derive from the group's, so testing them against zero confirms nothing."
        )
        part.detail += [brain.viewer(layers, text)] if layers else []
        clusters = outputs.table("best", "clusters")
        part.detail.append(fold("Their clusters", [table(clusters, "Signed-rank clusters.")]))
