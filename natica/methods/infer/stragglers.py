"""Runs in which a subject does not follow the others, or follows them early or late."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri

from natica.methods.arrays import Array, vertex
from natica.methods.infer.viewings import Viewings

SHIFTED, ADRIFT = "shifted", "does not follow"
LONGEST_SHIFT = 60.0
LEAST_SHIFT = 2.5
"""In seconds. People's haemodynamic responses differ by nearly as much."""
FEWEST_SUBJECTS = 4

_LEAST_SHARE = 1 / 3
"""Of the typical subject's r."""


@dataclass(frozen=True)
class Following:
    """One subject in one track, over all shared columns together."""

    subject: int
    track: int
    r: float
    """With the mean of the others."""
    r_typical: float
    """The median of the other subjects' r."""
    shift: float
    """By how many seconds the subject's response comes later than theirs, where it fits best."""
    r_shifted: float
    flag: str | None


def check_subjects(viewings: Viewings, weights: Array, alpha: float) -> list[Following]:
    """The columns count by their ``weights``. All flags together have the error rate ``alpha``."""
    if not weights.any():
        return []
    fits = [(n, *fit) for n in range(len(viewings.series)) for fit in _fits(viewings, n, weights)]
    found = []
    for track, step in enumerate(one.step for one in viewings.time.tracks):
        own = [fit for fit in fits if fit[1] == track]
        at_zero = np.array([curve[len(curve) // 2] for _, _, curve, _ in own])
        for place, (subject, _, curve, error) in enumerate(own if len(own) > 1 else ()):
            typical, r = float(np.median(np.delete(at_zero, place))), float(at_zero[place])
            best, level = int(curve.argmax()), alpha / 2 / len(fits)
            shift = step * (best - len(curve) // 2 + vertex(curve, best))
            is_clear = curve[best] > max(-ndtri(level / len(curve)) * error, 2 / 3 * typical)
            is_better = curve[best] - r > -ndtri(level) * error
            flag = None
            if is_clear and is_better and abs(shift) >= LEAST_SHIFT:
                flag = SHIFTED
            elif r < min(_LEAST_SHARE * typical, typical + ndtri(level) * error):
                flag = ADRIFT
            flag = flag if len(own) >= FEWEST_SUBJECTS else None
            found.append(Following(subject, track, r, typical, shift, float(curve[best]), flag))
    return sorted(found, key=lambda one: one.subject)


def _fits(viewings: Viewings, subject: int, weights: Array) -> Iterator[tuple[int, Array, float]]:
    """Per track that the subject shares: r at each shift, and its standard error by chance."""
    chosen, time = np.flatnonzero(weights), viewings.time
    others = viewings.others(subject)[:, chosen] * np.sqrt(weights[chosen])
    own = viewings.series[subject][:, chosen] * np.sqrt(weights[chosen]) * (others != 0)
    for number, (track, part) in enumerate(zip(time.tracks, time.parts, strict=True)):
        if not (n_points := int(others[part].any(axis=1).sum())):
            continue
        reach = int(min(LONGEST_SHIFT / track.step, n_points / 4))
        length = fft.next_fast_len(2 * len(track.points), real=True)
        first, second = (fft.rfft(one[part], length, axis=0) for one in (own, others))
        size = np.linalg.norm(own[part]) * np.linalg.norm(others[part])
        curve = fft.irfft((first * second.conj()).sum(axis=1), length) / size
        # A true peak would widen the curve's own spread, so that is taken far from the best shift.
        far = np.roll(curve, -int(curve.argmax()))
        lags = np.abs(fft.fftfreq(length, 1 / length))
        kept = (lags > n_points / 20) & (lags < n_points / 2)
        overlap = np.mean(1 - lags[kept] / n_points) if kept.any() else 1
        error = np.sqrt(np.mean(far[kept] ** 2) / overlap) if kept.any() else np.inf
        yield number, np.roll(curve, reach)[: 2 * reach + 1], float(error)
