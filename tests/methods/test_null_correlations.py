"""The shortcuts for long runs give the numbers of the plain formulas."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from natica.methods.infer import significance
from natica.methods.infer.significance import Responses, clean_features, correlate_features
from natica.methods.nulls.clips import Stretch
from natica.methods.nulls.correlations import NullCorrelations
from natica.methods.nulls.surrogates import Scrambler, scrambled_features
from natica.methods.reduce.prewhitening import _Run
from natica.methods.temporal_basis import TemporalBasis, temporal_basis
from tests.planted import BAND, basis, slow_noise

KEPT = np.delete(np.arange(120), [7, 8, 9, 40, 77, 119])
CONFOUNDS = slow_noise(120, 6, np.random.default_rng(1))
BASES = {
    "plain": basis(120),
    "unfiltered": basis(120, band=None),
    "confounds": basis(120, 120, confounds=CONFOUNDS),
    "unequal runs": basis(120, 91),
    "censored": TemporalBasis(
        (temporal_basis(120, 2.0, BAND, CONFOUNDS[KEPT], KEPT),), (2.0,), BAND, (KEPT,), (120,)
    ),
}
each_basis = pytest.mark.parametrize("own", BASES.values(), ids=BASES)


def assert_as_formed(own, features, clips=None):
    courses = np.random.default_rng(0).standard_normal((4, own.rank)).astype(np.float32)
    null_of = NullCorrelations(courses, 0)
    for feature in clean_features(features, own).T:
        (formed,) = scrambled_features([feature], [own], 50, 3, clips)
        found = null_of(Scrambler([feature[:, None]], [own], clips), 50, 3)
        np.testing.assert_allclose(found, courses @ formed, atol=2e-5)


@each_basis
def test_null_correlations_are_those_of_the_surrogates(own):
    features = slow_noise(own.n_volumes, 4, np.random.default_rng(0))
    features[:, 1] = np.concatenate([features[: len(basis), 0] for basis in own.bases])
    features[120:, 2] = 0
    features[:, 3] = np.sin(np.arange(own.n_volumes) * np.pi / 10)
    assert_as_formed(own, features)


def test_also_where_a_run_shows_the_clips_of_several_others():
    first, second = np.arange(50), np.arange(50, 120)
    clips = {2: (Stretch(first, 0, first + 30), Stretch(second, 1, second - 50))}
    features = slow_noise(360, 2, np.random.default_rng(0))
    assert_as_formed(basis(120, 120, 120, confounds=CONFOUNDS), features, clips)


def test_features_in_blocks_give_the_same_p_values(monkeypatch):
    rng, own = np.random.default_rng(0), BASES["plain"]
    features = clean_features(slow_noise(120, 5, rng), own)
    subjects = [Responses(own.clean(slow_noise(120, 3, rng)), features, own) for _ in range(3)]
    whole = correlate_features(subjects, n_surrogates=100, seed=0)
    monkeypatch.setattr(significance, "_VALUES_AT_ONCE", 1500)
    parts = correlate_features(subjects, n_surrogates=100, seed=0)
    for one, other in zip([*whole[0], whole[1]], [*parts[0], parts[1]], strict=True):
        np.testing.assert_equal(vars(one), vars(other))


@each_basis
def test_the_noise_is_whitened_as_by_its_covariance_in_time(own):
    basis, (positions, length), rhos = own.bases[0], own.grids[0], np.array([0.1, 0.6])
    noise = np.mean([toeplitz(rho ** np.arange(length)) for rho in rhos], axis=0)
    covariance = basis.T @ noise[np.ix_(positions, positions)] @ basis
    whitening = _Run(basis, positions, length).whiten(np.eye(len(covariance)), rhos)
    np.testing.assert_allclose(whitening.T @ whitening, np.linalg.inv(covariance), atol=1e-5)
