"""The papers' baseline, without a decomposition (thesis PIV and PV)."""

from dataclasses import replace

from nipype import Workflow

from natica.interfaces.infer.voxelwise import (
    CorrelateVoxels,
)
from natica.workflows.analyses import add_analyses
from natica.workflows.context import Analysis
from natica.workflows.prepare import start_workflow
from natica.workflows.voxel_tests import add_isc


def init_voxelwise_wf(*, analysis: Analysis, name: str = "natica_wf") -> Workflow:
    """Build each subject's correlation maps and, for the group, pooled maps and ISC.

    Parameters
    ----------
    analysis
        The result of `plan_analysis`.
    name
        The workflow's name.

    Examples
    --------
    >>> from natica import Settings
    >>> from natica.simulation.examples import example_study
    >>> from natica.workflows import plan_analysis
    >>> analysis = plan_analysis(example_study(), "out", Settings(workflow="voxelwise"))
    >>> workflow = init_voxelwise_wf(analysis=analysis)
    """
    sources = start_workflow(analysis, name, joined=analysis.plan.joins_subjects)
    for subject, own in zip(sources.subjects, sources.preparations, strict=True):
        if subject.has_stimulus:
            maps = CorrelateVoxels(destination=analysis.destination(subject))
            sources.add(
                maps, "correlate", subject, prepared=own("prepared"), features=own("features")
            )
    return add_analyses(replace(sources, groups=add_isc(sources)))
