"""What each component is: where it lies, whether it looks like an artefact, and its thresholds."""

import warnings
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, TraitedSpec, traits

from natica.errors import InputError
from natica.geometry.anatomy import survey
from natica.geometry.standard_atlases import NoAtlasError, installed_files
from natica.inputs.model import Mask, Regions
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.reduce.concatenate import mean_over_subjects
from natica.methods.arrays import Array, zscore
from natica.methods.describe import artefacts
from natica.methods.describe.mixture import mixture_thresholds
from natica.methods.describe.unfiltered import Spectra
from natica.outputs.labels import Gazetteer
from natica.outputs.naming import component_names
from natica.outputs.statements import Statement, Topic, statement

_OF_TIME_COURSES = ("motion_r", "motion_p", "high_frequency_share")
_ATLASES = {
    "Desikan-Killiany": "the Desikan-Killiany atlas [@desikan2006; @fischl2004]",
    "HCP-MMP1.0": "the HCP-MMP1.0 atlas [@glasser2016]",
}
_SIGNS = {
    "edge": "their share at the brain's edge",
    "csf": "their share in cerebrospinal fluid",
    "motion": "their correlation with head motion",
    "high_frequency": "their power at high frequencies",
}


class _MapInputs(InputSpec):
    decomposed = File(exists=True, mandatory=True, desc="from a separation or BackReconstruct")
    regions = traits.Instance(Regions, desc="an atlas to name the maps (default: a standard one)")
    space = traits.Str("", usedefault=True, desc="the images' BIDS space, if their names give one")

    def related_files(self) -> list[Path]:
        return super().related_files() + installed_files()


class _Inputs(_MapInputs):
    prepared = File(exists=True, desc="from PrepareRuns; without it only the maps are judged")
    seed = traits.Int(0, usedefault=True, desc="the random seed")


class _Outputs(TraitedSpec):
    described = File(exists=True, desc="for WriteDecomposition")


class DescribeComponents(Interface):
    """Name one subject's components, flag likely artefacts, and threshold the maps."""

    input_spec = _Inputs
    output_spec = _Outputs
    uses = "seed"

    def cost(self, size: Size) -> Cost:
        values = (size.order + 30) * size.n_voxels + 2e4 * size.n_volumes + 1e7
        return Cost(values, seconds=0.3 + size.order * size.n_voxels / 5e6)

    def _run(self) -> dict[str, Any]:
        decomposed = store.load(self.inputs.decomposed, store.Decomposed)
        found, basis = decomposed.decomposition, decomposed.basis
        unknown = dict.fromkeys(_OF_TIME_COURSES, np.full(len(found.maps), np.nan))
        courses, mean, oriented = store.Described(unknown), None, True
        if path := self._given("prepared"):
            prepared = store.load(path, store.Prepared)
            if prepared.basis.n_volumes != basis.n_volumes:
                cause = "it is not the subject that was decomposed"
                raise InputError(path, cause, "Connect the same subject's PrepareRuns.")
            mean, oriented = prepared.mean, prepared.oriented
            courses = _describe_courses(decomposed, prepared, courses, self.inputs.seed)
        described = _describe_maps(self, found.maps, decomposed.mask, courses, mean, oriented)
        return {"described": self._save(described, "described")}


class _GroupInputs(_MapInputs):
    prepared = traits.List(File(exists=True), mandatory=True, desc="from PrepareRuns, per subject")
    subjects = traits.List(File(exists=True), mandatory=True, desc="from DescribeComponents")


class DescribeGroup(Interface):
    """The same for a group's components. What time courses tell is the median over subjects."""

    input_spec = _GroupInputs
    output_spec = _Outputs

    def cost(self, size: Size) -> Cost:
        values = (3 * size.order + 30) * size.n_voxels + 1e7
        return Cost(values, seconds=0.3 + size.order * size.n_voxels / 5e6 + size.n_subjects / 100)

    def _run(self) -> dict[str, Any]:
        decomposed = store.load(self.inputs.decomposed, store.Decomposed)
        maps, mask = decomposed.decomposition.maps, decomposed.mask
        if maps.shape[1] != mask.n_voxels:
            maps = zscore(mean_over_subjects(maps, mask), axis=1)
        mean, oriented = _mean_image(self.inputs.prepared)
        subjects = [deepcopy(store.load(path, store.Described)) for path in self.inputs.subjects]
        spectra = [one.spectra for one in subjects if one.spectra]
        courses = store.Described(
            {name: _median([one.columns[name] for one in subjects]) for name in _OF_TIME_COURSES},
            Spectra.mean(spectra) if spectra else None,
            float(_median([one.high_limit for one in subjects])),
        )
        described = _describe_maps(self, maps, mask, courses, mean, oriented)
        described.columns["n_artefact"] = np.sum([one.columns["artefact"] for one in subjects], 0)
        return {"described": self._save(described, "described")}


