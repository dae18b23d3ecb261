"""Which runs and clips are taken to show the same stimulus."""

import numpy as np
import pandas as pd
import pytest

from natica import Settings
from natica.inputs.discovery import discover
from natica.inputs.sharing import share_time
from natica.inputs.temporal_basis import build_basis
from tests import tiny

N = 160


def shared(folder, rows, truths):
    """``truths`` give each run's volumes their place in the stimulus. Checks that points agree."""
    for number, (row, truth) in enumerate(zip(rows, truths, strict=True)):
        columns = {f"P{n}x": tiny.smooth([number, n], len(truth)) for n in range(3)}
        row |= {"bold": tiny.write(folder / f"bold{number}.tsv", **columns).name, "tr": 2}
    pd.DataFrame(rows).to_csv(folder / "study.tsv", sep="\t", index=False)
    settings = Settings(workflow="voxelwise")
    study = discover(folder / "study.tsv", settings)
    if not (sharing := share_time(study, settings)):
        return None, None
    places = np.full((len(study.subjects), sharing.time.n_points), np.nan)
    for number, subject in enumerate(study.subjects):
        own = [truths[int(scan.bold.stem[4:])] for scan in subject.scans]
        basis = build_basis(subject.scans, band=None)
        points, values = sharing.time.read(number, np.concatenate(own)[:, None], basis)
        places[number, points] = values[:, 0]
    everyone = np.isfinite(places).sum(axis=0) > 1
    agree = np.nanmax(places[:, everyone], axis=0) - np.nanmin(places[:, everyone], axis=0) < 1.01
    assert agree.mean() > 0.9
    return sharing, np.isfinite(places[:, everyone]).sum(axis=1)


def test_a_missing_run_and_a_run_that_stopped_early_cost_only_their_own_time(tmp_path):
    runs = [("a", 1, N), ("a", 2, N), ("b", 2, N), ("c", 1, 100), ("c", 2, N)]
    rows = [{"participant_id": who, "run": run} for who, run, _ in runs]
    sharing, counts = shared(tmp_path, rows, [1000.0 * run + np.arange(n) for _, run, n in runs])
    assert (
        counts.tolist() == [89 + 149, 149, 89 + 149] and "sub-b did not have" in sharing.notices[0]
    )


@pytest.mark.parametrize("common", [True, False])
def test_ratings_may_differ_between_viewers(tmp_path, common):
    more = {"sound": tiny.smooth(9, N)} if common else {}
    tables = [
        tiny.write(tmp_path / f"r{n}.tsv", rating=tiny.smooth(n, N), **more) for n in range(3)
    ]
    rows = [{"participant_id": n, "features": path.name} for n, path in enumerate(tables)]
    sharing, counts = shared(tmp_path, rows, [np.arange(N) * 1.0] * 3)
    assert counts.tolist() == [149] * 3 and "as ratings would" in sharing.notices[0]


def test_a_film_that_began_later_for_one_viewer(tmp_path):
    onsets, rows = np.array([30.0, 71, 100, 155, 190, 260]), []
    for n, late in enumerate((0, 8)):
        tiny.write(
            tmp_path / f"e{n}.tsv", onset=onsets + late, duration=3, trial_type=list("ababba")
        )
        rows.append({"participant_id": n, "events": f"e{n}.tsv"})
    assert shared(tmp_path, rows, [np.arange(N) - late for late in (0.0, 4.0)])[1].min() == 145


@pytest.mark.parametrize("told_by", ["stim_file", "trial_type", "features", "nothing"])
def test_clips_are_put_back_in_order_where_they_can_be_told_apart(tmp_path, told_by):
    rows, truths, values = [], [], tiny.smooth(3, N, 4)
    for n in range(4):
        order = np.random.default_rng(n).permutation(8)
        played = (20 * order[:, None] + np.arange(20)).ravel()
        truths.append(1.0 * np.roll(played, 3))
        if told_by == "features":
            tiny.write(tmp_path / f"t{n}.tsv", **dict(zip("abcd", values[played].T, strict=True)))
        else:
            names = {"trial_type": [f"kind{clip % 2}" for clip in order]}
            names |= (
                {told_by: [f"clip{clip}.png" for clip in order]} if told_by != "nothing" else {}
            )
            tiny.write(tmp_path / f"t{n}.tsv", onset=40 * np.arange(8), duration=38, **names)
        rows.append(
            {"participant_id": n, "features" if told_by == "features" else "events": f"t{n}.tsv"}
        )
    sharing, counts = shared(tmp_path, rows, truths)
    assert sharing is None if told_by == "nothing" else counts.min() > 120
