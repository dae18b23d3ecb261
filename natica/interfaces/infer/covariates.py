"""Testing covariates on the subjects' coupling with the features, and on their maps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from natica._util.wording import listing
from natica.inputs.model import Regions
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.cohort import BandInputs, Cohort, DrawInputs, VersionInputs
from natica.interfaces.infer.contrasts import ContrastInputs, weights_of
from natica.interfaces.infer.correlate import cost_of_tests
from natica.interfaces.infer.whitened import WhitenedCohort, cohort_of
from natica.interfaces.specs import FindingsSpec, WrittenSpec
from natica.methods.arrays import Array
from natica.methods.infer.clusters import Z_THRESHOLD, keep_clusters
from natica.methods.infer.coupling import Coupling, Effect
from natica.methods.infer.covariates import Covariates, Pairing, cluster_effects
from natica.methods.infer.whitened_coupling import WhitenedCoupling
from natica.methods.nulls.permutation import LinearTest
from natica.outputs.naming import Destination, component_names
from natica.outputs.peaks import ClusterTable
from natica.outputs.statements import Topic
from natica.outputs.writing import write_set

_GUARD = (
    "An effect also had to exceed that for phase-scrambled features, and was corrected over "
    "components and features."
)
ON_COUPLING = (
    "In {subjects} subjects, the effects of {names} on the Fisher-transformed correlations were "
    "tested, each given the others, by {n} permutations of the residuals [@winkler2014]. " + _GUARD
)
ON_PAIRS = (
    "In {subjects} subjects, the correlations were compared between the two levels of {name} by "
    "{n} sign flips. " + _GUARD
)
_AT_THE_LAG = (
    "These correlations were prewhitened, and taken at the lag at which the whole group's was "
    "strongest{contrasts}."
)
_ON_WELCH = "The categories also had to differ by Welch's test, with Bonferroni's correction."
ON_MAPS = (
    "The effects of {names} on the subjects' maps were tested, each given the others, by {n} "
    "permutations [@winkler2014], keeping clusters at a family-wise p < {alpha}."
)

_Family = tuple[str, list[tuple[str, LinearTest]]]
"""A covariate's name, and tests that are corrected together, each with what it contrasts."""


class _CouplingInputs(DrawInputs, VersionInputs, BandInputs, ContrastInputs):
    subjects = traits.List(File(exists=True), mandatory=True, desc="with the same components")
    features = traits.List(File(exists=True), mandatory=True, desc="one for each subject")
    findings = File(exists=True, desc="from CorrelateGroup, to which the table is added")
    covariates = traits.Instance(Covariates, desc="what differs between the subjects")
    grouping = traits.Instance(Covariates, desc="two groups, compared without the covariates")
    labels = traits.List(traits.Str, usedefault=True, desc="the subjects, in the same order")
    pairing = traits.Instance(Pairing, desc="two conditions to compare within the subjects")
    ranks = traits.Bool(False, usedefault=True, desc="use Spearman's r, in version 1")
    n_permutations = traits.Int(1000, usedefault=True, desc="shuffles of the subjects")


