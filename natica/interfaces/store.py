"""What nodes hand to each other through the work folder."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from natica._released.renamed import formerly
from natica.errors import InputError
from natica.inputs.model import Mask
from natica.interfaces import archive
from natica.methods.arrays import Array
from natica.methods.decomposition import Decomposition, Reduction
from natica.methods.describe.unfiltered import Spectra, Unfiltered
from natica.methods.infer.evoked import Onsets
from natica.methods.nulls.clips import Playlist
from natica.methods.temporal_basis import TemporalBasis
from natica.outputs.writing import atomic_write

if TYPE_CHECKING:
    import pandas as pd

_Stored = TypeVar("_Stored")
_FROM_A_STEP = (
    "Connect the output of the interface that this input's description names. Ordinary images and "
    "tables go to inputs such as in_file, mask_file and features_file."
)


@formerly(basis="timeline")
@dataclass(frozen=True)
class Prepared:
    """A subject's masked, cleaned and scaled runs: ``basis.expand(coefficients)``."""

    coefficients: Array
    """Rank x voxels, float32."""
    basis: TemporalBasis
    mask: Mask
    mean: Array
    """The mean image, x, y, z."""
    notices: tuple[str, ...] = ()
    scaled: bool = True
    """Whether the voxels were scaled to unit noise variance."""
    unfiltered: Unfiltered | None = None
    motion: Array | None = None
    """Time x `MOTION_SERIES`, not yet cleaned; zero where a run has none."""
    oriented: bool = True
    """Whether the images' headers tell left from right."""
    confounds: tuple[Array, ...] = ()
    """Per run, what was regressed out."""


@dataclass(frozen=True)
class Features:
    """A subject's features at the kept volumes, through the HRF but not yet filtered."""

    names: tuple[str, ...]
    series: Array
    """Time x features."""
    notices: tuple[str, ...] = ()
    playlists: tuple[Playlist, ...] = ()
    """Per run, the stimulus files that were played."""
    events: tuple[Onsets, ...] = ()

    def widened(self, names: tuple[str, ...]) -> "Features":
        """With these columns, in this order; those that it lacks are zero."""
        series = np.zeros((len(self.series), len(names)))
        series[:, [names.index(name) for name in self.names]] = self.series
        events = (replace(one, column=names.index(self.names[one.column])) for one in self.events)
        return replace(self, names=names, series=series, events=tuple(events))


@formerly(basis="timeline")
@dataclass(frozen=True)
class Reduced:
    """The input of a separation algorithm."""

    reduction: Reduction
    mask: Mask
    basis: TemporalBasis
    """The runs along ``dewhitening``'s rows: all subjects' runs, for a group joined in time."""
    details: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    """As in `Decomposition`, which inherits both."""


@formerly(basis="timeline")
@dataclass(frozen=True)
class Decomposed:
    """The output of a separation algorithm."""

    decomposition: Decomposition
    mask: Mask
    basis: TemporalBasis


@dataclass(frozen=True)
class Findings:
    """What testing a decomposition against the features gave."""

    tables: dict[str, "pd.DataFrame"] = field(default_factory=dict)
    """By the suffix that they are written under."""
    notices: tuple[str, ...] = ()
    counts: dict[str, int] = field(default_factory=dict)
    """Its part in the figures by which orders are compared."""

    def joined(self, paths: Sequence[str] | None) -> "Findings":
        """With other steps' findings. Tests of covariates add rows to a table, the rest columns."""
        import pandas as pd

        tables, notices = dict(self.tables), self.notices
        for other in (load(path, Findings) for path in paths or ()):
            notices += other.notices
            for name, table in other.tables.items():
                if name in tables and name == "covariates":
                    table = pd.concat([tables[name], table], ignore_index=True)
                elif name in tables:
                    table = tables[name].assign(**{str(key): own for key, own in table.items()})
                tables[name] = table
        return Findings(tables, notices, self.counts)


@dataclass(frozen=True)
class Described:
    """What each component of a decomposition looks like."""

    columns: dict[str, Any]
    """Of the metrics table."""
    spectra: Spectra | None = None
    high_limit: float = np.nan
    """The high-frequency share from which a component is flagged."""
    details: dict[str, Any] = field(default_factory=dict)
    """For the sidecar."""
    notices: tuple[str, ...] = ()


def save(content: object, path: str | Path) -> str:
    with atomic_write(Path(path)) as scratch:
        archive.write(content, scratch)
    return str(path)


def load(path: str | Path, kind: type[_Stored]) -> _Stored:
    """Read what `save` wrote. Arrays are read-only and come from disk only as they are used.

    Each holds a file open, so copy what is kept of many subjects.
    """
    try:
        content = archive.read(Path(path))
    except archive.NotAnArchiveError as error:
        raise InputError(path, str(error), _FROM_A_STEP) from error
    if not isinstance(content, kind):
        cause = f"it holds {type(content).__name__}, not {kind.__name__}"
        raise InputError(path, cause, _FROM_A_STEP)
    return content


def load_without_maps(path: str | Path) -> Decomposed:
    decomposed = load(path, Decomposed)
    light = replace(decomposed.decomposition, maps=np.empty((0, 0)), tables={})
    return Decomposed(
        deepcopy(light), Mask(np.empty(0), decomposed.mask.grid), deepcopy(decomposed.basis)
    )


def load_features(paths: list[str]) -> list[Features]:
    """Several subjects' features, all with the same columns."""
    subjects = [deepcopy(load(path, Features)) for path in paths]
    names = tuple(dict.fromkeys(name for features in subjects for name in features.names))
    return [features.widened(names) for features in subjects]
