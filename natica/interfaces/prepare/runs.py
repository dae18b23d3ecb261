"""From a subject's images and stimuli to what the analyses work on."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from natica.errors import InputError
from natica.geometry.reading import tells_sides
from natica.inputs.account import account_for
from natica.inputs.atlas import read_roi
from natica.inputs.confounds import read_confounds, read_motion
from natica.inputs.masking import read_voxels
from natica.inputs.model import Grid, Mask, Regions, Run, Scan
from natica.inputs.plan import region_of_interest
from natica.inputs.stimulus.features import Aligned, align_features
from natica.inputs.temporal_basis import build_basis
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.specs import InFile, WrittenSpec
from natica.interfaces.stimulus.features import RESPONSES, Generated
from natica.methods.arrays import Array
from natica.methods.describe.unfiltered import MOST_POOLS, Unfiltered
from natica.methods.nulls.clips import Playlist
from natica.methods.prepare.scaling import has_noise, standardise_with_gains
from natica.outputs.naming import Destination
from natica.outputs.statements import Statement, Topic, statement
from natica.outputs.writing import write_set
from natica.settings import HRF_MODELS, Settings

_VALUES_READ_PER_SECOND = 4e7


class _PrepareInputs(InputSpec):
    scans = traits.List(traits.Instance(Scan), mandatory=True, desc="one subject's runs")
    band = traits.Union(None, traits.Tuple(traits.Float, traits.Float), usedefault=True, desc="Hz")
    confounds = traits.List(traits.Str, usedefault=True, desc="names, patterns or strategies")
    smooth = traits.Union(None, traits.Float, usedefault=True, desc="FWHM in mm")
    scale = traits.Bool(True, usedefault=True, desc="give each voxel unit noise variance")
    regions = traits.Instance(Regions, desc="the region of interest")
    roi_file = InputMultiObject(InFile(), desc="from ROIMask; it is added to regions")


class _PrepareOutputs(TraitedSpec):
    prepared = File(exists=True, desc="the cleaned data, for the steps that follow")


class PrepareRuns(Interface):
    """Mask, smooth, band-pass, remove confounds and scale each run, then join them in time.

    >>> from natica import Settings
    >>> from natica.inputs.discovery import discover_runs
    >>> from natica.simulation.examples import example_files
    >>> (run,), _ = discover_runs([example_files() / "sub-01_bold.nii.gz"], Settings())
    >>> Path(PrepareRuns.of([run.scan], Settings(smooth=6)).run().outputs.prepared).name
    'prepared.natica'
    """

    input_spec = _PrepareInputs
    output_spec = _PrepareOutputs
    uses = (
        "mask mesh atlas atlas_labels tr crop dummy_scans fd_threshold find_blank_volumes "
        "no_filter confounds no_detrend smooth no_scale"
    )

    def cost(self, size: Size) -> Cost:
        reading = size.n_stored / _VALUES_READ_PER_SECOND * (4 if self.inputs.smooth else 1)
        pooled = 3 * min(size.n_voxels, MOST_POOLS) * size.n_volumes
        values = 1.2 * size.n_voxels * (size.n_volumes + size.rank) + pooled
        values += 6 * size.n_basis  # the basis in float64, while it is made
        return Cost(values, seconds=1 + reading)

    def options(self) -> list[str]:
        return [*super().options(), "band"] if self.inputs.band else super().options()

    @classmethod
    def of(cls, scans: list[Scan], settings: Settings) -> "PrepareRuns":
        return cls(
            scans=scans,
            band=settings.pass_band,
            confounds=list(settings.regressors),
            smooth=settings.smooth,
            scale=not settings.no_scale,
            regions=region_of_interest(settings),
        )

    def _run(self) -> dict[str, Any]:
        inputs = self.inputs
        scans = list(inputs.scans)
        regions = self._given("regions") or Regions()
        regions = replace(regions, roi=(*regions.roi, *map(Path, self._given("roi_file") or ())))
        roi = read_roi(scans[0].grid, **asdict(regions))
        voxels = read_voxels(scans, roi=roi, smooth=inputs.smooth)
        basis = build_basis(scans, band=inputs.band, confounds=tuple(inputs.confounds))
        scale, notices = inputs.scale and has_noise(voxels.runs, basis), voxels.notices
        if inputs.scale and not scale:
            notices += (
                f"{scans[0].bold.name}: the voxels are not scaled to unit noise variance, because "
                "a few components explain nearly all of the data and leave no noise to measure.",
            )
        coefficients, gains = standardise_with_gains(voxels.runs, basis, scale=scale)
        mask, confounds = voxels.mask, [read_confounds(scan, inputs.confounds) for scan in scans]
        prepared = store.Prepared(
            coefficients,
            basis,
            mask,
            voxels.mean,
            notices,
            scale,
            unfiltered=Unfiltered.of(voxels.runs, gains, confounds, mask.positions()),
            motion=np.concatenate([read_motion(scan) for scan in scans]),
            oriented=all(tells_sides(scan.bold) for scan in scans),
            confounds=tuple(confounds),
        )
        self._describe(scans, prepared)
        return {"prepared": self._save(prepared, "prepared")}

    def _describe(self, scans: list[Scan], prepared: store.Prepared) -> None:
        inputs, grid = self.inputs, prepared.mask.grid
        say = partial(self._say, Topic.CLEANING, grid=grid)
        say("The analysis took {n} {voxels} per subject.", n=prepared.mask.n_voxels)
        if inputs.smooth and grid.can_smooth:
            along = "" if isinstance(grid, Grid) else ", on the cortex along its mesh"
            say(f"The data were smoothed ({{mm}} mm FWHM){along}.", mm=inputs.smooth)
        detrended = " and linearly detrended" if "trend" in inputs.confounds else ""
        say(f"In each run, each {{voxel}} was centred{detrended}.")
        if band := inputs.band:
            high = [round(min(band[1], 0.5 / scan.tr), 4) for scan in scans]
            text = "It was band-passed by FFT from {low} to {high} Hz [@cong2014]."
            say(text, low=band[0], high=high)
        if names := [name for name in inputs.confounds if name != "trend"]:
            say("Confounds ({names}) were regressed out.", names=", ".join(names))
        if prepared.scaled:
            say("Each {voxel} was scaled to unit noise variance.")


_CENSORED = "Volumes were censored ({reason}), and the others kept their true times."
_LOSSES = {
    "dummy scans": "Dummy scans were dropped from the start of each run ({n} per run).",
    "outside --crop": "Only the volumes from {crop} s of each run were kept.",
    "marked in": "Volumes that an earlier program had marked or removed were censored.",
    "framewise": "Volumes with a {reason} [@power2012] were censored.",
}


class _AlignInputs(InputSpec):
    runs = traits.List(traits.Instance(Run), mandatory=True, desc="one subject's runs")
    hrf = traits.Enum(*HRF_MODELS, usedefault=True, desc="the haemodynamic response")
    merge_events = traits.Bool(False, usedefault=True, desc="all kinds of event as one feature")
    columns = traits.List(traits.Str, usedefault=True, desc="the features to keep; empty for all")
    generated = File(exists=True, desc="features made by GenerateFeatures")


class _AlignOutputs(TraitedSpec):
    features = File(exists=True, desc="for the tests and for semi-blind ICA")


class AlignFeatures(Interface):
    """A subject's features, through the HRF, at its kept volumes.

    >>> from natica import Settings
    >>> from natica.inputs.discovery import discover_runs
    >>> from natica.simulation.examples import example_files
    >>> settings = Settings(features=example_files() / "features.tsv")
    >>> runs, _ = discover_runs([example_files() / "sub-01_bold.nii.gz"], settings)
    >>> Path(AlignFeatures(runs=runs, hrf="none").run().outputs.features).name
    'features.natica'
    """

    input_spec = _AlignInputs
    output_spec = _AlignOutputs

    def options(self) -> list[str]:
        kinds = {one.kind for run in self.inputs.runs for one in run.stimuli}
        used = ["features", "stimulus", "audio"]
        if kinds:
            used += ["feature_columns", "stimulus_onset", "hrf", "slice_time_ref"]
        return [*used, "event_column", "merge_events"] if "events" in kinds else used

    def _run(self) -> dict[str, Any]:
        aligned = self._align()
        playlists = tuple(map(_playlist, self.inputs.runs))
        features = store.Features(
            aligned.names, aligned.series, aligned.notices, playlists, aligned.events
        )
        return {"features": self._save(features, "features")}

    def _align(self) -> Aligned:
        path = self._given("generated")
        generated = store.load(path, Generated) if path else Generated({})
        aligned = align_features(
            self.inputs.runs,
            hrf=self.inputs.hrf,
            merge_events=self.inputs.merge_events,
            columns=self.inputs.columns,
            generated=generated.signals,
        )
        return replace(aligned, notices=generated.notices + aligned.notices)


class _AccountInputs(_AlignInputs):
    confounds = traits.List(traits.Str, usedefault=True, desc="those that are regressed out")
    crop = traits.Any(None, usedefault=True, desc="the seconds of each run that were kept")
    destination = traits.Instance(Destination, mandatory=True, desc="where the file goes")


class WriteAccount(AlignFeatures):
    """Write how a subject's files were understood, for the report."""

    input_spec = _AccountInputs
    output_spec = WrittenSpec
    writes = "inputs"

    def _run(self) -> dict[str, Any]:
        aligned, hrf = self._align(), self.inputs.hrf
        account = account_for(self.inputs.runs, aligned, self.inputs.confounds)
        self._statements += statements_on_runs(account, self.inputs.crop)
        if hrf != "none" and False in aligned.had_response:
            which = (
                "Features that did not hold a response yet"
                if True in aligned.had_response
                else "Features"
            )
            self._say(Topic.RESPONSE, f"{which} were convolved with {RESPONSES[hrf]}.")
        elif aligned.names and not all(aligned.had_response):
            self._say(Topic.RESPONSE, "No haemodynamic response was applied to the features.")
        elif aligned.names:
            self._say(Topic.RESPONSE, "The features already held a haemodynamic response.")
        if aligned.names:
            text = "The features ({n} per subject) were cleaned like the {voxels}."
            self._say(Topic.RESPONSE, text, self.inputs.runs[0].scan.grid, n=len(aligned.names))
        return {"out_files": write_set(self.inputs.destination, "inputs", {"summary": account})}


