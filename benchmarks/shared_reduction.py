"""Held-out ISC of group ICA with each reduction, on the studies of data_manifest/README.md.

    python -m benchmarks.shared_reduction [STUDY ...] [--orders 5 10 auto]

The default reduction is blind to time, so all of its time is held out.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import natica
from benchmarks.validation.films import DATA

STUDIES = {
    "documentary": "documentary/study.tsv",
    "sitcom": "sitcom/study.tsv",
    "partly-cloudy": "partly-cloudy/study.tsv",
    "six-subjects": "six-subjects",
    "rest": "sitcom/rest.tsv",
}


def measure(study: str, order: str, reduction: str, folder: Path) -> str:
    options = ["--workflow", "group-ica", "--reduction", reduction, "--n-components", order]
    options += ["--n-restarts", "30", "--n-surrogates", "1000", "--overwrite"]
    command = [
        sys.executable,
        "-m",
        "natica",
        "run",
        DATA / STUDIES[study],
        folder / "out",
        "group",
    ]
    subprocess.run([*command, *options], check=True, capture_output=True)
    found = natica.load(folder / "out").group.ica()
    isc, tests = found.metrics["isc"], found.correlations
    return (
        f"{len(isc)} | {isc.mean():.3f} | {isc.max():.2f} | "
        f"{(found.metrics['isc_p_fwe'] < 0.05).sum()} | {found.metrics['iq'].mean():.2f} | "
        f"{tests['selected'].sum()}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), metavar="STUDY")
    parser.add_argument("--orders", nargs="+", default=["10", "auto"])
    arguments = parser.parse_args()
    print("| study | reduction | order | mean ISC | highest | shared | mean Iq | findings |")
    for study in arguments.studies:
        with TemporaryDirectory() as folder:
            for order in arguments.orders:
                for reduction in ("pca", "shared"):
                    cells = measure(study, order, reduction, Path(folder))
                    print(f"| {study} | {reduction} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
