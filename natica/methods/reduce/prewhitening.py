"""Undoing the noise's autocorrelation in time, which the order criteria take to be absent."""

import numpy as np

from natica.methods.arrays import Array
from natica.methods.pca import Principal
from natica.methods.temporal_basis import TemporalBasis, zero_gaps

_LARGEST_RHO = 0.95
_STEPS = np.linspace(-1, 1, 5)


def prewhitened_eigenvalues(principal: Principal, basis: TemporalBasis) -> Array:
    """The eigenvalues after undoing the noise model that best flattens their lower half.

    Each voxel's noise is AR(1), with a coefficient from a range whose centre and width are fitted.
    One coefficient for all voxels would leave the slowest waves too strong, like sources.
    """
    from scipy.optimize import minimize

    loadings = principal.dewhitening(principal.rank)
    matrices = basis.as_matrices().bases
    runs = [_Run(matrix, *grid) for matrix, grid in zip(matrices, basis.grids, strict=True)]

    def eigenvalues(model: Array) -> Array:
        # The spectrum changes with the width's square, so the search is smooth in that.
        centre, squared_width = model
        rhos = np.clip(centre + abs(squared_width) ** 0.5 * _STEPS, -_LARGEST_RHO, _LARGEST_RHO)
        whitened = np.concatenate([
            run.whiten(loadings[span], rhos)
            for run, span in zip(runs, basis.dimensions, strict=True)
        ])  # fmt: skip
        return np.linalg.eigvalsh(whitened.T @ whitened)[::-1]

    def spread(model: Array) -> float:
        return float(np.log(eigenvalues(model)[principal.rank // 2 :]).std())

    # Among very many voxels, an error of 0.05 in the centre already looks like several sources.
    start = np.array([[0.2, 0.0], [0.5, 0.0], [0.35, 0.06]])
    options = {"initial_simplex": start, "xatol": 3e-3, "fatol": np.inf, "maxfev": 80}
    return eigenvalues(minimize(spread, start[0], method="Nelder-Mead", options=options).x)


class _Run:
    """A run's basis by frequency, padded so that its end does not wrap onto its start."""

    def __init__(self, basis: Array, positions: Array, length: int) -> None:
        spectra = np.fft.rfft(zero_gaps(basis, positions, length), 2 * length, axis=0, norm="ortho")
        spectra[1:-1] *= 2**0.5
        parts = np.concatenate([spectra.real, spectra.imag])
        cosines = np.tile(np.cos(np.linspace(0, np.pi, length + 1)), 2)
        # The filter has emptied every second frequency outside its band.
        used = np.einsum("fd,fd->f", parts, parts) > 1e-20
        self.parts, self.cosines = parts[used].astype(np.float32), cosines[used, None]

    def covariance(self, rhos: Array) -> Array:
        """That of the coefficients, averaged over AR(1) noises of unit variance."""
        power = ((1 - rhos**2) / (1 - 2 * rhos * self.cosines + rhos**2)).mean(axis=1)
        weighted = self.parts * np.sqrt(power, dtype=np.float32)[:, None]
        return (weighted.T @ weighted).astype(float)

    def whiten(self, loadings: Array, rhos: Array) -> Array:
        """Up to a rotation, which changes no eigenvalue."""
        from scipy.linalg import solve_triangular

        root = np.linalg.cholesky(self.covariance(rhos))
        return solve_triangular(root, loadings, lower=True, check_finite=False)
