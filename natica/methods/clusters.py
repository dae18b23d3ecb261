"""Clusters of neighbouring voxels beyond a threshold, and their family-wise correction."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from natica.methods.arrays import Array
from natica.methods.significance import exceedance

Z_THRESHOLD = 3.29
"""Two-sided p < 0.001, as in all the papers."""


@dataclass(frozen=True)
class Cluster:
    voxels: Array
    peak: int
    p_fwe: float = np.nan


class Neighbours:
    """Voxels that share a face or an edge (SPM's 18-connectivity). ``coordinates`` is voxels x 3."""

    def __init__(self, coordinates: Array) -> None:
        shape = coordinates.max(axis=0) + 3
        strides = np.array([1, shape[0], shape[0] * shape[1]])
        self._places = (coordinates + 1) @ strides
        moves = np.array([m for m in product((-1, 0, 1), repeat=3) if 0 < np.abs(m).sum() < 3])
        self._offsets = (moves @ strides)[moves @ strides > 0]
        self._size = int(shape.prod())

    def label(self, values: Array, threshold: float) -> tuple[Array, Array]:
        """The voxels with |value| above ``threshold``, and their clusters, each of one sign."""
        voxels = np.flatnonzero(np.abs(values) > threshold)
        n = len(voxels)
        if not n:
            return voxels, voxels
        number = np.zeros(self._size, np.int32)
        number[self._places[voxels]] = np.arange(1, n + 1)
        beside = number[self._places[voxels, None] + self._offsets] - 1
        positive = values[voxels] > 0
        here, move = np.nonzero((beside >= 0) & (positive[beside] == positive[:, None]))
        links = coo_array((np.ones(len(here), bool), (here, beside[here, move])), shape=(n, n))
        return voxels, connected_components(links, directed=False)[1]

    def clusters(self, values: Array, threshold: float, min_size: int = 1) -> list[Cluster]:
        """The clusters of at least ``min_size`` voxels, the largest first."""
        voxels, labels = self.label(values, threshold)
        sizes = np.bincount(labels)
        groups = np.split(voxels[np.argsort(labels, kind="stable")], np.cumsum(sizes)[:-1])
        large = sorted((one for one in groups if len(one) >= min_size), key=len, reverse=True)
        return [Cluster(one, int(one[np.abs(values[one]).argmax()])) for one in large]

    def corrected(
        self, values: Array, nulls: Iterable[Array], threshold: float, *, by_mass: bool
    ) -> list[Cluster]:
        """The clusters, each judged against the largest in each null map.

        Largest means most voxels or, with ``by_mass``, the greatest sum of |value|.
        """

        def weights(some: Array) -> Array:
            return np.abs(some) if by_mass else np.ones(len(some))

        def largest(null: Array) -> float:
            voxels, labels = self.label(null, threshold)
            return np.bincount(labels, weights(null[voxels])).max(initial=0)

        found = self.clusters(values, threshold)
        if not found:
            return []
        scores = np.array([weights(values[cluster.voxels]).sum() for cluster in found])
        p = exceedance(scores, np.array([largest(null) for null in nulls]))
        return [Cluster(c.voxels, c.peak, float(one)) for c, one in zip(found, p, strict=True)]


def keep_clusters(values: Array, clusters: Iterable[Cluster]) -> Array:
    """``values`` within the clusters and zero elsewhere."""
    kept = np.zeros_like(values)
    for cluster in clusters:
        kept[cluster.voxels] = values[cluster.voxels]
    return kept
