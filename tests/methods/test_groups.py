import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from natica.methods import whiten
from natica.methods.arrays import correlate, zscore
from natica.methods.infer import group_tests
from natica.methods.infer.isc import _pearson3_tail, comparable_runs, inter_subject_correlation
from natica.methods.reduce.cca import cca, mcca, random_partners
from natica.methods.reduce.group_pca import dual_regression, gica3, group_pca
from natica.methods.temporal_basis import TemporalBasis
from natica.simulation import faults
from tests.planted import basis, mixture, slow_noise


def group(n_subjects, n_kept=10, noise=1.0, seed=0):
    """Five shared maps, and each subject's time courses and reduction."""
    rng, maps = np.random.default_rng(seed), mixture(5, 4000, seed=seed)[0]
    courses = rng.standard_normal((n_subjects, 30, 5))
    data = courses @ maps + noise * rng.standard_normal((n_subjects, 30, 4000))
    return maps, courses, [whiten(own, n_kept) for own in data]


def canonical(first, second):
    return np.cos(linalg.subspace_angles(np.transpose(first), np.transpose(second)))


@given(st.integers(0, 99))
def test_mcca_of_two_sets_is_cca(seed):
    first, second = (one.whitened for one in group(2, noise=3, seed=seed)[2])
    pair, multi = cca(first, second, 6), mcca([first, second], 6)
    np.testing.assert_allclose(pair.correlations, canonical(first, second)[::-1][:6], atol=1e-4)
    np.testing.assert_allclose(multi.correlations, pair.correlations, atol=1e-5)
    for ours, theirs in zip(multi.rotations, pair.rotations, strict=True):
        np.testing.assert_allclose(np.abs(ours @ theirs.T), np.eye(6), atol=5e-3)


def test_mcca_keeps_what_all_share_and_leaves_each_set_white():
    maps, _, subjects = group(5)
    shared = mcca([one.whitened for one in subjects], 10)
    assert shared.correlations[:5].min() > 0.8 > 0.2 > shared.correlations[5:].max()
    variates = [r @ one.whitened for r, one in zip(shared.rotations, subjects, strict=True)]
    np.testing.assert_allclose(np.cov(variates[0], bias=True), np.eye(10), atol=1e-3)
    assert canonical(variates[0][:5], maps).min() > 0.9
    among = np.corrcoef([own[0] for own in variates])
    assert shared.correlations[0] == pytest.approx(among[np.triu_indices(5, 1)].mean(), abs=1e-4)


@given(st.integers(2, 15), st.integers(0, 99))
def test_every_subject_gets_another_as_its_partner(n, seed):
    partners = random_partners(n, seed)
    assert (partners != np.arange(n)).all()
    assert (partners[partners] == np.arange(n)).sum() == n - n % 2


def test_incremental_pca_spans_the_exact_subspace():
    sets = [one.whitened for one in group(40, noise=4)[2]]
    exact, incremental = (group_pca(lambda: iter(sets), 5, capacity) for capacity in (400, 40))
    assert exact.exact and not incremental.exact
    leading = np.linalg.svd(np.vstack(sets), full_matrices=False)[2][:5]
    assert canonical(exact.whitened, leading).min() > 0.9999
    assert canonical(incremental.whitened, leading).min() >= 0.99
    np.testing.assert_allclose(np.cov(incremental.whitened, bias=True), np.eye(5), atol=1e-4)
    shown = incremental.eigenvalues
    np.testing.assert_allclose(shown, exact.eigenvalues[: len(shown)], rtol=0.25)


@pytest.mark.parametrize("capacity", [900, 30])
def test_gica3_shares_add_up_to_the_group_and_give_the_time_courses(capacity):
    maps, courses, subjects = group(8)
    basis = group_pca(lambda: (one.whitened for one in subjects), 7, capacity)
    shares = [
        gica3(one.whitened, one.dewhitening, projector[:5])
        for one, projector in zip(subjects, basis.projectors, strict=True)
    ]
    np.testing.assert_allclose(sum(s.basis for s in shares), basis.whitened[:5], atol=1e-4)
    unmixing = correlate(maps.T, basis.whitened[:5].T)
    for share, truth in zip(shares, courses, strict=True):
        assert correlate(share.courses @ unmixing.T, truth).diagonal().min() > 0.97


def test_dual_regression_is_exact_without_noise():
    maps, courses, data = mixture(noise=0)
    share = dual_regression(data, maps)
    np.testing.assert_allclose(share.courses, courses, atol=1e-6)
    np.testing.assert_allclose(share.basis, maps, atol=1e-4)


