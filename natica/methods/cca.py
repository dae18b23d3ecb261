"""What whitened data sets share, with the voxels as samples (thesis 2.3, PI and PIII)."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import eigsh

from natica.methods.arrays import Array, cross_product, unit_length


@dataclass(frozen=True)
class Canonical:
    rotations: list[Array]
    """Per set, components x dimensions with orthonormal rows: ``rotation @ set`` is white too."""
    correlations: Array
    """Per component, the mean correlation between the sets' variates."""


def cca(first: Array, second: Array, n_components: int) -> Canonical:
    """Two sets (dimensions x voxels): the SVD of their cross-covariance (thesis 2.3-2)."""
    left, correlations, right = np.linalg.svd(cross_product(first, second) / first.shape[1])
    return Canonical([left.T[:n_components], right[:n_components]], correlations[:n_components])


def mcca(sets: list[Array], n_components: int) -> Canonical:
    """Any number of sets: maximise the sum of correlations (thesis 2.3-3), then deflate."""
    ends = np.cumsum([len(one) for one in sets])
    spans = [slice(end - len(one), end) for one, end in zip(sets, ends, strict=True)]
    shared = np.eye(ends[-1])
    for i, rows in enumerate(spans):
        for j, columns in enumerate(spans[:i]):
            shared[rows, columns] = cross_product(sets[i], sets[j]) / sets[i].shape[1]
            shared[columns, rows] = shared[rows, columns].T
    weights, correlations = [], []
    for _ in range(n_components):
        found = _most_correlated(shared, spans)
        weights.append(found)
        correlations.append((found @ shared @ found - len(sets)) / (len(sets) * (len(sets) - 1)))
        for span in spans:
            shared[span] -= np.outer(found[span], found[span] @ shared[span])
            shared[:, span] -= np.outer(shared[:, span] @ found[span], found[span])
    return Canonical([np.array(weights)[:, span] for span in spans], np.array(correlations))


def _most_correlated(shared: Array, spans: list[slice]) -> Array:
    """Unit weights per set, by improving one set at a time from the leading eigenvector."""
    start = np.random.default_rng(0).standard_normal(len(shared))
    weights = eigsh(shared, k=1, which="LA", v0=start)[1][:, 0]
    for _ in range(500):
        before = weights.copy()
        for span in spans:
            # The set's own block only projects out what is deflated; its pull is left out.
            own = shared[span, span] @ weights[span]
            weights[span] = unit_length(shared[span] @ weights - (1 - 1e-6) * own)
        if np.abs(weights - before).max() < 1e-6:
            break
    return weights


def random_partners(n_subjects: int, seed: int) -> Array:
    """Each subject's partner for pairwise CCA. One left over borrows a partner from a pair."""
    order = np.random.default_rng(seed).permutation(n_subjects)
    partners = np.empty(n_subjects, int)
    partners[order] = order[(np.arange(n_subjects) ^ 1) % n_subjects]
    return partners
