"""What subjects share, from files to the headline."""

import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
from PIL import Image

from tests import tiny
from tests.commands import analyse
from tests.watched import ONSET, SCENES, film, watched


def said(capsys):
    return " ".join(" ".join(capsys.readouterr()).split())


@pytest.mark.parametrize("medium", ["film.mp4", "sound.wav"])
def test_moments_are_the_planted_scenes_and_a_late_viewer_is_flagged(tmp_path, capsys, medium):
    rng, played = np.random.default_rng(0), tmp_path / medium
    if medium == "film.mp4":
        film(played)
    else:
        is_loud = abs(SCENES - np.arange(0, 200, 1 / 8000)[:, None]).min(axis=1) < 1
        soundfile.write(played, rng.uniform(-1, 1, len(is_loud)) * (0.01 + 0.8 * is_loud), 8000)
    cues = (("00:42,000", "00:44,000", "<i>Look</i> out, Zoë!"), ("02:00,000", "02:02,000", "No."))
    (tmp_path / "words.srt").write_text(
        "".join(f"1\n00:{a} --> 00:{b}\n{c}\n\n" for a, b, c in cues)
    )
    options = "--stimulus", played, tmp_path / "words.srt", "--stimulus-onset", ONSET
    options += "--feature-columns", "word_rate", "--workflow", "group-ica", *tiny.ICA
    group = tiny.run(watched(tmp_path, late=[2]), *options).group
    moments = group.table("ica", "moments")
    own = moments[moments["component"] == moments["component"][0]].sort_values("time")
    np.testing.assert_allclose(own["time"], SCENES, atol=2)
    assert own["words"].fillna("").tolist() == ["Look out, Zoë!", "", ""]
    files = [tmp_path / "out/group" / name for name in own["file"]]
    if medium == "film.mp4":
        assert min(np.mean(Image.open(file)) for file in files) > 200
    else:
        assert min(np.abs(soundfile.read(file)[0]).max() for file in files) > 0.7
    flagged = group.table("ica", "subjects").dropna(subset="flag")
    assert flagged[["participant_id", "flag"]].to_numpy().tolist() == [["sub-03", "shifted"]]
    assert flagged["shift"].iloc[0] == pytest.approx(5, abs=0.7)
    text = said(capsys)
    assert "sub-03 by" in text and "networks to look at next" in text
    tiny.run(tmp_path / "study.tsv", "--workflow", "voxelwise", "--overwrite")
    assert not (tmp_path / "out/group/moments").exists()


@pytest.mark.parametrize(
    ("options", "desc"),
    [
        ((*tiny.ICA, "--reduction", "shared", "--group-by", "sex"), "ica"),
        ((*tiny.ICA, "--covariates", "sex"), "common"),
        (("--workflow", "voxelwise", "--paired", "run"), "isc"),
    ],
)
def test_without_features_isc_is_the_finding_and_is_compared(tmp_path, capsys, options, desc):
    is_paired = desc == "isc"
    study = watched(tmp_path, 14, runs=(1, 2)[: 1 + is_paired], sex=list("fm") * 7)
    if is_paired:
        pd.read_table(study, dtype=str).query("sex == 'f' or run == '1'").to_csv(
            study, sep="\t", index=False
        )
    results = tiny.run(study, *options, "--n-permutations", 2000, "--synchrony", 20)
    group, text = results.group, said(capsys)
    assert "The stimulus drives" in text and "no stimulus to test" not in text
    assert "could not be drawn" not in (results.folder / "report.html").read_text()
    metrics, each = group.table(desc, "metrics"), group.table(desc, "isc")
    assert (metrics["isc_p_fwe"] < 0.05).sum() in ((8,) if is_paired else (2,))
    assert each.columns[[0, 2]].tolist() == ["participant_id", "isc"]
    best = group.table(desc, "covariates").query("feature == 'isc'").sort_values("effect").iloc[0]
    assert best["effect"] < -0.3 and best["p"] < 0.05
    assert group.table("synchrony", "timeseries").shape[1] == 3 + len(metrics)


def test_what_needs_shared_time_is_refused_without_it(real_data, tmp_path, capsys):
    study = shutil.copytree(real_data / "music", tmp_path / "music") / "study.tsv"
    few = "--participant-label", "01", "02", "03", "--dry-run", "--workflow", "voxelwise"
    assert tiny.attempt(study, *few, "--synchrony") == 2
    assert "stim_file" in said(capsys)


def test_a_sitcom_without_features_and_rest(real_data, tmp_path):
    found = {}
    for state in ("film", "rest"):
        paths = sorted(real_data.glob(f"sitcom/sub-*_{state}.npy"))[:8]
        for path in paths:
            np.save(tmp_path / path.name, np.load(path)[:500])
        study = tiny.write(
            tmp_path / "study.tsv", participant_id=range(8), tr=1, bold=[p.name for p in paths]
        )
        options = "--reduction", "shared", "--n-components", 6
        found[state] = analyse(study, tmp_path / state, *options).group
    shown, rest = (found[state].ica().metrics for state in found)
    assert (shown["isc_p_fwe"] < 1e-4).all() and shown["isc"].max() > 0.45
    assert rest["isc_p_fwe"].min() > 0.05 and rest["isc"].abs().max() < 0.08
    assert [len(one.table("ica", "moments")) > 0 for one in found.values()] == [True, False]


def test_synchrony_follows_engagement_in_the_default_network(real_data, tmp_path):
    options = "--workflow", "voxelwise", "--stimulus-onset", -4.5, "--synchrony", "--lags", 0, 0
    options += "--feature-columns", "engagement", "--test-version", 1
    group = analyse(real_data / "sherlock/study.tsv", tmp_path / "out", *options).group
    r = group.table("synchrony", "correlations").set_index("region")["r"]
    np.testing.assert_allclose(r[["pmc_nn", "ddmn_mpfc"]], 0.29, atol=0.06)
    assert (r[["aud_early", "early_visual"]] < 0).all()
