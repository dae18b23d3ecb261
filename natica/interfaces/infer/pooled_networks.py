"""Judging a group from its subjects' own decompositions: match the maps, then pool each network."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from natica.geometry.base import Mask
from natica.interfaces import store
from natica.interfaces.base import Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.describe.components import describe_networks
from natica.interfaces.describe.networks import (
    CommonInputs,
    CommonOutputs,
    MatchingInputs,
    NetworkTables,
    shared_map,
    spatial_correlations,
)
from natica.interfaces.infer.cohort import SELECTION_OPTIONS, SelectionInputs, long_table
from natica.interfaces.infer.correlate import cost_of_tests
from natica.interfaces.infer.group_tests import statements_on_group
from natica.interfaces.infer.whitened import cohort_of
from natica.interfaces.specs import WrittenSpec, further_findings
from natica.methods.arrays import Array, zscore
from natica.methods.decomposition import Decomposition, excess_kurtosis
from natica.methods.describe.matching import match_maps
from natica.outputs.naming import component_names
from natica.outputs.statements import Topic
from natica.outputs.writing import write_set

ON_MATCHING = (
    "Without regard to the features, maps were matched across subjects (|r| of at least {r} with "
    "the others' mean), and the networks that more than half of the subjects showed were kept."
)
_VOXELS_MATCHED = 20_000
_MEMBER_COLUMNS = ["network", "subject", "component", "sign", "similarity", "index"]
_POOLED_COLUMNS = ("p_study", "lag", "r_lag", "r_low", "r_high", "n_agree")


@dataclass(frozen=True)
class _Matched:
    members: pd.DataFrame
    names: list[str]
    kurtosis: Array
    described: store.Described


class _MatchInputs(MatchingInputs):
    desc = traits.Str("matched", usedefault=True, desc="the desc entity of the files' names")


class _MatchOutputs(WrittenSpec):
    matched = File(exists=True, desc="for PoolNetworks")
    subjects = traits.List(File(exists=True), desc="each subject's time course of each network")


class MatchNetworks(Interface):
    """Find the networks that more than half of the subjects show, without any feature.

    Of semi-blind components only those take part that blind ICA finds too, with the blind time
    course.
    """

    input_spec = _MatchInputs
    output_spec = _MatchOutputs
    uses = "min_similarity"
    writes = "matched"

    def cost(self, size: Size) -> Cost:
        values = 3 * size.n_subjects * size.order * min(size.n_voxels, _VOXELS_MATCHED)
        reading = size.n_subjects * size.order * size.n_voxels
        return Cost(values + 3 * size.order * size.n_voxels, seconds=1 + reading / 2e7)

    def _run(self) -> dict[str, Any]:
        inputs, mask = self.inputs, store.load(self.inputs.mask, Mask)
        step = -(-mask.n_voxels // _VOXELS_MATCHED)
        subjects = [store.load_without_maps(path) for path in inputs.decomposed]
        courses = [_blind_courses(subject.decomposition) for subject in subjects]
        offered = [(index, name) for index, own in enumerate(courses) for name in own]
        maps = [shared_map(inputs.decomposed[i], name, mask)[::step].copy() for i, name in offered]
        owners = np.array([index for index, _ in offered])
        matches = match_maps(np.array(maps), owners, inputs.min_similarity) if maps else []
        # More than half of all subjects, also where some had nothing to offer.
        matches = [match for match in matches if len(match.members) > len(subjects) / 2]
        names = [f"network_{number:03d}" for number in range(len(matches))]
        means = np.zeros((len(names), mask.n_voxels), np.float32)
        pooled = [np.zeros((one.basis.n_volumes, len(names))) for one in subjects]
        rows = []
        for number, match in enumerate(matches):
            for member, sign, r in zip(match.members, match.signs, match.similarities, strict=True):
                index, component = offered[member]
                means[number] += sign * shared_map(inputs.decomposed[index], component, mask)
                pooled[index][:, number] = sign * courses[index][component]
                label = f"sub-{inputs.labels[index]}"
                rows.append((names[number], label, component, int(sign), float(r), index))
        members, kurtosis = pd.DataFrame(rows, columns=_MEMBER_COLUMNS), excess_kurtosis(means)
        self._say(Topic.GROUP_TEST, ON_MATCHING, r=inputs.min_similarity)
        contents: dict[str, Any] = {}
        described = store.Described({})
        if names:
            contents["components"] = means = zscore(means, axis=1)
            each = [members[members["network"] == name] for name in names]
            described = describe_networks(self, means, mask, each)
            columns = {"network": names, "n_subjects": list(map(len, each)), "kurtosis": kurtosis}
            contents["metrics"] = pd.DataFrame(columns | described.columns)
        contents["members"] = members.drop(columns="index")
        files = []
        for index, (subject, own) in enumerate(zip(subjects, pooled, strict=True)):
            found = Decomposition(
                np.empty((0, 0)), own, {"kurtosis": kurtosis}, details={"Names": names}
            )
            files.append(self._save(replace(subject, decomposition=found), f"subject_{index:04d}"))
        return {
            "out_files": write_set(inputs.destination, inputs.desc, contents, mask, names),
            "matched": self._save(_Matched(members, names, kurtosis, described), "matched"),
            "subjects": files,
        }


def _blind_courses(found: Decomposition) -> dict[str, Array]:
    """By component, a time course that no feature has influenced."""
    courses = dict(
        zip(component_names(found.time_courses.shape[1]), found.time_courses.T, strict=True)
    )
    if not (blind := found.unsteered):
        return courses
    return {
        name: blind.time_courses[:, index] * np.sign(blind.time_courses[:, index] @ course)
        for (name, course), index in zip(courses.items(), blind.counterparts, strict=True)
        if index < blind.n_firm
    }


class _PoolInputs(CommonInputs, SelectionInputs):
    matched = File(exists=True, mandatory=True, desc="from MatchNetworks")
    subjects = traits.List(File(exists=True), mandatory=True, desc="from MatchNetworks")
    features = traits.List(File(exists=True), mandatory=True, desc="one for each subject")
    further = further_findings()


class PoolNetworks(Interface):
    """Test each matched network's pooled correlations, and write those that follow a feature."""

    input_spec = _PoolInputs
    output_spec = CommonOutputs
    uses = SELECTION_OPTIONS
    writes = "common"

    def cost(self, size: Size) -> Cost:
        tests = cost_of_tests(size, self.inputs.n_surrogates, size.n_subjects)
        return replace(tests, values=tests.values + 4 * size.n_subjects * size.n_voxels)

    def _run(self) -> dict[str, Any]:
        inputs, matched = self.inputs, store.load(self.inputs.matched, _Matched)
        found = NetworkTables(inputs, self._given("regions"), _POOLED_COLUMNS)
        more: dict[str, Any] = {}
        if matched.names:
            cohort = cohort_of(inputs.subjects, inputs.features, inputs)
            each, columns = cohort.test(inputs)
            selected = inputs.selection.passes(columns[inputs.selection.by], matched.kurtosis)
            for column in np.flatnonzero(selected.any(axis=0)):
                feature, everyone, maps = cohort.names[column], [], []
                for row in np.flatnonzero(selected[:, column]):
                    name = matched.names[row]
                    members = matched.members[matched.members["network"] == name]
                    r = [each[index]["r"][row, column] for index in members["index"]]
                    everyone.append(members.assign(r=r * members["sign"].to_numpy()))
                    maps.append(found.maps_of(members))
                    cells = {key: values[row, column] for key, values in columns.items()}
                    found.add_network(feature, name, members, maps[-1], cells)
                similarity = spatial_correlations(np.concatenate(maps))
                found.add_maps(feature, pd.concat(everyone), similarity)
            if cohort.names:
                self._statements += statements_on_group("p_study")
            found.describe(matched.names, matched.described)
            more, notices = cohort.pooled_lags(matched.names)
            table = long_table(cohort.names, matched.names, **columns, selected=selected)
            findings = store.Findings(more, tuple(notices)).joined(self._given("further"))
            more = findings.tables | {"correlations": table}
            more["summary"] = {"Notices": findings.notices}
        return {
            "out_files": found.write(**more),
            "findings": self._save(found.counts(), "findings"),
        }
