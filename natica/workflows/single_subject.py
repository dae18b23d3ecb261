"""Each subject's own ICA, then the networks that most of them share (thesis, figure 3)."""

from dataclasses import replace

from nipype import Workflow

from natica.inputs.model import Subject
from natica.interfaces.infer.correlate import CorrelateFeatures
from natica.interfaces.infer.motion import CheckMotion
from natica.interfaces.reduce.cca import CCA, MCCA
from natica.interfaces.reduce.pca import ReducePCA
from natica.outputs.naming import with_order
from natica.workflows.analyses import add_analyses
from natica.workflows.context import Analysis, Sources
from natica.workflows.decomposition import init_decomposition_wf
from natica.workflows.networks import add_networks
from natica.workflows.nodes import item, ports, step, subject_workflow
from natica.workflows.outputs import (
    add_order_comparison,
    describe_step,
    write_step,
)
from natica.workflows.prepare import add_group_reduction, order_estimate, start_workflow
from natica.workflows.sweep import correct_for_orders


def init_single_subject_wf(*, analysis: Analysis, name: str = "natica_wf") -> Workflow:
    """Build each subject's ICA and, at the group level, the networks that subjects share.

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
    >>> analysis = plan_analysis(example_study(), "out", Settings(n_components=3))
    >>> workflow = init_single_subject_wf(analysis=analysis)
    """
    settings, joined = analysis.settings, analysis.plan.joins_subjects
    sources = start_workflow(analysis, name, joined=joined)
    if not joined and settings.reduction != "pca":
        return sources.workflow
    subjects = [init_subject_ica_wf(analysis=analysis, subject=one) for one in sources.subjects]
    fields = ["prepared", "features"] + (["descriptors"] if settings.guided_features else [])
    for prepared, subject in zip(sources.preparations, subjects, strict=True):
        for field in fields:
            sources.workflow.connect(*prepared(field), subject, f"inputnode.{field}")
    if joined:
        groups = add_networks(sources, subjects)
        sources = replace(sources, groups=groups, courses=[group.courses for group in groups])
        if settings.reduction != "pca":
            _add_shared_reduction(sources, subjects)
    highest = f"outputnode.decomposed_{with_order('ica', analysis.plan.sweep[-1])}"
    return add_analyses(replace(sources, components=[(one, highest) for one in subjects]))


def init_subject_ica_wf(*, analysis: Analysis, subject: Subject) -> Workflow:
    """Build one subject's ICA: reduce once, then decompose, test and write at each order.

    The inputnode takes ``prepared`` and ``features``. CCA also needs ``reduced``, and guided
    features need ``descriptors``.

    The outputnode gives ``decomposed_ica``, ``findings_ica`` and ``described_ica``. With several
    orders the names end in the order, as in ``decomposed_ica020``.

    Parameters
    ----------
    analysis
        The result of `plan_analysis`.
    subject
        One of ``analysis.study.subjects``.

    Examples
    --------
    >>> from natica import Settings
    >>> from natica.simulation.examples import example_study
    >>> from natica.workflows import plan_analysis
    >>> analysis = plan_analysis(example_study(), "out", Settings())
    >>> workflow = init_subject_ica_wf(analysis=analysis, subject=analysis.study.subjects[0])
    """
    settings, plan = analysis.settings, analysis.plan
    size, destination = analysis.size(subject), analysis.destination(subject)
    descs = [with_order("ica", order) for order in plan.sweep]
    workflow = subject_workflow(subject, "ica")
    inputnode = ports("inputnode", "prepared", "features", "reduced", "descriptors")
    outputnode = ports(
        "outputnode", *(f"{f}_{d}" for f in ("decomposed", "findings", "described") for d in descs)
    )
    reduce = inputnode
    if settings.reduction == "pca":
        estimate = step(order_estimate(analysis), "estimate_order", size)
        reduce = step(ReducePCA(n_components=analysis.n_components), "reduce", size)
        workflow.connect([
            (inputnode, estimate, [("prepared", "prepared")]),
            (inputnode, reduce, [("prepared", "prepared")]),
            (estimate, reduce, [("pca", "pca")]),
        ])  # fmt: skip

    sources = Sources(
        workflow, analysis, [subject], [lambda field: (inputnode, field)], in_subject=True
    )
    given = {field: (inputnode, field) for field in ("prepared", "features")}
    check = CheckMotion(seed=settings.seed, destination=destination)
    motion = sources.add(check, "check_motion", subject, **given)
    tested, searched = [], []
    for order, desc in zip(plan.sweep, descs, strict=True):
        size = analysis.size(subject, order)
        decompose = init_decomposition_wf(
            settings=settings,
            order=order,
            shape=(size.order, size.map_length),
            rank=size.rank,
            n_threads=max(analysis.n_threads // (len(analysis.labels) * len(descs)), 1),
            name=with_order("separate", order) + "_wf",
        )
        interface = CorrelateFeatures(**analysis.test_options)
        correlate = step(interface, with_order("correlate", order), size)
        describe = describe_step(analysis, subject, order, with_order("describe", order))
        write = write_step(analysis, subject, order, with_order("write", order))
        workflow.connect([
            (reduce, decompose, [("reduced", "inputnode.reduced")]),
            (inputnode, decompose, [("features", "inputnode.features"),
                                    ("prepared", "inputnode.prepared")]),
            (inputnode, correlate, [("features", "features"), ("prepared", "prepared")]),
            (decompose, correlate, [("outputnode.decomposed", "decomposed")]),
            (decompose, write, [("outputnode.decomposed", "decomposed")]),
            (correlate, write, [("findings", "findings")]),
            (inputnode, describe, [("prepared", "prepared")]),
            (decompose, describe, [("outputnode.decomposed", "decomposed")]),
            (describe, write, [("described", "described")]),
            (describe, outputnode, [("described", f"described_{desc}")]),
            (motion, write, [("notices", "notices")]),
            (decompose, outputnode, [("outputnode.decomposed", f"decomposed_{desc}")]),
            (correlate, outputnode, [("findings", f"findings_{desc}")]),
        ])  # fmt: skip
        tested.append(([(decompose, "outputnode.decomposed")], [(correlate, "findings")]))
        searched.append(((decompose, "outputnode.decomposed"), size, (correlate, "")))
    correct_for_orders(workflow, analysis, given["features"], searched, given["prepared"])
    add_order_comparison(workflow, analysis, subject, tested)
    courses = [decomposed for decomposed, _, _ in searched]
    return add_analyses(replace(sources, components=courses[-1:], courses=courses))


def _add_shared_reduction(sources: Sources, subjects: list[Workflow]) -> None:
    analysis, settings = sources.analysis, sources.analysis.settings
    interface = (CCA if settings.reduction == "cca" else MCCA)(
        labels=analysis.labels,
        n_components=analysis.n_components,
        subject_components=settings.subject_components,
        orders=list(analysis.plan.orders),
        seed=settings.seed,
    )
    reduce = add_group_reduction(sources, interface, "reduce")
    for index, subject in enumerate(subjects):
        sources.workflow.connect(reduce, item("reduced", index), subject, "inputnode.reduced")
