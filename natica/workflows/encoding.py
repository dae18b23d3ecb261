"""The encoding model, on subjects' own components, on a group's, or on voxels."""

from typing import Any

from natica.errors import InputError
from natica.inputs.matching import match_runs
from natica.inputs.stimulus.played import outline
from natica.interfaces.infer.encoding import EncodeComponents, EncodeVoxels, SumSubjects
from natica.stimulus.weights import VECTORS
from natica.workflows.context import Analysis, Sources
from natica.workflows.nodes import Port


def add_encoding(sources: Sources) -> None:
    """Of components at the highest order, or else of voxels; pooled where subjects share them."""
    analysis, options = sources.analysis, _options(sources.analysis)
    if analysis.settings.shares_components:
        _add_pooled(sources, EncodeComponents(**options), decomposed=sources.groups[-1].courses)
    elif sources.components:
        _add_own_components(sources, options)
    elif sources.mask:
        voxels = EncodeVoxels(alpha=analysis.settings.alpha, **options)
        _add_pooled(sources, voxels, prepared=sources.everyone("prepared"), mask=sources.mask)
    else:
        for subject, own in zip(sources.subjects, sources.preparations, strict=True):
            destinations = [analysis.destination(subject)]
            voxels = EncodeVoxels(
                destinations=destinations, alpha=analysis.settings.alpha, **options
            )
            sources.add(
                voxels, "encode", subject, prepared=own("prepared"), features=own("unconvolved")
            )


def _add_own_components(sources: Sources, options: dict[str, Any]) -> None:
    """Where subjects are joined, with the noise ceiling."""
    analysis, total = sources.analysis, None
    if sources.mask and (run_orders := _run_orders(analysis)):
        summed = SumSubjects(run_orders=run_orders)
        total = sources.add(
            summed, "sum_subjects", prepared=sources.everyone("prepared"), mask=sources.mask
        )
    for index, (subject, own) in enumerate(
        zip(sources.subjects, sources.preparations, strict=True)
    ):
        interface = EncodeComponents(destinations=[analysis.destination(subject)], **options)
        inputs = {"decomposed": sources.components[index], "features": own("unconvolved")}
        if total and run_orders:
            interface.inputs.run_orders = [run_orders[index]]
            inputs |= {"total": (total, "total"), "prepared": own("prepared")}
        sources.add(interface, "encode", subject, **inputs)


def _add_pooled(sources: Sources, interface: Any, **inputs: Port) -> None:
    analysis = sources.analysis
    interface.inputs.trait_set(
        destinations=[analysis.destination(subject) for subject in sources.subjects],
        group=analysis.destination(),
        run_orders=analysis.plan.run_orders,
    )
    sources.add(interface, "encode", None, features=sources.everyone("unconvolved"), **inputs)


def _options(analysis: Analysis) -> dict[str, Any]:
    played = (outline(piece).families for piece in analysis.study.pieces if piece.is_played)
    vectors = {name for own in played for name, family in own.items() if family == VECTORS}
    settings = analysis.settings
    return {
        "vectors": sorted(vectors),
        "n_surrogates": settings.n_permutations,
        "seed": settings.seed,
        "version": settings.test_version,
    }


def _run_orders(analysis: Analysis) -> tuple[tuple[int, ...], ...] | None:
    """Without a common timeline there is no noise ceiling, as the outputs then say."""
    try:
        return match_runs(analysis.study, analysis.settings) if len(analysis.labels) > 1 else None
    except InputError:
        return None
