"""What a group's components show across its subjects."""

from collections.abc import Sequence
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
from natica.interfaces.infer.cohort import (
    SELECTION_OPTIONS,
    Cohort,
    Respondent,
    SelectionInputs,
    long_table,
)
from natica.interfaces.infer.connectivity import connectivity_tables
from natica.interfaces.infer.correlate import cost_of_tests, subject_findings
from natica.interfaces.infer.whitened import WhitenedCohort, cohort_of
from natica.interfaces.reduce.concatenate import mean_over_subjects
from natica.interfaces.specs import FindingsSpec
from natica.methods.arrays import Array, map_threads, zscore
from natica.methods.decomposition import excess_kurtosis
from natica.methods.infer import group_tests
from natica.methods.infer.clusters import Z_THRESHOLD, keep_clusters
from natica.methods.infer.covariates import Covariates
from natica.methods.infer.shared_time import SharedTime
from natica.methods.infer.significance import fisher_z, rank_transform
from natica.methods.infer.viewings import Viewings
from natica.methods.infer.whitened_coupling import WhitenedCoupling
from natica.outputs.naming import component_names
from natica.outputs.peaks import ClusterTable
from natica.outputs.statements import Statement, Topic, statement

ON_THE_BEST = "At each order, each feature's best component was listed [after @burunat2017]."
_MADE_TO_AGREE = (
    "Joining subjects in space makes their time courses alike, even where a subject lacks the "
    "network. The pooled p values are valid, but the interval and the counts of subjects "
    "overstate how well the subjects agree."
)


class _Inputs(SelectionInputs):
    group = File(exists=True, mandatory=True, desc="the group's decomposition")
    subjects = traits.List(File(exists=True), mandatory=True, desc="from BackReconstruct")
    features = traits.List(File(exists=True), mandatory=True, desc="one for each subject")
    groups = traits.List(traits.Str, usedefault=True, desc="each subject's, to compare two")
    labels = traits.List(traits.Str, usedefault=True, desc="the subjects, in the same order")
    n_permutations = traits.Int(1000, usedefault=True, desc="shuffles of the groups")
    run_orders = traits.Any(None, usedefault=True, desc="per subject, its runs' order, for ISC")
    pooled = traits.Bool(
        False, usedefault=True, desc="as PIV: Spearman's r, and pooled FDR in place of the majority"
    )


class _Outputs(FindingsSpec):
    subject_findings = traits.List(File(exists=True), desc="one for each subject")
    decomposed = File(exists=True, desc="the group's, on one subject's voxels and with its ISC")


