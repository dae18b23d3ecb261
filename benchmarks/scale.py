"""How time and memory grow with ten times the subjects, the volumes and the restarts.

    python -m benchmarks.scale

The 110 subjects are the simulated 11, listed ten times each. It needs 25 GB of disk.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks import measure
from benchmarks.study import OPTIONS, fresh

FIRST = ("--participant-label", "01")


def manifest(study: Path, path: Path, rows: list[tuple[int, int, int]]) -> Path:
    """A row is the participant, the run, and the simulated subject whose files it takes."""
    bolds = sorted(study.glob("sub-*/func/*_bold.nii.gz"))
    table = [
        (f"{label:03d}", run, bolds[source], next(bolds[source].parent.glob("*_mask.nii.gz")), 2)
        for label, run, source in rows
    ]
    columns = ["participant_id", "run", "bold", "mask", "tr"]
    features = study / "sourcedata/truth/sub-01_timecourses.tsv"
    pd.DataFrame(table, columns=columns).assign(features=features).to_csv(
        path, sep="\t", index=False
    )
    return path


def run(title: str, data: Path, scratch: Path, *options: object) -> None:
    out = fresh(scratch / "scale")
    cost = measure.natica("run", data, out, *OPTIONS, *options)
    print(
        f"{title}: {cost}; report {(out / 'report.html').stat().st_size / 1e6:.0f} MB", flush=True
    )
    shutil.rmtree(scratch / "scale-work")


def subjects(study: Path, scratch: Path) -> None:
    for n in (11, 110):
        listed = manifest(study, scratch / "manifest.tsv", [(i, 1, i % 11) for i in range(n)])
        options = ("--workflow", "group-ica", "--feature-columns", "source_000", "--hrf", "none")
        run(f"group ICA of {n} subjects", listed, scratch, *options)


def volumes(study: Path, scratch: Path) -> None:
    for n in (231, 2310):
        long = measure.study(scratch, replace(measure.PAPERS, subjects=1, volumes=n, resolution=3))
        run(f"one subject at 3 mm, {n} volumes", long, scratch)


def restarts(study: Path, scratch: Path) -> None:
    for n in (100, 1000):
        run(f"one subject, {n} restarts", study, scratch, *FIRST, "--n-restarts", n)


def order(study: Path, scratch: Path) -> None:
    options = ("--no-filter", "--n-components", 100)
    cost = measure.natica("run", study, fresh(scratch / "scale"), "group", *FIRST, *options)
    print(f"one subject, order 100, 100 restarts: {cost}")


def main() -> None:
    parts = {"subjects": subjects, "volumes": volumes, "restarts": restarts, "order": order}
    args = measure.parser(__doc__, list(parts)).parse_args()
    for name in args.only:
        parts[name](measure.study(args.scratch), args.scratch)


if __name__ == "__main__":
    main()
