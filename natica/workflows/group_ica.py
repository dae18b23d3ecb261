"""Group ICA and ROI-ICA (thesis, figures 4 and 5, and PIV)."""

from dataclasses import replace

from nipype import Workflow

from natica.errors import InputError
from natica.interfaces.infer.group_tests import BestComponents, CorrelateGroup
from natica.interfaces.reduce.cca import MCCA
from natica.interfaces.reduce.concatenate import (
    BackReconstruct,
    ConcatenateInSpace,
    ConcatenateInTime,
)
from natica.interfaces.reduce.correlated import CorrelatedComponents
from natica.interfaces.write import WriteBest
from natica.outputs.naming import with_order
from natica.workflows.analyses import add_analyses
from natica.workflows.context import Analysis, Group, Sources
from natica.workflows.decomposition import init_decomposition_wf
from natica.workflows.nodes import gather, gather_outputs, item, pass_on, ports, step
from natica.workflows.outputs import (
    add_group_descriptions,
    add_order_comparison,
    write_step,
)
from natica.workflows.prepare import add_group_reduction, start_workflow
from natica.workflows.sweep import correct_for_orders
from natica.workflows.templates import init_templates_wf


def init_group_ica_wf(*, analysis: Analysis, name: str = "natica_wf") -> Workflow:
    """Build group ICA: reduce the group once, then decompose and test it at each order.

    With templates, each subject is decomposed separately, and only the tests pool them.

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
    >>> analysis = plan_analysis(example_study(), "out", Settings(workflow="group-ica"))
    >>> workflow = init_group_ica_wf(analysis=analysis)
    """
    sources = start_workflow(analysis, name, joined=analysis.plan.joins_subjects)
    if not sources.mask:
        return sources.workflow
    workflow = sources.workflow
    features, prepared = sources.everyone("features"), sources.everyone("prepared")
    if analysis.templates:
        separations = [init_templates_wf(analysis=analysis)]
        workflow.connect(*sources.mask, separations[0], "inputnode.mask")
    else:
        separations = _add_separations(sources)
    tests, searched, groups = [], [], []
    for order, separate in zip(analysis.plan.sweep, separations, strict=True):
        tests.append(test := init_group_tests_wf(analysis=analysis, order=order))
        workflow.connect(*prepared, separate, "inputnode.prepared")
        workflow.connect(*features, test, "inputnode.features")
        workflow.connect(*prepared, test, "inputnode.prepared")
        workflow.connect([pass_on(separate, test, ["group", "subjects"])])
        add_group_descriptions(workflow, analysis, order, prepared[0], separate, test)
        subjects = separate, "outputnode.subjects"
        groups.append(
            Group(order, subjects, with_order("ica", order), (test, "write_group.further"))
        )
        searched.append((subjects, analysis.size(order=order), (test, "correlate.")))
    correct_for_orders(workflow, analysis, features, searched, prepared)
    tested = [([(one, "outputnode.decomposed")], [(one, "outputnode.findings")]) for one in tests]
    add_order_comparison(workflow, analysis, None, tested)
    if analysis.settings.within_roi:
        best, maps = (
            (gather_outputs(workflow, tests, one), "out") for one in ("best", "best_maps")
        )
        write = WriteBest(destination=analysis.destination())
        sources.add(write, "write_best", findings=best, maps=maps, mask=sources.mask)
    each = [(separate, item("outputnode.subjects", n)) for n in range(len(sources.subjects))]
    courses = [group.courses for group in groups]
    return add_analyses(replace(sources, components=each, groups=groups, courses=courses))


def init_roi_ica_wf(*, analysis: Analysis, name: str = "natica_wf") -> Workflow:
    """Build group ICA within a region, and pick the best component at each order (thesis PIV).

    Parameters
    ----------
    analysis
        The result of `plan_analysis`, with ``workflow="roi-ica"``.
    name
        The workflow's name.

    Examples
    --------
    >>> from natica import Settings
    >>> from natica.simulation.examples import example_files, example_study
    >>> from natica.workflows import plan_analysis
    >>> atlas = example_files() / "atlas.nii.gz"
    >>> settings = Settings(workflow="roi-ica", atlas=atlas, roi_labels="Left", n_components=3)
    >>> workflow = init_roi_ica_wf(analysis=plan_analysis(example_study(), "out", settings))
    """
    if not analysis.settings.within_roi:
        cause = f"the analysis was planned as {analysis.settings.workflow}"
        fix = "Give plan_analysis settings with workflow='roi-ica', and roi or roi_labels."
        raise InputError("init_roi_ica_wf", cause, fix)
    return init_group_ica_wf(analysis=analysis, name=name)


