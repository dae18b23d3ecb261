"""Each voxel's inter-subject correlation."""

from natica.geometry.reading import read_map
from natica.reports.blocks import heading
from natica.reports.sharing import sharing_blocks, tell_sharing
from natica.reports.view import View

_LEAST_ISC = 0.1


def tell(view: View) -> None:
    _, grid = read_map(view.outputs.path("analysis", "mask"))
    summary = view.outputs.sidecar("isc", "summary")
    view.part.findings.append(
        f"The subjects' responses agree in {grid.count(summary['SignificantVoxels'])} "
        f"(inter-subject correlation up to {summary['HighestISC']:.2f}, FDR {_fdr(view):g})."
    )
    tell_sharing(view, "isc")


def draw(view: View) -> None:
    part, outputs, brain = view.part, view.outputs, view.brain
    (everywhere,) = brain.volumes(outputs.path("isc", "statmap"))
    layers = [brain.layer("isc/ISC", "inter-subject correlation", everywhere, _LEAST_ISC, "r")]
    part.detail += [heading("Inter-subject correlation"), brain.viewer(layers, "Unthresholded.")]
    part.detail += sharing_blocks(outputs, "isc", view.settings.alpha)


def _fdr(view: View) -> float:
    """Formats 1 and 2 always took 0.05."""
    return view.outputs.sidecar("isc", "summary").get("Alpha", 0.05)
