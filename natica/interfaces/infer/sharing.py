"""What subjects share: their time courses on one clock, ISC, and what the features explain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, TraitedSpec, traits

from natica._util.progress import counted
from natica._util.wording import listing
from natica.inputs.sharing import Sharing
from natica.inputs.stimulus.scenes import Scenes
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.specs import FindingsSpec, WrittenSpec
from natica.methods.arrays import Array, zscore
from natica.methods.infer.explained import explained_share
from natica.methods.infer.robustness import RUN_START
from natica.methods.infer.shared_time import SharedTime
from natica.methods.infer.significance import clean_features
from natica.methods.infer.stragglers import ADRIFT, SHIFTED, Following, check_subjects
from natica.methods.infer.viewings import Viewings, ratio
from natica.outputs.naming import Destination, component_names
from natica.outputs.statements import Topic
from natica.outputs.writing import write_set
from natica.settings.options import HRF_MODELS

_MOST_REGIONS = 2000


@dataclass(frozen=True)
class Placed:
    """Subjects on the shared time. Their features are averaged over them."""

    viewings: Viewings
    names: list[str]
    unit: str
    feature_names: list[str]
    features: Array
    """Points x features, not cleaned; NaN where no subject is."""
    cleaned: Array
    density: float
    """The dimensions that cleaning leaves, per volume."""


def cost_of_sharing(size: Size) -> Cost:
    """Without components, each region is a time course; of voxels, each cluster."""
    values = size.n_subjects * size.n_volumes * (size.order if size.order <= _MOST_REGIONS else 50)
    return Cost(1.5 * values, seconds=values / 5e6)


class _PlaceInputs(InputSpec):
    subjects = traits.List(File(exists=True), usedefault=True, desc="with the same components")
    features = traits.List(File(exists=True), usedefault=True, desc="one for each subject, or none")
    shared_time = traits.Instance(SharedTime, mandatory=True, desc="from the plan's sharing")


class _PlaceOutputs(TraitedSpec):
    placed = File(exists=True, desc="for the steps on what subjects share")


class PlaceSubjects(Interface):
    """Lay each subject's time courses and features on the time that subjects share."""

    input_spec = _PlaceInputs
    output_spec = _PlaceOutputs

    def cost(self, size: Size) -> Cost:
        return cost_of_sharing(size)

    def _run(self) -> dict[str, Any]:
        time, paths = self.inputs.shared_time, self.inputs.subjects
        if not paths:  # no cluster was significant
            nothing = Placed(Viewings.of((), time), [], "", [], np.empty(0), np.empty(0), 1.0)
            return {"placed": self._save(nothing, "placed")}
        first = store.load(paths[0], store.Decomposed)
        found, features = first.decomposition, store.load_features(self.inputs.features)
        names = list(features[0].names) if features else []
        (raw, cleaned), counts = np.zeros((2, time.n_points, len(names))), np.zeros(time.n_points)

        def placed() -> Iterator[Array]:
            for number, path in enumerate(counted(paths, "subjects")):
                one = store.load(path, store.Decomposed)
                own, basis = one.decomposition, one.basis
                courses = own.time_courses if own.held_out is None else own.held_out
                yield time.lay_out(number, basis.clean(courses), basis)
                if names:
                    points, values = time.read(number, features[number].series, basis)
                    raw[points], counts[points] = raw[points] + values, counts[points] + 1
                    cleaned[:] += time.lay_out(
                        number, clean_features(features[number].series, basis), basis
                    )

        content = Placed(
            Viewings.of(placed(), time, found.held_out is not None),
            list(found.details.get("Names") or component_names(found.time_courses.shape[1])),
            found.details.get("Unit", "component"),
            names,
            ratio(raw, counts[:, None]),
            cleaned / np.maximum(counts, 1)[:, None],
            first.basis.rank / first.basis.n_volumes,
        )
        return {"placed": self._save(content, "placed")}


class PlacedInputs(InputSpec):
    placed = File(exists=True, mandatory=True, desc="from PlaceSubjects")


