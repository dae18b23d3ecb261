"""Centring, the FFT band-pass and confound removal, as one orthonormal basis per run.

All three are projections in time, so together they leave a subspace of known dimension. Data held
as coefficients in that subspace are smaller, have full rank, and keep every inner product.

A run's *grid* has a point every TR. Censoring leaves some of these points without a volume.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from natica.methods.arrays import Array, unit_length
from natica.methods.waves import Waves, complement

LONG_RUN = 1000
"""In volumes. A longer run's basis is not held as a matrix, unless the run is censored."""
_NEGLIGIBLE = 1e-8
# A wave that lies almost wholly in the gaps shows only its ragged edges at the kept volumes.
_LEAST_SEEN = 0.1


@dataclass(frozen=True)
class TemporalBasis:
    """A subject's runs, joined in time."""

    bases: tuple[Any, ...]
    """Per run, kept volumes x dimensions, with orthonormal columns: a matrix, or `Waves`."""
    trs: tuple[float, ...]
    band: tuple[float, float] | None = None
    positions: tuple[Array, ...] = ()
    """Per run, where the kept volumes lie on its grid. Empty when nothing is censored."""
    grid_lengths: tuple[int, ...] = ()
    """Per run, the points of its grid. Where not given, a grid ends at the last kept volume."""

    @classmethod
    def joined(cls, parts: Sequence["TemporalBasis"]) -> "TemporalBasis":
        """The runs of all ``parts``, one after another."""
        grids = [grid for part in parts for grid in part.grids]
        if all(len(positions) == length for positions, length in grids):
            grids = []
        return cls(
            tuple(basis for part in parts for basis in part.bases),
            tuple(tr for part in parts for tr in part.trs),
            parts[0].band,
            tuple(positions for positions, _ in grids),
            tuple(length for _, length in grids),
        )

    @property
    def grids(self) -> list[tuple[Array, int]]:
        """Per run, censored or not: the kept volumes' positions, and the length of the grid."""
        positions = self.positions or [np.arange(len(basis)) for basis in self.bases]
        lengths = self.grid_lengths or [int(own[-1]) + 1 for own in positions]
        return list(zip(positions, lengths, strict=True))

    @property
    def n_volumes(self) -> int:
        return sum(len(basis) for basis in self.bases)

    @property
    def rank(self) -> int:
        return sum(basis.shape[1] for basis in self.bases)

    @property
    def runs(self) -> list[slice]:
        """Where each run lies among the volumes."""
        return _spans([len(basis) for basis in self.bases])

    @property
    def dimensions(self) -> list[slice]:
        """Where each run lies among the coefficients."""
        return _spans([basis.shape[1] for basis in self.bases])

    def as_matrices(self) -> "TemporalBasis":
        """For methods that work on a basis's rows."""
        return replace(self, bases=tuple(map(np.asarray, self.bases)))

    def split(self, series: Array, order: Iterable[int] | None = None) -> list[Array]:
        """Time x n series as one array per run, in the runs' own order or in ``order``."""
        runs = self.runs
        return [series[runs[index]] for index in (range(len(runs)) if order is None else order)]

    def on_grid(self, series: Array, order: Iterable[int] | None = None) -> list[Array]:
        """As `split`, with a row for every point of each run's grid; see `bridge_gaps`."""
        runs = [
            bridge_gaps(run, *grid)
            for run, grid in zip(self.split(series), self.grids, strict=True)
        ]
        return runs if order is None else [runs[index] for index in order]

    def project(self, series: Array) -> Array:
        """Time x n to coefficients, rank x n."""
        return np.concatenate([b.T @ series[s] for b, s in zip(self.bases, self.runs, strict=True)])

    def expand(self, coefficients: Array) -> Array:
        """Coefficients, rank x n, to time x n."""
        pairs = zip(self.bases, self.dimensions, strict=True)
        return np.concatenate([basis @ coefficients[span] for basis, span in pairs])

    def clean(self, series: Array) -> Array:
        """Give time x n series the voxels' centring, filter and confound removal."""
        return self.expand(self.project(series))


def in_band(n_volumes: int, tr: float, band: tuple[float, float] | None) -> Array:
    """Which coefficients of a real FFT the band keeps. The edges are in; the mean never is."""
    frequencies = np.fft.rfftfreq(n_volumes, tr)
    low, high = band or (0, np.inf)
    slack = 1e-9
    return (frequencies > 0) & (frequencies >= low - slack) & (frequencies <= high + slack)


def bridge_gaps(run: Array, positions: Array, length: int) -> Array:
    """A run's kept rows on its whole grid, joined by straight lines across the gaps.

    Unlike zeros, lines keep the autocorrelation of a series, on which every null depends.
    """
    if len(positions) == length:
        return run
    place = np.interp(np.arange(length), positions, np.arange(len(positions)))
    before = np.minimum(place.astype(int), len(positions) - 2)
    share = (place - before).reshape(-1, *[1] * (run.ndim - 1))
    share = share.astype(np.result_type(run, np.float32))
    return (1 - share) * run[before] + share * run[before + 1]