def test_effective_dof_has_its_closed_form_for_ar1_series():
    from scipy.signal import lfilter

    series = lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal((2000, 40)), axis=0)
    dof = group_tests.effective_dof(series[:, :20], series[:, 20:])
    assert dof.mean() == pytest.approx(2000 * (1 - 0.49) / (1 + 0.49), rel=0.05)


def test_fishers_combination_needs_one_sign():
    z = np.array([[2.0, -2, 2], [1.5, -1.5, -2], [1, -1, 0]])
    expected = 2 * stats.combine_pvalues(stats.norm.sf(z[:, 0])).pvalue
    same, mirrored, mixed = group_tests.fisher_combination(z)
    assert same == mirrored == pytest.approx(expected)
    assert mixed > 0.2


@given(st.integers(2, 25), st.integers(0, 99))
def test_the_signed_rank_test_is_scipys_exact_one(n, seed):
    maps = np.random.default_rng(seed).standard_normal((n, 8)) + 0.5
    z = group_tests.SignedRank(n).z(maps)
    expected = stats.wilcoxon(maps, method="exact").pvalue
    np.testing.assert_allclose(2 * stats.norm.sf(np.abs(z)), expected, rtol=1e-4)
    np.testing.assert_allclose(group_tests.SignedRank(n).z(-maps), -z)


@pytest.mark.parametrize("n", [41, 60])
def test_isc_is_the_mean_correlation_over_pairs(n):
    rng = np.random.default_rng(0)
    subjects = basis(n, band=None).clean(rng.standard_normal((n, 5)) + rng.standard_normal((n, 1)))
    found = inter_subject_correlation([own[:, None]] for own in subjects.T)
    assert found.isc[0] == pytest.approx(np.corrcoef(subjects.T)[np.triu_indices(5, 1)].mean())
    assert found.p[0] < 1e-6


@pytest.mark.parametrize("n_subjects", [2, 4, 12])
def test_isc_keeps_its_level(n_subjects):
    rng, own = np.random.default_rng(0), basis(120)
    p = inter_subject_correlation(
        [own.clean(slow_noise(120, 5000, rng))] for _ in range(n_subjects)
    ).p
    assert 0.035 < (p < 0.05).mean() < 0.06
    assert (p < 0.005).mean() < 0.009


@pytest.mark.slow
@pytest.mark.parametrize("onset_response", [0, 4])
def test_a_response_to_the_start_of_the_run_is_no_synchrony(onset_response):
    rng, own = np.random.default_rng(0), basis(150)
    start = onset_response * faults.onset(150, own.trs[0])[:, None]
    subjects = [own.clean(zscore(slow_noise(150, 5000, rng)) + start) for _ in range(8)]
    plain = inter_subject_correlation([one] for one in subjects).p
    p = inter_subject_correlation(comparable_runs(one, own) for one in subjects).p
    assert 0.04 < (p < 0.05).mean() < 0.065
    assert ((plain < 0.05).mean() > 0.5) == (onset_response > 0)


def test_isc_compares_runs_of_the_same_stimulus():
    rng, lengths = np.random.default_rng(0), (60, 90)
    films = [basis(n).clean(slow_noise(n, 3, rng)) for n in lengths]
    subjects = [
        comparable_runs(
            np.concatenate([films[film] for film in order]),
            TemporalBasis.joined([basis(lengths[film]) for film in order]),
            order,
        )
        for order in ((0, 1), (1, 0))
    ]
    assert inter_subject_correlation(subjects).isc == pytest.approx(1)


@given(st.floats(-8, 8), st.one_of(st.floats(0, 3), st.floats(0, 1e-4)))
def test_the_tail_for_isc_is_scipys_pearson_iii(z, skew):
    expected = stats.pearson3.sf(z, skew)
    assert _pearson3_tail(np.array(z), np.array(skew)) == pytest.approx(expected, 1e-3, 1e-12)


@given(st.lists(st.one_of(st.floats(0, 1), st.sampled_from([np.nan, 0.01])), max_size=20))
def test_the_false_discovery_rate_is_scipys(p):
    p, known = np.array(p), np.isfinite(p)
    q = group_tests.false_discovery_rate(p)
    np.testing.assert_allclose(q[known], stats.false_discovery_control(p[known]), atol=1e-300)
    assert np.isnan(q[~known]).all()