class CorrelateCovariates(Interface):
    """Test whether subjects' coupling with each feature goes with covariates or a condition.

    In version 2, the coupling with each of ``contrasts`` is tested too.
    """

    input_spec = _CouplingInputs
    output_spec = FindingsSpec
    uses = "covariates paired group_by n_permutations n_surrogates seed"

    def cost(self, size: Size) -> Cost:
        tests = cost_of_tests(size, self.inputs.n_surrogates, size.n_subjects)
        kept = size.n_subjects * size.order * self.inputs.n_surrogates
        return replace(tests, values=tests.values + kept)

    def _run(self) -> dict[str, Any]:
        path = self._given("findings")
        earlier, found = (
            store.load(path, store.Findings) if path else store.Findings(),
            self._find(),
        )
        tables, notices = earlier.tables | found.tables, earlier.notices + found.notices
        return {"findings": self._save(store.Findings(tables, notices, earlier.counts), "findings")}

    def _find(self) -> store.Findings:
        inputs = self.inputs
        cohort = cohort_of(inputs.subjects, inputs.features, inputs, inputs.ranks)
        self._subjects: list[pd.DataFrame] = []
        if not (tested := list(self._tables(cohort)) if cohort.names else []):
            return store.Findings()
        table = pd.concat(tested, ignore_index=True)
        notices = tuple(
            f"{name} is not tested for {listing(rows['feature'].unique(), 6)}: the "
            "feature does not vary in every subject or condition."
            for name, rows in table[table["p"].isna()].groupby("covariate", sort=False)
        )
        tables = {"covariates": table}
        if isinstance(cohort, WhitenedCohort):
            of_contrasts = "; a contrast's was the partial one" if inputs.contrasts else ""
            self._say(Topic.FURTHER, _AT_THE_LAG.format(contrasts=of_contrasts))
        if self._subjects:
            every = pd.concat(self._subjects, ignore_index=True)
            tables["coupling"] = every.drop_duplicates(list(every.columns[:3]))
        return store.Findings(tables, notices)

    def _tables(self, cohort: Cohort) -> Iterator[pd.DataFrame]:
        n = self.inputs.n_permutations
        for design in filter(None, map(self._given, ("covariates", "grouping"))):
            families = [(one.name, tests) for one, tests in design.families()]
            yield from self._test(cohort, families, design.subjects)
            names = ", ".join(one.name for one in design.covariates)
            self._say(Topic.FURTHER, ON_COUPLING, names=names, n=n, subjects=len(design.subjects))
            if any(tests[0][1].levels is not None for _, tests in families):
                self._say(Topic.FURTHER, _ON_WELCH)
        if pairing := self._given("pairing"):
            families = [(pairing.name, [pairing.whole()])]
            yield from self._test(cohort, families, pairing.subjects, pairing)
            size = len(pairing.subjects)
            self._say(Topic.FURTHER, ON_PAIRS, name=pairing.name, n=n, subjects=size)

    def _test(
        self,
        cohort: Cohort,
        families: list[_Family],
        chosen: Sequence[int],
        pairing: Pairing | None = None,
    ) -> Iterator[pd.DataFrame]:
        inputs, columns, more = self.inputs, cohort.names, {}
        coupling: Coupling
        if isinstance(cohort, WhitenedCohort):
            coupling = WhitenedCoupling(cohort.study, chosen, weights_of(inputs, columns), pairing)
            columns, more = [*columns, *inputs.contrasts], {"lag": coupling.lags.ravel()}
        else:
            options: dict[str, Any] = {"ranks": cohort.ranks, "clips": cohort.clips}
            coupling = Coupling(cohort.responses, chosen, pairing=pairing, **options)
        keys = {
            cohort.subjects[0].unit: np.repeat(np.array(cohort.components, object), len(columns)),
            "feature": np.tile(np.array(columns, object), len(cohort.components)),
        }
        if more and inputs.labels and not pairing:
            self._subjects += [
                pd.DataFrame(
                    {"participant_id": f"sub-{inputs.labels[index]}"} | keys | more
                ).assign(r=np.tanh(z.ravel()))
                for index, z in zip(chosen, coupling.z, strict=True)
            ]
        effects = coupling.test(
            [[test for _, test in tests] for _, tests in families],
            n_permutations=inputs.n_permutations,
            n_surrogates=inputs.n_surrogates,
            seed=inputs.seed,
        )
        for (name, tests), own in zip(families, effects, strict=True):
            for (contrast, test), effect in zip(tests, own, strict=True):
                yield pd.DataFrame(keys | effect_columns(name, contrast, test, effect) | more)


def effect_columns(name: str, contrast: str, test: LinearTest, found: Effect) -> dict[str, Any]:
    n_tested, dof = test.dof
    return {
        "covariate": name,
        "t": found.statistic.ravel() if n_tested == 1 else np.nan,
        "p": found.p.ravel(),
        "p_fwe": found.p_fwe.ravel(),
        "contrast": contrast,
        "effect": found.effect.ravel() if n_tested == 1 else np.nan,
        "f": found.statistic.ravel() ** 2 if n_tested > 1 else np.nan,
        "dof": dof,
        "n_subjects": len(test.tested),
    }


class _UnitInputs(_CouplingInputs):
    subjects = traits.List(File(exists=True), usedefault=True, desc="from AverageVoxels")
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")