class SharingInputs(PlacedInputs):
    sharing = traits.Instance(Sharing, mandatory=True, desc="from the plan")
    hrf = traits.Enum(*HRF_MODELS, usedefault=True, desc="which gives the response's delay")
    stimulus_onset = traits.Float(0.0, usedefault=True, desc="for runs without a stimulus file")
    n_orders = traits.Int(1, usedefault=True, desc="of a sweep, which share the error rate")


def scenes_of(inputs: Any) -> list[Scenes]:
    return [Scenes(run, inputs.hrf, inputs.stimulus_onset) for run in inputs.sharing.runs]


def run_labels(sharing: Sharing) -> list[str]:
    """The tracks by the names of their runs where these tell them apart, and else by number."""
    for keys in (["run"], ["task"], ["ses"], ["task", "ses", "run"]):
        names = ["_".join(filter(None, map(run.entities.get, keys))) for run in sharing.runs]
        if all(names) and len(set(names)) == len(names) and (names[1:] or keys == ["run"]):
            return names
    return [str(number + 1) for number in range(len(sharing.runs))]


def time_table(inputs: Any, values: Array, names: Sequence[str]) -> pd.DataFrame:
    """Points x n ``values`` after their run, their time in the stimulus, and its file's name."""
    tracks = zip(run_labels(inputs.sharing), scenes_of(inputs), inputs.sharing.time.tracks)  # noqa: B905
    keys = [
        (run, round(scenes.clock(time), 3), (own := scenes.playing(time)) and own.path.name)
        for run, scenes, track in tracks
        for time in track.times.tolist()
    ]
    leading = pd.DataFrame(keys, columns=["run", "time", "stimulus"])
    return pd.concat([leading, pd.DataFrame(values, columns=list(names))], axis=1)


def mean_courses(inputs: Any, placed: Placed) -> dict[str, pd.DataFrame]:
    shared = np.isfinite(mean := placed.viewings.mean).any(axis=1)
    tables = {"timeseries": time_table(inputs, mean, placed.names)[shared]}
    if placed.feature_names:
        tables["features"] = pd.DataFrame(
            zscore(placed.cleaned[shared]), columns=placed.feature_names
        )
    return tables


class _MeanInputs(SharingInputs):
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")


class WriteMeanCourses(Interface):
    """The subjects' mean time course in each cluster. These were selected, so ISC is not tested."""

    input_spec = _MeanInputs
    output_spec = WrittenSpec
    writes = "clusters"

    def _run(self) -> dict[str, Any]:
        placed = store.load(self.inputs.placed, Placed)
        contents = mean_courses(self.inputs, placed) if placed.names else {}
        return {"out_files": write_set(self.inputs.destination, self.writes, contents)}


class _CorrelateInputs(SharingInputs):
    labels = traits.List(traits.Str, mandatory=True, desc="the subjects, in the same order")
    alpha = traits.Float(0.05, usedefault=True, desc="the family-wise level")
    is_steered = traits.Bool(False, usedefault=True, desc="by features, so that ISC is no finding")


