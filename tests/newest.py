"""Whole studies for .ci/check-newest, which makes errors of our calls to deprecated functions."""

import warnings

import numpy as np
import pytest

import natica
from natica.simulation.study import FILM, Simulation, simulate
from tests.commands import natica_main
from tests.geometry import forms
from tests.geometry.builders import study

IN_WORKERS = ("--nprocs", 2, "--n-restarts", 5, "--n-surrogates", 1000, "--n-permutations", 100)


def analyse(data, out, *options):
    assert natica_main("run", data, out, "group", *IN_WORKERS, *options) == 0
    assert "could not be drawn" not in (out / "report.html").read_text()
    return natica.load(out)


def film_study(folder, volumes):
    data = simulate(folder / "study", Simulation(2, volumes, resolution=10, sources=3, film=True))
    film = data / "stimuli" / FILM
    return data, folder / "out", "--n-components", 3, "--stimulus", film, film.with_suffix(".srt")


def test_a_film_study(tmp_path):
    found = analyse(*film_study(tmp_path, 100), "--workflow", "group-ica", "--encoding")
    assert found.group.ica().correlations["selected"].any()


def test_a_surface_study(tmp_path):
    form = forms.dense(tmp_path)
    listed = study(tmp_path, form.maps, form.save, n_volumes=120, strength=2.5)
    options = ("--workflow", "group-ica", "--hrf", "none", *form.options)
    assert analyse(listed, tmp_path / "out", *options).group.ica().correlations["selected"].any()


def test_a_volume_study(tmp_path):
    data = simulate(tmp_path / "study", Simulation(2, 80, resolution=10, sources=3))
    analyse(data, tmp_path / "out", "--preset", "cong2014", "--n-components", 3)
    report = (tmp_path / "out" / "report.html").read_text()
    assert "planted is followed by one network in 2 of 2" in report


@pytest.mark.parametrize("category", [DeprecationWarning, FutureWarning])
def test_a_deprecated_call_in_a_worker_fails_the_study(tmp_path, monkeypatch, capsys, category):
    """Only the step that describes the film's picture calls this function."""
    data, out, *options = film_study(tmp_path, 40)
    deprecated = warnings.deprecated("it will be removed", category=category)(np.histogram)
    monkeypatch.setattr(np, "histogram", deprecated)
    assert natica_main("run", data, out, "group", *IN_WORKERS, *options) == 1
    assert f"{category.__name__}: it will be removed" in "".join(capsys.readouterr())
