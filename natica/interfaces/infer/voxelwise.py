"""The voxelwise baseline: correlation maps, their comparison, and inter-subject correlation."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import Any

import numpy as np
import pandas as pd
from nipype.interfaces.base import File, traits

from natica._util.progress import counted
from natica._util.wording import listing
from natica.inputs.model import Mask, Regions
from natica.interfaces import store
from natica.interfaces.base import InputSpec, Interface
from natica.interfaces.cost import Cost, Size
from natica.interfaces.infer.cohort import (
    USUAL_LAGS,
    Selection,
    VersionInputs,
    clips_of,
    lag_advice,
    on_the_search,
)
from natica.interfaces.infer.correlate import no_null_notice
from natica.interfaces.infer.whitened import (
    effects_table,
    named,
    statements_on_credit,
    statements_on_whitening,
    timing_notices,
)
from natica.interfaces.infer.whitened_voxels import Clusters, whitened_maps
from natica.interfaces.reduce.pca import voxels_of
from natica.interfaces.specs import WrittenSpec, further_findings
from natica.methods.arrays import Array, blocks, correlate
from natica.methods.infer import voxelwise
from natica.methods.infer.clusters import Z_THRESHOLD, Neighbours, keep_clusters
from natica.methods.infer.group_tests import agreement, false_discovery_rate
from natica.methods.infer.isc import inter_subject_correlation
from natica.methods.infer.robustness import RUN_START, without_run_starts
from natica.methods.infer.search import LAGS, lags_within, testable_features
from natica.methods.infer.shared_time import SharedTime
from natica.methods.infer.significance import clean_features
from natica.methods.infer.whitened_maps import WhitenedMaps
from natica.methods.nulls.clips import Clips
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.naming import Destination
from natica.outputs.peaks import ClusterTable
from natica.outputs.statements import Statement, Topic, statement
from natica.outputs.writing import write_set

ON_COMPARING = (
    "The maps of two sets of features were compared by their overlap and their spatial "
    "correlation, which was tested against {n} phase-scrambled features."
)


class _DestinationInputs(InputSpec):
    destination = traits.Instance(Destination, mandatory=True, desc="where the files go")


class _SubjectInputs(_DestinationInputs):
    prepared = File(exists=True, mandatory=True, desc="from PrepareRuns")
    features = File(exists=True, mandatory=True, desc="from AlignFeatures")


class CorrelateVoxels(Interface):
    """One subject's map of Pearson's r for each feature."""

    input_spec = _SubjectInputs
    output_spec = WrittenSpec
    writes = "voxelwise"

    def cost(self, size: Size) -> Cost:
        values = size.n_voxels * size.n_volumes
        return Cost(3 * values, seconds=values / 2e7)

    def _run(self) -> dict[str, Any]:
        prepared = store.load(self.inputs.prepared, store.Prepared)
        features = store.load(self.inputs.features, store.Features)
        cleaned = clean_features(features.series, prepared.basis)
        self._say(Topic.TEST, "Each {voxel} was correlated with each feature.", prepared.mask.grid)
        contents = {
            "statmap": voxelwise.correlation_maps(prepared.coefficients, cleaned, prepared.basis),
            "summary": {"Features": features.names, "Notices": features.notices},
        }
        files = write_set(
            self.inputs.destination, "voxelwise", contents, prepared.mask, features.names
        )
        return {"out_files": files}


class _GroupInputs(_DestinationInputs):
    prepared = traits.List(File(exists=True), mandatory=True, desc="from PrepareRuns, per subject")
    mask = File(exists=True, mandatory=True, desc="from CommonMask")


class _DrawInputs(InputSpec):
    n_permutations = traits.Int(1000, usedefault=True, desc="scrambled copies of each feature")
    seed = traits.Int(0, usedefault=True, desc="the random seed")


class _PoolInputs(_GroupInputs, _DrawInputs, VersionInputs):
    labels = traits.List(traits.Str, usedefault=True, desc="the subjects, in the same order")
    features = traits.List(File(exists=True), mandatory=True, desc="from AlignFeatures, likewise")
    selection = traits.Instance(Selection, args=(), usedefault=True, desc="the rule to select by")
    regions = traits.Instance(Regions, desc="an atlas to name the clusters")
    desc = traits.Enum("voxelwise", "compared", usedefault=True, desc="which set of features")


class _PoolOutputs(WrittenSpec):
    pooled = File(exists=True, desc="for CompareMaps")
    clusters = File(exists=True, desc="the significant ones, for AverageVoxels")


@dataclass(frozen=True)
class _Pooled:
    names: list[str]
    r: Array
    active: Array
    """The voxels in any feature's corrected clusters."""
    thinned: list[voxelwise.PooledMap]


