"""What the report is made from, and what it says."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import natica
from natica._util.tsv import write_table
from natica.outputs.record import Record
from natica.outputs.statements import Topic, statement
from natica.reports.blocks import Part, table
from natica.reports.brain import Brain
from natica.reports.browser import coarseness
from natica.reports.figures.group_charts import pooled_lags
from natica.reports.networks.model import threshold_for
from natica.reports.page import merged_warnings, write_report
from tests import tiny
from tests.commands import analyse, natica_main


def test_left_stays_left_in_a_flipped_image(real_data, tmp_path):
    options = ("--n-components", 3, "--n-restarts", 1)
    own = analyse(real_data / "auditory", tmp_path / "out", *options).subjects["01"]
    image, brain = own.image("ica", "components"), Brain(own)
    upright = next(brain.volumes(own.path("ica", "components")))
    assert image.affine[0, 0] < 0
    np.testing.assert_array_equal(upright, image.dataobj[..., 0][::-1])


@pytest.mark.parametrize(
    "broken", ["matplotlib.axes.Axes.plot", "natica.reports.brain.Brain.asset"]
)
def test_no_figure_costs_the_report(tmp_path, monkeypatch, broken):
    out = shutil.copytree(Path(__file__).parents[1] / "formats" / "2", tmp_path / "out")
    monkeypatch.setattr(broken, lambda *_, **__: 1 / 0)
    text = write_report(out).path.read_text()
    assert "planted is followed" in text and "could not be drawn (ZeroDivisionError" in text


def test_a_headline_says_what_a_component_and_a_feature_are(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "formats" / "3", tmp_path / "out")
    record = Record.read(out)
    record.states["sub-01"]["Methods"].append(statement(Topic.FEATURES, "They were made by PCA."))
    record.write(out)
    path = natica.load(out).group.path("common", "networks")
    known = {"label": "lateral ventricles", "artefact": True, "artefact_reason": "it is fluid"}
    write_table(path, pd.read_table(path).assign(feature="pc_02", **known))
    loadings = {"descriptor": ["flux", "rms"], "pc_01": [0.9, 0], "pc_02": [-0.5, 0.8]}
    write_table(out / "stimulus" / "loadings.tsv", pd.DataFrame(loadings))
    (line,) = (one for one in write_report(out).findings if not one.startswith("Shared: "))
    assert "(lateral ventricles)" in line and "looks like an artefact, as it is fluid." in line
    assert line.endswith("pc_02 goes most with rms (0.80), flux (-0.50).")


def test_the_report_needs_nothing_but_the_outputs(tmp_path):
    out = tiny.run(tiny.study(tmp_path / "study", 2), *tiny.ICA).folder
    moved = shutil.move(out, tmp_path / "elsewhere")
    shutil.rmtree(tmp_path / "study")
    before = (moved / "report.html").read_text()
    (moved / "report.html").unlink()
    assert natica_main("report", moved) == 0
    assert (moved / "report.html").read_text() == before


def test_a_warning_that_differs_only_in_its_figures_is_given_once():
    def part(title, *notices):
        return Part(title, notices=list(notices), features=["pc_1", "loud"])

    lags = (
        "The best lag for pc_1 is +6 s (|r| 0.31).",
        "The best lag for loud, pc_1 is -8 s (|r| 0.4).",
    )
    parts = [part("sub-01", lags[0]), part("sub-02", lags[1], "Odd."), part("Group", lags[1])]
    first, odd, group = merged_warnings(parts)
    assert first.startswith(f"sub-01, sub-02: {lags[0]} (As for sub-01.")
    assert (odd, group) == ("sub-02: Odd.", f"Group: {lags[1]}")


def test_a_wide_table_keeps_every_column_and_says_which_p_to_read():
    rows = pd.DataFrame(
        np.ones((2, 26)), columns=["name", "p", "p_study", *(f"column_{n}" for n in range(23))]
    )
    block = table(rows, "")
    parts = [block, *block["more"]]
    assert (
        sum(len(one["columns"]) - 1 for one in parts) == 25
        and "judge by is p_study" in block["text"]
    )
    assert all(one["columns"][0] == "name" and len(one["columns"]) <= 13 for one in parts)


def test_a_faint_map_is_not_drawn_blank():
    assert (
        threshold_for(np.array([0.1, -2.0]), 2.3) == 1
        and threshold_for(np.array([9.0]), 2.3) == 2.3
    )


def test_the_lag_chart_names_its_component_and_keeps_its_sign(monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda figure, *_, **__: drawn.append(figure)
    )
    pooled_lags(
        pd.DataFrame({"feature": "a", "component": "ica_007", "lag": [0, 1], "r": [-0.5, 0.1]})
    )
    line = drawn[0].axes[0].lines[0]
    assert "ica_007" in line.get_label() and list(line.get_ydata()) == [-0.5, 0.1]


def test_maps_on_cards_come_first_in_a_small_budget():
    names = list("abcdef")
    assert coarseness(names, ["e"], 800, 0, 5000, True) == dict.fromkeys("eabcdf", 1)
    assert coarseness(names, ["e"], 800, 0, 1400, True) == {"e": 1} | dict.fromkeys("abcdf", 2)
    assert coarseness(names, ["e"], 800, 0, 100, False) == {"e": 1}


def test_a_voxelwise_headline_names_and_quotes_the_strongest_region(tmp_path):
    results = tiny.run(tiny.study(tmp_path, 4, 120, n_regions=30), "--workflow", "voxelwise")
    clusters = results.group.table("voxelwise", "clusters")
    best = clusters.loc[clusters["r_lag"].idxmax()]
    assert len(clusters) > 1
    assert (
        f"at {best['region']}, r = {best['r_lag']:.2f}" in write_report(results.folder).findings[0]
    )
