"""The analyses that are added to a workflow: when each runs, and its factory."""

from collections.abc import Callable
from dataclasses import dataclass

from nipype import Workflow

from natica.outputs.naming import with_order
from natica.settings import Settings
from natica.workflows import (
    confirm,
    contrasts,
    covariates,
    encoding,
    guided,
    motion,
    sharing,
    voxel_tests,
)
from natica.workflows.context import Sources
from natica.workflows.nodes import gather


@dataclass(frozen=True)
class Addition:
    runs: Callable[[Settings], object]
    add: Callable[[Sources], None]
    """Connects its steps, if the sources have what they need."""
    in_subject: bool = False
    """Whether it is part of each subject's own ICA, and not of the whole workflow."""


ANALYSES = (
    Addition(lambda s: s.decomposes, motion.add_motion_check),
    Addition(lambda s: s.guided_features and s.is_blind, guided.add_guided, in_subject=True),
    Addition(lambda s: s.encoding and s.is_blind, encoding.add_encoding),
    Addition(lambda s: not s.decomposes, voxel_tests.add_pooled_maps),
    Addition(lambda s: s.contrast and s.is_blind, contrasts.add_contrasts),
    Addition(lambda s: s.contrast and s.is_blind, contrasts.add_contrasts, in_subject=True),
    Addition(covariates.is_asked, covariates.add_covariates),
    Addition(lambda s: True, sharing.add_sharing),
    Addition(lambda s: s.confirm, confirm.add_confirmation),
)


def add_analyses(sources: Sources) -> Workflow:
    for one in ANALYSES:
        if one.in_subject == sources.in_subject and one.runs(sources.analysis.settings):
            one.add(sources)
    for group in (one for one in sources.groups if one.further):
        further = gather(sources.workflow, group.further, with_order("all_further", group.order))
        sources.workflow.connect(further, "out", *group.writer)
    return sources.workflow
