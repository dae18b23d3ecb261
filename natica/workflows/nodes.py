"""Nodes that know what they need, and the names of the graph's parts."""

from typing import Any

from nipype import IdentityInterface, Node, Workflow

from natica.study.model import Subject

_PROCESS_GB = 0.35


def step(
    interface: Any, name: str, *, values: float = 0, seconds: float = 0, n_threads: int = 1
) -> Node:
    """A node that holds ``values`` float32 numbers at its peak and works about ``seconds`` on
    one core. One that takes under a second is not worth a cluster job.
    """
    node = Node(
        interface,
        name=name,
        mem_gb=_PROCESS_GB + 4 * values / 2**30,
        n_procs=n_threads,
        run_without_submitting=seconds < 1,
    )
    node.plugin_args = {"seconds": seconds}
    return node


def ports(name: str, *fields: str) -> Node:
    """An ``inputnode`` or ``outputnode``."""
    return Node(IdentityInterface(fields=list(fields)), name=name)


def subject_workflow(subject: Subject, stage: str) -> Workflow:
    """An empty workflow whose name tells the engine which subject its nodes belong to."""
    return Workflow(name=f"sub_{subject.label}_{stage}_wf")
