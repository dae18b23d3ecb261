"""The node that separates, whichever algorithm the settings name."""

from nipype import Workflow

from natica.interfaces.decompose import interface_for
from natica.methods.stability import MOST_LINKED
from natica.settings import Settings
from natica.workflows.nodes import ports, step

_OPERATIONS_PER_SECOND = 3e10
# Full passes over the voxels per restart, by experience.
_PASSES = {"fastica": 30, "semi-blind": 60, "infomax": 1500, "spectral-em": 100}


def init_decomposition_wf(
    *,
    settings: Settings,
    order: int | None = None,
    shape: tuple[int, int] = (50, 200_000),
    rank: int = 200,
    n_threads: int = 1,
    name: str = "decomposition_wf",
) -> Workflow:
    """Separate the first ``order`` dimensions.

    ``shape``, components x voxels, and the data's ``rank`` only size the job.

    inputnode: ``reduced``; ``features`` for semi-blind ICA; ``prepared`` for spectral EM.
    outputnode: ``decomposed``.
    """
    interface, needs = interface_for(settings)
    interface.inputs.trait_set(order=order)
    n_components, n_voxels = shape
    n_estimates = n_components * settings.n_restarts
    copies = 12 * n_threads if settings.algorithm in ("infomax", "spectral-em") else n_threads
    rows = n_components * (4 + copies) + (7 * rank if settings.algorithm == "spectral-em" else 0)
    operations = 4 * n_components * n_estimates * n_voxels * _PASSES[settings.algorithm]
    decompose = step(
        interface,
        "decompose",
        values=rows * n_voxels + 2.2 * min(n_estimates, MOST_LINKED) ** 2,
        seconds=2 + operations / _OPERATIONS_PER_SECOND,
        n_threads=1 if settings.algorithm == "spectral-em" else n_threads,
    )
    inputnode = ports("inputnode", "reduced", "features", "prepared")
    workflow = Workflow(name=name)
    workflow.connect([
        (inputnode, decompose, [(field, field) for field in ("reduced", *needs)]),
        (decompose, ports("outputnode", "decomposed"), [("decomposed", "decomposed")]),
    ])  # fmt: skip
    return workflow
