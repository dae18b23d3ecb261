import numpy as np
import pandas as pd
import pytest

from natica import Settings
from natica.errors import InputError
from natica.inputs.confounds import MOTION, count_unsteady, read_confounds
from natica.inputs.temporal_basis import build_basis
from natica.workflows import plan_analysis
from tests.inputs.builders import save_columns, timing

VALUES = np.random.default_rng(0).normal(size=(40, 9))
OLD_NAMES = ["X", "Y", "Z", "RotX", "RotY", "RotZ", "WhiteMatter", "CSF", "aCompCor00"]


@pytest.fixture
def old(tmp_path):
    path = save_columns(tmp_path / "old.tsv", **dict(zip(OLD_NAMES, VALUES.T, strict=True)))
    return timing(tmp_path, kept=range(4, 40), confounds=path)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("motion", range(6)),
        ("wm_csf", [6, 7]),
        ("a_comp_cor_*", [8]),
        ("rotx", [3]),
        ("all", range(9)),
    ],
)
def test_old_fmriprep_names(old, name, columns):
    np.testing.assert_array_equal(read_confounds(old, [name]), VALUES[4:, columns])


@pytest.mark.parametrize(("name", "column"), [("rp_run.txt", 0), ("mc.par", 3)])
def test_motion_without_a_header(tmp_path, name, column):
    np.savetxt(tmp_path / name, VALUES[:, :6], fmt="%26.17e")
    scan = timing(tmp_path, confounds=tmp_path / name)
    np.testing.assert_array_equal(read_confounds(scan, ["trans_x"])[:, 0], VALUES[:, column])


@pytest.mark.parametrize(
    ("name", "unsteady"),
    [("test-v21_desc-confounds_timeseries.tsv", 3), ("test_desc-confounds_regressors.tsv", 1)],
)
def test_motion24_equals_fmripreps_own_columns(real_data, tmp_path, name, unsteady):
    path = real_data / "tables" / name
    scan = timing(tmp_path, 30, confounds=path)
    endings = ["", "_derivative1", "_power2", "_derivative1_power2"]
    expected = pd.read_csv(path, sep="\t")[[axis + end for axis in MOTION for end in endings]]
    # From the third row: one table's first row does not fit its own differences.
    np.testing.assert_allclose(read_confounds(scan, ["motion24"])[2:], expected[2:], atol=1e-7)
    assert np.isfinite(read_confounds(scan, ["all"])).all()
    assert count_unsteady(path) == (unsteady, 30)


def test_confounds_are_removed_only_when_asked_for(old):
    assert build_basis([old], band=None, confounds=()).rank == 35
    basis = build_basis([old], band=None, confounds=("motion", "trend", "motion_outlier*"))
    assert basis.rank == 28
    nuisance = np.column_stack([VALUES[4:, :6], np.arange(36)])
    np.testing.assert_allclose(basis.clean(nuisance), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("band", "names", "cause"),
    [
        ((0.3, 0.4), (), "Nyquist"),
        ((0.008, 0.1), ("motion24",), "rank of 0"),
        (None, ("whitemater",), "nearest are WhiteMatter"),
        (None, ("tcomp*",), "no confound"),
    ],
)
def test_refusals(old, band, names, cause):
    with pytest.raises(InputError, match=cause):
        build_basis([old], band=band, confounds=names)


def test_tables_that_do_not_fit(tmp_path):
    gap = save_columns(tmp_path / "gap.tsv", csf=[1, 2, "n/a", *range(37)])
    for scan, cause in [
        (timing(tmp_path, confounds=gap), "data row 3"),
        (timing(tmp_path, 41, confounds=gap), "40 rows"),
        (timing(tmp_path), "no confounds table"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_confounds(scan, ["csf"])


def test_a_run_too_long_for_a_matrix_is_refused_at_once(tmp_path):
    np.save(tmp_path / "bold.npy", np.random.default_rng(0).random((20_000, 30), "f4"))
    options = {"tr": 1, "mem": "1G"}
    assert plan_analysis(tmp_path / "bold.npy", "out", Settings(**options)).extent.n_basis == 0
    with pytest.raises(InputError, match=r"spectral EM.*20,000 volumes.*enough for 8,500"):
        plan_analysis(tmp_path / "bold.npy", "out", Settings(algorithm="spectral-em", **options))
