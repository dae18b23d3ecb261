"""How time and memory grow with ten times the subjects, the volumes and the restarts.

    python -m benchmarks.scale

The 110 subjects are the simulated 11, listed ten times each. It needs 25 GB of disk.
"""

import shutil
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import pandas as pd

from benchmarks import measure
from benchmarks.study import OPTIONS, fresh

FIRST = ("--participant-label", "01")


def manifest(study: Path, folder: Path, n_subjects: int) -> Path:
    """The simulated subjects over and over, under names of their own."""
    bolds = sorted(study.glob("sub-*/func/*_bold.nii.gz"))
    fresh(folder).mkdir()
    links = [folder / f"{number:03d}.nii.gz" for number in range(n_subjects)]
    for link, bold in zip(links, cycle(bolds), strict=False):
        link.hardlink_to(bold)
    columns = {
        "participant_id": [link.name[:3] for link in links],
        "bold": links,
        "mask": next(bolds[0].parent.glob("*_mask.nii.gz")),
        "features": study / "sourcedata/truth/sub-01_timecourses.tsv",
        "tr": measure.PAPERS.tr,
    }
    pd.DataFrame(columns).to_csv(folder / "manifest.tsv", sep="\t", index=False)
    return folder / "manifest.tsv"


def run(title: str, data: Path, scratch: Path, *options: object) -> None:
    out = fresh(scratch / "scale")
    cost = measure.natica("run", data, out, *OPTIONS, *options)
    print(
        f"{title}: {cost}; report {(out / 'report.html').stat().st_size / 1e6:.0f} MB", flush=True
    )
    shutil.rmtree(scratch / "scale-work")


def subjects(study: Path, scratch: Path) -> None:
    for n in (110, 11):
        listed = manifest(study, scratch / "copies", n)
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
