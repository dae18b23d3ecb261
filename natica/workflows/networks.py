"""From the subjects' own decompositions to the networks that the group shares."""

from nipype import Workflow

from natica.interfaces.describe.networks import CommonNetworks
from natica.interfaces.infer.pooled_networks import MatchNetworks, PoolNetworks
from natica.outputs.naming import with_order
from natica.workflows.context import Group, Sources
from natica.workflows.nodes import gather_outputs, step
from natica.workflows.outputs import add_order_comparison
from natica.workflows.sweep import correct_for_orders


def add_networks(sources: Sources, subjects: list[Workflow]) -> list[Group]:
    """By ``p_study`` match the maps, then pool; by the papers' rules select, then match.

    Returns each order's networks, where they are pooled.
    """
    workflow, analysis, settings = sources.workflow, sources.analysis, sources.analysis.settings
    assert sources.mask
    mask, prepared = sources.mask[0], sources.everyone("prepared")[0]
    pooled = settings.select_by == "p_study" and len(subjects) > 1
    features = sources.everyone("features")[0] if pooled else None
    group = {"labels": analysis.labels, "destination": analysis.destination()}
    group |= {"regions": analysis.atlas}
    space = analysis.destination().entities.get("space", "")
    tested, searched, groups = [], [], []
    for order in analysis.plan.sweep:
        size, desc = analysis.size(order=order), with_order("ica", order)
        decomposed = gather_outputs(workflow, subjects, f"decomposed_{desc}")
        findings = gather_outputs(workflow, subjects, f"findings_{desc}")
        described = gather_outputs(workflow, subjects, f"described_{desc}")
        common = group | {"desc": with_order("common", order)}
        similarity = {"min_similarity": settings.min_similarity, "space": space}
        name = with_order("networks", order)
        if pooled:
            interface = MatchNetworks(desc=with_order("matched", order), **group, **similarity)
            match = step(interface, with_order("match", order), size)
            networks = step(PoolNetworks(**common, **analysis.test_options), name, size)
            workflow.connect([
                (decomposed, match, [("out", "decomposed")]),
                (mask, match, [("mask", "mask")]),
                (match, networks, [("matched", "matched"), ("subjects", "subjects")]),
                (features, networks, [("out", "features")]),
                (prepared, networks, [("out", "prepared")]),
            ])  # fmt: skip
            searched.append(((match, "subjects"), size, (networks, "")))
            written = with_order("common", order), (networks, "further")
            groups.append(Group(order, (match, "subjects"), *written))
        else:
            match = networks = step(CommonNetworks(**common, **similarity), name, size)
            workflow.connect(findings, "out", networks, "findings")
        workflow.connect([
            (decomposed, networks, [("out", "decomposed")]),
            (mask, networks, [("mask", "mask")]),
            (prepared, match, [("out", "prepared")]),
            (described, match, [("out", "described")]),
        ])  # fmt: skip
        tested.append(([(decomposed, "out")], [(findings, "out"), (networks, "findings")]))
    correct_for_orders(workflow, analysis, (features, "out"), searched, (prepared, "out"))
    add_order_comparison(workflow, analysis, None, tested)
    return groups