def describe_networks(
    interface: Interface, maps: Array, mask: Mask, members: list[pd.DataFrame]
) -> store.Described:
    """As `DescribeGroup`, for the z-scored mean maps of components that were matched.

    Each network's ``members`` have their subject's ``index`` and their ``component``. The interface
    has the inputs ``regions``, ``space``, and if they are known ``prepared`` and ``described``.
    """
    subjects = [deepcopy(store.load(path, store.Described)) for path in interface.inputs.described]
    names = [*_OF_TIME_COURSES, "artefact"]
    courses, counts = (
        np.full((len(maps), len(_OF_TIME_COURSES)), np.nan),
        np.full(len(maps), np.nan),
    )
    tables = [pd.DataFrame({name: one.columns[name] for name in names}) for one in subjects]
    tables = [table.set_axis(component_names(len(table))).astype(float) for table in tables]
    for number, own in enumerate(members if subjects else ()):
        pairs = zip(own["index"], own["component"], strict=True)
        rows = np.array([tables[index].loc[component] for index, component in pairs])
        courses[number], counts[number] = _median(list(rows[:, :-1])), rows[:, -1].sum()
    limit = float(_median([one.high_limit for one in subjects])) if subjects else np.nan
    told = store.Described(dict(zip(_OF_TIME_COURSES, courses.T, strict=True)), None, limit)
    described = _describe_maps(interface, maps, mask, told, *_mean_image(interface.inputs.prepared))
    described.columns["n_artefact"] = counts.astype(int) if subjects else counts
    return described


def _mean_image(paths: list[str]) -> tuple[Array | None, bool]:
    """The subjects' mean images added up, and whether all their headers tell left from right."""
    total, oriented = np.zeros(()), True
    for path in paths:
        prepared = store.load(path, store.Prepared)
        total, oriented = total + prepared.mean, oriented and prepared.oriented
    return total if paths else None, oriented


def _median(values: list[Any]) -> Array:
    """Over the subjects in whom it could be measured."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, axis=0)


def _describe_courses(
    decomposed: store.Decomposed, prepared: store.Prepared, unknown: store.Described, seed: int
) -> store.Described:
    found, basis, columns = decomposed.decomposition, prepared.basis, dict(unknown.columns)
    if prepared.motion is not None:
        columns["motion_r"], columns["motion_p"] = artefacts.follows_motion(
            found.time_courses, prepared.motion, basis, seed
        )
    if prepared.unfiltered is None:
        return store.Described(columns)
    present = prepared.mask.take(decomposed.mask.inside)
    spectra = Spectra.of(prepared.unfiltered.time_courses(found.maps, present), basis)
    columns["high_frequency_share"], white = spectra.high_share()
    return store.Described(columns, spectra, artefacts.high_frequency_limit(white))


def _describe_maps(
    interface: Interface,
    maps: Array,
    mask: Mask,
    courses: store.Described,
    mean: Array | None,
    oriented: bool,
) -> store.Described:
    """``courses`` is what the time courses told."""
    maps = np.asarray(maps)
    anatomy = survey(mask, mean, interface.inputs.space)
    labels: list[str | None] = [None] * len(maps)
    thresholds, atlas, notices = mixture_thresholds(maps), None, []
    try:
        gazetteer = Gazetteer.find(mask, anatomy, interface._given("regions"), oriented)
        atlas, labels = gazetteer.title, gazetteer.labels(maps, thresholds.n_high != 0, mask)
    except NoAtlasError as why:
        notices.append(f"The components have no anatomical labels, as {why}.")
    measures = artefacts.zone_shares(maps, anatomy.zones) | courses.columns
    reasons = artefacts.reasons(measures, anatomy.zones, courses.high_limit)
    columns = {
        "label": labels,
        "artefact": np.array([reason is not None for reason in reasons]),
        "artefact_reason": reasons,
        **measures,
        "threshold_high": thresholds.high,
        "threshold_low": thresholds.low,
        "n_above": thresholds.n_high,
        "n_below": thresholds.n_low,
    }
    signs = {"motion": "motion_r", "high_frequency": "high_frequency_share"}
    checks = [
        *anatomy.zones,
        *(s for s, name in signs.items() if np.isfinite(measures[name]).any()),
    ]
    details = {"LabelAtlas": atlas, "ArtefactChecks": checks}
    text = "Maps were thresholded by a mixture of a Gaussian and two gammas [@beckmann2004]."
    interface._say(Topic.DESCRIPTION, text)
    interface._statements += statements_on_components(details)
    return replace(courses, columns=columns, details=details, notices=tuple(notices))


def statements_on_components(details: dict[str, Any]) -> list[Statement]:
    """From a decomposition's ``LabelAtlas`` and ``ArtefactChecks``."""
    said = []
    if atlas := details.get("LabelAtlas"):
        text = f"Components were named from {_ATLASES.get(atlas, '{atlas}')}."
        said.append(statement(Topic.DESCRIPTION, text, atlas=atlas))
    if checks := details.get("ArtefactChecks"):
        signs = (_SIGNS.get(one, f"their share in the {one.replace('_', ' ')}") for one in checks)
        text = f"Likely artefacts were flagged, but not removed, by {', '.join(signs)}"
        said.append(statement(Topic.DESCRIPTION, f"{text} [after @pruim2015]."))
    return said
