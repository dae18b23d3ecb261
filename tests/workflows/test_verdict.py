"""The headline, on real film studies and on the unkind simulator."""

import shutil

import numpy as np
import pandas as pd
import pytest

from natica import Settings, load
from natica.reports.page import write_report
from natica.simulation.study import Simulation, simulate
from natica.workflows import plan_analysis
from natica.workflows.group_ica import init_group_order_wf
from tests.commands import analyse, inside_of

GROUP_ICA = ("--workflow", "group-ica")


def headline(results):
    return [one for one in write_report(results.folder).findings if not one.startswith("Shared: ")]


def some_viewers(study, folder, n, **changes):
    rows = pd.read_table(study / "study.tsv").head(n)
    for column in {"bold", "features", "events"} & set(rows):
        rows[column] = [study / name for name in rows[column]]
    rows.assign(**changes).to_csv(folder / "study.tsv", sep="\t", index=False)
    return folder / "study.tsv"


def test_the_documentarys_visual_component_is_found_and_a_second_hrf_warned_of(real_data, tmp_path):
    """Without their sidecar, the features go through the HRF again."""
    film = real_data / "documentary"
    shutil.copyfile(film / "features.tsv", tmp_path / "features.tsv")
    for name, features in (("once", film), ("twice", tmp_path)):
        study = some_viewers(film, tmp_path, 14, features=features / "features.tsv")
        results = analyse(study, tmp_path / name, *GROUP_ICA, "--n-components", 6)
        notices = " ".join(results.group.ica().info["Notices"])
        assert ("Over all subjects" in notices and "--hrf none" in notices) == (name == "twice")
    group = load(tmp_path / "once").group
    (visual,) = np.flatnonzero(group.maps("ica", "components").argmax(axis=1) == 1)
    selected = group.ica().correlations.query(f"selected and component == 'ica_{visual:03d}'")
    assert {"pc_03", "pc_06", "pc_09"} <= set(selected["feature"])


def test_a_short_film_gets_its_closest_candidate_and_no_finding(real_data, tmp_path):
    study = some_viewers(real_data / "partly-cloudy", tmp_path, 8)
    options = (*GROUP_ICA, "--n-components", 6, "--feature-columns", "social", "mental")
    results = analyse(study, tmp_path / "out", *options)
    tests = results.group.ica().correlations
    closest = tests.loc[tests["p_study"].idxmin()]
    nothing, near, limit = headline(results)
    assert nothing.startswith("No network") and not tests["selected"].any()
    assert f"{closest['component']} with {closest['feature']} (r = {closest['r_lag']:.2f}" in near
    assert (
        f"80% power is about {closest['r_detectable']:.2f}" in limit and "longer stimulus" in limit
    )


@pytest.fixture(scope="module")
def unkind(tmp_path_factory):
    design = Simulation.unkind(
        subjects=8, volumes=300, resolution=12, sources=4, without=0, coupling=(0.25, 0.25)
    )
    return simulate(tmp_path_factory.mktemp("unkind") / "study", design)


@pytest.mark.xdist_group("unkind")
def test_a_weak_response_is_found_by_pooling_matched_networks(unkind, tmp_path):
    results = analyse(unkind, tmp_path / "out", "--n-components", 6)
    (line,) = headline(results)
    (row,) = results.group.table("common", "networks").itertuples()
    assert line.startswith("planted is followed") and "sub-" not in line
    (tested,) = results.group.table("common", "correlations").query("selected").itertuples()
    interval = f"{tested.r_lag_low:.2f} to {tested.r_lag_high:.2f}"
    assert f"{interval}, the same sign in {tested.n_agree_lag} of 8" in line
    assert row.r_low < 0.25 < row.r_high + 0.05
    alone = [own.ica().correlations["selected"].any() for own in results.subjects.values()]
    assert sum(alone) <= 4
    assert results.group.maps("matched", "components").shape[1] == inside_of(results.group).sum()


@pytest.mark.xdist_group("unkind")
def test_the_papers_rule_misses_that_response(unkind, tmp_path):
    options = (*GROUP_ICA, "--n-components", 6, "--select-by", "p_fwe")
    results = analyse(unkind, tmp_path / "out", *options)
    tests = results.group.ica().correlations
    assert not tests["selected"].any() and tests["p_study"].min() < 0.05
    assert "does not pass the papers' rules" in headline(results)[1]


@pytest.mark.parametrize("workflow", ["roi-ica", "single-subject"])
def test_a_sweep_is_corrected_for_its_orders(simulated, tmp_path, workflow):
    """Of one subject: in a group, the one shared response would decide the null at any order."""
    options = ("--workflow", workflow, "--participant-label", "01")
    if workflow == "roi-ica":
        options += ("--roi", next(simulated.glob("sub-01/func/*_mask.nii.gz")))
    sweep = analyse(simulated, tmp_path / "sweep", *options, "--n-components", 4, 12)
    alone = analyse(simulated, tmp_path / "alone", *options, "--n-components", 4)
    sweep, alone = (r.group if workflow == "roi-ica" else r.subjects["01"] for r in (sweep, alone))
    corrected, plain = sweep.ica(4).correlations, alone.ica().correlations
    np.testing.assert_allclose(corrected["r"], plain["r"], atol=0.01)
    assert (corrected["r_critical"] > plain["r_critical"] + 0.005).all()


def test_a_sweep_reports_a_finding_once_and_with_its_lag(simulated, tmp_path):
    options = (*GROUP_ICA, "--stimulus-onset", -2, "--participant-label", "01", "02", "03")
    sweep = analyse(simulated, tmp_path / "sweep", *options, "--n-components", 4, 12)
    (line,) = headline(sweep)
    assert "follows planted" in line and "at a lag of +2 s" in line
    best = sweep.group.ica(12).correlations.query("selected").iloc[0]
    curve = sweep.group.table("ica012", "lags").query("feature == 'planted'").set_index("lag")["r"]
    assert curve.abs().idxmax() == 2 and best["r_lag"] == pytest.approx(curve[2])


def test_subjects_analysed_alone_give_no_verdict_on_the_group(simulated, tmp_path):
    labels = ("--participant-label", "01", "02")
    (line,) = headline(analyse(simulated, tmp_path / "out", *labels, level="participant"))
    assert "Run the group level" in line


def test_one_order_is_a_workflow_of_its_own(simulated, tmp_path):
    analysis = plan_analysis(simulated, tmp_path / "out", Settings(workflow="group-ica"))
    workflow = init_group_order_wf(analysis=analysis, order=None)
    assert {"reduced", "routes", "prepared", "features"} == set(workflow.inputs.inputnode.get())
    assert {"decomposed", "findings", "best", "best_maps"} == set(workflow.outputs.outputnode.get())
    assert "tests_wf.correlate" in workflow.list_node_names()