class CorrelateGroup(Interface):
    """Test each subject and the pooled subjects, and select the group's components.

    ``p_study`` selects by the pooled test. The papers' rules select by the majority of subjects,
    or with ``pooled`` by the pooled false discovery rate. The findings also hold the connectivity
    between the components.
    """

    input_spec = _Inputs
    output_spec = _Outputs
    uses = f"{SELECTION_OPTIONS} group_by"

    def cost(self, size: Size) -> Cost:
        tests = cost_of_tests(size, self.inputs.n_surrogates, size.n_subjects)
        return replace(tests, values=tests.values + 2 * size.order * size.map_length)

    def _run(self) -> dict[str, Any]:
        inputs, selection = self.inputs, self.inputs.selection
        cohort = cohort_of(inputs.subjects, inputs.features, inputs, ranks=inputs.pooled)
        each, columns = cohort.test(inputs)
        pairs = list(zip(cohort.subjects, each, strict=True))
        viewings = self._viewings(cohort)
        group = self._group(viewings)
        votes = np.sum([selection.passes(c[selection.by], s.kurtosis) for s, c in pairs], axis=0)
        q = np.zeros(votes.shape)
        if votes.size:
            q = np.apply_along_axis(group_tests.false_discovery_rate, 0, columns["p"])
        if selection.by == "p_study":
            selected = selection.passes(columns["p_study"], group.decomposition.metrics["kurtosis"])
        else:
            selected = q < selection.alpha if inputs.pooled else votes > len(pairs) / 2
        z = np.array([_z_scores(subject, own["r"], inputs.pooled) for subject, own in pairs])
        columns |= {"selected": selected, "n_subjects": votes, "q": q}
        columns["p_fisher"] = group_tests.fisher_combination(z)
        tables, notices = cohort.pooled_lags(component_names(len(selected)))
        if inputs.groups and cohort.names:
            r, groups = np.array([own["r"] for own in each]), np.array(inputs.groups)
            if taken := sorted({f"r_{name}" for name in groups} & columns.keys()):
                groups = np.char.add("group_", groups)
                notices.append(
                    f"The table has other uses for {listing(taken)}, so the groups' own "
                    f"correlations are in {listing(sorted({f'r_{name}' for name in groups}))}."
                )
            columns |= _compare(r, z, groups, cohort, inputs.n_permutations)
        made_to_agree = group.decomposition.details["Concatenation"] == "spatial"
        if votes.size and made_to_agree:
            notices.append(_MADE_TO_AGREE)
        findings = map_threads(
            lambda n: subject_findings(*pairs[n], selection, cohort.in_time(n)),
            range(len(pairs)),
            cohort.n_threads,
        )
        if len(selected) > 1:
            courses = [one.time_courses for one in cohort.responses]
            *own, tables["connectivity"] = connectivity_tables(courses, viewings, made_to_agree)
            for one, table in zip(findings, own, strict=True):
                one.tables["connectivity"] = table
            text = "Time courses were correlated with each other within subjects [@jafri2008]"
            if tables["connectivity"]["isfc"].notna().any():
                text += " and between subjects [@simony2016]"
            self._say(Topic.FURTHER, f"{text}.")

        common = group.decomposition.maps[selected.any(axis=1)]
        counts = {
            "n_selected": int((votes > 0).any(axis=1).sum()),
            "n_common": len(common),
            "active_voxels": int((np.abs(common) > Z_THRESHOLD).sum()),
        }
        tables["correlations"] = long_table(cohort.names, **columns)
        if cohort.names:
            self._statements += cohort.statements(selection)
            self._statements += statements_on_group(
                selection.by, inputs.pooled, inputs.groups, isinstance(cohort, WhitenedCohort)
            )
        if "isc" in group.decomposition.metrics:
            self._say(
                Topic.FURTHER,
                "Each component's inter-subject correlation [@hasson2004] was the mean over pairs.",
            )
        return {
            "findings": self._save(
                store.Findings(tables, tuple(notices), counts), "group_findings"
            ),
            "decomposed": self._save(group, "group"),
            "subject_findings": [
                self._save(one, f"findings_{number:04d}") for number, one in enumerate(findings)
            ],
        }

    def _viewings(self, cohort: Cohort) -> Viewings | None:
        if not self.inputs.run_orders:
            return None
        time = SharedTime.of_orders(cohort.responses[0].basis, self.inputs.run_orders)
        subjects = enumerate(cohort.responses)
        return Viewings.of((time.lay_out(n, s.time_courses, s.basis) for n, s in subjects), time)

    def _group(self, viewings: Viewings | None) -> store.Decomposed:
        decomposed = store.load(self.inputs.group, store.Decomposed)
        found = decomposed.decomposition
        if found.details["Concatenation"] == "spatial":
            # No ISC here: the subjects' time courses were made to agree.
            maps = zscore(mean_over_subjects(found.maps, decomposed.mask), axis=1)
            metrics = found.metrics | {"kurtosis": excess_kurtosis(maps)}
            found = replace(found, maps=maps, metrics=metrics)
        elif viewings:
            synchrony = viewings.correlation()
            metrics = found.metrics | {"isc": synchrony.isc, "isc_p": synchrony.p}
            found = replace(found, metrics=metrics)
        return replace(decomposed, decomposition=found)


def statements_on_group(
    by: str, pooled: bool = False, groups: Sequence[str] = (), is_whitened: bool = False
) -> list[Statement]:
    text = "For the group, correlations were averaged over subjects, whose features were all "
    text += "scrambled together"
    if by != "p_study" and pooled:
        text += ", and components were selected by the false discovery rate [@benjamini1995]"
    elif by != "p_study":
        text = "A group component was selected if it was selected in more than half of the subjects"
    said = [statement(Topic.GROUP_TEST, f"{text}.")]
    if groups:
        how = "at each pair's best lag, by permutation" if is_whitened else "by rank-sum tests"
        text = (
            f"The groups {{names}} were compared {how} and against the scrambled "
            "features' differences, taking the larger p."
        )
        sizes = (f"{name} (n = {groups.count(name)})" for name in sorted(set(groups)))
        said.append(statement(Topic.GROUP_TEST, text, names=" and ".join(sizes)))
    return said


def _z_scores(subject: Respondent, r: Array, ranks: bool) -> Array:
    series = subject.responses.time_courses, subject.responses.features
    dof = group_tests.effective_dof(*(map(rank_transform, series) if ranks else series))
    return group_tests.z_scores(r, dof)