def init_group_separation_wf(*, analysis: Analysis, order: int | None) -> Workflow:
    """At one order: decompose the group, and go back to each subject.

    inputnode: ``reduced``, and per subject ``back_projections``, ``prepared`` and ``features``.
    outputnode: the decompositions of the ``group`` and of the ``subjects``.
    """
    settings, plan, size = analysis.settings, analysis.plan, analysis.size(order=order)
    workflow = Workflow(name=with_order("order", order) + "_wf")
    inputnode = ports("inputnode", "reduced", "back_projections", "prepared", "features")
    outputnode = ports("outputnode", "group", "subjects")
    decompose = init_decomposition_wf(
        settings=settings,
        order=order,
        shape=(size.order, size.map_length),
        n_threads=max(analysis.n_threads // len(plan.sweep), 1),
        name="separate_wf",
    )
    workflow.connect(inputnode, "reduced", decompose, "inputnode.reduced")
    if not settings.is_blind:
        steering = item("features", 0) if settings.concat == "spatial" else "features"
        workflow.connect(inputnode, steering, decompose, "inputnode.features")
    shares = []
    method = "filter" if settings.reduction == "shared" else settings.back_reconstruction
    for index in range(len(analysis.labels)):
        back = step(
            BackReconstruct(method=method),
            f"back_reconstruct_{index:04d}",
            size,
        )
        workflow.connect([
            (inputnode, back, [("reduced", "reduced"), (item("prepared", index), "prepared"),
                               (item("back_projections", index), "back_projection")]),
            (decompose, back, [("outputnode.decomposed", "decomposed")]),
        ])  # fmt: skip
        shares.append((back, "decomposed"))
    workflow.connect([
        (decompose, outputnode, [("outputnode.decomposed", "group")]),
        (gather(workflow, shares, "all_subjects"), outputnode, [("out", "subjects")]),
    ])  # fmt: skip
    return workflow


def init_group_tests_wf(*, analysis: Analysis, order: int | None) -> Workflow:
    """At one order: test the group's components and each subject's share of them, and write both.

    inputnode: the decompositions of the ``group`` and of the ``subjects``; their ``features``,
    and their ``prepared`` if the test is to reach beyond the analysed band.
    outputnode: the group's ``decomposed`` and ``findings``; for ROI-ICA ``best``, ``best_maps``.
    """
    settings, size = analysis.settings, analysis.size(order=order)
    workflow = Workflow(name=with_order("tests", order) + "_wf")
    inputnode = ports("inputnode", "group", "subjects", "features", "prepared")
    outputnode = ports("outputnode", "decomposed", "findings", "best", "best_maps")
    interface = CorrelateGroup(
        groups=analysis.groups,
        labels=analysis.labels,
        n_permutations=settings.n_permutations,
        pooled=settings.within_roi,
        **analysis.test_options,
    )
    correlate = step(interface, "correlate", size)
    write_group = write_step(analysis, None, order, "write_group")
    results = [("decomposed", "decomposed"), ("findings", "findings")]
    workflow.connect([
        (inputnode, correlate, [("group", "group"), ("subjects", "subjects"),
                                ("features", "features"), ("prepared", "prepared")]),
        (correlate, write_group, [*results]),
        (correlate, outputnode, results),
    ])  # fmt: skip
    for index, subject in enumerate(analysis.study.subjects):
        write = write_step(analysis, subject, order, f"write_subject_{index:04d}")
        workflow.connect([
            (inputnode, write, [(item("subjects", index), "decomposed")]),
            (correlate, write, [(item("subject_findings", index), "findings")]),
        ])  # fmt: skip
    if settings.within_roi:
        best = step(
            BestComponents(
                regions=analysis.atlas,
                n_permutations=settings.n_permutations,
                seed=settings.seed,
                by="p_study" if settings.select_by == "p_study" else "p_fwe",
                alpha=settings.alpha,
            ),
            "best",
            size,
        )
        workflow.connect([
            (inputnode, best, [("subjects", "subjects")]),
            (correlate, best, [("findings", "findings")]),
            (best, outputnode, [("findings", "best"), ("maps", "best_maps")]),
        ])  # fmt: skip
    return workflow


def _add_separations(sources: Sources) -> list[Workflow]:
    """The group's reduction, and each order's `init_group_separation_wf`."""
    analysis, settings = sources.analysis, sources.analysis.settings
    common = {
        "n_components": analysis.n_components,
        "subject_components": settings.subject_components,
        "orders": list(analysis.plan.orders),
    }
    interface, inputs = ConcatenateInTime(**common), {}
    if settings.concat == "spatial":
        interface = ConcatenateInSpace(run_orders=analysis.plan.run_orders, **common)
    elif settings.reduction == "mcca":
        mcca = MCCA(for_group_ica=True, mcca_components=settings.mcca_components, **common)
        inputs["shared"] = add_group_reduction(sources, mcca, "reduce"), "shared"
    separations, concatenate = [], None
    for order in analysis.plan.sweep:
        if settings.reduction == "shared" and (sharing := analysis.plan.sharing):
            own = common | {"n_components": order or analysis.n_components}
            shared = CorrelatedComponents(shared_time=sharing.time, **own)
            concatenate = add_group_reduction(sources, shared, with_order("reduce", order))
        concatenate = concatenate or add_group_reduction(
            sources, interface, "concatenate", **inputs
        )
        separations.append(separate := init_group_separation_wf(analysis=analysis, order=order))
        sources.workflow.connect(*sources.everyone("features"), separate, "inputnode.features")
        for field in ("reduced", "back_projections"):
            sources.workflow.connect(concatenate, field, separate, f"inputnode.{field}")
    return separations
