"""The encoding model of one or more subjects: held-out r, its p, and the noise ceiling.

The null scrambles the phases of the brain's series, and not the features': that is the same
hypothesis, and leaves the design as it is. Each surrogate goes through the whole fit again.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import TypeAlias

import numpy as np

from natica.methods.arrays import Array, blocks, map_threads, unit_length
from natica.methods.infer.audiences import Audience, find_audiences
from natica.methods.infer.evidence import MOST_FEATURES, RATIOS, AveragedRidge, SelectiveRidge
from natica.methods.infer.held_out import N_BLOCKS, split_time, standardised, without_trends
from natica.methods.infer.ridge import (
    DELAYS,
    PENALTIES,
    HeldOutRidge,
    delayed_design,
    scoring_rows,
    unit_variance,
)
from natica.methods.infer.robustness import without_run_starts
from natica.methods.infer.shared_fit import SharedFit
from natica.methods.nulls.clips import Clips
from natica.methods.nulls.refitted import SharedPhases
from natica.methods.nulls.surrogates import Scrambler
from natica.methods.temporal_basis import TemporalBasis

_VALUES_AT_ONCE = 2**21
_COLUMNS_AT_ONCE = 4096
_MOST_WEIGHTS = 2**24
_MOST_HELD = 2**24

_Fitted: TypeAlias = tuple[tuple[Array, ...], Array | None]


@dataclass(frozen=True)
class Scores:
    """Of one subject or of all, with the series along the last axis."""

    r: Array
    r_chance: Array
    """The surrogates' mean of ``r``."""
    p: Array
    """One-sided."""
    p_fwe: Array
    """Corrected over the series, by the largest r above chance of each surrogate."""
    parts: Array
    """Families x series: what each adds to ``r``."""
    response: Array
    """Features x `DELAYS` x series, per standard deviation. No features unless ``each_feature``."""
    profile: Array
    """`DELAYS` x series: the share of the series' variance that the fit explains at each."""


