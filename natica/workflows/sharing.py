"""What subjects share: ISC, its moments and its course, and what it differs with."""

from typing import Any

from natica.inputs.sharing import Sharing
from natica.interfaces.infer.differences import CompareSharing
from natica.interfaces.infer.moments import FindMoments
from natica.interfaces.infer.sharing import (
    CorrelateSubjects,
    ExplainShared,
    PlaceSubjects,
    WriteMeanCourses,
)
from natica.interfaces.infer.synchrony import TrackSynchrony
from natica.outputs.naming import with_order
from natica.workflows.context import Group, Sources
from natica.workflows.covariates import designs
from natica.workflows.nodes import Port, gather
from natica.workflows.voxel_tests import unit_courses


def add_sharing(sources: Sources) -> None:
    analysis, settings = sources.analysis, sources.analysis.settings
    if not (sharing := analysis.plan.sharing):
        return
    for group in sources.groups:
        _add_at_order(sources, group, sharing)
    if not sources.groups and sources.workflow.get_node("pool_features"):
        inputs = {"subjects": unit_courses(sources), "features": sources.everyone("features")}
        place = sources.add(
            PlaceSubjects(shared_time=sharing.time), "place_subjects", None, **inputs
        )
        write = WriteMeanCourses(
            sharing=sharing, hrf=settings.hrf, destination=analysis.destination()
        )
        sources.add(write, "write_mean_courses", placed=(place, "placed"))


def _add_at_order(sources: Sources, group: Group, sharing: Sharing) -> None:
    analysis, settings = sources.analysis, sources.analysis.settings

    def add(interface: Any, name: str, **inputs: Port) -> Any:
        return sources.add(interface, with_order(name, group.order), None, **inputs)

    def place(own: Sharing, name: str, **inputs: Port) -> Port:
        interface = PlaceSubjects(shared_time=own.time)
        return add(interface, name, subjects=group.courses, **inputs), "placed"

    placed = place(sharing, "place_subjects", features=sources.everyone("features"))
    common: dict[str, Any] = {"sharing": sharing, "n_orders": len(sources.groups)}
    common |= {"hrf": settings.hrf, "stimulus_onset": settings.stimulus_onset}
    is_steered = settings.shares_components and not settings.is_blind
    alpha, destination = settings.alpha, analysis.destination()
    isc = CorrelateSubjects(labels=analysis.labels, alpha=alpha, is_steered=is_steered, **common)
    group.further.append(correlated := (add(isc, "correlate_subjects", placed=placed), "findings"))
    if is_steered:
        return
    moments = FindMoments(alpha=alpha, destination=destination, desc=group.desc, **common)
    steps: dict[str, Any] = {"find_moments": moments}
    if any(subject.has_stimulus for subject in sources.subjects):
        steps["explain_shared"] = ExplainShared(alpha=alpha)
    for name, interface in steps.items():
        group.further.append(
            (add(interface, name, placed=placed, correlated=correlated), "findings")
        )
    if settings.synchrony:
        common |= {"n_surrogates": settings.n_surrogates, "seed": settings.seed}
        desc = with_order("synchrony", group.order)
        track = TrackSynchrony(
            seconds=settings.synchrony, destination=destination, desc=desc, **common
        )
        add(track, "track_synchrony", placed=placed)
    if settings.covariates or settings.group_by or settings.paired:
        inputs = {"placed": placed}
        paired = enumerate(analysis.plan.paired_sharing)
        if conditions := [place(own, f"place_condition_{n}_") for n, own in paired]:
            name = with_order("all_conditions", group.order)
            inputs["conditions"] = gather(sources.workflow, conditions, name), "out"
        draws = {"n_permutations": settings.n_permutations, "seed": settings.seed}
        compare = CompareSharing(**designs(analysis), **draws)
        group.further.append((add(compare, "compare_sharing", **inputs), "findings"))