def statements_on_runs(
    account: dict[str, Any], crop: tuple[float, float] | None
) -> list[Statement]:
    """From a subject's ``desc-inputs_summary.json``: its runs, and the volumes that were lost."""
    runs = account["Runs"]
    kept, acquired = (sum(run[key] for run in runs) for key in ("KeptVolumes", "AcquiredVolumes"))
    text = (
        "Per subject, {kept} of {acquired} volumes were analysed, from "
        f"{'one run' if len(runs) == 1 else '{runs} runs'} with a repetition time (TR) of {{tr}} s."
    )
    trs = [run["RepetitionTime"] for run in runs]
    said = [statement(Topic.RUNS, text, tr=trs, runs=len(runs), kept=kept, acquired=acquired)]
    for reason, _, volumes in (loss.rpartition(": ") for run in runs for loss in run["Losses"]):
        text = next((_LOSSES[start] for start in _LOSSES if reason.startswith(start)), _CENSORED)
        values: dict[str, Any] = {"reason": reason, "crop": list(crop or ())}
        if reason == "dummy scans":
            values["n"] = int(volumes.split("-")[-1])
        said.append(statement(Topic.RUNS, text, **values))
    return said


class _DescribeInputs(InputSpec):
    prepared = File(exists=True, mandatory=True, desc="from PrepareRuns")
    scans = traits.List(traits.Instance(Scan), mandatory=True, desc="the runs that it was given")
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")


