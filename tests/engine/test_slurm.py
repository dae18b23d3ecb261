import os
import shlex
import shutil
import signal
import subprocess

import pytest

from natica import InputError
from natica.engine import cluster, job, slurm
from natica.workflows.nodes import step
from tests.engine.toys import (
    Add,
    held_study,
    is_running,
    names,
    reached,
    side_by_side,
    study,
    traces,
    wait_for,
)

pytestmark = pytest.mark.slurm


def queue(work, step=""):
    """The IDs of the jobs that work in ``work``."""
    command = ["squeue", "--noheader", "--states=PENDING,RUNNING", "--format=%i %Z %k"]
    rows = subprocess.check_output(command, text=True).splitlines()
    return [row.split()[0] for row in rows if f"{work}/" in row and step in row]


def cancel(jobs):
    subprocess.run(["scancel", *jobs], check=True)


@pytest.fixture
def stumble(tmp_path, monkeypatch):
    """Make a SLURM command fail on its first calls, test-only ones aside. Returns their tally."""

    def stumble(command, times, message):
        tally, wrapper = tmp_path / f"{command}.calls", tmp_path / "bin" / command
        wrapper.parent.mkdir(exist_ok=True)
        wrapper.write_text(f"""#!/bin/sh
            case "$*" in *--test-only*) ;; *)
                echo >> {tally}
                if [ $(wc -l < {tally}) -le {times} ]; then
                    echo {shlex.quote(message)} >&2; exit 1
                fi
            esac
            exec {shutil.which(command)} "$@"\n""")
        wrapper.chmod(0o755)
        monkeypatch.setenv("PATH", str(wrapper.parent), prepend=os.pathsep)
        return lambda: len(tally.read_text())

    return stumble


def test_a_job_asks_for_what_its_node_needs_and_small_nodes_are_not_submitted(run, work):
    large = step(Add(), "large", values=2**29, seconds=600, n_threads=4)
    workflow = side_by_side(large, step(Add(), "small"))
    run(workflow, "SLURM", nprocs=3, sbatch_args="--comment='a $b' --export=NONE")
    assert traces(work)["small"]["job"] is None
    assert traces(work)["large"]["threads"] == 3
    command = ["scontrol", "show", "job", traces(work)["large"]["job"]]
    shown = subprocess.check_output(command, text=True)
    for part in ("CPUs/Task=3", "MinMemoryNode=3520M", "TimeLimit=01:15:00", "Comment=a $b"):
        assert part in shown


def test_the_queue_is_bounded(run, out, work):
    lengths = []

    def count(event):
        lengths.append(len(queue(work)))

    workflow = study(out, ("01", "02", "03"))
    outcome = run(workflow, "SLURM", max_jobs=2, on_event=count, sbatch_args="--mem-per-cpu=900M")
    assert not outcome.failures
    assert max(lengths) == 2


def test_a_job_cancelled_in_the_queue_does_not_pass_with_an_old_result(run, out, work):
    run(study(out))

    def cancel_at_start(event):
        if event.kind == "start":
            cancel(queue(work))

    changed = study(out, sub01={"value": 2})
    outcome = run(changed, "SLURM", sbatch_args="--hold", on_event=cancel_at_start)
    (failure,) = outcome.failures
    assert failure.step.subject == "01"
    assert "was cancelled" in failure.message
    assert names(outcome.skipped) == ["01second", "group", "merge"]
    assert not run(study(out)).ran


