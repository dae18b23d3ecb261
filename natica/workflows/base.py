"""From DATA and settings to the workflow that they ask for."""

from dataclasses import replace
from pathlib import Path

from nipype import Workflow

from natica.errors import InputError
from natica.inputs.discovery import discover
from natica.inputs.model import Study
from natica.inputs.plan import Extent, Plan, make_plan
from natica.inputs.sharing import Sharing
from natica.methods.infer.covariates import Covariates
from natica.methods.infer.shared_time import SharedTime
from natica.outputs.earlier import Earlier, read_earlier
from natica.outputs.record import all_results
from natica.settings import Settings
from natica.settings.declaration import flag
from natica.workflows.context import Analysis
from natica.workflows.declarations import idle_options
from natica.workflows.group_ica import init_group_ica_wf, init_roi_ica_wf
from natica.workflows.single_subject import init_single_subject_wf
from natica.workflows.voxelwise import init_voxelwise_wf

_FACTORIES = {
    "single-subject": init_single_subject_wf,
    "group-ica": init_group_ica_wf,
    "roi-ica": init_roi_ica_wf,
    "voxelwise": init_voxelwise_wf,
}


def plan_analysis(
    data: str | Path,
    out_dir: str | Path,
    settings: Settings,
    *,
    level: str = "group",
    n_threads: int = 1,
) -> Analysis:
    """Find a study and check all of its inputs. Nothing is written.

    Parameters
    ----------
    data
        A BIDS derivatives folder, a manifest or one image.
    out_dir
        Where the workflows will write.
    settings
        The options of the analysis.
    level
        ``participant`` for each subject's steps alone, or ``group`` for everything.
    n_threads
        The most threads that one step may use.

    Returns
    -------
    Analysis
        What the ``init_*_wf`` functions take.

    Raises
    ------
    InputError
        If an input is missing or wrong.

    Examples
    --------
    >>> from natica.simulation.examples import example_study
    >>> analysis = plan_analysis(example_study(), "out", Settings())
    >>> [subject.label for subject in analysis.study.subjects]
    ['01', '02', '03']
    """
    if level not in ("participant", "group"):
        raise InputError("level", f"{level!r} is not a level", "Give participant or group.")
    templates, out = settings.templates, Path(out_dir).resolve()
    if templates and templates.resolve() in all_results(out):
        cause = "it is an input, and this analysis would replace it with its own results"
        raise InputError(templates, cause, "Copy it elsewhere, or give another OUT.")
    if settings.confirm and settings.confirm.resolve() == out:
        cause = "it is OUT too, and this analysis would replace it"
        raise InputError("--confirm", cause, "Give another OUT.")
    study = discover(Path(data), settings)
    earlier = read_earlier(settings.confirm, study, settings) if settings.confirm else None
    notices = _idle_options(study, settings, earlier) + (earlier.notices if earlier else ())
    planned = replace(settings, templates=earlier.maps, confirm=None) if earlier else settings
    plan = make_plan(study, planned, level)
    plan = replace(plan, notices=plan.notices + notices)
    return Analysis(study, settings, plan, Path(out_dir).absolute(), n_threads, earlier)


def _idle_options(study: Study, settings: Settings, earlier: Earlier | None) -> tuple[str, ...]:
    """Both levels take the same options, so they are held against the graph of a group."""
    kinds = {frozenset(s.kind for r in one.runs for s in r.stimuli): one for one in study.subjects}
    samples = sorted(kinds.values(), key=lambda subject: not subject.has_stimulus)
    subjects = tuple(replace(one, label=str(n)) for n, one in enumerate([*samples, samples[0]]))
    is_joined_in_space = settings.concat == "spatial" and settings.shares_components
    plan = Plan(
        extents={subject.label: Extent(1, 1, 1, 1) for subject in subjects},
        orders=(),
        run_orders=((0,),) * len(subjects),
        joins_subjects=True,
        notices=(),
        covariates=Covariates((), ()) if settings.covariates else None,
        sharing=None if is_joined_in_space else Sharing(SharedTime((), ()), ()),
    )
    study = replace(study, subjects=subjects)
    analysis = Analysis(study, settings, plan, Path(), earlier=earlier)
    idle = idle_options(init_natica_wf(analysis=analysis), settings)
    return tuple(f"{flag(name)} has no effect: no step of this analysis uses it." for name in idle)


def init_natica_wf(*, analysis: Analysis, name: str = "natica_wf") -> Workflow:
    """Build the whole workflow of ``natica run``, as ``analysis.settings.workflow`` names it.

    Parameters
    ----------
    analysis
        The result of `plan_analysis`.
    name
        The workflow's name.

    Examples
    --------
    >>> from natica.simulation.examples import example_study
    >>> analysis = plan_analysis(example_study(), "out", Settings())
    >>> workflow = init_natica_wf(analysis=analysis)
    """
    return _FACTORIES[analysis.settings.workflow](analysis=analysis, name=name)
