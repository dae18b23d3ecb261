import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from natica.methods.arrays import correlate
from natica.outputs.writing import write_maps
from natica.simulation.sources import AUDITORY_CORTEX, positions
from natica.simulation.study import Simulation, simulate
from tests.commands import analyse, inside_of, maps_of
from tests.planted import basis, brain, recovery

GROUP_ICA = ("--workflow", "group-ica")


def true_maps(study, inside):
    return maps_of(nib.load(study / "sourcedata/truth/group_maps.nii.gz"), inside)


def true_courses(study, label):
    """Cleaned as the data are."""
    courses = pd.read_csv(study / f"sourcedata/truth/sub-{label}_timecourses.tsv", sep="\t")
    ramp = np.arange(len(courses), dtype=float)[:, None]
    return basis(len(courses), confounds=ramp).clean(courses.to_numpy())


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--back-reconstruction dual-regression",
        "--reduction mcca",
        "--algorithm semi-blind",
        "--n-components 12",
        "--concat spatial --n-components 20",
        "--concat spatial --n-components 20 --back-reconstruction dual-regression",
    ],
)
def test_every_route_recovers_the_network_and_the_time_courses(simulated, tmp_path, options):
    results = analyse(simulated, tmp_path / "out", *GROUP_ICA, *options.split())
    group, inside = results.group.ica(), inside_of(results.group)
    (row,) = group.correlations.query("selected").itertuples()
    assert row.feature == "planted" and row.p_fwe < 0.01 and row.p_study < 0.01
    overstated = any("overstate" in notice for notice in group.info["Notices"])
    assert overstated == ("spatial" in options) and (overstated or row.n_subjects == 4)
    maps, truth = maps_of(group.components_img, inside), true_maps(simulated, inside)
    assert np.corrcoef(maps[int(row.component[4:])], truth[0])[0, 1] > 0.8
    for label in ("01", "04"):
        mixing, courses = results.subjects[label].ica().mixing, true_courses(simulated, label)
        assert np.corrcoef(mixing[row.component], courses[:, 0])[0, 1] > 0.9
        if "spatial" not in options:
            assert recovery(courses.T, mixing.T).min() > 0.85
    if "spatial" not in options:
        assert recovery(truth, maps).min() > 0.8
        synchronous = group.metrics.query("isc_p < 0.001")["component"]
        assert synchronous.tolist() == [row.component]


def test_gica3_maps_add_up_and_the_group_is_as_good_as_canica(simulated, tmp_path):
    from nilearn.decomposition import CanICA

    results = analyse(simulated, tmp_path / "out", *GROUP_ICA, "--n-components", 6)
    inside = inside_of(results.group)
    maps, truth = maps_of(results.group.ica().components_img, inside), true_maps(simulated, inside)
    shares = [outputs.ica() for outputs in results.subjects.values()]
    total = sum(
        maps_of(s.components_img, inside) * s.metrics[["map_scale"]].to_numpy() for s in shares
    )
    np.testing.assert_allclose(total, maps, atol=1e-3)
    peer = CanICA(
        n_components=6, mask=results.group.image("analysis", "mask"), smoothing_fwhm=None,
        threshold=None, t_r=2, high_pass=0.008, low_pass=0.1, random_state=0,
    ).fit(sorted(map(str, simulated.glob("sub-*/func/*_bold.nii.gz"))))  # fmt: skip
    theirs = recovery(truth, maps_of(peer.components_img_, inside)).mean()
    assert recovery(truth, maps).mean() >= theirs - 0.01


def test_groups_named_low_and_high_leave_the_interval_alone(simulated, tmp_path):
    study = shutil.copytree(simulated, tmp_path / "study")
    people = pd.read_table(study / "participants.tsv").replace({"a": "low", "b": "high"})
    people.to_csv(study / "participants.tsv", sep="\t", index=False)
    results = analyse(study, tmp_path / "out", *GROUP_ICA, "--group-by", "group")
    tests = results.group.ica().correlations
    assert ((tests["r_low"] < tests["r"]) & (tests["r"] < tests["r_high"])).all()
    assert list(tests)[6:12] == [
        "n_subjects", "q", "p_fisher", "p_groups", "r_group_high", "p_fisher_group_high",
    ]  # fmt: skip


def test_runs_may_come_in_any_order(tmp_path):
    pieces = [
        simulate(
            tmp_path / f"piece{n}", Simulation(2, n, resolution=10, sources=1, seed=n, without=0)
        )
        for n in (60, 80)
    ]
    rows = []
    for label, order in (("01", pieces), ("02", pieces[::-1])):
        for run, piece in enumerate(order, 1):
            features = piece / "sourcedata/truth/sub-01_timecourses.tsv"
            rows.append((label, run, next(piece.glob(f"sub-{label}/func/*bold.nii.gz")), features))
    manifest = tmp_path / "manifest.tsv"
    pd.DataFrame(rows, columns=["participant_id", "run", "bold", "features"]).to_csv(
        manifest, sep="\t"
    )
    options = ("--concat", "spatial", "--n-components", 3, "--hrf", "none")
    results = analyse(manifest, tmp_path / "out", *GROUP_ICA, *options)
    best = results.group.ica().correlations.sort_values("r").iloc[-1]
    assert best["n_subjects"] == 2 and best["r"] > 0.8
    first, second = (
        one.ica().mixing[best["component"]].to_numpy() for one in results.subjects.values()
    )
    assert np.corrcoef(first, np.roll(second, 60))[0, 1] > 0.7


