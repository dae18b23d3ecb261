"""What users would run in natica's place.

python -m benchmarks.peers script STUDY RESTARTS   # prints its timings as JSON
python -m benchmarks.peers canica STUDY OUT.nii.gz
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

ORDER = 46
BAND = {"t_r": 2.0, "high_pass": 0.008, "low_pass": 0.1}


def plain_subject(bold: Path, n_restarts: int) -> dict[str, float]:
    """One subject with nilearn and scikit-learn in float32: the seconds for all but the restarts,
    and per restart. It makes no report, tests nothing, and so is spared some of natica's work.
    """
    from nilearn.maskers import NiftiMasker
    from sklearn.decomposition import PCA, FastICA

    start = time.perf_counter()
    mask = next(bold.parent.glob("*_mask.nii.gz"))
    masker = NiftiMasker(mask, detrend=True, standardize="zscore_sample", dtype="float32", **BAND)
    data = masker.fit_transform(bold).astype(np.float32)
    whitened = np.asfortranarray(PCA(ORDER, whiten=True).fit_transform(data.T))
    middle = time.perf_counter()
    fits = [FastICA(whiten=False, random_state=seed).fit(whitened) for seed in range(n_restarts)]
    per_restart = (time.perf_counter() - middle) / n_restarts
    masker.inverse_transform(fits[0].transform(whitened).T)
    rest = time.perf_counter() - start - per_restart * n_restarts
    return {"rest": rest, "restart": per_restart, "iterations": np.mean([f.n_iter_ for f in fits])}


def script(bolds: list[Path], n_restarts: str) -> None:
    """Two subjects at once, one on each core."""
    from joblib import Parallel, delayed

    timings = Parallel(2)(delayed(plain_subject)(bold, int(n_restarts)) for bold in bolds[:2])
    print(json.dumps({key: np.mean([one[key] for one in timings]) for key in timings[0]}))


def canica(bolds: list[Path], out: str) -> None:
    """Without a filter, smoothing or threshold: nilearn's filter alone would take longer."""
    from nilearn.decomposition import CanICA

    mask = next(bolds[0].parent.glob("*_mask.nii.gz"))
    options = {"smoothing_fwhm": None, "threshold": None, "random_state": 0, "n_jobs": 2}
    CanICA(mask=mask, n_components=ORDER, **options).fit(bolds).components_img_.to_filename(out)


if __name__ == "__main__":
    command, study, argument = sys.argv[1:]
    images = sorted(Path(study).glob("sub-*/func/*_bold.nii.gz"))
    {"script": script, "canica": canica}[command](images, argument)