def zero_gaps(run: Array, positions: Array, length: int) -> Array:
    """A run's kept rows on its whole grid, with zeros in the gaps.

    A basis in this form takes a series on the grid, drops its censored rows, and projects it.
    """
    if len(positions) == length:
        return run
    spread = np.zeros((length, *run.shape[1:]), run.dtype)
    spread[positions] = run
    return spread


def temporal_basis(
    n_volumes: int,
    tr: float,
    band: tuple[float, float] | None,
    confounds: Array | None = None,
    positions: Array | None = None,
) -> Array:
    """The basis (volumes x rank) of all that lies in ``band`` and is free of ``confounds``.

    Projecting on it equals zeroing the FFT coefficients outside the band (Cong et al. 2014,
    2.2.2) and regressing out the confounds (volumes x n), filtered alike so that they cannot bring
    stopped frequencies back.

    With ``positions``, only those of the ``n_volumes`` are kept, and the basis and the confounds
    have a row for each. The waves up to the band's upper edge are then fitted at the volumes' true
    times, and those below its lower edge are regressed out. Nothing is interpolated.
    """
    cycles = np.flatnonzero(in_band(n_volumes, tr, band))
    if positions is None or len(positions) == n_volumes or not len(cycles):
        basis = _waves(cycles, n_volumes, np.arange(n_volumes) if positions is None else positions)
    else:
        slow = _waves(np.arange(cycles[0]), n_volumes, positions)
        waves = np.hstack([slow, _waves(cycles, n_volumes, positions)])
        directions, strengths, _ = np.linalg.svd(waves, full_matrices=False)
        seen = strengths**2 > _LEAST_SEEN * len(positions) / n_volumes
        basis = _without(directions[:, seen], slow)
    if confounds is None or not confounds.size or not basis.size:
        return basis
    varying = confounds[:, np.ptp(confounds, axis=0) > 0]
    return _without(basis, varying - varying.mean(axis=0))


def run_basis(
    n_volumes: int, tr: float, band: tuple[float, float] | None, confounds: Array, positions: Array
) -> Any:
    """`temporal_basis`; for a long run without censoring, as `Waves`."""
    cycles = np.flatnonzero(in_band(n_volumes, tr, band))
    if n_volumes <= LONG_RUN or len(positions) < n_volumes or len(cycles) <= confounds.shape[1]:
        return temporal_basis(n_volumes, tr, band, confounds, positions)
    waves = Waves(n_volumes, range(int(cycles[0]), int(cycles[-1]) + 1))
    varying = confounds[:, np.ptp(confounds, axis=0) > 0]
    lost = waves.T @ unit_length(varying - varying.mean(axis=0))
    directions, strengths, _ = np.linalg.svd(lost, full_matrices=False)
    is_needed = strengths > _NEGLIGIBLE
    return complement(waves, lost if is_needed.all() else directions[:, is_needed])


def basis_rank(
    n_volumes: int, tr: float, band: tuple[float, float] | None, confounds: Array, positions: Array
) -> int:
    """The columns of `temporal_basis`. Without censoring, the FFT gives them without the basis."""
    if len(positions) < n_volumes:
        return temporal_basis(n_volumes, tr, band, confounds, positions).shape[1]
    cycles = np.flatnonzero(in_band(n_volumes, tr, band))
    varying = confounds[:, np.ptp(confounds, axis=0) > 0]
    spectra = np.fft.rfft(unit_length(varying - varying.mean(axis=0)), axis=0, norm="ortho")[cycles]
    coefficients = np.vstack([spectra.real, spectra.imag[2 * cycles < n_volumes]]) * 2**0.5
    strengths = np.linalg.svd(coefficients, compute_uv=False) if coefficients.size else np.zeros(0)
    return len(coefficients) - int(np.count_nonzero(strengths > _NEGLIGIBLE))


def _waves(cycles: Array, length: int, positions: Array) -> Array:
    """Cosines and sines at ``positions``, each of unit length on the whole grid."""
    steps, phases = np.outer(positions, cycles) % length, 2 * np.pi * np.arange(length) / length
    paired = 2 * cycles % length > 0  # the mean and the Nyquist frequency have no sine
    cosines, sines = np.cos(phases) / length**0.5, np.sin(phases) * (2 / length) ** 0.5
    return np.hstack([cosines[steps] * np.sqrt(1 + paired), sines[steps[:, paired]]])


def _without(basis: Array, series: Array) -> Array:
    """The part of ``basis`` that is orthogonal to ``series``."""
    directions, strengths, _ = np.linalg.svd(basis.T @ unit_length(series))
    return basis @ directions[:, np.count_nonzero(strengths > _NEGLIGIBLE) :]


def _spans(lengths: list[int]) -> list[slice]:
    return [slice(end - n, end) for n, end in zip(lengths, accumulate(lengths), strict=True)]