def test_roi_ica_finds_a_planted_group_difference(tmp_path):
    design = Simulation(12, 100, resolution=8, sources=4, coupling=(0.9, 0.5), without=0)
    study, mask = simulate(tmp_path / "study", design), brain(8)
    near = np.linalg.norm(positions(mask)[:, None] - AUDITORY_CORTEX, axis=2).min(axis=1) < 65
    roi = write_maps(tmp_path / "roi.nii.gz", near, mask)
    results = analyse(
        study, tmp_path / "out", "--workflow", "roi-ica", "--roi", roi, "--group-by", "group"
    )
    assert results.group.orders() == [10, 20]
    assert any("orders are cut to 20" in notice for notice in results.notices)
    best = results.group.table("best", "correlations")
    planted = best.query("feature == 'planted'")
    assert planted["order"].tolist() == [10, 20] and planted["selected"].all()
    assert (planted["p"] < 0.01).all() and (planted["p_groups"] < 0.01).all()
    assert (planted["r_a"] > planted["r_b"] + 0.2).all()
    assert not best.query("feature == 'unrelated'")["selected"].any()
    inside = inside_of(results.group)
    assert inside.sum() == near.sum()
    signed = maps_of(results.group.image("best", "statmap"), inside)[planted.index[0]]
    assert (signed[true_maps(study, inside)[0] > 0.5] > 3.29).mean() > 0.9
    hierarchy = results.group.table("orders", "hierarchy").set_index("component")
    assert hierarchy.loc[planted["component"].iloc[1], "parent"] == planted["component"].iloc[0]


def test_voxelwise_maps_isc_and_their_comparison(simulated, tmp_path):
    second = tmp_path / "second.tsv"
    recording = np.loadtxt(simulated / "task-listening_stim.tsv.gz")
    times = np.arange(len(recording)) / 2
    pd.DataFrame({"time": times, "bent": np.tanh(recording[:, 0])}).to_csv(
        second, sep="\t", index=False
    )
    results = analyse(
        simulated, tmp_path / "out", "--workflow", "voxelwise", "--compare-features", second
    )
    group, inside = results.group, inside_of(results.group)
    network = true_maps(simulated, inside)[0]
    assert group.table("voxelwise", "clusters")["feature"].tolist() == ["planted"] * 2
    each = [maps_of(one.image("voxelwise", "statmap"), inside) for one in results.subjects.values()]
    pooled = maps_of(group.image("voxelwise", "statmap"), inside)
    np.testing.assert_allclose(pooled, np.mean(each, axis=0), atol=1e-5)
    for desc in ("voxelwiseFWE", "iscFDR"):
        found = maps_of(group.image(desc, "statmap"), inside)[0] > 0
        assert found[network > 0.5].all() and found[network < 0.01].mean() < 0.01
    pairs = group.table("comparedMAPS", "similarity").set_index("feature")
    assert pairs.loc["planted", "p"] < 0.02 < pairs.loc["unrelated", "p"]
    other = maps_of(group.image("compared", "statmap"), inside)
    np.testing.assert_allclose(pairs["r"], correlate(pooled.T, other.T)[:, 0], atol=1e-5)
    assert group.table("comparedMAPS", "overlap")["overlap"].min() > 0.85


@pytest.fixture
def odd_study(simulated, tmp_path):
    """A copy of the study, and a way to change sub-02's image."""
    study = shutil.copytree(simulated, tmp_path / "study")
    (path,) = study.glob("sub-02/func/*_bold.nii.gz")

    def change(how):
        nib.save(how(nib.Nifti1Image.from_image(nib.load(path)).slicer[...]), path)
        return study

    return change


@pytest.mark.parametrize(
    ("how", "options", "words"),
    [
        (lambda image: image.slicer[1:], "--workflow group-ica", "another grid"),
        (lambda image: image.slicer[1:], "", "participant level"),
        (
            lambda image: image.slicer[..., :100],
            "--workflow group-ica --concat spatial",
            "timelines",
        ),
        (None, "--workflow group-ica --participant-label 01", "at least two subjects"),
        (None, "--reduction cca --participant-label 01", "at least two subjects"),
        (None, "--workflow group-ica --group-by group --participant-label 01 02 03", "group"),
        (None, "--workflow group-ica --subject-components 2 --n-components 11", "per subject"),
    ],
)
def test_an_impossible_group_is_refused_before_any_work(
    odd_study, simulated, tmp_path, capsys, how, options, words
):
    from tests.commands import natica_main

    study = odd_study(how) if how else simulated
    assert natica_main("run", study, tmp_path / "out", "group", *options.split()) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.glob("out*"))


def test_a_shorter_run_costs_only_its_own_time(odd_study, tmp_path):
    study = odd_study(lambda image: image.slicer[..., :100])
    results = analyse(study, tmp_path / "out", *GROUP_ICA)
    assert (results.group.ica().metrics["isc_p_fwe"] < 0.05).sum() == 1
    assert results.group.ica().correlations["selected"].sum() == 1
