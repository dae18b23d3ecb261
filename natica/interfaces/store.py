"""What nodes hand to each other through the work folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import joblib

from natica.methods.arrays import Array
from natica.methods.decomposition import Decomposition, Reduction
from natica.methods.timeline import Timeline
from natica.study.model import Mask
from natica.study.writing import whole

_Stored = TypeVar("_Stored")


@dataclass(frozen=True)
class Prepared:
    """A subject's masked, cleaned and scaled runs: ``timeline.expand(coefficients)``."""

    coefficients: Array
    """Rank x voxels, float32."""
    timeline: Timeline
    mask: Mask
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Features:
    """A subject's features at the kept volumes, through the HRF but not yet filtered."""

    names: tuple[str, ...]
    series: Array
    """Time x features."""
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reduced:
    """The input of a separation algorithm."""

    reduction: Reduction
    mask: Mask
    timeline: Timeline
    """The runs along ``dewhitening``'s rows: all subjects' runs, for a group joined in time."""
    details: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    """As in `Decomposition`, which inherits both."""


@dataclass(frozen=True)
class Decomposed:
    """The output of a separation algorithm."""

    decomposition: Decomposition
    mask: Mask
    timeline: Timeline


def save(content: object, path: str | Path) -> str:
    with whole(Path(path)) as scratch:
        joblib.dump(content, scratch)
    return str(path)


def load(path: str | Path, kind: type[_Stored]) -> _Stored:
    """Read what `save` wrote. Arrays are read-only and come from disk only as they are used."""
    content = joblib.load(path, mmap_mode="r")
    if not isinstance(content, kind):
        raise TypeError(f"{path} holds {type(content).__name__}, not {kind.__name__}")
    return content
