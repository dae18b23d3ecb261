"""Running nodes as SLURM jobs.

A job counts as done only on its own word, and as lost only on SLURM's: Nipype's plugin takes a
failing ``squeue`` for the end of a job, and whatever result it then finds for that job's.
"""

import errno
import os
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import networkx as nx
from nipype import Node

from natica.engine import cluster
from natica.engine.cluster import JobState, SlurmError
from natica.engine.graph import seconds_of
from natica.engine.job import JobFiles
from natica.engine.locks import exclusive, is_held
from natica.engine.node import Ending
from natica.engine.outcome import Outcome
from natica.engine.plugin import Plugin, logger
from natica.errors import InputError

JOBS = "jobs"
_TICK_SECONDS = 0.1
_POLL_SECONDS = (1, 30)
_FILE_DELAY_SECONDS = 90  # NFS may hide a new file for a minute.
_OUTAGE_SECONDS = 3600

_AGAIN = "run the same command again"
_ENDS = {
    "COMPLETED": f"ended without a result; {_AGAIN}",
    "FORGOTTEN": f"left the queue without a result; {_AGAIN}",
    "FAILED": "was killed, or its node cannot reach the work folder or this Python",
    "CANCELLED": f"was cancelled; {_AGAIN}",
    "TIMEOUT": "ran out of time; ask for more with --sbatch-args='--time=...'",
    "DEADLINE": "missed its deadline",
    "OUT_OF_MEMORY": "ran out of memory; ask for more with --sbatch-args='--mem=...'",
    "PREEMPTED": f"was preempted; {_AGAIN}",
    "NODE_FAIL": f"lost its node; {_AGAIN}",
    "BOOT_FAIL": f"lost its node; {_AGAIN}",
}
# Parts of the reasons for which SLURM leaves a job pending for ever.
_HOPELESS = ("PartitionTimeLimit", "PartitionConfig", "PerJob", "DependencyNeverSatisfied")


@dataclass
class _Job:
    id: str
    files: JobFiles
    ended_at: float | None = None


class SlurmPlugin(Plugin):
    """Nodes marked ``run_without_submitting`` run in this process, the others as jobs."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._arguments = cluster.parse_arguments(self.limits.sbatch_args)
        self._folder = self.log_dir / JOBS
        self._jobs: dict[int, _Job] = {}
        self._active_at = self._polled_at = self._answered_at = time.monotonic()
        self._refused_at: float | None = None
        self._retry_at = 0.0

    def execute(self, graph: nx.DiGraph) -> Outcome:
        with exclusive(self._folder):
            return super().execute(graph)

    def _threads(self, node: Node) -> int:
        if node.run_without_submitting:
            return 1
        return min(node.n_procs, self.limits.nprocs or node.n_procs)

    def _prerun_check(self, graph: nx.DiGraph) -> None:
        """Have SLURM try the largest requests now, not hours into the run."""
        super()._prerun_check(graph)
        nodes = [node for node in graph if not node.run_without_submitting] or list(graph)
        measures = (lambda node: node.mem_gb, lambda node: node.n_procs, seconds_of)
        for node in dict.fromkeys(max(nodes, key=measure) for measure in measures):
            options = cluster.request(node, self.limits.mem_gb, self._arguments)
            try:
                cluster.submit([*options, "--test-only"], "#!/bin/sh\n")
            except SlurmError as error:
                if "maxsubmit" not in str(error).lower():  # A full queue will empty.
                    raise InputError(
                        "--plugin SLURM",
                        f"cannot submit a job with {' '.join(options)} ({error})",
                        "Check --sbatch-args, --nprocs and --mem, or use --plugin MultiProc.",
                    ) from error

    def _start(self, number: int, node: Node) -> bool:
        if node.run_without_submitting:
            return self._run_here(number, node)
        if len(self._jobs) >= self.limits.max_jobs or time.monotonic() < self._retry_at:
            return False
        try:
            self._submit(number, node)
        except OSError as error:
            self.endings[number] = Ending.of(error)
        except SlurmError as error:
            if self._will_retry(error):
                return False
            self.endings[number] = Ending(f"SLURM refused its job ({error}).")
        self._announce("start", node)
        return True

    def _submit(self, number: int, node: Node) -> None:
        files = JobFiles(self._folder, number)
        files.write_task(node)
        options = [
            f"--comment={node.fullname}",
            *cluster.request(node, self.limits.mem_gb, self._arguments),
            f"--job-name={_job_name(self._folder)}",
            f"--chdir={self._folder}",
            *(f"--{stream}={_literal(files.output)}" for stream in ("output", "error")),
        ]
        self._jobs[number] = _Job(cluster.submit(options, files.script()), files)
        self._active_at = self._answered_at = time.monotonic()
        self._refused_at = None
        logger.info("job %s: %s", self._jobs[number].id, node.fullname)

    def _will_retry(self, error: SlurmError) -> bool:
        """An sbatch that timed out may yet have worked; the node's lock makes a twin harmless."""
        logger.warning("%s", error)
        now = time.monotonic()
        if self._refused_at is None or self._jobs:
            self._refused_at = now
        if not error.is_passing or now - self._refused_at > _OUTAGE_SECONDS:
            return False
        self._retry_at = now + _pause(now - min(self._refused_at, self._active_at))
        return True

    def _wait(self) -> None:
        time.sleep(_TICK_SECONDS)
        now = time.monotonic()
        with suppress(OSError):
            reported = set(self._folder.glob("*.json"))
            if any(job.files.ending in reported for job in self._jobs.values()):
                self._active_at = now
        if self._jobs and now - self._polled_at >= _pause(now - self._active_at):
            self._poll()
            self._polled_at = time.monotonic()

    def _poll(self) -> None:
        """One ``squeue`` for all jobs."""
        try:
            states = cluster.states(_job_name(self._folder))
        except SlurmError as error:
            logger.warning("%s", error)
            endings = {n: self._judge_unseen(job, error) for n, job in self._jobs.items()}
        else:
            self._answered_at = time.monotonic()
            endings = {
                number: _judge(job, states.get(job.id, JobState("FORGOTTEN")))
                for number, job in self._jobs.items()
            }
        for number, ending in endings.items():
            if ending:
                output = self._jobs.pop(number).files.read_output()
                logger.info("output of %s: %s", self.procs[number].fullname, output or "none")
                self.endings[number] = replace(ending, details=ending.details + output)

    def _judge_unseen(self, job: _Job, error: SlurmError) -> Ending | None:
        ending = job.files.read_ending()
        if ending is None and time.monotonic() - self._answered_at > _OUTAGE_SECONDS:
            return Ending(f"SLURM has long said nothing of job {job.id} ({error}); {_AGAIN}.")
        return ending

    def _stop(self) -> None:
        if self._folder.exists():  # It comes with the first job.
            _withdraw(self._folder)


