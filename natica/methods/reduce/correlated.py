"""Correlated components (Dmochowski et al. 2012; Parra et al. 2019): what subjects share in time.

They are the directions, the same for all subjects, with the most covariance between subjects for
their variance within subjects. Any data have such directions by chance, so a subject also gets
time courses in which every volume comes from a fit to other time.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from natica.methods.arrays import Array

_SHRINKAGE = 0.3


def input_dimensions(order: int) -> int:
    """How many of the group's principal components the directions are sought among."""
    return max(40, 3 * order)


@dataclass(frozen=True)
class Correlated:
    filters: Array
    """Dimensions x components. The time courses that they give are uncorrelated."""
    held_out: Array
    """Folds x dimensions x components: fitted without the fold, and turned to face ``filters``."""

    def held_out_courses(self, series: Array, folds: Array) -> Array:
        """Of time x dimensions ``series``, given the fold of each row."""
        courses = np.empty((len(series), self.filters.shape[1]))
        for fold, filters in enumerate(self.held_out):
            courses[folds == fold] = series[folds == fold] @ filters
        return courses


def correlated_components(subjects: Iterable[Array], trainings: Array, order: int) -> Correlated:
    """``subjects`` are points x dimensions on one clock, and ``trainings`` folds x points."""
    stretches = [*trainings, np.ones(trainings.shape[1], bool)]
    total = within = np.zeros(())
    for own in subjects:
        total = total + own
        within = within + np.array([own[rows].T @ own[rows] for rows in stretches])
    fits = []
    for rows, own in zip(stretches, within, strict=True):
        shrunk = (1 - _SHRINKAGE) * own + _SHRINKAGE * own.trace() / len(own) * np.eye(len(own))
        leading = eigh(total[rows].T @ total[rows] - own, shrunk)[1][:, ::-1][:, :order]
        root = np.linalg.cholesky(leading.T @ within[-1] @ leading)
        fits.append(np.linalg.solve(root, leading.T).T)
    *others, whole = fits
    # A rotation, unlike a regression, gives no weight to what fits the held-out time by chance.
    turns = (np.linalg.svd(fit.T @ within[-1] @ whole) for fit in others)
    turned = [fit @ left @ right for fit, (left, _, right) in zip(others, turns, strict=True)]
    return Correlated(whole, np.array(turned))
