"""Correlations with a feature's surrogates, without forming the surrogates.

A correlation needs a surrogate's products with a few time courses, and its length. New phases leave
the length as it is, apart from what the confounds and the gaps take away. So it follows from a few
more products, and the cost grows with the length of a run and not with its square.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from natica.methods.arrays import Array
from natica.methods.nulls.phases import first_phasors
from natica.methods.nulls.surrogates import Harmonics, Scrambler, Transfers, WaveTransfer

_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class _Probes:
    """Linear forms in u, the real and imaginary parts of one run's scrambled spectra.

    The cleaned surrogate's squared length is ``level * |u|^2 + gains @ (forms @ u)^2``, over the
    first forms. The others give its products with the time courses.
    """

    spans: list[slice]
    """Per term, the frequencies that reach the subject's coefficients."""
    forms: list[Array]
    """Per term, forms x those frequencies. With z = a + ib in u, a form gives Re(form @ z)."""
    level: float
    gains: Array


class NullCorrelations:
    """One subject's time courses (tests x rank, as coefficients) against feature after feature."""

    def __init__(self, coefficients: Array, subject: int) -> None:
        self._coefficients, self._subject = coefficients, subject
        self._transfers: Transfers = {}
        self._probes: dict[tuple[float, ...], _Probes] = {}

    def __call__(self, scrambler: Scrambler, n_draws: int, seed: int) -> Array:
        """Tests x draws, for the one feature of ``scrambler``."""
        products = np.zeros((len(self._coefficients), n_draws), np.float32)
        squares = np.zeros(n_draws, np.float32)
        terms = scrambler.harmonics(self._subject, self._transfers)
        for _, group in groupby(terms, lambda term: term.dimensions):
            run = list(group)
            if not any(term.spectra.any() for term in run):
                continue
            key = run[0].dimensions.start, *(term.duration for term in run)
            if key not in self._probes:
                self._probes[key] = _probes(run, self._coefficients[:, run[0].dimensions])
            probes = self._probes[key]
            values = np.zeros((len(probes.forms[0]), n_draws), np.float32)
            for term, span, forms in zip(run, probes.spans, probes.forms, strict=True):
                spectrum = term.spectra[span, 0]
                weights = forms * spectrum
                cosines, sines = first_phasors(span.stop, n_draws, seed, term.stream)[:, span]
                values += weights.real.astype(np.float32) @ cosines
                values -= weights.imag.astype(np.float32) @ sines
                squares += probes.level * float(np.vdot(spectrum, spectrum).real)
            squares += probes.gains @ values[: len(probes.gains)] ** 2
            products += values[len(probes.gains) :]
        return products / np.sqrt(np.where(squares > 0, squares, np.inf))


def _probes(run: Sequence[Harmonics], coefficients: Array) -> _Probes:
    if isinstance(run[0].transfer, WaveTransfer) and len(run) == 1:
        return _probes_of_waves(run[0].transfer, coefficients)
    each = [np.asarray(term.transfer) for term in run]
    spans = list(map(_span, each))
    transfer = np.concatenate([own[span] for own, span in zip(each, spans, strict=True)])
    real = np.concatenate([transfer.real, -transfer.imag])
    directions, level, gains = _length_form(real)
    first, second = np.hsplit(np.concatenate([directions, coefficients @ real.T]), 2)
    ends = np.cumsum([span.stop - span.start for span in spans])
    return _Probes(
        spans, np.hsplit(first - 1j * second, ends[:-1]), level, gains.astype(np.float32)
    )


def _probes_of_waves(transfer: WaveTransfer, coefficients: Array) -> _Probes:
    """A surrogate has the length of its waves, less what lies in the few lost dimensions."""
    cycles, level = transfer.waves.cycles, transfer.waves.length / 2
    span = slice(cycles.start, cycles.stop)
    forms, gains = transfer.lost[span].T, -np.ones(transfer.lost.shape[1])
    if cycles[-1] == level:  # at Nyquist the cosine counts twice, and the sine not at all
        last = np.arange(len(cycles)) == len(cycles) - 1
        forms, gains = np.vstack([forms, last, 1j * last]), np.append(gains, [level, -level])
    courses = (transfer @ coefficients.T)[span].T
    return _Probes([span], [np.vstack([forms, courses])], level, gains.astype(np.float32))


def _span(transfer: Array) -> slice:
    sizes = np.abs(transfer).max(axis=1)
    used = np.flatnonzero(sizes >= _NEGLIGIBLE * sizes.max())
    return slice(int(used[0]), int(used[-1]) + 1)


def _length_form(transfer: Array) -> tuple[Array, float, Array]:
    """|transfer.T @ u|^2 as `_Probes` has it, in as few directions as it takes."""
    n_parts, rank = transfer.shape
    if n_parts < 2 * rank:
        values, vectors = np.linalg.eigh(transfer @ transfer.T)
        level = float(np.median(values))
        apart = np.abs(values - level) > _NEGLIGIBLE * level
        if apart.sum() < rank:
            return vectors[:, apart].T, level, values[apart] - level
    return transfer.T, 0.0, np.ones(rank)
