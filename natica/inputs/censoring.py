"""Volumes that are missing, marked or blank. The others keep their true times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from natica.errors import InputError
from natica.inputs.bids.layout import Entry
from natica.inputs.confounds import framewise_displacement, read_marks
from natica.inputs.images import iter_volumes
from natica.inputs.model import Scan
from natica.inputs.notices import Notices
from natica.inputs.tables.reader import find_column, has_header, holds_numbers, numbers, read_table
from natica.methods.arrays import Array
from natica.wording import spans

FEWEST_VOLUMES = 3
_TRUE_TIMES = "the others keep their true times."
_DROPS = ("denoising", "framewise_displacement")  # XCP-D's
_KEEPS = ("keep", "kept", "good", "include", "retain", "sample_mask", "tmask")


@dataclass(frozen=True)
class Marks:
    """What an earlier program says about a run's acquired volumes."""

    n_dummies: int = 0
    """Those that it cut from the start."""
    censored: tuple[int, ...] = ()
    cut_out: bool = False
    """Whether the image lacks the censored ones."""
    source: str = ""

    @property
    def removed(self) -> tuple[int, ...]:
        return (*range(self.n_dummies), *(self.censored if self.cut_out else ()))


def read_censoring(entry: Entry, n_volumes: int, notices: Notices) -> Marks:
    """From the run's outliers table, else from confounds with more rows than it has volumes."""
    n_dummies = _dummies_cut(entry, notices)
    if entry.outliers:
        readings = _readings(entry.outliers, n_volumes, notices)
        readings += [marked[n_dummies:] for marked in readings]
        source, hint = entry.outliers.name, "its outliers table"
    elif entry.confounds and len(marks := read_marks(entry.confounds)) > n_volumes + n_dummies:
        # fMRIPrep marks outliers in every run, so the marks count only if they explain the image.
        unsteady, *others = marks[n_dummies:].T
        readings = [own for own in others if (~own).sum() == n_volumes and (own > unsteady).any()]
        source, hint = entry.confounds.name, "its confounds table"
    else:
        return Marks(n_dummies)
    fitting = [marked for marked in readings if n_volumes in (len(marked), (~marked).sum())]
    if fitting:
        marked = fitting[0]
        censored = tuple((n_dummies + np.flatnonzero(marked)).tolist())
        cut_out = len(marked) > n_volumes
        if censored:
            fate = "are missing from it" if cut_out else "are censored"
            notices.add(entry.bold, f"the volumes that {hint} marks {fate}; {_TRUE_TIMES}")
        return Marks(n_dummies, censored, cut_out, source)
    if entry.outliers:
        raise InputError(
            entry.outliers,
            f"it has {len(readings[0])} rows and censors {readings[0].sum()}, but "
            f"{entry.bold.name} has {n_volumes} volumes",
            "Give the censoring table that belongs to this image.",
        )
    return Marks(n_dummies)


def censor(scan: Scan, acquired: Iterable[int], reason: str) -> Scan:
    """The scan without these volumes, which are numbered among those acquired."""
    span, stored = scan.span, scan.stored
    doomed = set(acquired) & {*stored[list(scan.kept)].tolist(), *scan.removed} & set(span)
    if not doomed:
        return scan
    kept = tuple(index for index in scan.kept if stored[index] not in doomed)
    if len(kept) < FEWEST_VOLUMES:
        cause = f"censoring leaves only {len(kept)} of its volumes ({reason})"
        raise InputError(scan.bold, cause, "Censor fewer, or leave the run out.")
    loss = f"{reason}: {spans(sorted(index + 1 for index in doomed), 12)}"
    origin = replace(scan.origin, losses=(*scan.origin.losses, loss))
    return replace(scan, kept=kept, window=span, origin=origin)


def censor_motion(scan: Scan, threshold: float) -> Scan:
    moved = scan.stored[list(scan.kept)][framewise_displacement(scan) > threshold]
    return censor(scan, moved.tolist(), f"framewise displacement above {threshold:g} mm")


