"""Saying in words where a map lies."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from natica.geometry.anatomy import Anatomy, is_in_mni
from natica.geometry.base import Atlas, Mask
from natica.geometry.standard_atlases import OUTSIDE, NoAtlasError, standard_atlas
from natica.inputs.atlas import load_atlas
from natica.inputs.model import Regions
from natica.inputs.region_names import Place, places_of
from natica.methods.arrays import Array
from natica.methods.describe.artefacts import strength

WIDESPREAD, NO_PEAK = "widespread", "no clear peak"

_MOST_PLACES = 3
_ENOUGH, _LEAST_TOGETHER, _LEAST_EACH = 0.6, 1 / 3, 0.1
"""Shares of a map's strength."""
_FEW_COLUMNS = 2000
_ONE_SIDE = 0.8
_OFF_MIDLINE = 15.0
"""In mm. A region whose centre is nearer to the midline may have a half on either side."""
_SIDELESS = ("brainstem", "third ventricle", "fourth ventricle", "white matter", OUTSIDE)
_LEAST_NAMED = _MOSTLY = 0.5


@dataclass(frozen=True)
class Gazetteer:
    """The named place, and the side, of each column of a mask."""

    title: str
    """The atlas."""
    words: tuple[str, ...]
    places: Array
    """Indices into ``words``; one beyond the last for a column that has no name."""
    sides: Array
    """-1 for left, 1 for right, 0 where it is not known."""
    regions: Array
    """Each column's region, by the atlas's own name for it."""
    networks: Self | None = None
    """Where the user's atlas names networks and not places: that one."""

    @classmethod
    def find(
        cls, mask: Mask, anatomy: Anatomy, regions: Regions | None = None, oriented: bool = True
    ) -> Self:
        """From the user's atlas, else the columns' own names, else a standard atlas.

        Raises `NoAtlasError` where none of them fits.
        """
        found = cls._of(*_atlas_for(mask, anatomy, regions or Regions()), mask, anatomy, oriented)
        if not anatomy.doubt and 2 * sum(map(_is_network, found.words)) > len(found.words):
            with suppress(NoAtlasError):
                standard = standard_atlas(mask.grid)
                places = cls._of(standard.title, standard.atlas, mask, anatomy, oriented)
                return replace(places, networks=found)
        return found

    @classmethod
    def _of(cls, title: str, atlas: Atlas, mask: Mask, anatomy: Anatomy, oriented: bool) -> Self:
        named = places_of(atlas.names)
        words = tuple(dict.fromkeys(place.words for place in named.values()))
        numbers, index = np.unique(mask.take(atlas.regions), return_inverse=True)
        own = [named.get(number, Place("")) for number in numbers.tolist()]
        places = np.array([(*words, "").index(place.words) for place in own])[index]
        sides = np.array([place.side for place in own])[index]
        if not anatomy.doubt and not sides.any():
            x = np.nan_to_num(mask.positions()[:, 0])
            sides = np.sign(x) * (np.abs(x) > _OFF_MIDLINE * mask.grid.has_few_regions)
        names = np.array([atlas.names.get(number, "") for number in numbers.tolist()], object)
        return cls(title, words, places, sides * oriented, names[index])

    def names(self) -> tuple[list[str], Array]:
        """Every distinct place in words, and each column's index among them."""
        own, words = self.networks or self, (*self.words, "")
        regions, _ = pd.factorize(own.regions)
        keys = (regions * len(words) + self.places) * 3 + self.sides.astype(int) + 1
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        names = []
        for column in first:
            place, region = words[self.places[column]], own.regions[column]
            side = ("", "right ", "left ")[int(self.sides[column]) * (place not in _SIDELESS)]
            exact = f" ({region})" if region and region != place else ""
            names.append(f"{side}{place}{exact}" if place else region)
        return names, index

    def labels(self, maps: Array, have_peaks: Array, mask: Mask) -> list[str | None]:
        """Each map's `label`. Maps that would have the same one are told apart by their peaks."""
        found = list(map(self.label, maps, have_peaks))
        for number, label in enumerate(alike := list(found)):
            if label and label != NO_PEAK and alike.count(label) > 1:
                peak = mask.grid.locate(mask.columns[maps[number].argmax()])
                if not np.isnan(peak["x"]):
                    found[number] = "{}, peak at {x:z.0f} {y:z.0f} {z:z.0f} mm".format(
                        label, **peak
                    )
                elif "region" in peak:
                    found[number] = f"{label}, peak in {peak['region']}"
        return found

    def label(self, values: Array, has_peak: bool = True) -> str | None:
        """The few places that hold most of a z-scored map's positive `strength`, strongest first.

        None if the map lies mostly where the atlas has no names. ``has_peak`` says whether any
        columns stand out from the map's background, which a few regions are too few to tell.
        """
        if not has_peak and len(values) > _FEW_COLUMNS:
            return NO_PEAK
        weights = strength(values)
        weights = weights / max(weights.sum(), 1e-30)
        where = self._where(weights)
        if not (networks := self.networks):
            return where
        shares = np.bincount(networks.places, weights, len(networks.words) + 1)[:-1]
        if shares.max() < _MOSTLY:
            return where
        return f"{where or WIDESPREAD}, in the {networks.words[shares.argmax()]}"

    def _where(self, weights: Array) -> str | None:
        shares = np.bincount(self.places, weights, len(self.words) + 1)[:-1]
        chosen: list[int] = []
        for place in np.argsort(-shares, kind="stable")[:_MOST_PLACES].tolist():
            if shares[chosen].sum() < _ENOUGH and shares[place] >= _LEAST_EACH:
                chosen.append(place)
        if shares[chosen].sum() < _LEAST_TOGETHER:
            return WIDESPREAD if shares.sum() > _LEAST_NAMED else None
        return _phrase([(self._side(place, weights), self.words[place]) for place in chosen])

    def _side(self, place: int, weights: Array) -> str:
        own = weights * (self.places == place)
        left, right = own[self.sides < 0].sum(), own[self.sides > 0].sum()
        if self.words[place] in _SIDELESS or left + right < own.sum() / 2:
            return ""
        if max(left, right) < _ONE_SIDE * (left + right):
            return "bilateral"
        return "left" if left > right else "right"


