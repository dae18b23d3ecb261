import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from natica import InputError, Settings
from natica.methods.arrays import correlate
from natica.outputs.writing import write_maps
from natica.simulation import sources
from natica.workflows import plan_analysis
from tests.commands import analyse, inside_of, maps_of
from tests.planted import brain, slow_noise


def test_templates_give_their_own_order_and_show_which_match_nothing(simulated, tmp_path):
    mask, truth = brain(8), simulated / "sourcedata/truth"
    true = mask.take(nib.load(truth / "group_maps.nii.gz").get_fdata())
    nothing = sources.smooth_noise(mask, 1, 20.0, np.random.default_rng(0))[0]
    path = write_maps(tmp_path / "maps.nii.gz", np.array([true[3], -true[0], nothing]), mask)
    results = analyse(simulated, tmp_path / "out", "--templates", path)
    group = results.group.ica()
    assert (group.metrics["template_p"] < 0.05).tolist() == [True, True, False]
    assert any("1 of 3 templates" in text and "ica_002" in text for text in group.info["Notices"])
    best = group.correlations.sort_values("r").iloc[0]
    assert (best["component"], best["feature"], best["selected"]) == ("ica_001", "planted", True)
    matched = [one.ica().metrics["template_p"][1] < 0.05 for one in results.subjects.values()]
    assert matched == [True] * 4 + [False]
    assert len(results.group.table("ica", "connectivity").dropna()) == 3

    earlier = results.group.path("ica", "components")
    alone = analyse(
        simulated, tmp_path / "one", "--templates", earlier, "--participant-label", "02"
    )
    inside, own = inside_of(alone.group), alone.subjects["02"].ica()
    true = maps_of(nib.load(truth / "sub-02_maps.nii.gz"), inside)[[3, 0]]
    r = correlate(true.T, maps_of(own.components_img, inside).T).diagonal()
    # No mixture of this subject's 50 dimensions comes closer to the true maps than these.
    assert (r / [0.677, -0.817] > 0.9).all()
    with pytest.raises(InputError, match="would replace it"):
        plan_analysis(simulated, tmp_path / "out", Settings(templates=earlier))


def test_planted_effects_reach_the_written_tables(tmp_path):
    """Network 0's coupling rises with age and in session 2; at site c network 1 gains a region."""
    rng, n = np.random.default_rng(0), 19
    feature, maps = slow_noise(120, 1, rng), np.kron(np.eye(3), np.r_[np.ones(8), np.zeros(22)])
    pd.DataFrame({"loud": feature[:, 0]}).to_csv(tmp_path / "loud.tsv", index=False)
    rows = []
    for subject, age in enumerate(rng.uniform(20, 60, n)):
        own, site = maps.copy(), "abc"[subject % 3]
        own[1, 50] = site == "c"
        for session in (1, 2):
            courses = slow_noise(120, 3, rng)
            courses[:, :1] += feature * ((age - 20) / 25 + 0.8 * (session - 1))
            data = 2 * courses @ own + rng.standard_normal((120, 90))
            np.save(bold := tmp_path / f"{subject}_{session}.npy", data)
            rows.append((f"{subject:02d}", session, bold, age if subject else None, site))
    columns = ["participant_id", "session", "bold", "age", "site"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "study.tsv", sep="\t", index=False)
    results = analyse(
        tmp_path / "study.tsv", tmp_path / "out", "--workflow", "group-ica", "--n-components", 3,
        "--tr", 2, "--hrf", "none", "--features", tmp_path / "loud.tsv",
        "--covariates", "age", "site", "--paired", "session",
    )  # fmt: skip
    group = results.group
    names = group.ica().metrics["component"].to_numpy()
    names = names[correlate(maps.T, group.maps("ica", "components").T).argmax(axis=1)]
    table = group.table("ica", "covariates")
    assert list(table)[:6] == ["component", "feature", "covariate", "t", "p", "p_fwe"]
    assert set(table.query("p_fwe < 0.05 and feature == 'isc'")["covariate"]) == {"age", "session"}
    hits = table.query("p_fwe < 0.05 and feature != 'isc'")
    assert hits[["component", "covariate", "contrast", "n_subjects"]].to_numpy().tolist() == [
        [names[0], "age", "slope", 18], [names[0], "session", "2 - 1", 19],
    ]  # fmt: skip
    assert (hits["t"] > 0).all()
    assert table["t"].isna().tolist() == (table["contrast"] == "any level").tolist()
    peak = group.table("covariates", "clusters").sort_values("peak_z").iloc[-1]
    assert peak[["component", "covariate", "region"]].tolist() == [names[1], "site", "region_051"]
    listed = pd.DataFrame(group.sidecar("covariates", "summary")["Maps"])
    (index,) = listed.index[(listed["Component"] == names[1]) & (listed["Covariate"] == "site")]
    for desc in ("covariates", "covariatesFWE"):
        assert group.maps(desc, "statmap")[index, 50] == pytest.approx(peak["peak_z"])
