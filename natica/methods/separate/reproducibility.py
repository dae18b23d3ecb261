"""The order for regions: the one whose components come back in independent halves of the data.

The information criteria take the columns for a large sample, which a few hundred regions are not.
Split-half reproducibility (Groppe et al. 2009) needs no such sample, and never sees a feature.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from natica._util.progress import counted
from natica.methods.arrays import Array, map_threads, zscore
from natica.methods.decomposition import STABLE_IQ
from natica.methods.pca import principal_components, whiten
from natica.methods.reduce.few_columns import LEAST_KEPT, are_few_regions, must_overlap
from natica.methods.reduce.order import Reproducibility, subject_dimensions, supported_order
from natica.methods.separate.stability import icasso

_SAME_MAP = 0.8
_MAX_ITER = 60
_SPLITS, _RESTARTS = 4, 5
_FEWEST_SUBJECTS = 4
_ALWAYS_TRIED = 16


def reproducibility(subjects: Sequence[Array], n_threads: int = 1) -> Reproducibility:
    """Try rising orders on the subjects' data (each dimensions x regions) until twice the best.

    Too low an order mixes sources, differently in each half, and too high a one adds noise. The
    halves are of subjects. Of fewer than four, they are of each one's dimensions, which are
    orthogonal and so have independent noise.
    """
    rng = np.random.default_rng(0)
    splits = _splits(subjects, rng)
    rank = min(len(maps) for split in splits for half in split for maps in half)
    most = min(rank, supported_order(subjects[0].shape[1], regions=True))
    rows: list[tuple[float, ...]] = []
    candidates = [min(2, rank)]
    while (higher := _next_order(candidates[-1])) <= most:
        candidates.append(higher)
    for order in counted(candidates, "possible orders"):
        compared = map_threads(partial(_compare, order=order), splits, n_threads, "splits")
        rows.append((order, *np.mean(compared, axis=0)))
        orders, *figures = np.array(rows).T
        found = Reproducibility(orders.astype(int), *figures)
        if _next_order(order) > max(2 * found.best, _ALWAYS_TRIED):
            break
    return found


def _next_order(order: int) -> int:
    return order + 1 + order // 12


def _splits(subjects: Sequence[Array], rng: np.random.Generator) -> list[list[list[Array]]]:
    """Each is two lists of subjects, and a subject is its principal maps."""
    if len(subjects) >= _FEWEST_SUBJECTS:
        maps = [_principal_maps(data) for data in subjects]
        shuffles = [[maps[i] for i in rng.permutation(len(maps))] for _ in range(_SPLITS)]
        return [[shuffled[0::2], shuffled[1::2]] for shuffled in shuffles]
    shuffles = [[data[rng.permutation(len(data))] for data in subjects] for _ in range(_SPLITS)]
    return [
        [[_principal_maps(data[start::2]) for data in shuffled] for start in (0, 1)]
        for shuffled in shuffles
    ]


def _principal_maps(data: Array) -> Array:
    """Each with its own variance."""
    principal = principal_components(data)
    return principal.eigenvectors.T.astype(np.float32) @ (data - principal.means[:, None])


def _joined(half: list[Array], order: int) -> Array:
    """White maps of these subjects, chosen as group ICA chooses them."""
    subjects = [own[: subject_dimensions(order)].astype(np.float32) for own in half]
    data = np.concatenate([own / np.linalg.norm(own) for own in subjects])
    if len(half) == 1 or must_overlap(data.shape[1], len(subjects[0])):
        return whiten(data, order).whitened
    white = whiten(zscore(data, axis=1), order).whitened
    if not are_few_regions(data.shape[1], len(subjects[0])):
        return white
    plain = whiten(data, order).whitened
    kept, most = (np.sum((data @ maps.T) ** 2) for maps in (white, plain))
    return white if kept >= LEAST_KEPT * most else plain


def _compare(split: list[list[Array]], order: int) -> tuple[float, float, float]:
    maps, iq = [], []
    for half in split:
        white = _joined(half, order)
        found = icasso(white, n_restarts=_RESTARTS, max_iter=_MAX_ITER)
        maps.append(found.unmixing @ white)
        iq.append(found.iq)
    r = np.abs(maps[0] @ maps[1].T) / maps[0].shape[1]
    first, second = linear_sum_assignment(r, maximize=True)
    stable = np.minimum(iq[0][first], iq[1][second]) >= STABLE_IQ
    same = r[first, second] >= _SAME_MAP
    return float(np.sum(stable & same)), float(np.mean(iq)), float(r[first, second].mean())
