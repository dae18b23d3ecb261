"""Maps on anatomy, whatever their geometry: as pictures, and for the page's viewer."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from natica.errors import InputError
from natica.geometry.anatomy import survey
from natica.geometry.base import Geometry, Mask
from natica.geometry.grayordinates import Grayordinates
from natica.geometry.parcels import Parcels
from natica.geometry.reading import read_map, read_maps
from natica.geometry.standard_atlases import NoAtlasError
from natica.geometry.volume import Grid
from natica.inputs.model import Regions
from natica.methods.arrays import Array
from natica.outputs.labels import Gazetteer
from natica.outputs.results import Outputs, Results
from natica.reports.blocks import Block, or_note
from natica.reports.figures.painting import pack, peak_of, top_of
from natica.reports.figures.panels import Panels, anatomy, cells
from natica.reports.figures.slices import Sections
from natica.reports.figures.svg_charts import strongest_columns
from natica.reports.names import peak_place

_MOST_NAMED = 3
_LEVELS_TO_THRESHOLD = 16


class Brain:
    """The anatomy behind one subject's or the group's maps."""

    def __init__(self, outputs: Outputs, regions: Regions | None = None) -> None:
        path, self._regions = outputs.path("analysis", "boldref"), regions
        self.mean, self.grid = read_map(path)
        self.names = self.grid.names if isinstance(self.grid, Parcels) else ()
        self._inside = read_map(outputs.path("analysis", "mask"))[0] > 0
        self._space = "".join(re.findall(r"(?:^|_)space-([^_]+)", path.name))
        view: Sections | Panels | None
        if isinstance(self.grid, Grid):
            view = Sections.of_run(self.grid, path.name, self.mean, self._inside)
        else:
            try:
                self.grid = self.grid.with_facts(outputs.sidecar("analysis", "summary"))
                view = _view_of(self.grid)
            except InputError:  # the atlas or the mesh is no longer where it was
                view = None
        self.is_placed = view is not None
        self.view = view or Panels(cells(self.grid.size), self.names)

    @property
    def can_shrink(self) -> bool:
        return isinstance(self.grid, Grid)

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.asset()).encode()).hexdigest()[:12]

    def volumes(self, path: Path) -> Iterator[Array]:
        """The maps of an output file, one at a time, in the form that the other methods take."""
        return map(self.view.show, read_maps(path)[0])

    @or_note
    def slices(self, volume: Array, threshold: float, unit: str, caption: str) -> Block:
        """A picture of one map. For regions, the caption names the strongest."""
        if not self.is_placed:
            return strongest_columns(
                volume, threshold, unit, self.names, self.grid.units[0], caption
            )
        if self.names:
            values = self.view.values(volume)
            top = [i for i in np.argsort(-np.abs(values))[:_MOST_NAMED] if values[i]]
            named = ", ".join(f"{self.names[i]} ({values[i]:.2g})" for i in top)
            caption += f" Strongest: {named}." if top else ""
        return self.view.picture(volume, threshold, unit, caption)

    def place_of(self, cluster: Any) -> str:
        """Where a row of clusters peaks, in words."""
        if self.names or not np.isfinite(cluster.x):
            return peak_place(cluster)
        names, index = self._places
        apart = np.linalg.norm(self._positions - (cluster.x, cluster.y, cluster.z), axis=1)
        return peak_place(cluster, names[index[np.nanargmin(apart)]].split(" (")[0])

    def at_peak(self, values: Array) -> str:
        """Of a map as its file has it."""
        peak = self.grid.locate(int(values.ravel("F").argmax()))
        return f"at {self.place_of(SimpleNamespace(cluster=1, **peak))}"

    def asset(self) -> dict[str, Any]:
        """The background of the viewer, and the name of each place."""
        return self._asset

    def layer(
        self, key: str, name: str, volume: Array, threshold: float, unit: str, coarser: int = 1
    ) -> dict[str, Any]:
        """One map for the viewer, whole, in 255 levels. A volume can have ``coarser`` voxels."""
        values = self.view.values(volume) if self.names else volume
        step = max(float(np.abs(values).max()) / 127, threshold / _LEVELS_TO_THRESHOLD)
        coarser = coarser if self.can_shrink else 1
        levels = np.round(_shrunk(values, coarser) / step).astype(np.int8)
        return {
            "key": key,
            "name": name,
            "values": pack(levels),
            "coarser": coarser,
            "step": step,
            "threshold": threshold,
            "top": top_of(volume, threshold),
            "unit": unit,
            "peak": [int(index) for index in peak_of(volume)],
        }

    def viewer(self, layers: list[dict[str, Any]], caption: str) -> Block:
        """Buttons that open these maps in the page's viewer."""
        return {"kind": "viewer", "text": caption, "data": {"brain": self.key, "layers": layers}}

    @cached_property
    def _positions(self) -> Array:
        return self.grid.positions(np.arange(self.grid.size))

    @cached_property
    def _places(self) -> tuple[list[str], Array]:
        """Names, and each column's. Where there is no atlas, the regions' own or none."""
        with suppress(NoAtlasError, InputError):
            known = survey(Mask(self._inside, self.grid), self.mean, self._space)
            names, index = Gazetteer.find(Mask.everywhere(self.grid), known, self._regions).names()
            if not self.names:
                return names, index
            places = (names[one].split(" (")[0] for one in index)
            both = zip(places, self.names, strict=True)
            names = [
                f"{place} ({own})" if place and place != own.replace("_", " ") else own
                for place, own in both
            ]
            return names, np.arange(len(names))
        return list(self.names) or [""], np.arange(self.grid.size) * bool(self.names)

    @cached_property
    def _asset(self) -> dict[str, Any]:
        names, index = self._places
        index = index.reshape(self.grid.shape, order="F").astype("<u2")
        places = self.view.show(index) if isinstance(self.grid, Grid) else index
        return self.view.asset() | {"names": names, "places": pack(places)}


def brain_of(outputs: Outputs, results: Results) -> Brain:
    """Where there is a group, its background serves for all subjects."""
    own = results.group or outputs
    status, settings = own.path("analysis", "boldref").stat(), results.settings
    regions = Regions(atlas=settings.atlas, atlas_labels=settings.atlas_labels)
    return _brain(own.name, tuple(own.paths.items()), regions, status.st_ctime_ns)


@lru_cache(maxsize=1)
def _brain(name: str, paths: tuple[Any, ...], regions: Regions, _stamp: int) -> Brain:
    return Brain(Outputs(name, dict(paths)), regions)


def _view_of(grid: Geometry) -> Sections | Panels | None:
    regions = None
    names: tuple[str, ...] = ()
    if isinstance(grid, Parcels) and (atlas := grid.painting()):
        if isinstance(atlas.grid, Grid):
            return Sections.of_atlas(atlas, atlas.grid)
        names, regions, grid = grid.names, atlas.regions, atlas.grid
    drawn = anatomy(grid, regions) if isinstance(grid, Grayordinates) else []
    return Panels(drawn, names) if drawn else None


def _shrunk(volume: Array, by: int) -> Array:
    """The middle voxel of each block. A mean would lower every peak."""
    if by == 1:
        return volume
    return volume[np.ix_(*(np.minimum(np.arange(0, n, by) + by // 2, n - 1) for n in volume.shape))]