class PoolMaps(Interface):
    """The subjects' mean correlation map for each feature, and its significant clusters.

    By ``p_study`` clusters are corrected over all features and lags; by the papers' rules, within
    each feature's map at lag zero.
    """

    input_spec = _PoolInputs
    output_spec = _PoolOutputs
    uses = "select_by alpha n_permutations seed lags test_version"
    writes = "voxelwise compared"

    def cost(self, size: Size) -> Cost:
        values = size.n_voxels * size.n_volumes
        seconds = 1 + values * (
            size.n_subjects / 3e6 + len(LAGS) * self.inputs.n_permutations / 1e9
        )
        return Cost(8 * values + 300 * size.n_voxels, seconds)

    def _run(self) -> dict[str, Any]:
        inputs, mask = self.inputs, store.load(self.inputs.mask, Mask)
        subjects = store.load_features(inputs.features)
        bases = [deepcopy(store.load(path, store.Prepared).basis) for path in inputs.prepared]
        cleaned = [clean_features(s.series, t) for s, t in zip(subjects, bases, strict=True)]
        names, clips = list(subjects[0].names), clips_of(subjects, bases)
        table = ClusterTable(mask, self._given("regions"), "feature")
        r, z, corrected = np.zeros((3, len(names), mask.n_voxels), np.float32)
        by_study = inputs.selection.by == "p_study"
        draws = inputs.n_permutations, inputs.seed
        thinned, searches, notices = {}, {}, []
        for row, features in _varying(cleaned):
            data = (voxels_of(path, mask) for path in inputs.prepared)
            pooled = voxelwise.pool_maps(data, features, bases, clips)
            r[row], thinned[row] = pooled.r, pooled.thinned()
            if not by_study:
                searches[row] = voxelwise.search_clusters(pooled, table.neighbours, *draws)
        if empty := [name for row, name in enumerate(names) if row not in thinned]:
            notices.append(f"{listing(empty, 6)}: nothing is left after the filter and confounds.")
        whitened = None
        if by_study and inputs.version > 1:
            whitened = whitened_maps(inputs, subjects, mask, table.neighbours, self._scratch())
            searches = {row: one.search for row, one in whitened.searches.items()}
        elif by_study:
            searches = self._search_robustly(mask, cleaned, bases, clips, table.neighbours)
        if untested := [names[row] for row in thinned if row not in searches]:
            notices.append(no_null_notice(untested))
        p_values = voxelwise.cluster_p_study(list(searches.values())) if by_study else []
        columns: dict[str, list[float]] = {"p_study": [], "lag": []}
        significant: list[tuple[int, Array]] = []
        numbers: list[tuple[int, int]] = []
        for index, (row, search) in enumerate(searches.items()):
            p = p_values[index] if by_study else np.array([c.p_fwe for c in search.clusters])
            passes = p < inputs.selection.alpha
            clusters = list(compress(search.clusters, passes))
            table.add(search.z, clusters, names[row])
            z[row], corrected[row] = search.z, keep_clusters(search.z, clusters)
            columns["p_study"] += p[passes].tolist()
            columns["lag"] += [search.lag] * len(clusters)
            significant += [(row, cluster.voxels) for cluster in clusters]
            numbers += [(row, int(number)) for number in np.flatnonzero(passes)]

        self._statements += statements_on_clusters(
            inputs.selection, inputs.n_permutations, mask.grid.facts(), inputs.lags
        )
        summary: dict[str, Any] = {"Features": names, "Notices": notices}
        found = table.table(tested=True)
        if by_study:
            found = found.assign(**columns, **self._effects(mask, significant, cleaned, bases))
            summary["Closest"] = _closest(names, searches, p_values)
            summary["ClusterFormingR"] = min((s.least_r for s in searches.values()), default=None)
        if whitened:
            found = self._described(found, whitened, numbers, names)
            notices += timing_notices(whitened.offsets(significant), names, whitened.study.middle)
        elif by_study:
            notices += _lag_notices(found, inputs.lags)
        contents = {"statmap": r, "clusters": found, "summary": summary}
        if "each" in found:
            keys = {name: found[name].to_numpy() for name in ("feature", "cluster")}
            each = np.array(found.pop("each").tolist()).T
            contents["effects"] = effects_table(self._labels(), keys, each)
        files = write_set(inputs.destination, inputs.desc, contents, mask, names)
        for kind, maps in (("Z", z), ("FWE", corrected)):
            files += write_set(
                inputs.destination, inputs.desc + kind, {"statmap": maps}, mask, names
            )
        active = np.count_nonzero(corrected, axis=0) > 0
        kept = _Pooled([names[i] for i in thinned], r[list(thinned)], active, [*thinned.values()])
        titles = [f"{row.feature}, cluster {row.cluster}" for row in found.itertuples()]
        voxels = Clusters({name: own for name, (_, own) in zip(titles, significant, strict=True)})
        saved = {"pooled": self._save(kept, "pooled"), "clusters": self._save(voxels, "clusters")}
        return {"out_files": files} | saved

    def _labels(self) -> list[str]:
        return [f"sub-{n}" for n in self.inputs.labels or range(1, len(self.inputs.prepared) + 1)]

    def _described(
        self,
        found: pd.DataFrame,
        maps: WhitenedMaps,
        numbers: list[tuple[int, int]],
        names: list[str],
    ) -> pd.DataFrame:
        self._statements += statements_on_whitening(maps.study, of_maps=True)
        if not numbers:
            return found
        more = pd.DataFrame(maps.describe(numbers, self.inputs.selection.alpha))
        self._statements += statements_on_credit(more["n_allowed_for"][0], len(names))
        more["rests_on"] = named(more["rests_on"].to_numpy(), self._labels())
        return found.join(more.assign(rival=named(more["rival"].to_numpy(), names)))

    def _effects(
        self,
        mask: Mask,
        clusters: list[tuple[int, Array]],
        cleaned: list[Array],
        bases: list[TemporalBasis],
    ) -> dict[str, Array]:
        """Of each feature and cluster: the mean r at lag zero, and how the subjects' agree."""
        r = np.full((len(cleaned), len(clusters)), np.nan)
        for own, path, features, basis in zip(r, self.inputs.prepared, cleaned, bases, strict=True):
            data = voxels_of(path, mask) if clusters else np.empty(0)
            for index, (row, voxels) in enumerate(clusters):
                if features[:, row].any():
                    maps = voxelwise.correlation_maps(data[:, voxels], features[:, [row]], basis)
                    own[index] = maps.mean()
        mean = np.nanmean(r, axis=0)
        return {"r": mean} | agreement(r, mean)

    def _search_robustly(
        self,
        mask: Mask,
        cleaned: list[Array],
        bases: list[TemporalBasis],
        clips: Clips,
        neighbours: Neighbours,
    ) -> dict[int, voxelwise.ClusterSearch]:
        """By feature: its clusters without the runs' starts and with bursts limited, at any lag."""
        inputs, folder = self.inputs, self._scratch()
        tested = [without_run_starts(basis) for basis in bases]
        paths = [folder / f"{number}.npy" for number in range(len(tested))]
        sources = counted(inputs.prepared, "subjects")
        for source, path, *matrices in zip(sources, paths, bases, tested, strict=True):
            np.save(path, voxelwise.robust_voxels(voxels_of(source, mask), *matrices))
        searches, lags = {}, lags_within(inputs.lags, 2)
        for row, features in _varying(list(map(testable_features, cleaned, tested))):
            pooled = voxelwise.pool_maps(map(np.load, paths), features, tested, clips, lags)
            draws = inputs.n_permutations, inputs.seed
            searches[row] = voxelwise.search_clusters(pooled, neighbours, *draws)
        return searches