def test_cancelled_and_killed_jobs_fail_only_their_subjects(run, tmp_path, out, work):
    gate = tmp_path / "gate"

    def cancel_once_running(event):
        if event.kind == "done" and event.step.name.endswith("03_sum_wf.second"):
            reached(gate)
            cancel(queue(work, step="toy_wf.sub_01_sum_wf.first"))

    workflow = study(out, ("01", "02", "03"), sub01={"gate": str(gate)}, sub02={"action": "die"})
    outcome = run(workflow, "SLURM", on_event=cancel_once_running)
    failures = {failure.step.subject: failure for failure in outcome.failures}
    assert "was cancelled" in failures["01"].message
    assert "CANCELLED AT" in failures["01"].log.read_text()
    assert "was killed" in failures["02"].message
    assert names(run(study(out, ("01", "02", "03"))).cached) == ["03first", "03second"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--partition=nowhere", "invalid partition specified: nowhere"),
        ("--no-such-option", "unrecognized option"),
        ("--mem=900G", "node configuration is not available"),
        ("--comment='open", "no closing quotation"),
        ("--array=1-3", "--array"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(run, out, arguments, words):
    events = []
    with pytest.raises(InputError, match=words):
        run(study(out), "SLURM", sbatch_args=arguments, on_event=events.append)
    assert not events


def test_no_sbatch(run, out, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="cannot run sbatch"):
        run(study(out), "SLURM")


def test_a_job_that_can_never_start_is_withdrawn(run, out, work):
    (failure,) = run(study(out, ("01",)), "SLURM", sbatch_args="-p short").failures
    assert "PartitionTimeLimit" in failure.message
    assert not queue(work)


def test_passing_failures_of_squeue_and_sbatch_are_waited_out(run, out, stumble, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "short")
    monkeypatch.setattr(slurm, "_FILE_DELAY_SECONDS", 0)
    submissions = stumble("sbatch", 1, "sbatch: error: Socket timed out on send/recv operation")
    polls = stumble("squeue", 2, "slurm_load_jobs error: Unexpected message received")
    assert not run(study(out, ("01",)), "SLURM", sbatch_args="--begin=now+3").failures
    assert (out / "group.txt").read_text() == "11.0"
    assert submissions() == 2
    assert polls() > 2


def test_a_lasting_failure_of_squeue_ends_the_run(run, out, stumble, monkeypatch):
    monkeypatch.setattr(slurm, "_OUTAGE_SECONDS", 0)
    stumble("squeue", 99, "Unable to contact slurm controller")
    (failure,) = run(study(out, ("01",)), "SLURM", sbatch_args="--hold").failures
    assert "Unable to contact slurm controller" in failure.message


def test_a_late_refusal_keeps_slurms_words(run, out, stumble):
    stumble("sbatch", 99, "sbatch: error: Invalid account")
    (failure,) = run(study(out, ("01",)), "SLURM").failures
    assert failure.message == "SLURM refused its job (sbatch: error: Invalid account)."


def test_a_job_that_finds_other_code_does_not_run(run, out, monkeypatch):
    monkeypatch.setattr(job, "code_digest", lambda: "as-it-was-at-submission")
    (failure,) = run(study(out, ("01",)), "SLURM").failures
    assert "changed or upgraded" in failure.message


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_cancels_its_jobs(launch, tmp_path, work, number):
    master = held_study(launch, tmp_path, "SLURM", "--hold")
    wait_for(lambda: len(queue(work)) == 2)
    master.send_signal(number)
    assert master.wait(30) != 0
    assert not queue(work)


def test_the_next_run_cancels_the_jobs_of_a_dead_run_only(run, launch, tmp_path, out, work):
    master = held_study(launch, tmp_path, "SLURM")
    orphan = reached(tmp_path / "gate")
    run(study(out, ("03",), group=False))
    assert queue(work)
    master.kill()
    master.wait()
    assert is_running(orphan)
    assert not run(study(out, sub02={"value": 5})).failures
    assert not is_running(orphan)
    assert (out / "group.txt").read_text() == "26.0"


def test_a_result_that_is_late_to_show_is_waited_for(tmp_path, monkeypatch):
    late = slurm._Job("7", job.JobFiles(tmp_path, 0))
    assert slurm._judge(late, cluster.JobState("COMPLETED")) is None
    monkeypatch.setattr(slurm, "_FILE_DELAY_SECONDS", 0)
    assert "without a result" in slurm._judge(late, cluster.JobState("COMPLETED")).message