def _atlas_for(mask: Mask, anatomy: Anatomy, regions: Regions) -> tuple[str, Atlas]:
    grid = mask.grid
    if regions.atlas:
        atlas = load_atlas(regions.atlas, regions.atlas_labels)
        if anatomy.is_elsewhere and not grid.same_places(atlas.grid) and is_in_mni(atlas):
            raise NoAtlasError(f"--atlas is in MNI space and the images are not: {anatomy.doubt}")
        if _has_names(atlas):
            return regions.atlas.name, grid.take_atlas(atlas, regions.atlas)
    if (own := grid.own_atlas()) and _has_names(own):
        return "the regions' own names", own
    if anatomy.doubt:
        raise NoAtlasError(
            f"the images are not known to be in MNI space ({anatomy.doubt}); give --atlas with "
            "named regions in their own space"
        )
    standard = standard_atlas(grid)
    return standard.title, standard.atlas


def _is_network(words: str) -> bool:
    return words.endswith(" network")


def _has_names(atlas: Atlas) -> bool:
    return len(places_of(atlas.names)) >= _LEAST_NAMED * len(atlas.names)


def _phrase(parts: list[tuple[str, str]]) -> str:
    """``left precentral and postcentral``: a side is said once for the places that share it."""
    by_side: dict[str, list[str]] = {}
    for side, words in parts:
        if (side, words) == ("bilateral", "lateral ventricle"):
            side, words = "", "lateral ventricles"
        by_side.setdefault(side, []).append(words)
    return "; ".join(f"{side} {_joined(places)}".strip() for side, places in by_side.items())


def _joined(places: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(places[:-1]), places[-1]]))