def statements_on_clusters(
    selection: Selection,
    n_draws: int,
    geometry: dict[str, Any],
    lags: tuple[float, float] = USUAL_LAGS,
) -> list[Statement]:
    texts = [
        f"The subjects' maps were averaged, and the mass of each cluster beyond |z| = "
        f"{Z_THRESHOLD} was tested against the largest of {{n}} phase-scrambled features' "
        "[after @tsatsishvili2017]."
    ]
    if geometry.get("HasNeighbours") is False:
        texts.append(
            f"Each {geometry['Units'][0]} without known neighbours was a cluster of its own."
        )
    over = "within each feature's map"
    if selection.by == "p_study":
        texts.append(on_the_search(lags))
        over = "over all clusters, features and lags [@westfall1993]"
    texts.append(f"A cluster was kept if p < {{alpha}}, corrected {over}.")
    return [statement(Topic.GROUP_TEST, text, n=n_draws, alpha=selection.alpha) for text in texts]


def _varying(subjects: list[Array]) -> Iterator[tuple[int, list[Array]]]:
    """The features that vary in some subject: each one's column, and every subject's values."""
    for column in counted(range(subjects[0].shape[1]), "features"):
        if any(own[:, column].any() for own in subjects):
            yield column, [own[:, column] for own in subjects]


