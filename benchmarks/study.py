"""The whole command on a simulated study of the papers' size, on two cores.

python -m benchmarks.study
"""

import gzip
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import psutil
from isal import igzip

import natica
from benchmarks import measure
from benchmarks.peers import ORDER
from tests.commands import inside_of, maps_of
from tests.planted import recovery

TIMED_RESTARTS = 4
OPTIONS = ("group", "--n-components", ORDER, "--nprocs", 2)


def fresh(out: Path) -> Path:
    for folder in (out, out.with_name(f"{out.name}-work")):
        shutil.rmtree(folder, ignore_errors=True)
    return out


def gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**30


def reading(study: Path) -> dict[str, float]:
    """Seconds to read and decompress every image once, on one core, by either library."""
    times = {}
    for name, library in (("zlib", gzip), ("ISA-L", igzip)):
        start = time.perf_counter()
        for path in study.glob("sub-*/func/*_bold.nii.gz"):
            with library.open(path) as file:
                while file.read(2**24):
                    pass
        times[name] = time.perf_counter() - start
    return times


def on_one_core(study: Path, scratch: Path) -> measure.Cost:
    process = psutil.Process()
    allowed = process.cpu_affinity()
    process.cpu_affinity(allowed[:1])
    try:
        return measure.natica("run", study, fresh(scratch / "one"), *OPTIONS, "--nprocs", 1)
    finally:
        process.cpu_affinity(allowed)


def single_subject(study: Path, scratch: Path) -> None:
    out, design = fresh(scratch / "single"), measure.PAPERS
    first = measure.natica("run", study, out, *OPTIONS)
    again = measure.natica("run", study, out, *OPTIONS)
    results = natica.load(out)
    assert results.group
    print(
        f"natica, single-subject: {first}\n{results.group.table('common', 'networks').iloc[:, :2]}"
    )
    print(f"again, all cached: {again}: {first.seconds / again.seconds:.0f}x")
    for name, seconds in reading(study).items():
        print(f"reading with {name}: {seconds:.1f} s; natica takes {first.seconds / seconds:.0f}x")
    alone = on_one_core(study, scratch)
    print(f"on one core: {alone}: {alone.seconds / first.seconds:.2f}x")
    masked = design.subjects * design.volumes * inside_of(results.group).sum() * 4 / 2**30
    work = gigabytes(scratch / "single-work")
    print(f"masked data {masked:.2f} GB; work folder {work:.2f} GB; OUT {gigabytes(out):.2f} GB")
    command = [sys.executable, "-m", "benchmarks.peers", "script", study, str(TIMED_RESTARTS)]
    timing = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    scaled = design.subjects / 2 * (timing["rest"] + 100 * timing["restart"])
    print(
        f"plain script: {timing}; scaled to the study {scaled:.0f} s: {scaled / first.seconds:.0f}x"
    )


def group(study: Path, scratch: Path) -> None:
    out = fresh(scratch / "group")
    ours = measure.natica("run", study, out, *OPTIONS, "--workflow", "group-ica")
    theirs = measure.python("-m", "benchmarks.peers", "canica", study, scratch / "canica.nii.gz")
    outputs = natica.load(out).group
    assert outputs
    inside = inside_of(outputs)
    truth = maps_of(nib.load(study / "sourcedata/truth/group_maps.nii.gz"), inside)
    images = {"natica": outputs.ica().components_img, "CanICA": nib.load(scratch / "canica.nii.gz")}
    for (name, image), cost in zip(images.items(), (ours, theirs), strict=True):
        recovered = np.mean(recovery(truth, maps_of(image, inside)))
        print(f"{name}, group ICA: {cost}, recovery {recovered:.4f}")
    print(f"work folder {gigabytes(scratch / 'group-work'):.2f} GB")


def one_subject(study: Path, scratch: Path) -> None:
    options = ("participant", "--participant-label", "01", "--n-components", 30)
    print(
        f"one subject, order 30: {measure.natica('run', study, fresh(scratch / 'one'), *options)}"
    )
    print(f"natica --help: {measure.natica('--help').seconds:.1f} s")


def against_loading(study: Path, scratch: Path) -> None:
    """Each workflow of this and of the latest release, over nibabel's time to load the images."""
    from benchmarks.real import LATEST_RELEASE, ROOT, source_of

    start = time.perf_counter()
    for path in study.glob("sub-*/func/*_bold.nii.gz"):
        nib.load(path).get_fdata(dtype=np.float32)
    print(f"nibabel loads the images in {(loading := time.perf_counter() - start):.1f} s")
    for name, source in (("now", ROOT), (LATEST_RELEASE, source_of(LATEST_RELEASE, scratch))):
        warm = ("participant", "--participant-label", "01", "--n-components", 5)
        measure.python("-m", "natica", "run", study, fresh(scratch / "race"), *warm, cwd=source)
        for workflow in ("group-ica", "single-subject"):
            words = ("run", study, fresh(scratch / "race"), *OPTIONS, "--workflow", workflow)
            cost = measure.python("-m", "natica", *words, cwd=source)
            print(f"{name}, {workflow}: {cost}: {cost.seconds / loading:.2f}x", flush=True)


def main() -> None:
    parts = {"one": one_subject, "single": single_subject, "group": group, "load": against_loading}
    args = measure.parser(__doc__, list(parts)).parse_args()
    for name in args.only:
        parts[name](measure.study(args.scratch), args.scratch)


if __name__ == "__main__":
    main()
