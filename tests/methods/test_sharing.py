"""ISC and what follows from it, against brute force and planted truth."""

from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from natica.methods.arrays import zscore
from natica.methods.infer.covariates import Covariates
from natica.methods.infer.differences import effects_on, pseudo_values
from natica.methods.infer.explained import explained_share
from natica.methods.infer.moments import find_moments
from natica.methods.infer.robustness import free_of_run_starts, without_run_starts
from natica.methods.infer.shared_time import SharedTime, Span, Track
from natica.methods.infer.stragglers import check_subjects
from natica.methods.infer.synchrony import follow_features, windowed_isc
from natica.methods.infer.viewings import Viewings, ratio
from natica.methods.reduce.correlated import correlated_components
from tests.planted import basis, slow_noise


def one_track(n_points, n_subjects, step=2.0):
    return SharedTime((Track(step, range(n_points)),), ((Span(0, 0),),) * n_subjects)


def viewings_of(subjects, step=2.0):
    time = one_track(len(subjects[0]), len(subjects), step)
    return Viewings.of((own - own.mean(axis=0) for own in subjects), time)


def noise(rng, *shape):
    return zscore(basis(shape[0]).clean(slow_noise(*shape, rng)))


@given(st.integers(0, 99), st.integers(3, 6))
def test_every_measure_is_its_mean_over_pairs(seed, n):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((n, 40, 3)) + rng.standard_normal((40, 1))
    found = viewings_of(data)
    r = {(i, j): np.corrcoef(data[i].T, data[j].T)[:3, 3:] for i, j in permutations(range(n), 2)}
    isfc = np.mean(list(r.values()), axis=0)
    np.testing.assert_allclose(found.connectivity(), isfc, atol=1e-5)
    np.testing.assert_allclose(found.correlation().isc, isfc.diagonal(), atol=1e-5)
    own = np.mean([r[0, j] for j in range(1, n)], axis=0)
    np.testing.assert_allclose(ratio(*found.pair_sums(range(n)))[0], own.diagonal(), atol=1e-5)
    both = ((own + own.T) / 2)[np.triu_indices(3, 1)]
    np.testing.assert_allclose(ratio(*found.cross_sums(range(n)))[0], both, atol=1e-5)
    others = zscore(data[1:], axis=1).mean(axis=0)
    assert found.leave_one_out()[0, 0] == pytest.approx(
        np.corrcoef(data[0].T, others.T)[0, 3], 1e-3
    )
    without_first = np.mean([r[pair].diagonal() for pair in combinations(range(1, n), 2)], axis=0)
    jackknife = n * isfc.diagonal() - (n - 1) * without_first
    np.testing.assert_allclose(pseudo_values(found.pair_sums, range(n))[0], jackknife, atol=1e-4)
    window = [np.corrcoef(data[i, 5:16, 1], data[j, 5:16, 1])[0, 1] for i, j in r]
    windowed = windowed_isc(found, 22)
    assert windowed[10, 1] == pytest.approx(np.mean(window), abs=1e-5)
    assert np.isnan(windowed[[4, 35]]).all() and np.isfinite(windowed[5:35]).all()