def _compare(
    r: Array, z: Array, groups: Array, cohort: Cohort, n_permutations: int
) -> dict[str, Array]:
    """Each group's mean r and Fisher's p, and the test between them.

    A test over subjects alone also fires where the groups differ in following something else, which
    this feature resembles by chance. So the difference must beat the surrogates' too.
    """
    names = sorted(set(groups))
    if isinstance(cohort, WhitenedCohort):
        design = Covariates.of_groups("", groups.tolist())
        coupling = WhitenedCoupling(cohort.study, design.subjects)
        first, second = (coupling.z[groups == name] for name in names)
        ((effect,),) = coupling.test(
            [[design.whole(design.covariates[0])[1]]],
            n_permutations=n_permutations,
            n_surrogates=cohort.n_surrogates,
            seed=cohort.seed,
        )
        columns = {"p_groups": effect.p}
    else:
        first, second = (fisher_z(r[groups == name]) for name in names)
        weights = np.where(groups == names[0], 1 / len(first), -1 / len(second))
        p = np.maximum(group_tests.rank_sum(first, second), cohort.correlate(weights)[1].p)
        columns = {"p_groups": p}
    for name, own in zip(names, (first, second), strict=True):
        columns[f"r_{name}"] = np.tanh(np.nanmean(own, axis=0))
        columns[f"p_fisher_{name}"] = group_tests.fisher_combination(z[groups == name])
    return columns


class _BestInputs(InputSpec):
    findings = File(exists=True, mandatory=True, desc="from CorrelateGroup")
    subjects = traits.List(File(exists=True), mandatory=True, desc="from BackReconstruct")
    regions = traits.Instance(Regions, desc="an atlas to name the clusters")
    n_permutations = traits.Int(1000, usedefault=True, desc="bootstrap draws of whole maps")
    seed = traits.Int(0, usedefault=True, desc="the random seed")
    by = traits.Enum("p_fwe", "p_study", usedefault=True, desc="the p that says which is best")
    alpha = traits.Float(0.05, usedefault=True, desc="the family-wise level for clusters")


class _BestOutputs(FindingsSpec):
    maps = File(exists=True, desc="a corrected signed-rank map for each row of the findings")


class BestComponents(Interface):
    """Each feature's best component at one order, and its signed-rank map (thesis PIV)."""

    input_spec = _BestInputs
    output_spec = _BestOutputs
    uses = "n_permutations seed alpha"

    def cost(self, size: Size) -> Cost:
        work = self.inputs.n_permutations * (size.n_subjects**2 + 100) * size.map_length
        return Cost((size.order + 4) * size.n_subjects * size.map_length, seconds=1 + work / 2e9)

    def _run(self) -> dict[str, Any]:
        paths = self.inputs.subjects
        pool = [np.array(store.load(path, store.Decomposed).decomposition.maps) for path in paths]
        first = store.load(paths[0], store.Decomposed)
        order, mask = first.decomposition.details["Order"], first.mask
        findings = store.load(self.inputs.findings, store.Findings)
        best = _best_rows(findings.tables["correlations"], self.inputs.by)
        best.insert(0, "order", order)
        indices = [component_names(len(pool[0])).index(name) for name in best["component"]]
        best["iq"] = first.decomposition.metrics["iq"][indices]

        test = group_tests.SignedRank(len(pool))
        threshold, notices = Z_THRESHOLD, []
        if test.largest_z <= threshold:
            threshold = test.largest_z - 1e-3
            notices.append(
                f"With {len(pool)} subjects the signed-rank test cannot reach p < 0.001, so its "
                "clusters are of voxels where all subjects agree in sign."
            )
        table = ClusterTable(mask, self._given("regions"), "order", "feature", "component")
        nulls = test.bootstrap(pool, self.inputs.n_permutations, self.inputs.seed)
        maps = np.zeros((len(best) if len(pool) > 1 else 0, mask.n_voxels), np.float32)
        largest = table.neighbours.largest(nulls if len(maps) else [], threshold, by_mass=False)
        for kept, index, row in zip(maps, indices, best.itertuples(), strict=False):
            z = test.z(np.array([own[index] for own in pool]))
            clusters = table.neighbours.significant(
                z, largest, threshold, by_mass=False, alpha=self.inputs.alpha
            )
            table.add(z, clusters, order, row.feature, row.component)
            kept[:] = keep_clusters(z, clusters)
        if len(best):
            self._say(Topic.GROUP_TEST, ON_THE_BEST)
        tables = {"correlations": best, "clusters": table.table(tested=True)}
        findings = store.Findings(tables, tuple(notices) if len(maps) else ())
        return {"findings": self._save(findings, "best"), "maps": self._save(maps, "maps")}


def _best_rows(correlations: pd.DataFrame, by: str) -> pd.DataFrame:
    """Here ``p`` allows for the choice of the best component; the p per test is kept beside it."""
    tested = correlations.dropna(subset="r")
    ranked = tested.assign(weak=-tested["r"].abs()).sort_values([by, "weak"], kind="stable")
    best = ranked.drop_duplicates("feature").set_index("feature", drop=False)
    best = best.loc[tested["feature"].unique()].reset_index(drop=True)
    best = best.drop(columns="weak").rename(columns={"p": "p_uncorrected", "p_fwe": "p"})
    leading = ["feature", "component", "r", "p"]
    if "p_groups" not in best:
        best["p_groups"] = np.nan
    return best[leading + [name for name in best if name not in leading]]
