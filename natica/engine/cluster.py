"""SLURM's commands. No shell is involved, so any path or argument is safe."""

import math
import os
import shlex
import subprocess
from dataclasses import dataclass

from nipype import Node

from natica.engine.graph import seconds_of
from natica.errors import InputError

_COMMAND_SECONDS = 120
# Estimates come from a quiet machine with a local disk; a job that outruns its limits is lost.
_BASE_MINUTES, _TIME_MARGIN = 15, 6
_BASE_GB, _MEMORY_MARGIN = 0.5, 1.25
_UNUSABLE = {"--array", "-a", "--clusters", "-M", "--test-only", "--wait", "-W", "--wrap"}
_PASSING = ("timed out", "unable to contact", "temporarily", "try again", "maxsubmit")


class SlurmError(Exception):
    """A command failed. The message is SLURM's own."""

    @property
    def is_passing(self) -> bool:
        """A busy controller or a full queue, as opposed to a request that will never do."""
        return any(words in str(self).lower() for words in _PASSING)


@dataclass(frozen=True)
class JobState:
    state: str
    reason: str = ""
    exit_code: int = 0


def parse_arguments(sbatch_args: str) -> list[str]:
    try:
        arguments = shlex.split(sbatch_args)
    except ValueError as error:
        raise InputError("--sbatch-args", str(error).lower(), "Quote as in a shell.") from error
    for argument in arguments:
        option = argument.partition("=")[0] if argument.startswith("--") else argument[:2]
        if option in _UNUSABLE:
            cause = f"natica could not follow jobs submitted with {option}"
            raise InputError("--sbatch-args", cause, "Leave it out.")
    return arguments


def request(node: Node, most_gb: float | None, arguments: list[str]) -> list[str]:
    """sbatch's options for a node. The user's come last, and so win."""
    minutes = math.ceil(_BASE_MINUTES + _TIME_MARGIN * seconds_of(node) / 60)
    gigabytes = min(_BASE_GB + _MEMORY_MARGIN * node.mem_gb, most_gb or math.inf)
    options = ["--nodes=1", "--ntasks=1", f"--cpus-per-task={node.n_procs}", f"--time={minutes}"]
    if not any(argument.startswith("--mem-per-") for argument in arguments):
        options.append(f"--mem={math.ceil(gigabytes * 1024)}M")
    return options + arguments


def submit(options: list[str], script: str) -> str:
    """The job's ID, or nothing for ``--test-only``."""
    printed = _call("sbatch", "--parsable", *options, text=script).split()
    return printed[-1].partition(";")[0] if printed else ""


def states(name: str) -> dict[str, JobState]:
    """The jobs of this name by ID, with those that have ended but that SLURM still remembers."""
    columns = "--Format=JobID:24,State:24,exit_code:12,Reason:80"
    listing = _call("squeue", "--noheader", "--all", "--states=all", f"--name={name}", columns)
    rows = [row for row in map(str.split, listing.splitlines()) if row[2:] and row[2].isdecimal()]
    return {
        job: JobState(state, " ".join(reason), int(status) >> 8)  # a wait status
        for job, state, status, *reason in rows
    }


def cancel(name: str) -> None:
    _call("scancel", f"--name={name}", f"--user={os.getuid()}")


def _call(*command: str, text: str = "") -> str:
    # A user's default filters would hide our jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            env=environment,
            timeout=_COMMAND_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        raise SlurmError(f"{command[0]} timed out") from error
    except OSError as error:
        raise SlurmError(f"cannot run {command[0]}: {error.strerror}") from error
    if done.returncode:
        message = "; ".join(filter(None, done.stderr.decode(errors="replace").splitlines()))
        raise SlurmError(message or f"{command[0]} exited with code {done.returncode}")
    return done.stdout.decode(errors="replace")
