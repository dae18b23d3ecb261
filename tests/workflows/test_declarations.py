"""What follows from the steps' declarations: the methods text, the outputs and the options."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import natica
from natica.reports.methods_text import citation, references
from natica.settings import OPTIONS
from natica.settings.declaration import flag
from natica.settings.toml import preset_names
from natica.simulation.study import Simulation, simulate
from natica.workflows import plan_analysis
from tests import tiny
from tests.commands import natica_main
from tests.methods_text import hold_against_graph

VOXELWISE = "--workflow", "voxelwise"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Its own columns have the names of natica's descriptors."""
    folder = tmp_path_factory.mktemp("declared")
    manifest = tiny.study(folder, 6, age=[21, 30, 25, 44, 38, 52], sex=list("fffmmm"))
    own = {"luminance": tiny.smooth(9, 70), "rms": tiny.smooth(4, 70), "b": tiny.smooth(5, 70)}
    tiny.write(folder / "features.tsv", time=2.0 * np.arange(70), **own)
    tiny.image(folder / "roi.nii", np.arange(600) < 300)
    tiny.image(folder / "maps.nii", tiny.blobs())
    return manifest


@pytest.mark.parametrize(
    "options",
    [
        "--reduction cca --smooth 8 --guided-features --participant-label 01 02",
        "--algorithm infomax --no-detrend --encoding",
        "--workflow group-ica --concat spatial --algorithm semi-blind --nonlinearity gauss",
        "--workflow group-ica --reduction mcca --covariates age --group-by sex --encoding",
        "--workflow group-ica --templates maps.nii --band 0.01 0.08 --synchrony 20",
        "--workflow roi-ica --roi roi.nii --stability consistency --no-filter --reduction shared",
        "--workflow voxelwise --compare-features features.tsv --encoding --no-scale",
    ],
)
def test_the_text_is_true_of_the_graph(study, options, monkeypatch):
    monkeypatch.chdir(study.parent)
    results = tiny.run(study, *tiny.ICA, *options.split(), out=re.sub(r"\W", "", options))
    assert "convolved" not in hold_against_graph(study, results)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ("--workflow voxelwise", "--n-components 7"),
        ("--workflow group-ica", "--mcca-components 5"),
        ("--workflow single-subject", "--back-reconstruction dual-regression"),
        ("--templates maps.nii", "--n-restarts 7"),
        ("--templates maps.nii", "--n-components 7"),
        ("--algorithm infomax", "--nonlinearity cube"),
        ("--algorithm fastica", "--n-bands 4"),
    ],
)
def test_an_option_without_effect_is_named(study, options, idle, monkeypatch, capsys):
    monkeypatch.chdir(study.parent)
    for words in (options, f"{options} {idle}"):
        assert natica_main("run", study, "idle", "group", "--dry-run", *words.split()) == 0
        said = re.findall(r"(\S+) has no effect", " ".join(capsys.readouterr().err.split()))
        assert said == ([] if words == options else idle.split()[:1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--keep-best 5", "--keep-best.*semi-blind"),
        ("--algorithm infomax --stability consistency", "--stability.*fastica"),
        ("--algorithm spectral-em --workflow group-ica", "single-subject"),
        ("--workflow group-ica --reduction cca", "mcca"),
        ("--group-by sex --select-by p_fwe", "--group-by.*group-ica"),
        ("--covariates age --select-by p_fwe", "--covariates.*group-ica"),
        ("--covariates age --workflow group-ica --algorithm semi-blind", "blind"),
        ("--templates maps.nii --workflow voxelwise", "--templates.*--workflow"),
        ("--preset thesis-piii --templates maps.nii", "--reduction.*preset thesis-piii"),
    ],
)
def test_a_method_that_would_not_run_is_refused(study, options, words, monkeypatch, capsys):
    monkeypatch.chdir(study.parent)
    assert natica_main("run", study, "refused", "group", "--dry-run", *options.split()) == 2
    assert re.search(words, " ".join(capsys.readouterr().err.split()))


