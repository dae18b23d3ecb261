"""--dry-run refuses what the run would, and --alpha holds or is refused."""

import numpy as np
import pytest

from tests import tiny

VOXELS = np.arange(600)


def template_outside_the_mask(folder):
    maps = tiny.image(folder / "templates.nii", tiny.blobs())
    half = tiny.image(folder / "half.nii", VOXELS < 300)
    return tiny.study(folder), ["--templates", maps, "--mask", half], "empty or constant"


def order_above_the_regions(folder):
    return tiny.study(folder, 3, 200, 30), ["--preset", "thesis-piii"], "30 regions"


def order_above_the_voxels_of_an_roi(folder):
    options = ["--roi", tiny.image(folder / "roi.nii", VOXELS < 8), "--n-components", 10]
    return tiny.study(folder), options, "8 voxels"


def too_little_memory(folder):
    return tiny.study(folder), ["--mem", "100M"], "--mem"


def unusable_sbatch_argument(folder):
    return tiny.study(folder), ["--plugin", "SLURM", "--sbatch-args=--array=1-3"], "--array"


def work_folder_in_a_file(folder):
    return tiny.study(folder), ["--work-dir", folder / "study.tsv" / "work"], "work folder"


def descriptors_that_differ(folder):
    tiny.write(folder / "other.tsv", time=2.0 * np.arange(70), loud=tiny.smooth(1, 70))
    manifest = tiny.study(folder, 2, features=["features.tsv", "other.tsv"])
    return manifest, ["--feature-method", "pca"], "no descriptor"


def alpha_below_the_permutations(folder):
    return tiny.study(folder), ["--workflow", "voxelwise", "--alpha", 0.005], "--n-permutations"


def alpha_below_the_encoding_models_draws(folder):
    return tiny.study(folder, 2, 150), ["--encoding", "--alpha", 0.008], "--n-permutations"


def alpha_below_what_six_subjects_give(folder):
    options = ["--workflow", "group-ica", "--covariates", "age", "--alpha", 0.02]
    return tiny.study(folder, 6, age=[20, 31, 25, 47, 52, 38]), options, "6 subjects"


@pytest.mark.parametrize(
    "case",
    [
        template_outside_the_mask,
        order_above_the_regions,
        order_above_the_voxels_of_an_roi,
        too_little_memory,
        unusable_sbatch_argument,
        work_folder_in_a_file,
        descriptors_that_differ,
        alpha_below_the_permutations,
        alpha_below_the_encoding_models_draws,
        alpha_below_what_six_subjects_give,
    ],
)
def test_the_dry_run_and_the_run_refuse_alike(tmp_path, capsys, case):
    manifest, options, cause = case(tmp_path)
    for dry in (["--dry-run"], []):
        assert tiny.attempt(manifest, *options, *dry) == 2
        assert cause in " ".join(capsys.readouterr().err.split())


def test_a_long_run_is_planned_without_its_basis(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("natica.inputs.temporal_basis.run_basis", None)
    np.save(tmp_path / "run.npy", tiny.smooth(0, 20_000, 20))
    options = "--tr", 1, "--mem", "2G", "--dry-run"
    assert tiny.attempt(tmp_path / "run.npy", *options) == 0
    assert tiny.attempt(tmp_path / "run.npy", *options, "--algorithm", "spectral-em") == 2
    assert "enough for 12,000 volumes" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize("by", ["p_fwe", "p_study"])
def test_voxelwise_keeps_what_alpha_allows(tmp_path, by):
    manifest = tiny.study(tmp_path, 3, 70, 40)
    planted, noise = tiny.smooth(9, 70), tiny.smooth(3, 70, 12).T
    weaker = {f"f{n}": planted + n / 8 * own for n, own in enumerate(noise)}
    tiny.write(tmp_path / "features.tsv", **weaker)
    options = "--workflow", "voxelwise", "--select-by", by, "--overwrite", "--alpha"
    loose = tiny.run(manifest, *options, 0.9).group
    p, agreeing = loose.table("voxelwise", "clusters")[by], loose.sidecar("isc", "summary")
    strict = tiny.run(manifest, *options, 0.04).group
    assert strict.table("voxelwise", "clusters")[by].tolist() == p[p < 0.04].tolist()
    assert 0 < (p < 0.04).sum() < len(p)
    assert strict.sidecar("isc", "summary")["SignificantVoxels"] < agreeing["SignificantVoxels"]
