"""The tests of all subjects' voxels: inter-subject correlation, and the pooled maps."""

from nipype import Node

from natica.interfaces.infer.voxelwise import CompareMaps, InterSubjectCorrelation, PoolMaps
from natica.interfaces.infer.whitened_voxels import AverageVoxels
from natica.workflows.context import Group, Sources
from natica.workflows.nodes import Port, gather


def add_isc(sources: Sources) -> list[Group]:
    """The map of ISC. The regions of a table also get all that components do."""
    analysis = sources.analysis
    if not sources.mask or not (sharing := analysis.plan.sharing):
        return []
    isc = InterSubjectCorrelation(
        shared_time=sharing.time, alpha=analysis.settings.alpha, destination=analysis.destination()
    )
    node = sources.add(isc, "isc", prepared=sources.everyone("prepared"), mask=sources.mask)
    if not has_regions(sources):
        return []
    return [Group(None, unit_courses(sources), "isc", (node, "further"))]


def add_pooled_maps(sources: Sources) -> None:
    """With a second set of features, also its maps and their comparison with the first's."""
    analysis, settings, mask = sources.analysis, sources.analysis.settings, sources.mask
    if not mask or not sources.subjects[0].has_stimulus:
        return
    common = {"destination": analysis.destination(), "seed": settings.seed}
    common["n_permutations"] = settings.n_permutations

    def pool(field: str, desc: str) -> Node:
        maps = PoolMaps(desc=desc, regions=analysis.atlas, selection=analysis.selection, **common)
        maps.inputs.trait_set(
            labels=analysis.labels, lags=settings.lags, version=settings.test_version
        )
        prepared, features = sources.everyone("prepared"), sources.everyone(field)
        return sources.add(maps, f"pool_{field}", prepared=prepared, features=features, mask=mask)

    first = pool("features", "voxelwise"), "pooled"
    if settings.compare_features or settings.compare_method:
        second = pool("compared", "compared"), "pooled"
        sources.add(CompareMaps(**common), "compare", first=first, second=second)


def has_regions(sources: Sources) -> bool:
    return sources.subjects[0].scans[0].grid.has_few_regions


def unit_courses(sources: Sources) -> Port:
    """The subjects' time courses in a table's regions, or in the clusters of the steps so far."""
    assert sources.mask
    workflow = sources.workflow
    if not (node := workflow.get_node("average_voxels")):
        inputs = {"prepared": sources.everyone("prepared"), "mask": sources.mask}
        tests = filter(None, map(workflow.get_node, ("pool_features", "contrast")))
        if not has_regions(sources) and (found := [(test, "clusters") for test in tests]):
            inputs["clusters"] = gather(workflow, found, "all_clusters"), "out"
        node = sources.add(AverageVoxels(), "average_voxels", None, **inputs)
    return node, "subjects"
