"""The ``natica`` command. Nothing scientific is imported until a subcommand runs."""

import argparse
import sys
from collections.abc import Sequence

from natica._version import __version__
from natica.cli import demo, features, perceptual, run
from natica.errors import InputError


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="natica",
        description="Find the brain networks that follow a continuous stimulus in fMRI.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"natica {__version__}")
    subparsers = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (run, features, perceptual, demo):
        module.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 2 for bad input, 1 for a failure while running, 130 if interrupted."""
    words = list(sys.argv[1:] if argv is None else argv)
    # argparse would take the value in `--sbatch-args --partition=short` for another option.
    if "--sbatch-args" in words[:-1]:
        at = words.index("--sbatch-args")
        words[at : at + 2] = [f"--sbatch-args={words[at + 1]}"]
    args = build_parser().parse_args(words)
    try:
        from natica.engine import use_writable_caches

        use_writable_caches()
        return args.handler(args)
    except InputError as error:
        return _fail(str(error), 2)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return _fail(f"{where}{error.strerror or error}. Mend that and run the command again.", 1)
    except KeyboardInterrupt:
        return _fail("interrupted. The same command takes up the work where it stopped.", 130)


def _fail(message: str, code: int) -> int:
    print(f"natica: error: {message}", file=sys.stderr)
    return code
