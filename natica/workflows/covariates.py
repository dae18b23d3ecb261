"""The tests of covariates, of two groups, and of two conditions within subjects."""

from typing import Any

from natica.interfaces.infer.covariates import CorrelateCovariates, MapCovariates, RegionCovariates
from natica.methods.infer.covariates import Covariates
from natica.outputs.naming import with_order
from natica.settings import Settings
from natica.workflows.context import Analysis, Sources
from natica.workflows.voxel_tests import unit_courses


def is_asked(settings: Settings) -> bool:
    """In version 1, two groups are compared by the test of the components alone."""
    groups = settings.group_by and settings.tests_coupling_whitened
    return bool(settings.covariates or settings.paired or groups) and settings.is_blind


def add_covariates(sources: Sources) -> None:
    """At each order. The table of correlations is written with that order's decomposition."""
    analysis = sources.analysis
    settings, plan = analysis.settings, analysis.plan
    has_features = any(subject.has_stimulus for subject in sources.subjects)
    if not sources.mask or settings.has_own_components or not (has_features or settings.decomposes):
        return
    data = {field: sources.everyone(field) for field in ("prepared", "features")}
    if not settings.decomposes:
        regions = RegionCovariates(
            n_surrogates=settings.n_permutations,
            destination=analysis.destination(),
            **_options(analysis),
        )
        sources.add(regions, "correlate_covariates", None, subjects=unit_courses(sources), **data)
        return
    for group in sources.groups:
        order, subjects = group.order, group.courses
        if plan.covariates:
            maps = MapCovariates(
                labels=analysis.labels,
                covariates=plan.covariates,
                destination=analysis.destination(),
                desc=with_order("covariates", order),
                regions=analysis.atlas,
                alpha=settings.alpha,
                n_permutations=settings.n_permutations,
                seed=settings.seed,
            )
            sources.add(maps, with_order("map_covariates", order), subjects=subjects)
        interface = CorrelateCovariates(
            ranks=settings.within_roi, n_surrogates=settings.n_surrogates, **_options(analysis)
        )
        name = with_order("correlate_covariates", order)
        test = sources.add(interface, name, None, subjects=subjects, **data)
        group.further.append((test, "findings"))


def designs(analysis: Analysis) -> dict[str, Any]:
    """The inputs of the interfaces that compare subjects or conditions."""
    plan, column, grouping = analysis.plan, analysis.settings.group_by, None
    tested = {one.name for one in plan.covariates.covariates} if plan.covariates else set()
    if column and column not in tested:
        grouping = Covariates.of_groups(column, analysis.groups)
    return {"covariates": plan.covariates, "pairing": plan.pairing, "grouping": grouping}


def _options(analysis: Analysis) -> dict[str, Any]:
    settings = analysis.settings
    options = analysis.contrast_options | designs(analysis)
    options |= {"labels": analysis.labels, "n_permutations": settings.n_permutations}
    return options | ({} if settings.tests_coupling_whitened else {"version": 1, "grouping": None})
