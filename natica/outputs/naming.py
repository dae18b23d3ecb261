"""The names of everything in an output folder."""

import re
from dataclasses import dataclass
from pathlib import Path

from natica.inputs.bids import ENTITY_ORDER

FORMAT_VERSION = 3
GROUP = "group"
STIMULUS = "stimulus"
LOGS = "logs"
FIGURES = "figures"
MOMENTS = "moments"
"""Within the group's folder, for frames and excerpts."""

OUTPUT_NAME = re.compile(
    r"desc-(?P<desc>(?P<declared>[a-z]+)[0-9A-Z]*)_(?P<suffix>[a-z]+)"
    r"\.(?:tsv|json|nii\.gz|[dp]scalar\.nii|func\.gii)$"
)
"""A ``desc`` begins with the name that its step declares; an order or capitals may follow."""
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
        return self.folder / "_".join([*(parts or [GROUP]), f"desc-{desc}", suffix + extension])


def with_order(desc: str, order: int | None) -> str:
    """``ica``, or ``ica020`` for one of several orders."""
    return desc if order is None else f"{desc}{order:03d}"


def component_names(n_components: int) -> list[str]:
    return [f"ica_{index:03d}" for index in range(n_components)]
