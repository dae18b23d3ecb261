"""A subject's temporal basis: the band and the confounds of each run."""

from collections.abc import Sequence

import psutil

from natica.errors import InputError
from natica.inputs.confounds import read_confounds
from natica.inputs.model import Scan
from natica.methods.temporal_basis import LONG_RUN, TemporalBasis, basis_rank, in_band, run_basis
from natica.settings import Settings

_MIN_RANK = 2
_BYTES_PER_VALUE = 80
"""In float64: the basis, the wider one of the test, their spectra and the working copies."""

Band = tuple[float, float] | None


def build_basis(
    scans: Sequence[Scan], *, band: Band, confounds: tuple[str, ...] = ()
) -> TemporalBasis:
    """What is left of each run's kept volumes after centring, ``band`` and ``confounds``."""
    bases = []
    for scan in scans:
        nuisance, (positions, length) = read_confounds(scan, confounds), scan.time_grid
        bases.append(run_basis(length, scan.tr, band, nuisance, positions))
        _check(scan, band, bases[-1].shape[1], nuisance.shape[1])
    trs, grids = tuple(scan.tr for scan in scans), [scan.time_grid for scan in scans]
    if all(len(positions) == length for positions, length in grids):
        return TemporalBasis(tuple(bases), trs, band)
    return TemporalBasis(tuple(bases), trs, band, *zip(*grids, strict=True))


def rank_of(scans: Sequence[Scan], *, band: Band, confounds: tuple[str, ...] = ()) -> int:
    """The rank of `build_basis`'s result, with the same checks. A long run's basis is large."""
    ranks = []
    for scan in scans:
        nuisance, (positions, length) = read_confounds(scan, confounds), scan.time_grid
        ranks.append(basis_rank(length, scan.tr, band, nuisance, positions))
        _check(scan, band, ranks[-1], nuisance.shape[1])
    return sum(ranks)


def basis_values(scan: Scan, settings: Settings) -> int:
    """About how large the run's basis is where it must be a matrix. Refuses one that cannot fit."""
    positions, length = scan.time_grid
    needs = {
        "censoring": len(positions) < length,
        "--encoding": settings.encoding,
        "--guided-features": settings.guided_features,
        "spectral EM": settings.algorithm == "spectral-em",
        "--concat spatial": settings.concat == "spatial",
        "--workflow voxelwise": not settings.decomposes,
    }
    reasons = [name for name, is_so in needs.items() if is_so]
    if length > LONG_RUN and not reasons:
        return 0
    values = 2 * length * int(in_band(length, scan.tr, settings.pass_band).sum())
    room = settings.mem_gb or psutil.virtual_memory().total / 2**30
    is_local = settings.mem_gb or settings.plugin in ("MultiProc", "Linear")
    if reasons and is_local and (needed := _BYTES_PER_VALUE * values / 2**30) > max(room, 1):
        most = 100 * int(length * (room / needed) ** 0.5 / 100)
        raise InputError(
            scan.bold,
            f"with {reasons[0]}, memory grows with the square of a run's length: its {length:,} "
            f"volumes need about {needed:.1f} GB, and there are {room:.1f}",
            f"That is enough for {most:,} volumes. Split the run, --crop it, or give more --mem.",
        )
    return values


def _check(scan: Scan, band: Band, rank: int, n_regressors: int) -> None:
    nyquist = 0.5 / scan.tr
    if band and band[0] >= nyquist:
        raise InputError(
            scan.bold,
            f"the band starts at {band[0]:g} Hz, but a TR of {scan.tr:g} s holds nothing above "
            f"{nyquist:.3g} Hz (Nyquist)",
            "Check the TR, lower --band, or use --no-filter.",
        )
    if rank < _MIN_RANK:
        raise InputError(
            scan.bold,
            f"its {len(scan.kept)} kept volumes have a rank of {rank} after the filter "
            f"and {n_regressors} regressors (trend and confounds), too low to separate",
            "Widen --band, regress out fewer --confounds, or keep more volumes.",
        )