def _lag_notices(clusters: pd.DataFrame, lags: tuple[float, float]) -> list[str]:
    edges = lags if lags[0] < lags[1] else ()
    at_edge = clusters[clusters["lag"].isin(edges)].drop_duplicates("feature")
    return [
        f"Over all subjects, the best lag for {listing(own['feature'])} is {lag:+g} s, the "
        f"furthest that was tried. {lag_advice(lag)}"
        for lag, own in at_edge.groupby("lag")
    ]


def _closest(
    names: list[str], searches: dict[int, voxelwise.ClusterSearch], p_values: list[Array]
) -> dict[str, Any] | None:
    """The cluster with the lowest ``p_study``, significant or not."""
    candidates = [
        {
            "Feature": names[row],
            "Size": len(search.clusters[p.argmin()].voxels),
            "PeakR": search.r[search.clusters[p.argmin()].peak],
            "PStudy": p.min(),
        }
        for (row, search), p in zip(searches.items(), p_values, strict=True)
        if len(p)
    ]
    return min(candidates, key=lambda one: one["PStudy"], default=None)


class _CompareInputs(_DrawInputs, _DestinationInputs):
    first = File(exists=True, mandatory=True, desc="from PoolMaps")
    second = File(exists=True, mandatory=True, desc="from PoolMaps")


