"""Real data: a restart against scikit-learn, and whole commands against an earlier commit.

    python -m benchmarks.real [--against COMMIT]

It needs the public data (data_manifest/README.md) and a git clone. Each command runs once to fill
the caches of bytecode and compiled kernels. Then the versions take turns; the median counts.
"""

import io
import subprocess
import tarfile
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import natica
from benchmarks import kernel, measure
from benchmarks.study import fresh
from natica.methods import whiten
from natica.outputs.results import Outputs, Results
from tests.conftest import DATA

ROOT = Path(__file__).parents[1]
LATEST_RELEASE = "000b4d8"
STABLE = 0.8


def source_of(commit: str, scratch: Path) -> Path:
    folder = scratch / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit, "natica"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder)
    return folder


def race(args: Namespace, data: Path, options: Sequence[object]) -> dict[str, Results]:
    """Time ``natica run`` of both versions."""
    versions = {args.against: source_of(args.against, args.scratch), "now": ROOT}
    times: dict[str, list[float]] = {name: [] for name in versions}
    for _ in range(1 + args.repeats):
        for name, source in versions.items():
            words = ("run", data, fresh(args.scratch / f"out-{name}"), *options, "--nprocs", 2)
            times[name].append(measure.python("-m", "natica", *words, cwd=source).seconds)
    before, now = (np.median(one[1:]) for one in times.values())
    print(f"{args.against} {before:.1f} s, now {now:.1f} s: {now / before:.2f} of it", flush=True)
    return {name: natica.load(args.scratch / f"out-{name}") for name in versions}


def quality(name: str, outputs: Outputs | None) -> None:
    assert outputs
    found = outputs.ica()
    iq, best = found.metrics["iq"], found.correlations.loc[found.correlations["r"].abs().idxmax()]
    print(
        f"{name}: order {len(iq)}, {sum(iq > STABLE)} stable with mean Iq "
        f"{iq[iq > STABLE].mean():.3f}; closest is {best['feature']}, |r| {abs(best['r']):.3f}, "
        f"p_fwe {best['p_fwe']:.4f}"
    )


def restart(args: Namespace) -> None:
    coefficients = kernel.prepared(DATA / "auditory", natica.Settings())[0]
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for order in (30, 38):
            whitened = whiten(coefficients, order).whitened
            kernel.ours(whitened, 1)  # compiles the kernel
            kernel.compare("auditory", whitened, None, 50, {})


def auditory(args: Namespace) -> None:
    """With each version's defaults, and at one order."""
    for options in ((), ("--n-components", 38)):
        print("\nauditory", *options)
        for name, results in race(args, DATA / "auditory", ("group", *options)).items():
            quality(name, results.subjects["01"])


def documentary(args: Namespace) -> None:
    for more in ((), ("--encoding",)):
        print("\ndocumentary, group ICA", *more)
        options = ("group", "--workflow", "group-ica", "--hrf", "none", *more)
        for name, results in race(args, DATA / "documentary/study.tsv", options).items():
            quality(name, results.group)


def main() -> None:
    parts = {"restart": restart, "auditory": auditory, "documentary": documentary}
    parser = measure.parser(__doc__, list(parts))
    parser.add_argument("--against", default=LATEST_RELEASE, metavar="COMMIT")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    args.scratch = args.scratch.absolute()
    for name in args.only:
        parts[name](args)


if __name__ == "__main__":
    main()
