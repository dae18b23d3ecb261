"""Maps as fixed pictures: of the inflated cortex, of subcortical sections, or of a row of cells."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from natica.geometry.grayordinates import CORTEX, Grayordinates
from natica.geometry.meshes import Mesh
from natica.methods.arrays import Array
from natica.reports.blocks import Block
from natica.reports.figures.painting import as_picture, pack, paint, side_by_side, top_of

_WIDTH = 240
_SECTIONS = 12
_SUBCORTEX = "subcortex, from the top"


@dataclass(frozen=True)
class Panel:
    title: str
    columns: Array
    """For each pixel, the column that it shows, counted from one; zero for none."""
    grey: Array

    def painted(self, values: Array, threshold: float) -> Image.Image:
        shown = np.append(np.float32(0), values)[self.columns]
        return paint(self.grey, shown, threshold, top_of(values, threshold))


class Panels:
    """Pictures whose every pixel belongs to one column, so that painting a map is a look-up."""

    def __init__(self, panels: list[Panel], names: tuple[str, ...] = ()) -> None:
        self._panels, self._names = panels, names

    def show(self, values: Array) -> Array:
        return values

    values = show

    @property
    def subcortex(self) -> Array | None:
        """The columns of its panel, if there is one."""
        return next((one.columns for one in self._panels if one.title == _SUBCORTEX), None)

    def picture(self, values: Array, threshold: float, unit: str, caption: str) -> Block:
        tiles = [(one.painted(values, threshold), "", one.title) for one in self._panels]
        return as_picture(side_by_side(tiles, threshold, top_of(values, threshold), unit), caption)

    def asset(self) -> dict[str, Any]:
        panels = [
            {
                "title": one.title,
                "size": one.grey.shape[::-1],
                "columns": pack(one.columns.T.astype("<i4")),
                "grey": pack(one.grey.T),
            }
            for one in self._panels
        ]
        return {"panels": panels}


def cells(n_columns: int) -> list[Panel]:
    """The columns in their order, row by row, where nothing says where they lie."""
    across = int(np.ceil(np.sqrt(2 * n_columns)))
    numbers = np.arange(1, across * -(-n_columns // across) + 1).reshape(-1, across)
    size = max(2 * _WIDTH // across, 1)
    cell = np.ones((size, size), int)
    cell[-1:] = cell[:, -1:] = size < 4
    columns = np.kron(np.where(numbers <= n_columns, numbers, 0), cell)
    return [Panel("in the file's order", columns, np.where(columns, 70, 0).astype(np.uint8))]


def anatomy(grid: Grayordinates, regions: Array | None = None) -> list[Panel]:
    """Each hemisphere from outside and inside, and the subcortex. Empty without the meshes."""
    panels = _anatomy(grid) if grid.can_smooth else []
    if regions is None:
        return panels
    return [replace(one, columns=np.append(0, regions)[one.columns]) for one in panels]


@lru_cache(maxsize=1)
def _anatomy(grid: Grayordinates) -> list[Panel]:
    panels, voxels = [], np.zeros(grid.volume.size if grid.volume else 0, np.int32)
    for one, span in grid.spans():
        numbers = np.arange(span.start, span.stop) + 1
        if mesh := grid.mesh(one):
            columns = np.zeros(one.n_vertices + 1, np.int32)
            columns[one.places + 1] = numbers
            side = CORTEX.index(one.name)
            points, grey = inflated(mesh)
            for face, direction in (("lateral", 2 * side - 1), ("medial", 1 - 2 * side)):
                vertices, light = _seen_from(direction, points, mesh.triangles)
                shades = (np.append(0, grey)[vertices] * light).astype(np.uint8) // 4 * 4
                panels.append(
                    Panel(f"{('left', 'right')[side]}, {face}", columns[vertices], shades)
                )
        elif not one.n_vertices:
            voxels[one.places] = numbers
    if grid.volume and voxels.any():
        panels.append(_subcortex(voxels.reshape(grid.volume.shape, order="F"), grid.volume.affine))
    return panels


def inflated(mesh: Mesh) -> tuple[Array, Array]:
    """The points once the folds are smoothed out, and a gray that is darker in the sulci."""
    mean = mesh.links.astype(float) / np.maximum(mesh.links.sum(axis=1), 1)[:, None]
    mean, points = mean.tocsr(), mesh.points
    for _ in range(min(len(points) // 160, 1000)):
        points = mean @ points
    a, b, c = points[mesh.triangles.T]
    normals = np.zeros_like(points)
    np.add.at(normals, mesh.triangles, np.cross(b - a, c - a)[:, None])
    height = np.sum((mesh.points - points) * normals, axis=1)
    height /= np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    return points, np.where(height > np.median(height), 200, 140)


def _seen_from(direction: int, points: Array, triangles: Array) -> tuple[Array, Array]:
    """Each pixel's vertex, counted from one, and its lighting; from the left (-1) or right (1)."""
    flat = points[:, 1:] * (direction, -1)
    flat = (flat - flat.min(axis=0)) * (_WIDTH - 1) / np.ptp(flat, axis=0).max()
    sheet = Image.new("I", tuple(flat.max(axis=0).astype(int) + 1), -1)
    draw = ImageDraw.Draw(sheet)
    order = np.argsort(direction * points[triangles, 0].sum(axis=1))
    for number, corners in zip(
        order.tolist(), flat[triangles[order]].reshape(-1, 6).tolist(), strict=True
    ):
        draw.polygon(corners, number)
    seen = np.asarray(sheet)
    corners = triangles[seen]
    pixels = np.moveaxis(np.indices(seen.shape)[::-1], 0, -1)[:, :, None] + 0.5
    nearest = np.linalg.norm(flat[corners] - pixels, axis=-1).argmin(axis=-1)
    vertices = np.take_along_axis(corners, nearest[..., None], -1)[..., 0]
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    facing = np.abs(normals[:, 0]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    return np.where(seen < 0, 0, vertices + 1), 0.35 + 0.65 * facing[seen]


def _subcortex(columns: Array, affine: Array) -> Panel:
    """Evenly spaced axial sections, from the top down, with the left on the left."""
    import nibabel as nib

    columns = nib.apply_orientation(columns, nib.io_orientation(affine))
    held = np.argwhere(columns)
    columns = columns[tuple(map(slice, held.min(axis=0), held.max(axis=0) + 1))]
    levels = (np.arange(_SECTIONS)[::-1] + 0.5) * columns.shape[2] / _SECTIONS
    sections = [np.pad(columns[:, ::-1, int(level)].T, 1) for level in levels]
    sheet = np.block([sections[start : start + 4] for start in range(0, _SECTIONS, 4)])
    return Panel(_SUBCORTEX, sheet, np.where(sheet, 120, 0).astype(np.uint8))
