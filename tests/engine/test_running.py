import gzip
import os
import signal
import stat
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from nipype import Workflow

from natica import InputError
from natica.engine import Outcome, Step, open_work_dir
from natica.interfaces import cache
from natica.workflows.nodes import step
from tests.engine.toys import (
    Add,
    held_study,
    is_running,
    names,
    reached,
    side_by_side,
    study,
    wait_for,
)

ALL = ["01first", "01second", "02first", "02second", "group", "merge"]


def test_odd_paths_run_and_cache_and_hold_no_environment(run, plugin, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("A_TOKEN", "very-private")
    monkeypatch.delenv("LOGNAME", raising=False)
    odd = tmp_path / """it's a "b" $HOME %j [x]* `id` é_unfinished"""
    workflow = study(odd / "out", sub01={"action": "chatter"})
    assert names(run(workflow, plugin, work_dir=odd / "work").ran) == ALL
    assert names(run(workflow, plugin, work_dir=odd / "work").cached) == ALL
    assert (odd / "out" / "group.txt").read_text() == "22.0"
    assert capfd.readouterr() == ("", "")
    saved = [path for path in odd.rglob("*") if path.is_file()]
    assert any(path.suffix == ".pklz" for path in saved)
    for path in saved:
        content = (
            gzip.decompress(path.read_bytes()) if path.suffix == ".pklz" else path.read_bytes()
        )
        assert b"very-private" not in content


def test_a_failure_stops_only_its_dependents(run, plugin, out):
    workflow = study(
        out, ("01", "02", "03"), sub01={"action": "divide"}, sub02={"action": "refuse"}
    )
    events = []
    outcome = run(workflow, plugin, on_event=events.append)
    crash, refusal = sorted(outcome.failures, key=lambda failure: failure.step.name)
    assert crash.step == Step("toy_wf.sub_01_sum_wf.first", "01")
    assert (crash.message, crash.bad_input) == ("ZeroDivisionError: division by zero.", False)
    assert "Traceback" in crash.log.read_text()
    assert refusal.message == "a b.nii: it is empty.\nQuite empty. Give another."
    assert refusal.bad_input
    assert names(outcome.skipped) == ["01second", "02second", "group", "merge"]
    assert [path.name for path in out.iterdir()] == ["03.txt"]
    assert Counter(event.kind for event in events) == {
        "start": 4, "done": 2, "failed": 2, "skipped": 4,
    }  # fmt: skip
    assert {event.n_total for event in events} == {8}


def test_a_failed_rerun_does_not_pass_with_the_old_result(run, out):
    run(study(out))
    for _ in range(2):
        outcome = run(study(out, sub01={"value": 2, "action": "divide"}))
        assert names(failure.step for failure in outcome.failures) == ["01first"]
        assert "group" in names(outcome.skipped)


def test_only_what_a_change_reaches_is_repeated(run, out):
    run(study(out, group=False))
    assert names(run(study(out)).ran) == ["group", "merge"]
    more = ("01", "02", "03")
    assert names(run(study(out, more)).ran) == ["03first", "03second", "group", "merge"]
    changed = run(study(out, more, sub02={"value": 1 + 1e-12}))
    assert names(changed.ran) == ["02first", "02second", "group", "merge"]


def test_new_code_repeats_everything(run, out, monkeypatch):
    run(study(out))
    monkeypatch.setattr(cache, "code_digest", lambda: "other")
    assert names(run(study(out)).ran) == ALL


@pytest.mark.parametrize("damage", [os.unlink, lambda path: path.write_text("99.0")])
def test_damaged_outputs_come_back(run, out, damage):
    run(study(out))
    damage(out / "01.txt")
    assert names(run(study(out)).ran) == ["01second"]
    assert (out / "01.txt").read_text() == "11.0"


@pytest.mark.parametrize("name", ["total.txt", "result_first.pklz", cache.RECEIPT])
def test_a_large_result_made_again_repeats_nothing_downstream(run, out, work, name):
    workflow = study(out, sub01={"padding": cache.SMALL_BYTES})
    run(workflow)
    (work / "toy_wf" / "sub_01_sum_wf" / "first" / name).write_bytes(b"")
    assert names(run(workflow).ran) == ["01first"]


def test_what_a_killed_write_left_is_cleared(run, out):
    run(study(out, sub01={"action": "die"}))
    own, another = out / ".partial-0a1b2c3d-early.txt", out / ".partial-0a1b2c3d-01.txt"
    own.touch()
    another.touch()
    run(study(out, sub01={"publish": str(out / "early.txt")}))
    assert list(out.glob(".*")) == [another]


def test_an_input_that_changes_under_a_node_fails_it(run, tmp_path):
    source, gate = tmp_path / "source.txt", tmp_path / "gate"
    source.write_text("1")
    with ThreadPoolExecutor() as pool:
        node = step(Add(source=source, gate=str(gate)), "add")
        running = pool.submit(run, side_by_side(node), "Linear")
        reached(gate)
        source.write_text("2")
        gate.touch()
    assert "changed while" in running.result().failures[0].message


def test_too_little_memory_is_refused_before_anything_runs(run, out, work):
    with pytest.raises(InputError, match=r"--mem: .* needs about 0.35 GB, but 0.20"):
        run(study(out), mem_gb=0.2)
    assert not work.exists()


def test_an_empty_workflow(run):
    assert run(Workflow("empty")) == Outcome()


def test_the_work_folder_is_private(work):
    assert stat.S_IMODE(open_work_dir(work).stat().st_mode) == 0o700


def test_a_file_is_no_work_folder(work):
    work.touch()
    with pytest.raises(InputError, match="cannot write the work folder"):
        open_work_dir(work)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_a_stopped_run_leaves_no_worker_and_resumes(run, launch, tmp_path, out, plugin, number):
    master = held_study(launch, tmp_path, plugin)
    worker = reached(tmp_path / "gate")
    wait_for(lambda: any(tmp_path.glob(f"work/*/sub_01*/first/{cache.RECEIPT}")))
    master.send_signal(number)
    assert master.wait(30) != 0
    wait_for(lambda: not is_running(worker), 10)
    outcome = run(study(out))
    assert "01first" in names(outcome.cached)
    assert "02first" in names(outcome.ran)
    assert (out / "group.txt").read_text() == "22.0"


def test_two_runs_share_a_node_without_repeating_it(run, launch, tmp_path, out):
    other = held_study(launch, tmp_path, "MultiProc")
    reached(tmp_path / "gate")

    def open_gate(event):
        if event.step.name.endswith("02_sum_wf.first"):
            (tmp_path / "gate").touch()

    assert not run(study(out, sub02={"action": "divide"}), on_event=open_gate).failures
    assert other.wait(30) == 0
    assert (out / "group.txt").read_text() == "22.0"


@pytest.mark.slurm
def test_a_full_disk_is_named_and_the_run_resumes(run, mount, tmp_path, out, plugin):
    disk = mount("-t tmpfs -o size=256k", "tmpfs", tmp_path / "disk")
    workflow = study(out, ("01",), sub01={"action": "fill"})
    outcome = run(workflow, plugin, work_dir=disk)
    assert [failure.message[:16] for failure in outcome.failures] == ["The disk is full"]
    assert not list(disk.rglob(".partial-*"))
    mount("-o remount,size=64m", "tmpfs", disk)
    assert not run(study(out, ("01",)), work_dir=disk).failures
    assert (out / "group.txt").read_text() == "11.0"
