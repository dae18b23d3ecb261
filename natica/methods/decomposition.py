"""What goes into a separation algorithm, and what comes out of every one."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from natica.methods.arrays import Array

STABLE_IQ = 0.8
"""From this value of ICASSO's Iq on, a component counts as stable."""


@dataclass(frozen=True)
class Reduction:
    """Data as ``dewhitening @ whitened``, strongest dimension first."""

    whitened: Array
    """Components x voxels, float32; rows have zero mean, unit variance and no correlation."""
    dewhitening: Array
    """Time x components. For a group joined in time, the subjects' rows stand one below another."""
    total_variance: float
    """The data's variance over voxels, summed over time, before any dimension was dropped."""

    def truncate(self, order: int | None) -> "Reduction":
        """The first ``order`` dimensions; all for None."""
        whitened, dewhitening = self.whitened[:order], self.dewhitening[:, :order]
        return Reduction(np.asarray(whitened), np.asarray(dewhitening), self.total_variance)


@dataclass(frozen=True)
class Unsteered:
    """What blind ICA made of the data that semi-blind ICA decomposed, for honest p values."""

    mixing: Array
    """Rows in the whitened space: the firm components, then a basis of all that is left."""
    time_courses: Array
    """Time x those rows."""
    n_firm: int
    counterparts: Array
    """Per steered component, the firm component nearest to it, or ``n_firm`` for the rest."""


@dataclass(frozen=True)
class Decomposition:
    """Data as ``time_courses @ maps``, in the form that `arrange` gives."""

    maps: Array
    """Components x voxels, float32, z-scored, with the heavy tail positive."""
    time_courses: Array
    """Time x components."""
    metrics: dict[str, Array]
    """A value per component: ``kurtosis``, ``variance_explained``, and the algorithm's own."""
    unmixing: Array | None = None
    """Components x whitened dimensions, where ``maps = unmixing @ whitened``."""
    mixing: Array | None = None
    """The same shape, where ``time_courses = dewhitening @ mixing.T``."""
    unsteered: Unsteered | None = None
    details: dict[str, Any] = field(default_factory=dict)
    """Facts for the sidecar, under their BIDS-style keys. ``Notices`` is a list of warnings."""
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    """Further tables as suffix -> columns. A ``component`` column holds indices."""
    held_out: Array | None = None
    """Where the time courses were fitted to agree between subjects: from fits to other time."""


@dataclass(frozen=True)
class Arrangement:
    """How `arrange` changed an algorithm's components, so that its own results can follow."""

    decomposition: Decomposition
    order: Array
    """The old index of each new component."""
    signs: Array
    """The sign given to each new component."""
    scales: Array
    """The standard deviation that each new component's map had."""


def arrange(
    maps: Array, time_courses: Array, total_variance: float, metrics: dict[str, Array]
) -> Arrangement:
    """Z-score the maps, turn their heavy tail (skewness) positive, and sort by variance explained.

    The time courses take up the scale and sign, and ``metrics`` follow the new order.
    """
    means = maps.mean(axis=1, dtype=np.float64)
    spread, skewness, kurtosis = np.transpose(
        [_moments(values - mean) for values, mean in zip(maps, means, strict=True)]
    )
    signs = np.where(skewness < 0, -1.0, 1.0)
    time_courses = time_courses * (spread * signs)
    explained = (time_courses**2).sum(axis=0) / total_variance
    order = np.argsort(-explained, kind="stable")
    scored = np.empty(maps.shape, np.float32)
    for new, old in enumerate(order):
        scored[new] = (maps[old] - means[old]) * (signs[old] / (spread[old] or 1))
    metrics = metrics | {"kurtosis": kurtosis, "variance_explained": explained}
    ordered = {name: np.asarray(values)[order] for name, values in metrics.items()}
    decomposition = Decomposition(scored, time_courses[:, order], ordered)
    return Arrangement(decomposition, order, signs[order], spread[order])


def unmix(
    reduction: Reduction, unmixing: Array, mixing: Array, metrics: dict[str, Array]
) -> Arrangement:
    """The components that ``unmixing`` finds (Cong et al. 2014, equations 3 and 4).

    Each row of ``mixing`` is the column of the inverse that belongs to that row of ``unmixing`` in
    its own restart; for FastICA that is the row itself. Rows gathered from different restarts can
    be nearly dependent, and inverting them together would spoil every time course.
    """
    maps = unmixing.astype(np.float32) @ reduction.whitened
    arranged = arrange(maps, reduction.dewhitening @ mixing.T, reduction.total_variance, metrics)
    factors = (arranged.signs * arranged.scales)[:, None]
    decomposition = replace(
        arranged.decomposition,
        unmixing=unmixing[arranged.order] / factors,
        mixing=mixing[arranged.order] * factors,
    )
    return replace(arranged, decomposition=decomposition)


def excess_kurtosis(maps: Array) -> Array:
    """Each map's normalised kurtosis, which is zero for a Gaussian."""
    return np.array([_moments(values - values.mean(dtype=np.float64))[2] for values in maps])


def _moments(centred: Array) -> tuple[float, float, float]:
    """Standard deviation, skewness and excess kurtosis."""
    squares = centred * centred
    variance = float(squares.mean())
    if variance == 0:
        return 0.0, 0.0, 0.0
    third, fourth = squares @ centred / len(centred), squares @ squares / len(centred)
    return variance**0.5, third / variance**1.5, fourth / variance**2 - 3
