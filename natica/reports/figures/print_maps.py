"""A map for a printed figure, drawn by nilearn, with its threshold on the colour bar."""

import warnings
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from natica.geometry.grayordinates import CORTEX, Grayordinates
from natica.geometry.parcels import Parcels
from natica.methods.arrays import Array
from natica.reports.brain import Brain
from natica.reports.figures.canvas import BLUE, GREY, RED, label
from natica.reports.figures.painting import peak_of, top_of
from natica.reports.figures.panels import Panels, inflated
from natica.reports.figures.slices import Sections

_COLOURS = "RdBu_r"
_MOST_BARS = 10


def draw_map(
    figure: Any, place: Any, brain: Brain, volume: Array, threshold: float, unit: str
) -> str:
    """Into a cell of the figure's grid. Returns how the map is shown, for the caption."""
    top, cells = (
        top_of(volume, threshold),
        place.subgridspec(1, 3, width_ratios=(26, 1, 2.5), wspace=0.05),
    )
    if not brain.is_placed:
        _bars(
            figure.add_subplot(place.subgridspec(1, 2, width_ratios=(2, 3))[1]),
            brain,
            volume,
            threshold,
            unit,
        )
        return f"its strongest {brain.grid.units[1]}"
    with warnings.catch_warnings(action="ignore"):  # nilearn remarks on empty sections
        if isinstance(brain.view, Sections):
            shown = _sections(figure.add_subplot(cells[0]), brain.view, volume, threshold, top)
        else:
            shown = _surfaces(figure, cells[0], brain, volume, threshold, top)
    _colour_bar(
        figure.add_subplot(cells[1].subgridspec(3, 1, height_ratios=(1, 6, 1))[1]),
        threshold,
        top,
        unit,
    )
    return shown


def _colours(threshold: float, top: float) -> ListedColormap:
    """Gray within the threshold, and clearly coloured just beyond it."""
    from matplotlib import colormaps

    values = np.linspace(-top, top, 512)
    strength = 0.3 + 0.7 * (np.abs(values) - threshold) / (top - threshold)
    colours = colormaps[_COLOURS](0.5 + np.sign(values) * strength.clip(0.3) / 2)
    return ListedColormap(colours)


def _colour_bar(axes: Any, threshold: float, top: float, unit: str) -> None:
    scale = ScalarMappable(Normalize(-top, top), _colours(threshold, top))
    bar = axes.figure.colorbar(scale, axes)
    axes.axhspan(-threshold, threshold, color="0.85", linewidth=0, zorder=2)
    # A threshold that is small beside the peak gets one number for both of its ticks.
    ticks = {-threshold: f"{-threshold:g}", threshold: f"{threshold:g}"}
    ticks = ticks if threshold > top / 7 else {0: f"\u00b1{threshold:g}"}
    ticks |= {-top: f"{-top:.2g}", top: f"{top:.2g}"}
    bar.set_ticks(list(ticks), labels=list(ticks.values()))
    axes.set_title(unit, pad=3)


def _sections(axes: Any, view: Sections, volume: Array, threshold: float, top: float) -> str:
    from nilearn.plotting import plot_stat_map

    image = view.image(volume)
    peak = (image.affine @ [*peak_of(volume), 1])[:3].round()
    planes = view.planes if len(view.planes) < 3 else "ortho"
    background = {} if view.is_on_template else {"bg_img": view.image()}
    display = plot_stat_map(
        image,
        cut_coords=peak.tolist() if planes == "ortho" else [peak["xyz".index(planes)]],
        display_mode=planes,
        axes=axes,
        threshold=threshold,
        vmax=top,
        cmap=_colours(threshold, top),
        symmetric_cbar=True,
        colorbar=False,
        annotate=False,
        draw_cross=False,
        black_bg=False,
        resampling_interpolation="nearest",
        **background,
    )
    display.annotate(size=6)
    anatomy = "the MNI152 template" if view.is_on_template else "the data's own anatomy"
    return f"sections through its peak, on {anatomy}"


def _surfaces(
    figure: Any, place: Any, brain: Brain, values: Array, threshold: float, top: float
) -> str:
    from nilearn.plotting import plot_surf_stat_map

    grid, by_column = brain.grid, values
    if isinstance(grid, Parcels) and (atlas := grid.painting()):
        grid, values = atlas.grid, np.append(0, values)[atlas.regions]
    assert isinstance(grid, Grayordinates)
    sides = [(one, span, mesh) for one, span in grid.spans() if (mesh := grid.mesh(one))]
    assert isinstance(brain.view, Panels)
    has_nuclei = (columns := brain.view.subcortex) is not None
    cells = iter(place.subgridspec(1, 2 * len(sides) + has_nuclei, wspace=0))
    for one, span, mesh in sides:
        own, (points, grey) = np.zeros(one.n_vertices), inflated(mesh)
        own[one.places], hemisphere = values[span], ("left", "right")[CORTEX.index(one.name)]
        for face in ("lateral", "medial"):
            axes = figure.add_subplot(next(cells), projection="3d")
            plot_surf_stat_map(
                (points, mesh.triangles),
                own,
                bg_map=np.where(grey > grey.min(), 0.25, 0.5),
                hemi=hemisphere,
                view=face,
                threshold=threshold,
                vmax=top,
                cmap=_colours(threshold, top),
                symmetric_cbar=True,
                colorbar=False,
                axes=axes,
            )
            axes.set_box_aspect(None, zoom=1.35)
            axes.set_rasterized(True)  # as vectors, the triangles would take megabytes
            box = axes.get_position()
            figure.text(
                (box.x0 + box.x1) / 2,
                box.y0,
                f"{hemisphere}, {face}",
                ha="center",
                va="top",
                size=6,
            )
    if columns is not None:
        axes = figure.add_subplot(next(cells))
        painted = np.append(0, by_column)[columns]
        axes.imshow(np.ma.masked_equal(columns > 0, 0), cmap=ListedColormap(["0.75"]))
        shown = np.ma.masked_inside(painted, -threshold, threshold)
        axes.imshow(
            shown, cmap=_colours(threshold, top), vmin=-top, vmax=top, interpolation="nearest"
        )
        axes.axis("off")
    return "the inflated cortex" + (", and axial sections of the nuclei" if has_nuclei else "")


def _bars(axes: Any, brain: Brain, values: Array, threshold: float, unit: str) -> None:
    shown = [i for i in np.argsort(-np.abs(values))[:_MOST_BARS].tolist() if values[i]]
    colours = [GREY if abs(v) <= threshold else RED if v > 0 else BLUE for v in values[shown]]
    axes.barh(range(len(shown)), values[shown], color=colours)
    names = [brain.names[i] if brain.names else f"{brain.grid.units[0]} {i + 1}" for i in shown]
    axes.set_yticks(range(len(shown)), [label(name, 24) for name in names], size=6)
    axes.set(
        xlabel=f"{unit}; gray within \u00b1{threshold:g}", ylim=(max(len(shown), 3) - 0.5, -0.5)
    )
