"""Figures for a paper."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from pypdf import PdfReader

import natica
from natica import plotting
from tests import tiny
from tests.commands import natica_main


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "formats" / "2", tmp_path / "out")


def test_each_format_has_its_width_its_text_and_its_threshold(out):
    assert natica_main("figures", out) == 0
    names = sorted(path.name for path in (out / "figures").iterdir())
    assert names == [
        f"{one}{end}" for one in ("network_000", "overview") for end in (".svg", "_caption.txt")
    ]
    svg = ElementTree.parse(out / "figures/network_000.svg").getroot()
    assert float(svg.get("width").removesuffix("pt")) == pytest.approx(180 / 25.4 * 72, abs=0.1)
    assert {"2.3", "-2.3", "01", "02"} <= {
        one.text for one in svg.iter("{http://www.w3.org/2000/svg}text")
    }
    assert "follows planted" in (out / "figures/overview_caption.txt").read_text()
    figure = plotting.plot_network(natica.load(out), "network_000", width=89)
    assert "planted" in PdfReader(plotting.save(figure, out / "a.pdf")).pages[0].extract_text()
    picture = Image.open(plotting.save(figure, out / "a.png"))
    assert picture.width == round(89 / 25.4 * 300) and picture.info["dpi"][0] == pytest.approx(
        300, 0.01
    )


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_figure_shows_the_numbers_of_the_tables_under_any_name(tmp_path):
    study, name = tiny.study(tmp_path, 4, n_regions=40), "../\U0010fffd $x"
    tiny.write(tmp_path / "features.tsv", time=2 * np.arange(70), **{name: tiny.smooth(9, 70)})
    results = tiny.run(study, "--workflow", "voxelwise")
    figure, each = plotting.plot_network(results, name), results.group.table("voxelwise", "effects")
    best = results.group.table("voxelwise", "clusters").sort_values("r_lag").iloc[-1]
    points, interval, group = figure.axes[1].lines[:3]
    np.testing.assert_allclose(points.get_ydata(), each[each["cluster"] == best["cluster"]]["r"])
    assert [*interval.get_ydata(), *group.get_ydata()] == best[
        ["r_lag_low", "r_lag_high", "r_lag"]
    ].tolist()
    assert {path.parent for path in plotting.save_figures(results, "pdf")} == {
        results.folder / "figures"
    }


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda results: plotting.plot_network(results, "network_9"), "nearest are network_000"),
        (lambda results: plotting.plot_overview(results, width=7), "89 or 180"),
        (lambda results: plotting.plot_network(results, subject="7"), "no subject '7'"),
        (lambda results: plotting.save(None, "figure.jpg"), "End it with .svg"),
    ],
)
def test_a_wrong_request_says_what_to_give(out, call, words):
    with pytest.raises(natica.InputError, match=words):
        call(natica.load(out))
