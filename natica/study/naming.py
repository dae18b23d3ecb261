"""The names of everything in an output folder."""

from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1
GROUP = "group"
STIMULUS = "stimulus"
LOGS = "logs"

ENTITY_ORDER = (
    "sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "space", "cohort", "res",
)  # fmt: skip
_EXTENSIONS = {
    ".nii.gz": ("components", "mask", "boldref", "statmap"),
    ".json": ("decomposition", "summary"),
}


@dataclass(frozen=True)
class Destination:
    """Where one subject's files go, or the group's where ``entities`` has no ``sub``."""

    root: str
    entities: dict[str, str]

    @property
    def folder(self) -> Path:
        if "sub" not in self.entities:
            return Path(self.root, GROUP)
        levels = [f"{key}-{self.entities[key]}" for key in ("sub", "ses") if key in self.entities]
        return Path(self.root, *levels, "func")

    def path(self, desc: str, suffix: str) -> Path:
        """``<entities>_desc-<desc>_<suffix>``. Suffixes not known as images or JSON are tables."""
        extension = next((ext for ext, known in _EXTENSIONS.items() if suffix in known), ".tsv")
        parts = [f"{key}-{self.entities[key]}" for key in ENTITY_ORDER if key in self.entities]
        return self.folder / "_".join([*parts, f"desc-{desc}", suffix + extension])


def ica_desc(order: int | None) -> str:
    """``ica``, or ``ica020`` for one of several orders."""
    return "ica" if order is None else f"ica{order:03d}"


def component_names(n_components: int) -> list[str]:
    return [f"ica_{index:03d}" for index in range(n_components)]