class CompareMaps(Interface):
    """Overlap and spatial correlation between two sets of feature maps (thesis PV, 4.1)."""

    input_spec = _CompareInputs
    output_spec = WrittenSpec
    uses = "compare_features compare_method n_permutations seed"
    writes = "compared"

    def cost(self, size: Size) -> Cost:
        return Cost(size.n_voxels * size.n_volumes, seconds=30)

    def _run(self) -> dict[str, Any]:
        inputs = self.inputs
        a, b = (store.load(path, _Pooled) for path in (inputs.first, inputs.second))
        r = correlate(a.r.T, b.r.T)
        draws = inputs.n_permutations, inputs.seed
        rows = [
            (
                a.names[i],
                b.names[j],
                r[i, j],
                voxelwise.similarity_p(a.thinned[i], b.thinned[j], r[i, j], *draws),
            )
            for i, j in product(*map(range, r.shape))
        ]
        similarity = pd.DataFrame(rows, columns=["feature", "compared", "r", "p"])
        similarity["q"] = false_discovery_rate(similarity["p"].to_numpy(float))
        shares = [voxelwise.overlap(a.active, b.active), voxelwise.overlap(b.active, a.active)]
        overlap = pd.DataFrame({
            "set": ["voxelwise", "compared"],
            "n_voxels": [a.active.sum(), b.active.sum()],
            "overlap": shares,
        })  # fmt: skip
        self._say(Topic.FURTHER, ON_COMPARING, n=inputs.n_permutations)
        contents = {"similarity": similarity, "overlap": overlap}
        return {"out_files": write_set(inputs.destination, "comparedMAPS", contents)}


class _SynchronyInputs(_GroupInputs):
    shared_time = traits.Instance(SharedTime, desc="where each subject's volumes lie on one clock")
    run_orders = traits.Any(desc="in its place: per subject, its runs on one timeline")
    further = further_findings()
    alpha = traits.Float(0.05, usedefault=True, desc="the false discovery rate")


class InterSubjectCorrelation(Interface):
    """Each voxel's mean correlation over pairs of subjects, and where that passes FDR."""

    input_spec = _SynchronyInputs
    output_spec = WrittenSpec
    uses = "alpha"
    writes = "isc"

    def cost(self, size: Size) -> Cost:
        values = size.n_voxels * size.n_volumes
        return Cost(values + 5e5 * size.n_volumes, seconds=1 + size.n_subjects * values / 2e7)

    def _run(self) -> dict[str, Any]:
        mask = store.load(self.inputs.mask, Mask)
        parts = [
            inter_subject_correlation(self._subjects(mask, block))
            for block in counted(list(blocks(mask.n_voxels, 25_000)), "parts of the brain")
        ]
        isc = np.concatenate([part.isc for part in parts])
        q = false_discovery_rate(np.concatenate([part.p for part in parts]))
        passes = q < self.inputs.alpha
        summary = {"SignificantVoxels": passes.sum(), "HighestISC": isc.max()}
        summary |= {"SecondsLeftOut": RUN_START, "Alpha": self.inputs.alpha}
        self._statements.append(statement_on_isc(summary))
        destination = self.inputs.destination
        further = store.Findings().joined(self._given("further"))
        summary |= {"Notices": further.notices} if further.notices else {}
        contents = {"statmap": isc, "summary": summary, **further.tables}
        files = write_set(destination, "isc", contents, mask)
        files += write_set(destination, "iscFDR", {"statmap": isc * passes}, mask)
        return {"out_files": files}

    def _subjects(self, mask: Mask, block: slice) -> Iterator[list[Array]]:
        chosen = np.zeros(mask.n_voxels, bool)
        chosen[block] = True
        part = Mask(mask.fill(chosen), mask.grid)
        time = self._given(self._one_of("shared_time", "run_orders"))
        for subject, path in enumerate(self.inputs.prepared):
            basis = store.load(path, store.Prepared).basis
            time = time if isinstance(time, SharedTime) else SharedTime.of_orders(basis, time)
            light = replace(basis, bases=tuple(one.astype(np.float32) for one in basis.bases))
            yield time.split(time.lay_out(subject, light.expand(voxels_of(path, part)), basis))


def statement_on_isc(summary: dict[str, Any]) -> Statement:
    start = summary.get("SecondsLeftOut")
    without = f" without the first {start:g} s of each run" if start else ""
    text = (
        f"Inter-subject correlation [@hasson2004] was the mean over pairs{without}, tested against "
        "independently scrambled phases at a false discovery rate of {alpha} [@benjamini1995]."
    )
    return statement(Topic.FURTHER, text, alpha=summary.get("Alpha", 0.05))