@pytest.mark.parametrize("preset", preset_names())
def test_a_preset_sets_nothing_without_effect(study, preset):
    roi = [study.parent / "roi.nii"] if preset == "thesis-piv" else []
    small = {"subject_components": 20, "mcca_components": 15} if preset == "thesis-piii" else {}
    orders = {} if preset == "thesis-pv" else {"n_components": 4}
    settings = natica.load_settings(preset=preset, roi=roi, **small, **orders)
    assert not [one for one in plan_analysis(study, "out", settings).notices if "no effect" in one]


def test_the_text_tells_of_censoring_and_dropped_volumes(tmp_path):
    manifest = tiny.study(tmp_path, 1, 90, n_regions=60, confounds="confounds.tsv")
    unsteady = {f"non_steady_state_outlier0{n}": 1 * (np.arange(90) == n) for n in range(3)}
    moved = np.where(np.arange(90) % 9 == 5, 1.0, 0.05)
    tiny.write(tmp_path / "confounds.tsv", framewise_displacement=moved, **unsteady)
    (tmp_path / "features.json").unlink()
    tiny.run(manifest, *VOXELWISE, "--fd-threshold", 0.5)
    text = (tmp_path / "out/logs/methods.md").read_text()
    for words in (
        "77 of 90 volumes",
        "censored",
        "0.5 mm",
        "(3 per run)",
        "convolved with SPM",
    ):
        assert words in text


def test_a_film_that_is_no_longer_used_leaves_nothing(tmp_path):
    simulate(tmp_path / "film", Simulation(1, 60, resolution=16, sources=2, film=True))
    shutil.copy(next(tmp_path.glob("film/stimuli/*.mp4")), tmp_path / "film.mp4")
    manifest = tiny.study(tmp_path, 2, 60, n_regions=60)
    with_table = manifest.read_text()
    manifest.write_text(
        with_table.replace("features.tsv", "film.mp4").replace("features", "stimulus")
    )
    for has_film in (True, False):
        out = tiny.run(manifest, *VOXELWISE).folder
        for page in ("logs/methods.md", "report.html"):
            assert ("The picture was described" in (out / page).read_text()) == has_film
        assert any(out.glob("stimulus/*")) == has_film
        manifest.write_text(with_table)


def test_a_removed_subject_leaves_the_report(tmp_path):
    manifest = tiny.study(tmp_path, 3, n_regions=60)
    tiny.run(manifest, *tiny.ICA)
    pd.read_table(manifest, dtype=str)[:2].to_csv(manifest, sep="\t", index=False)
    tiny.write(tmp_path / "features.tsv", other=tiny.smooth(5, 70))
    results = tiny.run(manifest, *tiny.ICA)
    assert list(results.subjects) == ["01", "02"] and "no longer" in results.problems["sub-03"]
    assert "planted" not in (results.folder / "report.html").read_text()


def test_every_reference_is_cited_and_every_citation_has_its_reference():
    sources = "".join(path.read_text() for path in Path(natica.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"@([a-z]+\d{4})", sources)) == set(references())


def test_help_is_short_and_help_all_has_every_option(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    shown = []
    for option in ("--help", "--help-all"):
        with pytest.raises(SystemExit, match="0"):
            natica_main("run", option)
        shown.append(capsys.readouterr().out)
    assert len(shown[0].splitlines()) <= 100 and "--features" in shown[0]
    assert {flag(name) for name in OPTIONS} <= set(re.findall(r"--[\w-]+", shown[1]))


def test_references_are_whole():
    for work in references().values():
        assert re.fullmatch(r"(\S.* [A-Z]+, )*\S.* [A-Z]+ \(\d{4}\)\. .{20,}\. .{10,}", work), work
    assert citation(references()["bell1995"]) == "Bell and Sejnowski, 1995"