def censor_blank(scan: Scan, notices: Notices) -> Scan:
    """Reads the whole image. Some programs censor a volume by filling it with NaN or zeros."""
    try:
        blank = [
            i for i, volume in zip(scan.kept, iter_volumes(scan), strict=True) if _blank(volume)
        ]
    except InputError:
        return scan  # A damaged image fails its own subject, when that is prepared.
    if not blank or len(blank) == len(scan.kept):
        return scan
    notices.add(
        scan.bold,
        f"its volumes {spans(index + 1 for index in blank)} (counted from 1) are all NaN or zero, "
        f"and are censored; {_TRUE_TIMES}",
    )
    return censor(scan, scan.stored[blank].tolist(), "all NaN or zero")


def filled_volumes(scan: Scan) -> Iterator[Array]:
    """`iter_volumes`, which stops at its end if only some of the volumes were blank."""
    blank = []
    for index, volume in zip(scan.kept, iter_volumes(scan), strict=True):
        if _blank(volume):
            blank.append(index + 1)
        yield volume
    if 0 < len(blank) < len(scan.kept):
        cause = f"its volumes {spans(blank)} (counted from 1) are all NaN or zero"
        raise InputError(scan.bold, cause, "Add --find-blank-volumes to censor them.")


def _blank(volume: Array) -> bool:
    values = volume.ravel("K")
    return not any((np.abs(part) > 0).any() for part in (values[::101], values))


def _dummies_cut(entry: Entry, notices: Notices) -> int:
    """XCP-D cuts dummy scans from all its outputs, and counts them only in its quality table."""
    table = read_table(entry.quality) if entry.quality else None
    if table is None or not len(table) or not (column := find_column(table, "num_dummy_volumes")):
        if entry.outliers and entry.outliers.name.endswith("_outliers.tsv"):
            notices.add(
                entry.bold,
                "no quality table (_qc.tsv) says that dummy scans were cut from it, so none are "
                "assumed. If some were, give their seconds as a negative --stimulus-onset.",
            )
        return 0
    assert entry.quality
    count = numbers(table, column, entry.quality)[0]
    if not (0 <= count <= 1000 and count.is_integer()):
        raise InputError(entry.quality, f"{column} is {count:g}", "Give a count of volumes there.")
    if count:
        notices.add(entry.bold, f"its quality table says that dummy scans were cut; {_TRUE_TIMES}")
    return int(count)


def _readings(path: Path, n_volumes: int, notices: Notices) -> list[Array]:
    """Which rows the table may censor, the likeliest first."""
    table = read_table(path)
    if len(table) == 1 and not has_header(table):
        table = table.T
    flags = {name: numbers(table, name, path) for name in table if holds_numbers(table, name)}
    if not flags or not all(np.isin(values, (0, 1)).all() for values in flags.values()):
        cause = "it is not a table of 0 and 1"
        raise InputError(path, cause, "Give a row per volume, with 1 in a column named outlier.")
    if len(flags) > 1:
        named = [find_column(table, name) for name in _DROPS]
        either = np.any(list(flags.values()), axis=0)
        return [flags[name] > 0 for name in named if name] or [either]
    ((name, values),) = flags.items()
    ones, name = values > 0, str(name).lower()
    if name in _KEEPS:
        return [~ones]
    if name in _DROPS or "outlier" in name:
        return [ones]
    # AFNI writes 1 for a volume that is kept, and FSL for one that is not.
    if len(ones) > n_volumes and 2 * n_volumes != len(ones):
        return [ones, ~ones]
    if 1 / 3 < ones.mean() < 2 / 3:
        cause = "nothing tells whether 1 marks a volume to keep or one to censor"
        raise InputError(path, cause, "Head the column keep or outlier.")
    usual = int(ones.mean() > 0.5)
    notices.add(path, f"its commoner value, {usual}, is taken to mark the volumes to keep.")
    return [values != usual]
