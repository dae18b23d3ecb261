"""What a section of the report is given: the outputs of a subject or of the group."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from natica.outputs.naming import GROUP
from natica.outputs.results import Outputs, Results
from natica.reports.blocks import MANY_SUBJECTS, Part, viewer_budget
from natica.reports.brain import Brain, brain_of
from natica.reports.networks.model import Network
from natica.reports.verdict import parts_of
from natica.settings import Settings

_GROUP_BUDGET = 3_000_000


@dataclass
class View:
    part: Part
    """What the section adds to."""
    outputs: Outputs
    results: Results
    networks: Sequence[Network] = ()
    """Those that the page opens with."""

    def wanted(self, desc: str) -> list[str]:
        """The names of its maps of ``desc`` that these networks' cards lead to."""
        label = self.outputs.name.removeprefix("sub-")
        keys = (n.key if self.is_group else n.members.get(label, ("",))[0] for n in self.networks)
        return [key.partition("/")[2] for key in dict.fromkeys(keys) if key.startswith(f"{desc}/")]

    @property
    def settings(self) -> Settings:
        return self.results.settings

    @property
    def is_group(self) -> bool:
        return self.outputs.name == GROUP

    @property
    def n_subjects(self) -> int:
        """Of the group."""
        return len(self.outputs.sidecar("analysis", "summary")["Subjects"])

    @property
    def parts(self) -> str:
        return parts_of(self.results.subjects.values())

    @property
    def is_brief(self) -> bool:
        """A share of the group's results needs few pictures: the group's part has them all."""
        most = MANY_SUBJECTS if self.settings.has_own_components else 1
        return not self.is_group and len(self.results.subjects) > most

    @property
    def budget(self) -> int:
        """The bytes of maps that its viewers may hold."""
        return _GROUP_BUDGET if self.is_group else viewer_budget(len(self.results.subjects))

    @cached_property
    def brain(self) -> Brain:
        brain = brain_of(self.outputs, self.results)
        self.part.assets[brain.key] = brain.asset()
        return brain
