import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import soundfile

from natica.errors import InputError
from natica.methods.arrays import correlate
from natica.stimulus.descriptors import DESCRIPTORS
from tests.stimulus.sounds import RATE, command, tones, wandering, write_music


def read(path):
    return pd.read_csv(path, sep="\t")


@pytest.fixture
def song(tmp_path):
    return write_music(tmp_path / "song.wav", 21)


def test_descriptors_are_averaged_per_tr_in_natural_units(tmp_path):
    soundfile.write(tmp_path / "steps.wav", np.r_[tones(505), 2 * tones(2020, seconds=3)], RATE)
    assert command("features", tmp_path / "steps.wav", "-o", tmp_path / "out", "--tr", 2) == 0
    table = read(tmp_path / "out" / "steps_descriptors.tsv")
    assert list(table.columns) == ["onset", *DESCRIPTORS]
    assert table["onset"].tolist() == [0, 2, 4, 6]
    np.testing.assert_allclose(table["centroid"], [505, 505, 2020, 2020], rtol=0.05)
    np.testing.assert_allclose(table["rms"] * 2**0.5, [0.2, 0.2, 0.4, 0.4], rtol=0.01)


def test_a_steady_tone_has_descriptors_and_no_features(tmp_path, capsys):
    soundfile.write(tmp_path / "tone.wav", np.tile(tones(2000)[:16], 8000), RATE)
    assert command("features", tmp_path / "tone.wav", "-o", tmp_path / "out", "--tr", 1) == 0
    assert [path.name for path in (tmp_path / "out").glob("*.tsv")] == ["tone_descriptors.tsv"]
    assert "Only the descriptors" in capsys.readouterr().err


def test_a_users_own_table_becomes_features_at_its_own_times(tmp_path):
    factors = wandering(100, 2, np.random.default_rng(0))
    film = pd.DataFrame(factors[:, [0, 0, 1]] * [1, 9, 1], columns=["cuts", r"$\motion$", "NA"])
    film.assign(time=2 * np.arange(100)).to_csv(
        tmp_path / "film.csv", sep=";", decimal=",", index=False
    )
    command("features", tmp_path / "film.csv", "-o", tmp_path, "--tr", 2, "--feature-method", "pca")
    features = read(tmp_path / "film_features.tsv")
    assert list(features.columns) == ["onset", "duration", "pc_01", "pc_02"]
    assert (features["onset"] + features["duration"] / 2).tolist() == list(range(0, 200, 2))
    assert correlate(features.iloc[:, 2:].to_numpy(), factors).diagonal().min() > 0.98
    assert r"$\motion$" in (tmp_path / "loadings.tsv").read_text()
    assert (tmp_path / "loadings.png").read_bytes().startswith(b"\x89PNG")


def test_notices_reach_the_terminal_and_the_sidecars(tmp_path, song, capsys):
    command("features", song, "-o", tmp_path, "--tr", 2, "--feature-method", "raw")
    assert "Nyquist" in capsys.readouterr().err
    for name in ("generation.json", "song_features.json"):
        assert "Nyquist" in json.loads((tmp_path / name).read_text())["Notices"][0]
    assert "subband_flux_09" not in read(tmp_path / "song_features.tsv")


def test_nothing_is_written_if_any_input_is_bad(tmp_path, song):
    (tmp_path / "z.mp3").write_text("not sound")
    for words, cause in [
        ([tmp_path / "z.mp3", "--tr", 2], "z.mp3: it cannot be read as sound"),
        (["--tr", 2000], "not a repetition time"),
        (["--tr", "two"], "--tr: 'two' is not allowed"),
        (["--tr", 2, "--feature-columns", "pitch"], "no descriptor 'pitch'"),
    ]:
        with pytest.raises(InputError, match=cause):
            command("features", song, *words, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="not a folder"):
        command("features", song, "--tr", 2, "-o", song)


def test_other_features_are_replaced_only_on_request(tmp_path, song):
    other, out = write_music(tmp_path / "other.wav", 9), ["-o", tmp_path / "out", "--tr", 2]
    assert command("features", song, *out) == command("features", song, *out) == 0
    with pytest.raises(InputError, match="--overwrite"):
        command("features", other, *out)
    with pytest.raises(InputError, match="would be replaced"):
        command("features", tmp_path / "out" / "song_descriptors.tsv", *out, "--overwrite")
    command("features", other, *out, "--overwrite")
    assert [path.name for path in (tmp_path / "out").glob("*_features.tsv")] == [
        "other_features.tsv"
    ]


def test_the_parsers_do_not_import_numpy():
    code = (
        "import sys, natica.cli.features, natica.cli.perceptual; sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