class CorrelateSubjects(Interface):
    """ISC of each component and each subject, ISFC, and who does not follow the others."""

    input_spec = _CorrelateInputs
    output_spec = FindingsSpec
    uses = "alpha stimulus_onset"

    def cost(self, size: Size) -> Cost:
        return cost_of_sharing(size)

    def _run(self) -> dict[str, Any]:
        inputs, placed = self.inputs, store.load(self.inputs.placed, Placed)
        if not placed.names:
            return {"findings": self._save(store.Findings(), "findings")}
        viewings, names, unit = placed.viewings, np.array(placed.names, object), placed.unit
        found, labels = viewings.correlation(), [f"sub-{label}" for label in inputs.labels]
        n_tests = np.nan if inputs.is_steered else len(names) * inputs.n_orders
        p, p_fwe = found.p, np.minimum(found.p * n_tests, 1)
        each = ratio(*viewings.pair_sums(range(len(labels))))
        columns = {unit: names, "isc": found.isc, "isc_p": p, "isc_p_fwe": p_fwe}
        tables = {
            "metrics": pd.DataFrame(columns),
            "isc": pd.DataFrame({
                "participant_id": np.repeat(np.array(labels, object), len(names)),
                unit: np.tile(names, len(labels)),
                "isc": each.ravel(),
                "isc_leave_one_out": viewings.leave_one_out().ravel(),
            }),
            **mean_courses(inputs, placed),
        }  # fmt: skip
        if len(names) > 1:
            a, b = np.triu_indices(len(names), 1)
            pairs = {f"{unit}_a": names[a], f"{unit}_b": names[b]}
            tables["connectivity"] = pd.DataFrame(pairs | {"isfc": viewings.connectivity()[a, b]})
        checked = check_subjects(viewings, found.isc * (p_fwe < inputs.alpha), inputs.alpha)
        runs = run_labels(inputs.sharing)
        if checked:
            rows = [
                {"participant_id": labels[one.subject], "run": runs[one.track]} | vars(one)
                for one in checked
            ]
            tables["subjects"] = pd.DataFrame(rows).drop(columns=["subject", "track"])
        self._describe(placed)
        findings = store.Findings(tables, tuple(_on_stragglers(checked, labels, runs)))
        return {"findings": self._save(findings, "findings")}

    def _describe(self, placed: Placed) -> None:
        text = (
            f"Each {placed.unit}'s inter-subject correlation (ISC) [@hasson2004; @nastase2019] was "
            "the mean over pairs of subjects, in the time that they shared after the first {start} "
            f"s of each run{', and from held-out time' if placed.viewings.is_held_out else ''}."
        )
        self._say(Topic.FURTHER, text, start=RUN_START)
        if not self.inputs.is_steered:
            text = (
                "It was tested against independently scrambled phases, with Bonferroni's "
                "correction."
            )
            self._say(Topic.FURTHER, text)
        if len(placed.names) > 1:
            text = "Different time courses were correlated between subjects (ISFC) [@simony2016]."
            self._say(Topic.FURTHER, text)


def _on_stragglers(checked: list[Following], labels: list[str], runs: list[str]) -> Iterator[str]:
    def whose(one: Following) -> str:
        return labels[one.subject] + (f" in run {runs[one.track]}" if runs[1:] else "")

    shifted = [
        f"{whose(one)} by {abs(one.shift):.1f} s {'late' if one.shift > 0 else 'early'} "
        f"(r = {one.r_shifted:.2f} with that shift, {one.r:z.2f} without)"
        for one in checked
        if one.flag == SHIFTED
    ]
    if shifted:
        yield (
            f"Shifted in time against the other subjects: {listing(shifted, 6)}. Check the onset "
            "of the stimulus, and the dummy scans."
        )
    adrift = [
        f"{whose(one)} (r = {one.r:z.2f}, where {one.r_typical:.2f} is typical)"
        for one in checked
        if one.flag == ADRIFT
    ]
    if adrift:
        yield (
            f"Not following the other subjects: {listing(adrift, 6)}. That is usually sleep, head "
            "motion or a wrong file. They are still in all results."
        )


class _ExplainInputs(PlacedInputs):
    correlated = File(exists=True, mandatory=True, desc="from CorrelateSubjects")
    alpha = traits.Float(0.05, usedefault=True, desc="the level from which a response is shared")


class ExplainShared(Interface):
    """The share of each shared response that all features together explain, in held-out time."""

    input_spec = _ExplainInputs
    output_spec = FindingsSpec

    def cost(self, size: Size) -> Cost:
        own = cost_of_sharing(size)
        return Cost(own.values + 2e7, own.seconds + size.n_volumes / 1000)

    def _run(self) -> dict[str, Any]:
        placed, tables = store.load(self.inputs.placed, Placed), {}
        is_shared = are_shared(self.inputs)
        if is_shared.any() and placed.cleaned.any():
            share = explained_share(placed.viewings, placed.cleaned, placed.density)
            tables["metrics"] = pd.DataFrame({"isc_explained": np.where(is_shared, share, np.nan)})
            text = (
                "The features' share of the covariance between subjects was estimated in held-out "
                "time, by a regularised fit of their delayed copies to the subjects' mean."
            )
            self._say(Topic.FURTHER, text)
        return {"findings": self._save(store.Findings(tables), "findings")}


def are_shared(inputs: Any) -> Array:
    metrics = store.load(inputs.correlated, store.Findings).tables.get("metrics")
    return np.zeros(0, bool) if metrics is None else metrics["isc_p_fwe"].to_numpy() < inputs.alpha