def test_missing_time_and_missing_networks_do_not_lower_isc():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((8, 4000, 2)) + rng.standard_normal((4000, 2))
    data[:4, 2000:] = data[5:, :, 1] = 0
    found = Viewings.of(data, one_track(4000, 8))
    np.testing.assert_allclose(found.correlation().isc, 0.5, atol=0.02)
    assert np.isnan(ratio(*found.pair_sums(range(8)))[5:, 1]).all()
    assert np.nanmean(windowed_isc(found, 100)[2100:, 0]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("fault", ["same gaps", "same bursts"])
def test_isc_keeps_its_level_where_variance_is_uneven_in_time(fault):
    rng, gain = (
        np.random.default_rng(0),
        np.where(np.arange(150) < 40, 1, 0.2 * ("bursts" in fault)),
    )
    data = [noise(rng, 150, 2000) * gain[:, None] for _ in range(6)]
    assert 0.02 < (Viewings.of(data, one_track(150, 6)).correlation().p < 0.05).mean() < 0.06


def test_a_run_is_read_on_another_runs_clock():
    own = basis(60, band=None)
    time = SharedTime((Track(1.0, range(-10, 200)),), ((Span(0, 0, shift=7.0),),))
    points, values = time.read(0, 2.0 * np.arange(60)[:, None], own)
    np.testing.assert_allclose(values[:, 0] + 7, time.tracks[0].times[points])
    assert values[[0, -1], 0].tolist() == [22, 118]


def test_the_quick_way_to_drop_run_starts_is_the_slow_one():
    own = basis(60, 80)
    series = own.clean(np.random.default_rng(0).standard_normal((140, 3)))
    slow = without_run_starts(own).clean(series)
    np.testing.assert_allclose(free_of_run_starts(series, own), slow, atol=1e-10)


def test_the_larger_of_two_audiences_does_not_seem_to_share_more():
    rng, groups = np.random.default_rng(0), ["a"] * 12 + ["b"] * 5
    films = {name: noise(rng, 600, 1) for name in "ab"}
    weights = {"a": [1, 1], "b": [1, 0.3]}
    found = viewings_of([films[name] * weights[name] + noise(rng, 600, 2) for name in groups])
    design = Covariates.of_groups("group", groups)
    values = pseudo_values(found.pair_sums, range(17), design.covariates[0].categories)
    values[0, 1] = np.nan
    (effect,), sizes = effects_on(values, [design.whole(design.covariates[0])[1]], 500, 0)
    np.testing.assert_allclose(effect.effect, [0, 0.09 / 1.09 - 0.5], atol=0.07)
    assert effect.p[0] > 0.05 > effect.p_fwe[1] and sizes.tolist() == [17, 16]


def test_one_subjects_burst_is_no_moment():
    rng, times = np.random.default_rng(0), 2.0 * np.arange(300)[:, None]
    data = np.array(
        [noise(rng, 300, 2) + [3, 0] * np.exp(-((times - 201) ** 2) / 18) for _ in range(9)]
    )
    data[0, 40:43, 1] += 60
    (moment,) = find_moments(viewings_of(data), 0.05)
    assert moment.column == 0 and moment.time == pytest.approx(201, abs=1)


def test_a_late_and_a_sleeping_subject_are_flagged():
    rng = np.random.default_rng(0)
    film = zscore(slow_noise(405, 4, rng))
    data = [film[5:] + noise(rng, 400, 4) for _ in range(7)]
    data += [film[:400] + noise(rng, 400, 4), noise(rng, 400, 4)]
    found = check_subjects(viewings_of(data), np.ones(4), 0.05)
    assert [one.flag for one in found] == [None] * 7 + ["shifted", "does not follow"]
    assert found[7].shift == pytest.approx(10, abs=0.5)


def test_the_explained_share_is_the_features_part_of_the_shared_variance():
    rng = np.random.default_rng(0)
    features, unknown, shares = noise(rng, 900, 5), noise(rng, 900, 3), np.array([0, 0.4, 1])
    shared = features[:, :1] * shares**0.5 + unknown * (1 - shares) ** 0.5
    found = viewings_of([shared + 1.5 * noise(rng, 900, 3) for _ in range(12)])
    drawn = (zscore(shared) * features[:, :1]).mean(axis=0) ** 2
    share = explained_share(found, features, 0.37)  # a fit to other time falls a little short
    assert share[0] < 0.02 and (0.75 * drawn[1:] < share[1:]).all() and (share < drawn + 0.02).all()


def test_synchrony_follows_the_feature_that_gates_it():
    rng = np.random.default_rng(0)
    features = np.repeat(rng.random((40, 2)), 30, axis=0)
    shared = noise(rng, 1200, 2) * np.column_stack([2 * features[:, 0], np.ones(1200)])
    found = viewings_of([shared + noise(rng, 1200, 2) for _ in range(8)])
    features = np.column_stack([features, np.ones(1200)])
    tested = follow_features(windowed_isc(found, 45), features, found.time, 45, 1000, 0)
    assert (tested.p_study < 0.05).tolist() == [[True, False, False], [False] * 3]
    assert tested.r[0, 0] > 0.6 and np.isnan(tested.r[:, 2]).all()


def test_correlated_components_find_a_faint_shared_direction_and_no_other():
    rng = np.random.default_rng(0)
    shared = noise(rng, 300, 1) * (np.arange(30) == 29)
    data = [noise(rng, 300, 30) * np.linspace(3, 1, 30) + shared for _ in range(8)]
    time = one_track(300, 8)
    folds, trainings = time.folds()
    found = correlated_components(data, trainings, 4)
    fitted = viewings_of([own @ found.filters for own in data]).correlation().isc
    held_out = viewings_of([found.held_out_courses(own, folds) for own in data]).correlation().isc
    assert held_out[0] > 0.35 and fitted[1:].mean() > 0.08 and abs(held_out[1:].mean()) < 0.04


def test_false_findings_in_real_viewers(real_data):
    from benchmarks.validation import sharing

    assert max(sharing.rates("rest, 4 people", 60).values()) <= 0.1
    assert sharing.rates("synchrony, 5 minutes", 60)["p_study"] <= 0.12
