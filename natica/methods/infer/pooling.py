"""Correlations of subjects' time courses with features at several lags, and their pooled null.

A surrogate's r is linear in its phasors. So the subjects' cross spectra are added up first, and a
group's null costs no more than one subject's.
"""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np

from natica._util.progress import counted
from natica.methods.arrays import Array, blocks, unit_length
from natica.methods.infer.lags import correlations_at
from natica.methods.infer.search import Search
from natica.methods.nulls.clips import Clips
from natica.methods.nulls.p_values import Surprise
from natica.methods.nulls.periodic import (
    FEWEST_BINS,
    Background,
    is_periodic,
    on_rhythm,
    periodic_draws,
)
from natica.methods.nulls.phases import alternating_phasors
from natica.methods.nulls.surrogates import Scrambler, Transfers
from natica.methods.temporal_basis import TemporalBasis

_VALUES_AT_ONCE = 2e7


@dataclass(frozen=True)
class _Term:
    """One stretch of one run. With phases p, r is Re(brain @ (spectra[:, f] * exp(ip)))."""

    stream: int
    duration: float
    brain: Array
    spectra: Array


class Pool:
    """Subjects who are tested together, on question after question, against the same phases.

    ``rhythms`` are each subject's `rhythm_of` its design.
    """

    def __init__(
        self,
        bases: Sequence[TemporalBasis],
        clips: Clips | None,
        n_draws: int,
        seed: int,
        n_threads: int = 1,
        rhythms: Sequence[Sequence[Array]] = (),
    ) -> None:
        self.bases, self.clips, self.n_draws, self.seed = bases, clips, n_draws, seed
        self.n_threads = n_threads
        self._rhythms = rhythms if any(run.any() for own in rhythms for run in own) else ()
        self._transfers: dict[tuple[int, bool], Transfers] = defaultdict(dict)
        self._table, self._growing = np.empty((0, 0), np.float32), Lock()

    def cross(
        self,
        courses: Sequence[Array],
        features: Sequence[Array],
        lags: Array,
        n_removed: Sequence[int] | None = None,
    ) -> "Crossed":
        """Per subject: unit coefficients (rank x components), and cleaned time x features.

        Both may have had ``n_removed`` dimensions regressed out, which a surrogate still has.
        """

        def observe(index: int) -> Array:
            r = correlations_at(courses[index], features[index], self.bases[index], lags)
            r[~np.outer(courses[index].any(axis=0), features[index].any(axis=0))] = np.nan
            return r

        r = np.array([observe(index) for index in range(len(self.bases))])
        removed = np.array(n_removed or 0) / [max(basis.rank, 1) for basis in self.bases]
        brains = [own / (1 - share) ** 0.5 for own, share in zip(courses, removed, strict=True)]
        whole = [unit_length(own) for own in features]
        periodic = self.periodic(whole)
        steady = [own * periodic for own in whole]
        for index, lines in enumerate(self._rhythms):
            steady[index] += on_rhythm(whole[index], lines, self.bases[index]) * ~periodic
        rhythmic = self._terms(brains, steady, None) if any(own.any() for own in steady) else []
        rest = self._terms(brains, [a - b for a, b in zip(whole, steady, strict=True)], self.clips)
        n_bins = max(len(term.spectra) for terms in (*rest, *rhythmic) for term in terms)
        with self._growing:
            if len(self._table) < 2 * n_bins:
                n_runs = sum(len(basis.trs) for basis in self.bases)
                self._table = alternating_phasors(n_bins, self.n_draws + n_runs, self.seed)
        return Crossed(self, features, lags, r, periodic, rest, rhythmic)

    def periodic(self, features: Sequence[Array]) -> Array:
        """Which of the subjects' time x n ``features`` are wholly so."""
        columns = range(features[0].shape[1])
        return np.array([self._is_periodic(features, column) for column in columns], bool)

    def _is_periodic(self, features: Sequence[Array], column: int) -> bool:
        """As the first subject who has this feature met it."""
        pairs = zip((own[:, column] for own in features), self.bases, strict=True)
        return next((is_periodic(own, basis) for own, basis in pairs if own.any()), False)

    def _terms(
        self, brains: Sequence[Array], features: Sequence[Array], clips: Clips | None
    ) -> list[list[_Term]]:
        scrambler = Scrambler(features, self.bases, clips)

        def of_subject(index: int) -> list[_Term]:
            terms, lengths = [], np.linalg.norm(features[index], axis=0)
            for term in scrambler.harmonics(index, self._transfers[index, bool(clips)]):
                brain = (term.transfer @ brains[index][term.dimensions]).T
                used = np.abs(brain).max(axis=0, initial=0)
                n_bins = np.flatnonzero(used >= 1e-6 * used.max())[-1] + 1
                brain, spectra = brain[:, :n_bins], term.spectra[:n_bins] * lengths
                sides = brain.astype(np.complex64), spectra.astype(np.complex64)
                terms.append(_Term(term.stream, term.duration, *sides))
            return terms

        return list(map(of_subject, range(len(self.bases))))

    def phasors(self, stream: int, n_bins: int, n_draws: int) -> Array:
        """A stream reads the table from its own column on, so no two share a draw's phases."""
        return self._table[: 2 * n_bins, stream : stream + n_draws]


