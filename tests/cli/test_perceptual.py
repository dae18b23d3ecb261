"""A listening test with simulated raters."""

import numpy as np
import pandas as pd
import pytest
import soundfile

from natica.errors import InputError
from tests.stimulus.sounds import command, write_music


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("listening")
    songs = [write_music(folder / f"{seed:02d}.wav", 150, seed) for seed in (1, 2)]
    command("features", *songs, "-o", folder / "features", "--tr", 1, "--feature-method", "raw",
            "--feature-columns", "rms", "mode", "centroid")  # fmt: skip
    command("excerpts", folder / "features", "-o", folder / "test", "--feature-columns", "rms",
            "mode", "--scales", "Loud", "Sunny")  # fmt: skip
    return folder


@pytest.fixture(scope="module")
def sheet(folder):
    """Loud is rated from the exported sound itself, and Sunny at random."""
    raters = folder / "test" / "for_raters"
    sheet = pd.read_csv(raters / "rating_sheet.tsv", sep="\t")
    levels = np.array([soundfile.read(raters / name)[0].std() for name in sheet["excerpt"]])
    guesses = np.random.default_rng(0).integers(1, 10, len(sheet))
    return sheet.assign(rating=np.where(sheet["scale"] == "Loud", (60 * levels).round(), guesses))


def rate(folder, out, *sheets, options=()):
    paths = [out / f"rater{number}.csv" for number in range(len(sheets))]
    for path, sheet in zip(paths, sheets, strict=True):
        sheet.to_csv(path, index=False)
    command("ratings", folder / "features", *paths, "--key", folder / "test" / "key.tsv", "-o", out,
            "--n-permutations", 500, *options)  # fmt: skip
    return pd.read_csv(out / "perceptual.tsv", sep="\t").set_index(["scale", "feature"])


def test_excerpts_are_blind_and_span_the_feature(folder, sheet):
    key = pd.read_csv(folder / "test" / "key.tsv", sep="\t")
    loud = key[key["scale"] == "Loud"]
    assert list(sheet.columns) == ["excerpt", "scale", "rating"] and len(sheet) == 60
    assert abs(np.corrcoef(loud.index, loud["value"])[0, 1]) < 0.5
    assert loud["value"].corr(sheet["rating"]) > 0.95
    assert soundfile.info(folder / "test" / "for_raters" / key["excerpt"][0]).duration == 6


def test_only_the_scale_that_raters_heard_is_validated(folder, sheet, tmp_path, capsys):
    tired = sheet.iloc[::-1].assign(rating=sheet["rating"].where(sheet.index > 2))
    table = rate(folder, tmp_path, sheet, tired.rename(columns=str.title))
    assert table.index[table["validated"]].tolist() == [("Loud", "rms")]
    assert "3 of 60 rows have no rating" in capsys.readouterr().err


def test_a_narrow_range_is_not_validated_however_significant(folder, sheet, tmp_path):
    table = rate(folder, tmp_path, sheet[(sheet["scale"] == "Loud") & (sheet["rating"] < 7)])
    pair = table.loc["Loud", "rms"]
    assert pair["p_fwe"] < 0.05 and pair["range_covered"] < 0.8
    assert not pair["validated"] and not pair["validated_uncorrected"]
    with pytest.raises(InputError, match="other results"):
        rate(folder, tmp_path, sheet, options=["--alpha", 0.01])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rating": np.nan}, "no scale has 5 rated excerpts"),
        ({"rating": 5}, "ratings differ"),
        ({"rating": "high"}, "is no number"),
        ({"excerpt": "other.wav"}, "no excerpt other.wav"),
    ],
)
def test_a_useless_sheet_is_refused(folder, sheet, tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        rate(folder, tmp_path, sheet.assign(**change))


def test_excerpts_refuse_what_would_spoil_the_test(folder, tmp_path):
    command("features", folder / "01.wav", "-o", tmp_path, "--tr", 2, "--hrf-stage", "before")
    features, new = folder / "features", ["-o", tmp_path / "new"]
    for words, cause in [
        ([tmp_path, *new], "lag behind"),
        ([features, "-o", folder / "test"], "listening test already"),
        ([features, *new, "--seconds", 200], "room for 0 excerpts"),
        ([features, *new, "--scales", "Loud"], "3 features need 3"),
        ([folder, *new], "holds no generation.json"),
    ]:
        with pytest.raises(InputError, match=cause):
            command("excerpts", *words)
    assert not (tmp_path / "new").exists()
