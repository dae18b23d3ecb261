"""What is known of one network."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from natica.methods.arrays import Array
from natica.reports.courses import Course

MOST_EFFECTS = 3
"""That are drawn; all are listed."""


@dataclass(frozen=True)
class Effect:
    """A correlation, with a feature or between subjects."""

    name: str
    r: float
    by: str
    """The name of ``p``."""
    p: float
    low: float = np.nan
    high: float = np.nan
    lag: float = 0.0
    subjects: dict[str, float] = field(default_factory=dict)
    """Each one's own, by label."""
    of_subjects: str = "r"
    """What these are."""
    remark: str = ""

    @classmethod
    def of(cls, row: Any, by: str, **more: Any) -> "Effect":
        """From a row of correlations or of clusters, of any format."""
        cells = row._asdict()
        by = by if by in cells else "p_fwe"
        if by == "p_study" and "r_lag" in cells:
            r, lag, ends = cells["r_lag"], cells["lag"], "r_lag" if "r_lag_low" in cells else "r"
        else:
            r, lag, ends = cells["r"], 0.0, "r"
        # An interval of the r at lag zero says nothing of another lag's.
        known = ends == "r_lag" or not lag
        low, high = (
            cells.get(f"{ends}_{side}", np.nan) if known else np.nan for side in ("low", "high")
        )
        return cls(row.feature, r, by, cells[by], low, high, lag, **more)

    @property
    def evidence(self) -> str:
        return f"{self.by} = {self.p:.2g}" if self.p >= 1e-6 else f"{self.by} < 1e-6"

    @property
    def size(self) -> str:
        interval = f" [{self.low:z.2f}, {self.high:z.2f}]" if np.isfinite(self.low) else ""
        return f"{self.r:z.2f}{interval}"


@dataclass(frozen=True)
class MapOf:
    """Which map of which file."""

    desc: str
    suffix: str
    index: int
    unit: str = "z"
    threshold: float | None = None
    """None leaves it to the map."""
    column: str | None = None
    """Of a table of regions: the only one to show."""


@dataclass
class Network:
    name: str
    """In the tables: a component, a matched network, a region, or for voxels a feature."""
    label: str
    """Where it lies; may be empty."""
    claim: str
    """To follow its name, as in ``follows loudness``."""
    is_finding: bool
    map: MapOf
    key: str
    """Of its map in the report's viewer."""
    order: int | None = None
    effects: list[Effect] = field(default_factory=list)
    isc: Effect | None = None
    course: Course | None = None
    evoked: pd.DataFrame = field(default_factory=pd.DataFrame)
    moments: pd.DataFrame = field(default_factory=pd.DataFrame)
    facts: list[tuple[str, str]] = field(default_factory=list)
    """Further answers, each with its question."""
    cautions: list[str] = field(default_factory=list)
    members: dict[str, tuple[str, int]] = field(default_factory=dict)
    """By subject, the ``key`` of its own map of this network, and that map's sign."""

    @property
    def title(self) -> str:
        is_a_phrase = self.label.partition(" ")[0].isalpha() and " " in self.label
        return (
            self.label[:1].upper() + self.label[1:] if is_a_phrase else self.label or self.full_name
        )

    @property
    def full_name(self) -> str:
        return self.name + (f" at order {self.order}" if self.order else "")

    @property
    def drawn(self) -> list[Effect]:
        return self.effects[:MOST_EFFECTS] or ([self.isc] if self.isc else [])


def map_key(desc: str, name: str) -> str:
    return f"{desc}/{name}"


def threshold_for(values: Array, usual: float) -> float:
    """``usual``, unless next to nothing lies beyond it, as in a map of a few regions."""
    peak = float(np.abs(values).max(initial=0))
    return usual if peak >= 1.2 * usual or not peak else float(f"{peak / 2:.2g}")