@dataclass(frozen=True)
class Encoder:
    """Subjects' features (each time x n, without an HRF or a filter), ready to be fitted."""

    features: Sequence[Array]
    bases: Sequence[TemporalBasis]
    families: Array
    """Each feature's, as a number."""
    weights: Array
    """Each standardised feature's scale in the design."""
    clips: Clips | None = None
    penalties: tuple[float, ...] = PENALTIES
    n_surrogates: int = 999
    seed: int = 0
    each_feature: bool = True
    version: int = 2
    """1 fits each subject alone, and cross-validates the ``penalties``. 2 fits each audience's
    mean, and averages its own models by their evidence. In both, a single penalty is fixed."""
    n_threads: int = 1

    @property
    def fitted_together(self) -> list[list[int]]:
        """The subjects of each fit."""
        return [audience.subjects for audience in self._audiences] or [
            [subject] for subject in range(len(self.bases))
        ]

    @property
    def selects(self) -> bool:
        """Whether features can have penalties of their own."""
        return self.version > 1 and len(self.penalties) > 1 and len(self.families) <= MOST_FEATURES

    def score(
        self, series: Callable[[int, slice], Array], n_series: int
    ) -> tuple[list[Scores], Scores]:
        """Each subject's scores, and those of their mean r.

        ``series`` gives some columns of one subject's time x ``n_series``, which may be voxels.
        """
        bases, groups = self._tested, self.fitted_together
        size = min(_COLUMNS_AT_ONCE, _MOST_WEIGHTS // (len(self.families) * len(DELAYS)))
        if (largest := max(map(len, groups))) > 1:
            held = largest * max(self.n_surrogates, *(basis.rank for basis in bases))
            size = min(size, max(_MOST_HELD // held, 1))
        models = cache(self._model) if n_series > size else self._model
        scales = self.weights[: None if self.each_feature else 0]
        tallies = [_Tally(scales) for _ in range(len(bases) + 1)]
        checks = {one: _Tally(scales[:0]) for own in groups if len(own) > 1 for one in own}
        for columns in blocks(n_series, size):
            total: list[Array] = []
            for index, subjects in enumerate(groups):
                model = models(index)
                responses = [unit_variance(series(one, columns), bases[one]) for one in subjects]
                if isinstance(model, HeldOutRidge):
                    fits: Iterable[_Fitted] = [(self._fit(model, responses[0], subjects[0]), None)]
                else:
                    fits = self._fit_together(model, responses, subjects)
                for subject, (own, against_fixed) in zip(subjects, fits, strict=True):
                    tallies[subject].add(*own)
                    if against_fixed is not None:
                        checks[subject].add(against_fixed, *own[1:])
                    total = [a + b for a, b in zip(total, own, strict=True)] if total else list(own)
            tallies[-1].add(*(one / len(bases) for one in total))
        each = [tally.scores() for tally in tallies[:-1]]
        for subject, check in checks.items():
            first, second = each[subject], check.scores()
            p, p_fwe = np.maximum(first.p, second.p), np.maximum(first.p_fwe, second.p_fwe)
            each[subject] = replace(first, p=p, p_fwe=p_fwe)
        return each, tallies[-1].scores()

    @cached_property
    def _tested(self) -> list[TemporalBasis]:
        return [without_run_starts(without_trends(one)).as_matrices() for one in self.bases]

    @cached_property
    def _phases(self) -> SharedPhases:
        bases = self._tested
        cleaned = [standardised(*pair) for pair in zip(self.features, bases, strict=True)]
        streams = Scrambler(cleaned, bases, self.clips).streams
        return SharedPhases(bases, self.seed, streams, self.clips)

    @cached_property
    def _audiences(self) -> list[Audience]:
        return find_audiences(self.features, self._tested, self._phases) if self.version > 1 else []

    def _model(self, index: int) -> HeldOutRidge | SharedFit:
        subjects, is_fixed = self.fitted_together[index], len(self.penalties) == 1
        bases = [self._tested[one] for one in subjects]
        places = [self._phases.places(one) for one in subjects]
        designs = [
            delayed_design(self.features[one], basis) * self.weights[:, None]
            for one, basis in zip(subjects, bases, strict=True)
        ]
        if self.version == 1 or (is_fixed and len(subjects) == 1):
            design = designs[0].reshape(bases[0].rank, -1)
            return HeldOutRidge(design, bases[0], self.penalties, places[0])
        tests = []
        for basis, own in zip(bases, places, strict=True):
            matrix, block_of = basis.expand(np.eye(basis.rank)), split_time(basis, own)[0]
            tests.append([scoring_rows(matrix[block_of == block]) for block in range(N_BLOCKS)])
        ratios = (1 / self.penalties[0],) if is_fixed else RATIOS
        fitter = SelectiveRidge if self.selects else partial(AveragedRidge, ratios=ratios)
        return SharedFit(self._audiences[index].timeline(), designs, tests, fitter)

    def _fit_together(
        self, model: SharedFit, responses: list[Array], subjects: list[int]
    ) -> Iterator[_Fitted]:
        """Per subject: what `_fit` gives; and its r again, with the observed fit in every draw.

        Where only the other subjects respond, the fit is no chance fit, and the subject's r has
        that second null. A subject alone has none.
        """
        members, n_series = range(len(subjects)), responses[0].shape[1]
        surrogates = [
            self._phases.surrogates(one, self._tested[one].expand(own))
            for one, own in zip(subjects, responses, strict=True)
        ]
        observed = model.fit(responses)
        guesses = [model.predicted(member, observed) for member in members]
        r, fixed = np.zeros((2, len(subjects), self.n_surrogates + 1, n_series), np.float32)
        at_once = max(_VALUES_AT_ONCE // sum(own.size for own in responses), 1)

        def score(some: slice) -> None:
            draws = range(some.start, some.stop)
            drawn = [_side_by_side(own.coefficients(draws)) for own in surrogates]
            for one, own in zip(subjects, drawn, strict=True):  # as `unit_variance` does
                squares = np.maximum(np.einsum("ij,ij->j", own, own), 1e-20)
                own *= np.sqrt(self._tested[one].n_volumes / squares)
            fitted, rows = model.fit(drawn), slice(some.start + 1, some.stop + 1)
            for member in members:
                actual = model.held_out(member, drawn[member]).reshape(-1, len(draws), n_series)
                guess = model.predicted(member, fitted).reshape(actual.shape)
                r[member, rows], fixed[member, rows] = _r(actual, guess, guesses[member][:, None])

        map_threads(score, blocks(self.n_surrogates, at_once), self.n_threads)
        weights, shape = model.weights(responses), (len(self.families), len(DELAYS), -1)
        for member, own in enumerate(responses):
            actual, guess = model.held_out(member, own), guesses[member]
            r[member, 0] = fixed[member, 0] = _r(actual, guess)[0]
            parts = model.by_family(member, observed, np.repeat(self.families, len(DELAYS)))
            parts = (parts * unit_length(actual)).sum(axis=1)
            parts /= np.maximum(np.linalg.norm(guess, axis=0), 1e-30)
            profile = (weights * model.slopes(member, own)).reshape(shape).sum(axis=0)
            found = r[member], parts, weights.reshape(shape), profile
            yield found, fixed[member] if len(subjects) > 1 else None

    def _fit(self, model: HeldOutRidge, responses: Array, subject: int) -> tuple[Array, ...]:
        """The observed r above that of each surrogate; the parts of r; the weights; the profile."""
        surrogates = self._phases.surrogates(subject, self._tested[subject].expand(responses))

        def score(some: slice) -> Array:
            drawn = surrogates.coefficients(range(some.start, some.stop))
            return model.correlate(_side_by_side(drawn)).reshape(len(drawn), -1)

        parts_of_draws = blocks(self.n_surrogates, max(_VALUES_AT_ONCE // responses.size, 1))
        r = [model.correlate(responses)[None], *map_threads(score, parts_of_draws, self.n_threads)]
        weights, shape = model.weights(responses), (len(self.families), len(DELAYS), -1)
        profile = (weights * model.slopes(responses)).reshape(shape).sum(axis=0)
        parts = model.split(responses, np.repeat(self.families, len(DELAYS)))
        return np.concatenate(r), parts, weights.reshape(shape), profile


def _side_by_side(drawn: Array) -> Array:
    """Draws x rank x n as rank x (draws x n)."""
    return drawn.transpose(1, 0, 2).reshape(drawn.shape[1], -1)


def _r(actual: Array, *guesses: Array) -> list[Array]:
    """With each of the ``guesses``, along the first axis. All are centred."""
    dot = partial(np.einsum, "i...,i...->...")
    size = np.sqrt(dot(actual, actual))
    return [dot(actual, one) / np.maximum(size * np.sqrt(dot(one, one)), 1e-30) for one in guesses]


class _Tally:
    """Gathers one test over blocks of series, keeping only each draw's largest statistic."""

    def __init__(self, scales: Array) -> None:
        """``scales`` are those of the features whose response is kept."""
        self._scales = scales[:, None, None]
        self._blocks: list[Scores] = []
        self._largest: Array = np.array(-np.inf)

    def add(self, r: Array, parts: Array, weights: Array, profile: Array) -> None:
        # The observed r is centred among its surrogates, so that all stay exchangeable. It is not
        # scaled: the series that subjects share have the widest null, and would lose by it.
        excess = r - r.mean(axis=0)
        self._largest = np.maximum(self._largest, excess.max(axis=1))
        response = weights[: len(self._scales)] * self._scales
        p = (r >= r[0]).mean(axis=0)
        values = r[0], r[1:].mean(axis=0), p, excess[0], parts, response, profile
        self._blocks.append(Scores(*(one.astype(np.float32) for one in values)))

    def scores(self) -> Scores:
        names = [field.name for field in fields(Scores)]
        whole = {n: np.concatenate([getattr(b, n) for b in self._blocks], axis=-1) for n in names}
        below = np.searchsorted(np.sort(self._largest), whole["p_fwe"])  # so far, the excess
        return Scores(**whole | {"p_fwe": np.maximum(1 - below / len(self._largest), whole["p"])})


def noise_ceiling(r_with_others: Array, n_subjects: int) -> Array:
    """The r that a perfect model of the shared response would reach in one subject.

    If two subjects correlate at c, that r is the root of c, and one subject correlates with the
    mean of m others at c sqrt(m / (1 + (m - 1) c)) (Spearman and Brown). This solves for it.
    """
    m, square = n_subjects - 1, np.maximum(r_with_others, 0) ** 2
    half = square * (m - 1) / (2 * m)
    return np.sqrt(half + np.sqrt(half**2 + square / m))


def with_the_others(subjects: Callable[[], Iterable[Array]]) -> Iterator[Array]:
    """Each subject's r with the mean of the others. Series are centred, time x n, on one clock."""
    total = sum(unit_length(own) for own in subjects())
    for own in map(unit_length, subjects()):
        others = total - own
        present = np.linalg.norm(others, axis=0) > 1e-4
        yield (own * unit_length(others)).sum(axis=0) * present