class RegionCovariates(CorrelateCovariates):
    """The same without components: for each region of a table, or each significant cluster."""

    input_spec = _UnitInputs
    output_spec = WrittenSpec
    uses = "covariates paired group_by n_permutations seed"
    writes = "coupling"

    def cost(self, size: Size) -> Cost:
        return super().cost(replace(size, order=min(size.n_voxels, 2000)))

    def _run(self) -> dict[str, Any]:
        found = self._find() if self.inputs.subjects else store.Findings()
        contents = {**found.tables, "summary": {"Notices": found.notices}}
        return {"out_files": write_set(self.inputs.destination, "coupling", contents)}


class _MapInputs(InputSpec):
    subjects = traits.List(File(exists=True), mandatory=True, desc="with the same components")
    labels = traits.List(traits.Str, mandatory=True, desc="the subjects, in the same order")
    covariates = traits.Instance(Covariates, mandatory=True, desc="what differs between them")
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")
    desc = traits.Str("covariates", usedefault=True, desc="the desc entity of the files' names")
    regions = traits.Instance(Regions, desc="an atlas to name the clusters")
    n_permutations = traits.Int(1000, usedefault=True, desc="shuffles of the subjects")
    seed = traits.Int(0, usedefault=True, desc="the random seed")
    alpha = traits.Float(0.05, usedefault=True, desc="the family-wise level for clusters")


class MapCovariates(Interface):
    """Test where the subjects' maps go with each covariate, and write the maps and clusters."""

    input_spec = _MapInputs
    output_spec = WrittenSpec
    uses = "covariates n_permutations alpha seed"
    writes = "covariates"

    def cost(self, size: Size) -> Cost:
        n_maps = len(self.inputs.covariates.covariates) * size.order
        work = self.inputs.n_permutations * n_maps * size.n_voxels * (100 + size.n_subjects)
        values = ((size.order + 6) * size.n_subjects + 3 * n_maps) * size.n_voxels + 1e7
        return Cost(values, seconds=1 + work / 5e9)

    def _run(self) -> dict[str, Any]:
        inputs, design = self.inputs, self.inputs.covariates
        mask = store.load(inputs.subjects[0], store.Decomposed).mask
        maps = _by_component([inputs.subjects[index] for index in design.subjects])
        table = ClusterTable(mask, self._given("regions"), "component", "covariate", "contrast")
        draws = {"n_draws": inputs.n_permutations, "seed": inputs.seed, "alpha": inputs.alpha}
        listed, z, kept = [], [], []
        for covariate in design.covariates:
            contrast, test = design.whole(covariate)
            found = cluster_effects(list(maps), test, table.neighbours, **draws)
            for name, values, clusters in zip(
                component_names(len(maps)), found.z, found.clusters, strict=True
            ):
                table.add(values, clusters, name, covariate.name, contrast)
                listed.append(
                    {"Component": name, "Covariate": covariate.name, "Contrast": contrast}
                )
                z.append(values)
                kept.append(keep_clusters(values, clusters))
        tested = ", ".join(one.name for one in design.covariates)
        self._say(Topic.FURTHER, ON_MAPS, names=tested, n=inputs.n_permutations, alpha=inputs.alpha)
        summary = {
            "Maps": listed,
            "Subjects": [inputs.labels[index] for index in design.subjects],
            "Values": {
                one.name: [one.levels[int(i)] for i in one.values] if one.levels else one.values
                for one in design.covariates
            },
            "Permutations": inputs.n_permutations,
            "ClusterFormingZ": Z_THRESHOLD,
            "Notices": [],
        }
        contents = {
            "statmap": np.array(z),
            "clusters": table.table(tested=True),
            "summary": summary,
        }
        names = [f"{one['Component']} {one['Covariate']}" for one in listed]
        sets = {inputs.desc: contents, f"{inputs.desc}FWE": {"statmap": np.array(kept)}}
        written = (write_set(inputs.destination, *one, mask, names) for one in sets.items())
        return {"out_files": [file for files in written for file in files]}


def _by_component(paths: list[str]) -> Array:
    """Components x subjects x voxels."""
    n_maps, n_voxels = store.load(paths[0], store.Decomposed).decomposition.maps.shape
    maps = np.empty((n_maps, len(paths), n_voxels), np.float32)
    for index, path in enumerate(paths):
        maps[:, index] = store.load(path, store.Decomposed).decomposition.maps
    return maps