class WriteAnalysed(Interface):
    """Write which voxels and volumes of a subject were analysed, and its mean image."""

    input_spec = _DescribeInputs
    output_spec = WrittenSpec
    writes = "analysis"

    def _run(self) -> dict[str, Any]:
        prepared = store.load(self.inputs.prepared, store.Prepared)
        runs = [_describe_run(scan) for scan in self.inputs.scans]
        summary = {"Runs": runs, "Rank": prepared.basis.rank, "Notices": prepared.notices}
        files = _write_space(self.inputs.destination, prepared.mask, prepared.mean, summary)
        return {"out_files": files}


def _describe_run(scan: Scan) -> dict[str, Any]:
    facts = {
        "File": scan.bold.name,
        "RepetitionTime": scan.tr,
        "FirstVolume": scan.kept[0],
        "NumberOfVolumes": len(scan.kept),
    }
    if scan.window or scan.removed or scan.volume_times:
        facts |= {"Volumes": list(scan.kept), "Times": (scan.times - scan.start_time).round(6)}
    return facts


class _CommonInputs(InputSpec):
    prepared = traits.List(File(exists=True), mandatory=True, desc="from PrepareRuns, per subject")
    labels = traits.List(traits.Str, mandatory=True, desc="the subjects, in the same order")
    groups = traits.List(traits.Str, usedefault=True, desc="their groups, for the record")
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")


