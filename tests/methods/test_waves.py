"""A long run's basis as an operator gives what its matrix gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from natica.methods import temporal_basis as module
from natica.methods.infer.robustness import without_run_starts
from natica.methods.infer.significance import Responses, clean_features, correlate_features
from natica.methods.infer.whitened_study import Observed, WhitenedStudy
from natica.methods.nulls.surrogates import largest_correlations
from natica.methods.temporal_basis import TemporalBasis, run_basis
from natica.methods.waves import Waves
from tests.planted import slow_noise

BANDS = st.sampled_from([None, (0.008, 0.1), (0.02, 0.3)])


def both_forms(lengths, band, n_confounds, rng):
    confounds = [rng.standard_normal((n, n_confounds)) for n in lengths]
    forms = []
    for limit in (0, 999):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(module, "LONG_RUN", limit)
            runs = [run_basis(len(own), 2.0, band, own, np.arange(len(own))) for own in confounds]
        forms.append(TemporalBasis(tuple(runs), (2.0,) * len(lengths), band))
    assert isinstance(forms[0].bases[0], Waves) and isinstance(forms[1].bases[0], np.ndarray)
    return forms


@given(st.integers(60, 90), BANDS, st.integers(0, 3))
def test_it_is_the_matrix(length, band, n_confounds):
    rng = np.random.default_rng(length)
    waves, matrix = both_forms([length], band, n_confounds, rng)
    np.testing.assert_allclose(np.asarray(waves.bases[0]), matrix.bases[0], atol=1e-10)
    series = rng.standard_normal((length, 2))
    first, second = (without_run_starts(one).clean(series) for one in (waves, matrix))
    np.testing.assert_allclose(first, second, atol=1e-10)


@pytest.mark.parametrize(
    ("lengths", "band"), [([80], None), ([81], (0.008, 0.1)), ([70, 90], None)]
)
def test_every_null_is_the_same(lengths, band):
    rng, found = np.random.default_rng(0), []
    forms = both_forms(lengths, band, 2, rng)
    courses, features = (slow_noise(sum(lengths), 2, rng) for _ in range(2))
    for basis in forms:
        subject = Responses(basis.clean(courses), clean_features(features, basis), basis)
        plain = correlate_features([subject], n_surrogates=300, seed=0)[1]
        whitened = WhitenedStudy([Observed(courses, features, basis)], {}, np.arange(3.0), 50, 0)
        moved = largest_correlations(basis.project(courses), subject.features, basis, 20, 0)
        found.append([plain.r, plain.p, whitened.crossed.draws(0), moved])
    for first, second in zip(*found, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-4)
