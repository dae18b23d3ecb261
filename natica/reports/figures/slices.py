"""Maps of a volume, as sections through its anatomy."""

from functools import lru_cache
from typing import Any, Self

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec
from PIL import Image
from scipy.ndimage import affine_transform

from natica.geometry.anatomy import is_in_mni
from natica.geometry.base import Atlas
from natica.geometry.mni import template_file
from natica.geometry.volume import Grid
from natica.methods.arrays import Array
from natica.reports.blocks import Block
from natica.reports.figures.painting import as_picture, pack, paint, peak_of, side_by_side, top_of

_TEMPLATE_SPACES = ("_space-MNI152", "_space-IXI549")
_ANATOMY_MM = 2.0
_THINNEST_TILE = 12


class Sections:
    """A volume turned to right-anterior-superior."""

    def __init__(
        self, grid: Grid, anatomy: Array | None, regions: Array | None = None, n_regions: int = 0
    ) -> None:
        """Without ``anatomy`` the MNI152 template serves. With ``regions``, maps are of those."""
        self._turn, self._regions = nib.io_orientation(grid.affine), regions
        self._n_regions, self.is_on_template = n_regions, anatomy is None
        shape = nib.apply_orientation(np.broadcast_to(0, grid.shape), self._turn).shape
        affine = grid.affine @ nib.orientations.inv_ornt_aff(self._turn, grid.shape)
        self._grid = Grid.of(shape, affine)
        self._extent = self._grid.voxel_size * shape
        if anatomy is None:
            anatomy = _template_on(self._grid)
        else:
            anatomy = nib.apply_orientation(anatomy.astype(np.float32), self._turn)
        brightest = np.percentile(anatomy[anatomy > 0], 99) if (anatomy > 0).any() else 1
        self._anatomy: Any = (np.clip(anatomy / brightest, 0, 1) * 50).astype(np.uint8) * 4
        # A plane is worth showing where both of its sides are more than a slice or two.
        planes = [axis for axis in range(3) if min(np.delete(shape, axis)) > 2]
        self._planes = planes or [2 - int(np.argmin(shape[::-1]))]

    @classmethod
    def of_run(cls, grid: Grid, name: str, mean: Array, mask: Array) -> Self:
        """On the template where the file's name says so, and otherwise on the mean image."""
        if any(space in name for space in _TEMPLATE_SPACES):
            return cls(grid, None)
        return cls(grid, mask if mean.mean() < 0.05 * mean.std() else mean)  # demeaned data

    @classmethod
    def of_atlas(cls, atlas: Atlas, grid: Grid) -> Self:
        """Regions painted on the template, or in another space on their atlas in shades of gray."""
        steps = np.maximum(np.round(_ANATOMY_MM / grid.voxel_size), 1).astype(int)
        regions = atlas.regions[:: steps[0], :: steps[1], :: steps[2]]
        held = np.argwhere(regions)
        first, last = np.maximum(held.min(axis=0) - 2, 0), held.max(axis=0) + 3
        regions = regions[tuple(map(slice, first, last))]
        affine = grid.affine @ from_matvec(np.diag(steps), first * steps)
        shades = None if is_in_mni(atlas) else np.where(regions > 0, 10 + regions * 3 % 7, 0)
        return cls(Grid.of(regions.shape, affine), shades, regions, len(atlas.names))

    def show(self, values: Array) -> Array:
        if self._regions is not None:
            values = np.append(np.float32(0), values)[self._regions]
        return nib.apply_orientation(values, self._turn)

    def values(self, volume: Array) -> Array:
        """Of a painted map, each region's value."""
        values = np.zeros(self._n_regions + 1, volume.dtype)
        values[self._turned_regions] = volume
        return values[1:]

    def picture(self, volume: Array, threshold: float, unit: str, caption: str) -> Block:
        """Sections through the map's peak."""
        peak, top = peak_of(volume), top_of(volume, threshold)
        cuts = [(axis, peak[axis]) for axis in self._planes]
        tiles = []
        for axis, index in cuts:
            where = self._grid.affine[axis] @ [*np.where(np.arange(3) == axis, index, peak), 1]
            tile = self._tile(volume, axis, index, threshold, 230)
            tiles.append((tile, "L" if axis else "P", f"{'xyz'[axis]} = {where:.0f}"))
        return as_picture(side_by_side(tiles, threshold, top, unit), caption)

    def asset(self) -> dict[str, Any]:
        return {
            "anatomy": pack(self._anatomy),
            "anatomyShape": self._anatomy.shape,
            "shape": self._grid.shape,
            "affine": self._grid.affine[:3].tolist(),
            "extent": self._extent.tolist(),
            "planes": self._planes,
            "regions": self._regions is not None and pack(self._turned_regions.astype("<u2")),
        }

    def image(self, volume: Array | None = None) -> Any:
        """A map that `show` gave as a NIfTI image; without one, the anatomy."""
        if volume is not None:
            return nib.Nifti1Image(np.asarray(volume, np.float32), self._grid.affine)
        zoom = _zoom(self._grid, self._anatomy.shape)
        return nib.Nifti1Image(self._anatomy.astype(np.float32), self._grid.affine @ zoom)

    @property
    def planes(self) -> str:
        return "".join("xyz"[axis] for axis in self._planes)

    @property
    def _turned_regions(self) -> Array:
        return nib.apply_orientation(self._regions, self._turn)

    def _tile(
        self, volume: Array, axis: int, index: int, threshold: float, size: int
    ) -> Image.Image:
        sides = np.delete(self._extent, axis) * size / self._extent.max()
        width, height = (max(round(pixels), _THINNEST_TILE) for pixels in sides)
        finer = int((index + 0.5) * self._anatomy.shape[axis] / volume.shape[axis])
        between = Image.Resampling.BILINEAR if self._regions is None else Image.Resampling.NEAREST

        def enlarged(plane: Array) -> Array:
            image = Image.fromarray(np.ascontiguousarray(plane.T[::-1], np.float32))
            return np.asarray(image.resize((width, height), between))

        grey, values = enlarged(self._anatomy.take(finer, axis)), enlarged(volume.take(index, axis))
        return paint(grey, values, threshold, top_of(volume, threshold))


@lru_cache(maxsize=2)
def _template_on(grid: Grid) -> Array:
    """The template over the grid's field of view, in voxels of about `_ANATOMY_MM`."""
    template = nib.Nifti1Image.from_filename(template_file("t1"))
    shape = np.maximum(np.round(grid.voxel_size * grid.shape / _ANATOMY_MM), 1).astype(int)
    mapping = np.linalg.inv(template.affine) @ grid.affine @ _zoom(grid, shape)
    stored = np.asarray(template.dataobj.get_unscaled())
    return affine_transform(stored, mapping, 0, tuple(shape), np.float32, order=1)


def _zoom(grid: Grid, shape: Any) -> Array:
    """From the voxels of another ``shape`` over the same field of view to the grid's."""
    zoom = np.diag([*np.divide(grid.shape, shape), 1.0])
    zoom[:3, 3] = (zoom.diagonal()[:3] - 1) / 2
    return zoom