class _CommonOutputs(WrittenSpec):
    mask = File(exists=True, desc="for the steps that join subjects")


class CommonMask(Interface):
    """The voxels that every subject has; written with the group's mean image."""

    input_spec = _CommonInputs
    output_spec = _CommonOutputs
    writes = "analysis"

    def cost(self, size: Size) -> Cost:
        return Cost(seconds=size.n_subjects / 50)

    def _run(self) -> dict[str, Any]:
        inside: Array = np.ones((), bool)
        mean: Array = np.zeros(())
        sizes = []
        for path, label in zip(self.inputs.prepared, self.inputs.labels, strict=True):
            subject = store.load(path, store.Prepared)
            inside = inside & subject.mask.inside
            mean = mean + subject.mean / len(self.inputs.labels)
            sizes.append(subject.mask.n_voxels)
            if not inside.any():
                cause = "its mask shares no voxel with those of the subjects before it"
                raise InputError(f"sub-{label}", cause, "Check its registration, or leave it out.")
        mask = Mask(inside, subject.mask.grid)
        notices = []
        if (share := mask.n_voxels / np.median(sizes)) < 0.8:
            notices.append(
                f"All subjects share only {share:.0%} of a typical subject's voxels; sub-"
                f"{self.inputs.labels[np.argmin(sizes)]} has the smallest mask."
            )
        if len(sizes) > 1:
            text = "The group analysis took the {n} {voxels} that all {subjects} subjects had."
            self._say(Topic.REGION, text, mask.grid, n=mask.n_voxels, subjects=len(sizes))
        groups = dict(zip(self.inputs.labels, self.inputs.groups, strict=False))
        summary = {"Subjects": list(self.inputs.labels), "Groups": groups, "Notices": notices}
        files = _write_space(self.inputs.destination, mask, mean, summary)
        return {"mask": self._save(mask, "mask"), "out_files": files}


def _playlist(run: Run) -> Playlist:
    start = float(run.scan.acquired_times[run.scan.span[0]])
    sounds = (one for one in run.stimuli if one.is_played)
    return tuple((str(sound.path.resolve()), sound.onset - start) for sound in sounds)


def _write_space(
    destination: Destination, mask: Mask, mean: Array, summary: dict[str, Any]
) -> list[str]:
    everything = Mask.everywhere(mask.grid)
    contents = {
        "mask": everything.take(mask.inside),
        "boldref": everything.take(mean),
        "summary": {"NumberOfVoxels": mask.n_voxels} | mask.grid.facts() | summary,
    }
    return write_set(destination, "analysis", contents, everything)
