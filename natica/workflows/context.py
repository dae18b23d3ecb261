"""What the factories of one analysis share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype import Node, Workflow

from natica._released.renamed import formerly
from natica.inputs.model import Regions, Study, Subject
from natica.inputs.plan import Extent, Plan
from natica.interfaces.cost import Size
from natica.interfaces.infer.correlate import Selection
from natica.outputs.earlier import Earlier
from natica.outputs.naming import Destination
from natica.settings import Settings
from natica.workflows.nodes import Port, gather, step, subject_workflow


@formerly(plan="design")
@dataclass(frozen=True)
class Analysis:
    """A checked study, its settings, and where the results go."""

    study: Study
    settings: Settings
    plan: Plan
    out_dir: Path
    n_threads: int = 1
    """The most threads that one node may have."""
    earlier: Earlier | None = None
    """What ``--confirm`` tests."""

    @property
    def templates(self) -> Path | None:
        return self.earlier.maps if self.earlier else self.settings.templates

    @property
    def labels(self) -> list[str]:
        return [subject.label for subject in self.study.subjects]

    @property
    def groups(self) -> list[str]:
        """Each subject's group; empty where none are compared."""
        column = self.settings.group_by
        return [subject.attributes[column] for subject in self.study.subjects] if column else []

    @property
    def notices(self) -> tuple[str, ...]:
        return self.study.notices + self.plan.notices

    @property
    def extent(self) -> Extent:
        """The largest subject's."""
        return max(self.plan.extents.values(), key=lambda one: one.n_voxels * one.rank)

    @property
    def n_components(self) -> int | str:
        """What the reduction keeps: the highest order, or a criterion's choice."""
        return max(self.plan.orders) if self.plan.orders else self.settings.n_components[0]

    @property
    def atlas(self) -> Regions:
        return Regions(atlas=self.settings.atlas, atlas_labels=self.settings.atlas_labels)

    @property
    def selection(self) -> Selection:
        settings = self.settings
        return Selection(settings.select_by, settings.alpha, settings.kurtosis_floor)

    @property
    def test_options(self) -> dict[str, object]:
        """The inputs of the interfaces that select components."""
        settings = self.settings
        return {
            "selection": self.selection,
            "n_surrogates": settings.n_surrogates,
            "seed": settings.seed,
            "lags": settings.lags,
            "version": settings.test_version if settings.is_blind else 1,
        }

    @property
    def contrast_options(self) -> dict[str, object]:
        settings = self.settings
        named = {"contrasts": list(settings.contrast), "known_features": list(self.plan.features)}
        return named | {"lags": settings.lags, "seed": settings.seed}

    @property
    def criterion(self) -> str:
        """What chooses the order, or would if no number were given."""
        return self.n_components if isinstance(self.n_components, str) else "auto"

    def size(self, subject: Subject | None = None, order: int | None = None) -> Size:
        """Of a step on one subject or on all, at one order of a sweep or at the highest."""
        extent = self.plan.extents[subject.label] if subject else self.extent
        n_subjects = 1 if subject else len(self.study.subjects)
        decomposes = self.settings.decomposes  # if not, each region is a time course
        return Size(
            n_voxels=extent.n_voxels,
            n_volumes=extent.n_volumes,
            rank=extent.rank,
            n_stored=extent.n_stored,
            n_basis=extent.n_basis,
            n_subjects=n_subjects,
            order=self.plan.likely_order(order, extent) if decomposes else extent.n_voxels,
            map_length=extent.n_voxels * (n_subjects if self.settings.concat == "spatial" else 1),
            n_threads=self.n_threads,
        )

    def destination(self, subject: Subject | None = None) -> Destination:
        """Where a subject's files go, or the group's."""
        return Destination(str(self.out_dir), (subject or self.study).entities)


@dataclass(frozen=True)
class Group:
    """Time courses that all subjects have, at one order, and the step that writes their tests."""

    order: int | None
    courses: Port
    """The list of the subjects' decompositions."""
    desc: str
    writer: Port
    further: list[Port] = field(default_factory=list)
    """The findings that analyses add, which go to ``writer``."""


@dataclass(frozen=True)
class Sources:
    """The outputs within ``workflow`` that an analysis can connect its steps to."""

    workflow: Workflow
    analysis: Analysis
    subjects: Sequence[Subject]
    preparations: Sequence[Callable[[str], Port]]
    """Per subject, gives the port of a field of `init_prepare_wf`, such as ``features``."""
    components: Sequence[Port] = ()
    """Per subject, its ``decomposed`` at the highest order. Empty where nothing is decomposed."""
    mask: Port | None = None
    """The common mask, where subjects are joined."""
    groups: Sequence[Group] = ()
    """Per order: the group's components, its matched networks, or the regions of a table."""
    in_subject: bool = False
    """Whether ``workflow`` is one subject's own ICA."""
    courses: Sequence[Port] = ()
    """Per order, the time courses that are tested together: one subject's, or a list of all."""

    def everyone(self, field: str) -> Port:
        """A list of all subjects' ``prepared``, ``features`` or another field; or the one's."""
        if self.in_subject:
            return self.preparations[0](field)
        name = f"all_{field}"
        ports = (of(field) for of in self.preparations)
        return self.workflow.get_node(name) or gather(self.workflow, ports, name), "out"

    def add(
        self, interface: Any, name: str, subject: Subject | None = None, **inputs: Port
    ) -> Node:
        """Add a step of the group, or of one ``subject``, and connect its ``inputs``."""
        target = node = step(interface, name, self.analysis.size(subject))
        if subject and not self.in_subject:
            target = subject_workflow(subject, name)
            target.add_nodes([node])
        for key, port in inputs.items():
            self.workflow.connect(*port, target, key if target is node else f"{name}.{key}")
        return node