@dataclass(frozen=True)
class Crossed:
    pool: Pool
    features: Sequence[Array]
    lags: Array
    r: Array
    """Subjects x components x features x lags; NaN where a subject lacks either."""
    periodic: Array
    """Which features are wholly so."""
    terms: list[list[_Term]]
    rhythmic: list[list[_Term]]
    """Per subject: of what is scrambled, and of what is periodic if anything is."""

    @cached_property
    def weights(self) -> Array:
        """Subjects x components x features: the root of each one's rank, as a share."""
        roots = np.sqrt([basis.rank for basis in self.pool.bases])
        weights = roots[:, None, None] * np.isfinite(self.r[..., 0])
        return weights / np.maximum(weights.sum(axis=0), 1e-30)

    @cached_property
    def pooled(self) -> Array:
        """Components x features x lags."""
        mean = (self.weights[..., None] * np.nan_to_num(self.r)).sum(axis=0)
        return np.where(self.weights.sum(axis=0)[..., None] > 0, mean, np.nan)

    @property
    def judges_rhythm_apart(self) -> bool:
        """Whether a periodic part's null comes from other frequencies. A short run has too few."""
        columns = range(self.r.shape[2]) if self.rhythmic else ()
        steady = (self._streams(self.rhythmic, column, None, slice(1)) for column in columns)
        return any(map(self._backgrounds, steady))

    def _backgrounds(self, steady: dict[tuple[int, float], list[Any]]) -> list[Background]:
        band = self.pool.bases[0].band
        parts = [_background(own, duration, band) for (_, duration), own in steady.items()]
        return parts if all(one.beside.sum() >= FEWEST_BINS for one in parts) else []

    def search(self, subject: int | None = None, n_draws: int | None = None) -> Search:
        """Of one subject, or of all of them pooled."""
        r = self.pooled if subject is None else self.r[subject]
        n_draws = n_draws or self.pool.n_draws
        strongest, null = np.abs(r).max(axis=2), np.zeros(n_draws)
        surprise, scales = np.full(strongest.shape, np.nan), []
        for column in counted(range(r.shape[1]), "features searched"):
            scale = None
            if np.isfinite(own := strongest[:, column]).any():
                step = max(int(_VALUES_AT_ONCE / len(self.lags) / n_draws), 1)
                parts = (
                    self.draws(column, subject, n_draws, rows=b) for b in blocks(len(own), step)
                )
                best = np.max([np.abs(part).max(axis=(0, 1)) for part in parts], axis=0)
                scale = Surprise.of(best, np.nanmax(own))
                surprise[:, column], null = scale(own), np.maximum(null, scale(best))
            scales.append(scale)
        return Search(surprise, null, tuple(scales), r)

    def draws(
        self,
        column: int,
        subject: int | None = None,
        n_draws: int | None = None,
        *,
        rows: slice = slice(None),
    ) -> Array:
        """Components x lags x draws of r under the null."""
        lags = self.lags
        n_draws = n_draws or self.pool.n_draws
        total = np.zeros((len(self.r[0, rows]), len(lags), n_draws), np.float32)
        scrambled = list(self._streams(self.terms, column, subject, rows).items())
        if steady := self._streams(self.rhythmic, column, subject, rows):
            if parts := self._backgrounds(steady):
                # Tests that are corrected together must not share these draws.
                mark = zlib.crc32(
                    np.nan_to_num(100 * self.r[0, :, column]).astype(np.int8).tobytes()
                )
                rng = np.random.default_rng([self.pool.seed, 4, mark, column, rows.start or 0])
                total += periodic_draws(parts, lags, n_draws, rng)
            else:
                scrambled += steady.items()
        for (stream, duration), pairs in scrambled:
            cross = _added([brain * spectrum for brain, spectrum in pairs])
            n_bins = cross.shape[1]
            turns = np.exp(-2j * np.pi * lags[:, None] * np.arange(n_bins) / duration)
            forms = (cross[:, None] * turns).astype(np.complex64).view(np.float32)
            part = forms.reshape(-1, 2 * n_bins) @ self.pool.phasors(stream, n_bins, n_draws)
            total += part.reshape(total.shape)
        return total

    def _streams(
        self, terms: list[list[_Term]], column: int, subject: int | None, rows: slice
    ) -> dict[tuple[int, float], list[tuple[Array, Array]]]:
        """By stream and duration: the weighted brain and the spectrum of each term that varies."""
        streams = defaultdict(list)
        for index in range(len(terms)) if subject is None or not terms else [subject]:
            weights = self.weights[index, rows, column, None] if subject is None else 1.0
            for term in terms[index]:
                if (spectrum := term.spectra[:, column]).any():
                    brain = np.float32(weights) * term.brain[rows]
                    streams[term.stream, term.duration].append((brain, spectrum))
        return streams


def _added(spectra: Sequence[Array]) -> Array:
    """Their last axes may differ in length."""
    total = np.zeros((*spectra[0].shape[:-1], max(one.shape[-1] for one in spectra)), complex)
    for one in spectra:
        total[..., : one.shape[-1]] += one
    return total


def _background(
    pairs: list[tuple[Array, Array]], duration: float, band: tuple[float, float] | None
) -> Background:
    """Each run is turned to the phase that its feature has at the strongest frequency."""
    power = _added([np.abs(spectrum) ** 2 for _, spectrum in pairs]).real
    peak = int(power.argmax())
    brain = _added([brain * spectrum[peak : peak + 1].sum() for brain, spectrum in pairs])
    frequencies, (low, high) = np.arange(len(power)) / duration, band or (0, np.inf)
    kept = (frequencies > 0) & (frequencies >= low) & (frequencies <= high)
    return Background(frequencies[kept], np.abs(brain[:, kept]) ** 2, power[kept] / power[peak])
