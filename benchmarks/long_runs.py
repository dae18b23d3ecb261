"""One long run of 100 simulated regions: the whole command, beside an earlier commit.

python -m benchmarks.long_runs [--volumes 3000 6000 20000] [--against COMMIT]
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from benchmarks import measure
from benchmarks.real import LATEST_RELEASE, ROOT, source_of
from benchmarks.study import fresh


def long_run(folder: Path, n_volumes: int) -> Path:
    """Eight networks at a TR of 1 s. The first follows the first of five features."""
    rng = np.random.default_rng(0)
    fresh(folder).mkdir(parents=True)
    features, courses = (gaussian_filter1d(rng.normal(size=(n_volumes, n)), 2, 0) for n in (5, 8))
    courses[:, 0] += 0.5 * features[:, 0]
    data = 6 * courses @ rng.normal(size=(8, 100)) ** 3 / 4 + rng.normal(size=(n_volumes, 100))
    np.save(folder / "bold.npy", data.astype(np.float32))
    pd.DataFrame(features, columns=list("abcde")).to_csv(folder / "f.tsv", sep="\t", index=False)
    (folder / "study.tsv").write_text(
        "participant_id\tbold\ttr\tfeatures\n01\tbold.npy\t1\tf.tsv\n"
    )
    return folder / "study.tsv"


def main() -> None:
    parser = measure.parser(__doc__, ["now", "earlier"])
    parser.add_argument("--volumes", type=int, nargs="+", default=[3000, 6000, 20_000])
    parser.add_argument("--against", default=LATEST_RELEASE, metavar="COMMIT")
    args = parser.parse_args()
    for version in args.only:
        source = ROOT if version == "now" else source_of(args.against, args.scratch)
        # The first, short run fills the caches of bytecode and compiled kernels.
        for n_volumes in (300, *(n for n in args.volumes if version == "now" or n <= 6000)):
            study = long_run(args.scratch / f"long-{n_volumes}", n_volumes)
            words = (
                "run",
                study,
                fresh(args.scratch / "out"),
                "group",
                "--hrf",
                "none",
                "--nprocs",
                2,
            )
            print(
                f"{version}, {n_volumes:,}: {measure.python('-m', 'natica', *words, cwd=source)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
