"""What goes into a separation algorithm, and what comes out of every one."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from natica.methods.arrays import Array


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
        return replace(
            self, whitened=self.whitened[:order], dewhitening=self.dewhitening[:, :order]
        )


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
    details: dict[str, Any] = field(default_factory=dict)
    """Facts for the sidecar, under their BIDS-style keys. ``Notices`` is a list of warnings."""
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    """Further tables as suffix -> columns. A ``component`` column holds indices."""


@dataclass(frozen=True)
class Arrangement:
    """How `arrange` changed an algorithm's components, so that its own results can follow."""

    decomposition: Decomposition
    order: Array
    """The old index of each new component."""
    signs: Array
    """The sign given to each new component."""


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
    return Arrangement(Decomposition(scored, time_courses[:, order], ordered), order, signs[order])


def unmix(reduction: Reduction, unmixing: Array, metrics: dict[str, Array]) -> Arrangement:
    """The components that ``unmixing`` finds (Cong et al. 2014, equations 3 and 4)."""
    maps = unmixing.astype(np.float32) @ reduction.whitened
    time_courses = reduction.dewhitening @ np.linalg.pinv(unmixing)
    arranged = arrange(maps, time_courses, reduction.total_variance, metrics)
    signed = unmixing[arranged.order] * arranged.signs[:, None]
    return replace(arranged, decomposition=replace(arranged.decomposition, unmixing=signed))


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
