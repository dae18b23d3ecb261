"""Principal components over voxels (thesis 2.1), and whitening."""

from dataclasses import dataclass

import numpy as np

from natica.methods.arrays import Array, blocks, cross_product
from natica.methods.decomposition import Reduction

_FLOAT32_NOISE = 1e-6


@dataclass(frozen=True)
class Principal:
    """The eigenvectors of a dimensions x voxels array's covariance, within its numerical rank."""

    eigenvalues: Array
    """Falling."""
    eigenvectors: Array
    """Dimensions x rank."""
    means: Array
    """Each dimension's mean over voxels."""

    @property
    def rank(self) -> int:
        return len(self.eigenvalues)

    def dewhitening(self, order: int) -> Array:
        return self.eigenvectors[:, :order] * np.sqrt(self.eigenvalues[:order])

    def whiten(self, data: Array, order: int) -> Array:
        """The first ``order`` principal maps of ``data``, each with unit variance."""
        whitening = (self.eigenvectors[:, :order] / np.sqrt(self.eigenvalues[:order])).T
        whitened = whitening.astype(np.float32) @ data
        whitened -= (whitening @ self.means).astype(np.float32)[:, None]
        return whitened

    def reduce(self, data: Array, order: int) -> Reduction:
        total = float(self.eigenvalues.sum())
        return Reduction(self.whiten(data, order), self.dewhitening(order), total)


def principal_components(data: Array) -> Principal:
    """PCA of ``data`` (dimensions x voxels) with the voxels as samples."""
    means = data.mean(axis=1, dtype=np.float64)
    if len(data) > data.shape[1]:
        # With fewer voxels than dimensions, the voxels' own products are the smaller matrix.
        scaled = (data - means[:, None]) / data.shape[1] ** 0.5
        values, maps = eigenpairs(scaled.T @ scaled)
        return Principal(values, _upright(scaled @ maps / np.sqrt(values)), means)
    covariance = np.zeros((len(data), len(data)))
    for block in blocks(data.shape[1], 16384):
        centred = data[:, block] - means.astype(data.dtype)[:, None]
        covariance += cross_product(centred, centred)
    return Principal(*eigenpairs(covariance / data.shape[1]), means)


def whiten(data: Array, n_components: int) -> Reduction:
    """Reduce data by PCA and whiten them, ready for `icasso`.

    Parameters
    ----------
    data
        Time x voxels. They are not filtered or scaled here.
    n_components
        The number of principal components to keep.

    Returns
    -------
    Reduction
        ``whitened`` (components x voxels) and ``dewhitening`` (time x components).

    Examples
    --------
    >>> data = np.random.default_rng(0).standard_normal((40, 2000))
    >>> whiten(data, 3).whitened.shape
    (3, 2000)
    """
    data = np.asarray(data, np.float32)
    principal = principal_components(data)
    if not 0 < n_components <= principal.rank:
        raise ValueError(f"n_components is {n_components}, but the data's rank is {principal.rank}")
    return principal.reduce(data, n_components)


def eigenpairs(covariance: Array) -> tuple[Array, Array]:
    """The eigenvalues that are not rounding error, falling, and their eigenvectors.

    Each eigenvector's largest entry is positive, whichever sign LAPACK happened to give it.
    """
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > _FLOAT32_NOISE * values[-1])[::-1]
    return values[kept], _upright(vectors[:, kept])


def _upright(vectors: Array) -> Array:
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])


def inverse_root(covariance: Array) -> Array:
    """The symmetric whitening matrix, ``covariance`` to the power -1/2. It also takes a stack."""
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[..., -1:]))
    return (vectors / roots[..., None, :]) @ vectors.swapaxes(-1, -2)