def cancel_orphans(logs: Path) -> None:
    """Cancel the jobs of runs that died. The nodes' locks hold off any that are slow to end."""
    for folder in logs.glob(f"*/{JOBS}"):
        if not is_held(folder):
            _withdraw(folder)


def _withdraw(folder: Path) -> None:
    """A job that finds no task does nothing, so this works even while SLURM does not answer."""
    for task in folder.glob("*.task"):
        task.unlink(missing_ok=True)
    try:
        cluster.cancel(_job_name(folder))
    except SlurmError as error:
        logger.debug("%s", error)
        if shutil.which("scancel"):
            return  # The next run will find the folder and try again.
    shutil.rmtree(folder, ignore_errors=True)


def _judge(job: _Job, seen: JobState) -> Ending | None:
    """How a job ended, or None if it may yet succeed."""
    if seen.state == "PENDING" and any(part in seen.reason for part in _HOPELESS):
        return Ending(f"SLURM job {job.id} can never start ({seen.reason}); change --sbatch-args.")
    if seen.state not in _ENDS:
        job.ended_at = None
        return None
    if ending := job.files.read_ending():
        return ending
    if seen.state == "FAILED" and seen.exit_code in (errno.ENOSPC, errno.EDQUOT):
        return Ending.of(OSError(seen.exit_code, os.strerror(seen.exit_code)))
    if seen.state in ("COMPLETED", "FORGOTTEN"):
        job.ended_at = job.ended_at or time.monotonic()
        if time.monotonic() - job.ended_at < _FILE_DELAY_SECONDS:
            return None
    return Ending(f"SLURM job {job.id} {_ENDS[seen.state]}.")


def _pause(quiet_seconds: float) -> float:
    """Spare the controller: the longer nothing has happened, the less often we ask."""
    shortest, longest = _POLL_SECONDS
    return min(max(quiet_seconds / 10, shortest), longest)


def _job_name(folder: Path) -> str:
    """One name for all of a run's jobs finds even those whose ID we never heard."""
    return f"natica-{folder.parent.name}"


def _literal(path: Path) -> str:
    """``path`` for ``--output``, where ``%`` starts a pattern unless there is a backslash."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")
