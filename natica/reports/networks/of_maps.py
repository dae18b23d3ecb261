"""The networks of the voxelwise workflow: each feature's and each contrast's clusters, and ISC."""

from collections.abc import Iterator
from typing import Any

from natica._util.wording import count
from natica.geometry.reading import read_map
from natica.methods.infer.clusters import Z_THRESHOLD
from natica.outputs.naming import GROUP
from natica.outputs.results import Outputs, Results
from natica.reports.brain import brain_of
from natica.reports.courses import CourseReader
from natica.reports.networks.model import Effect, MapOf, Network, map_key
from natica.reports.networks.shared import Shares, cautions_on, points, remark_on
from natica.reports.verdict import parts_of, ranked_clusters


def of_maps(outputs: Outputs, results: Results) -> list[Network]:
    if outputs.name != GROUP:
        return []
    courses, shares = CourseReader(outputs, results), Shares(outputs, "isc", results.settings)
    found = [*_of_features(outputs, results, courses, shares), *_of_contrasts(outputs, results)]
    if (
        outputs.has("isc", "summary")
        and (summary := outputs.sidecar("isc", "summary"))["SignificantVoxels"]
    ):
        values, grid = read_map(outputs.path("iscFDR", "statmap"))
        least = 0.99 * float(values[values > 0].min())
        claim = f"is significant in {grid.count(summary['SignificantVoxels'])}"
        where = MapOf("iscFDR", "statmap", 0, "r", float(f"{least:.2g}"))
        isc = Network(
            "ISC", "", claim, not outputs.has("voxelwise", "summary"), where, map_key("isc", "ISC")
        )
        isc.facts.append(
            (
                "Highest ISC",
                f"{summary['HighestISC']:.2f}, {brain_of(outputs, results).at_peak(values)}",
            )
        )
        regions = [_of_region(*one, courses, shares) for one in shares.to_show()]
        found += [*regions, isc]
    return found


def _of_region(
    name: str, claim: str, is_finding: bool, courses: CourseReader, shares: Shares
) -> Network:
    where = MapOf("isc", "statmap", 0, "r", column=name)
    network = Network(name, "", claim, is_finding, where, map_key("isc", "ISC"))
    network.course = courses.shared("isc", name)
    shares.add_to(network, name)
    return network


def _of_features(
    outputs: Outputs, results: Results, courses: CourseReader, shares: Shares
) -> Iterator[Network]:
    settings, parts = results.settings, parts_of(results.subjects.values())
    for desc in (one for one in ("voxelwise", "compared") if outputs.has(one, "clusters")):
        summary, clusters = outputs.sidecar(desc, "summary"), outputs.table(desc, "clusters")
        each = outputs.table(desc, "effects") if outputs.has(desc, "effects") else None
        for feature, own in ranked_clusters(clusters).groupby("feature", sort=False):
            best, key = next(own.itertuples()), map_key(desc, feature)
            where = MapOf(
                f"{desc}FWE", "statmap", summary["Features"].index(feature), "z", Z_THRESHOLD
            )
            label, facts = _places(own, outputs, results)
            second = " (second set)" if desc != "voxelwise" else ""
            network = Network(
                feature, label, f"is followed here{second}", True, where, key, facts=facts
            )
            if desc == "voxelwise":
                network.members = dict.fromkeys(results.subjects, (key, 1))
            if "r" in own:
                rows = each is not None and each.query(
                    "feature == @feature and cluster == @best.cluster"
                )
                more: dict[str, Any] = {} if rows is False else {"subjects": points(rows)}
                remark = remark_on(best, settings)
                network.effects.append(Effect.of(best, settings.select_by, remark=remark, **more))
            network.cautions = list(cautions_on(best, summary["Notices"], settings, parts))
            if hasattr(best, "region"):
                network.course = courses.shared("isc", best.region)
                shares.add_to(network, best.region)
            elif desc == "voxelwise":
                network.course = courses.shared("clusters", f"{feature}, cluster {best.cluster}")
            yield network


def _of_contrasts(outputs: Outputs, results: Results) -> Iterator[Network]:
    if not outputs.has("glmFWE", "statmap"):
        return
    rows = outputs.table("glm", "contrasts").sort_values("p_study", kind="stable")
    for text, own in rows.groupby("contrast", sort=False):
        best, (label, facts) = next(own.itertuples()), _places(own, outputs, results)
        facts.insert(0, ("Contrast", f"{best.effect:+.2f} SD (p_study = {best.p_study:.2g})"))
        where = MapOf("glmFWE", "statmap", results.settings.contrast.index(text), "z", Z_THRESHOLD)
        yield Network(
            text, label, "differs from zero here", True, where, map_key("glm", text), facts=facts
        )


def _places(clusters: Any, outputs: Outputs, results: Results) -> tuple[str, list[tuple[str, str]]]:
    """Where the first cluster lies, and a fact that lists them all."""
    brain = brain_of(outputs, results)
    names = [brain.place_of(row) for row in clusters.itertuples()]
    size = f"{count(len(clusters), 'cluster')}, {brain.grid.count(clusters['n_voxels'].sum())}"
    first = ". The figures on this card are those of the first" if names[1:] else ""
    return names[0], [
        ("Clusters", f"{size}: {'; '.join(names[:5])}{' ...' if names[5:] else ''}{first}")
    ]
