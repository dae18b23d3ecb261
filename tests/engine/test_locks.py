import errno
import fcntl
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from natica import InputError
from natica.engine import exclusive, lock_folder, locks

HOLDER = """
import fcntl, os, platform, sys, time
from natica.engine import lock_folder, locks
locks.HEARTBEAT_SECONDS = 0.05
if sys.argv[2] == "flock does not reach":
    fcntl.flock = lambda *args: None
    platform.node = lambda: "elsewhere"
with lock_folder(sys.argv[1], None):
    if os.fork():
        print(flush=True)
        time.sleep(100)
    sys.stdin.read()  # a child that outlives the holder
    os._exit(0)
"""
subjects = st.none() | st.sets(st.sampled_from(["01", "02", "1", "x"]), min_size=1)


@pytest.fixture(params=["flock", "no flock"])
def file_system(request, monkeypatch):
    def unsupported(*args):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "no flock":
        monkeypatch.setattr(fcntl, "flock", unsupported)
        monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.2)


@given(subjects, subjects)
def test_only_disjoint_runs_share_a_folder(tmp_path_factory, first, second):
    folder = tmp_path_factory.mktemp("locked")
    with lock_folder(folder, first):
        if first and second and not first & second:
            with lock_folder(folder, second):
                assert len(list(folder.iterdir())) == 2
        else:
            with pytest.raises(InputError), lock_folder(folder, second):
                pass
    assert not list(folder.iterdir())


def test_a_conflict_names_the_holder(tmp_path, file_system):
    named = pytest.raises(InputError, match=f"process {os.getpid()} on .*sub-01, sub-02")
    with lock_folder(tmp_path, ["02", "01"]), named, lock_folder(tmp_path, ["02"]):
        pass


@pytest.mark.parametrize("where", ["same host", "flock does not reach"])
def test_a_lock_ends_with_its_holder(tmp_path, launch, monkeypatch, where):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.2)
    holder = launch(sys.executable, "-c", HOLDER, tmp_path, where, stdin=subprocess.PIPE)
    holder.stdout.readline()
    with pytest.raises(InputError, match=f"process {holder.pid} "), lock_folder(tmp_path, ["01"]):
        pass
    holder.kill()
    holder.wait()
    with lock_folder(tmp_path, None):
        assert len(list(tmp_path.iterdir())) == 1


def test_exclusive_loses_no_update(tmp_path, file_system):
    counter = tmp_path / "a [b].txt"
    counter.write_text("0")

    def add_one(_):
        with exclusive(counter):
            count = int(counter.read_text())
            time.sleep(0.001)
            counter.write_text(str(count + 1))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add_one, range(80)))
    assert counter.read_text() == "80"
    assert list(tmp_path.iterdir()) == [counter]


def test_an_error_within_the_lock_is_not_taken_for_the_locks(tmp_path):
    with pytest.raises(FileNotFoundError), lock_folder(tmp_path, None):
        (tmp_path / "missing").read_text()


def test_an_unwritable_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"), lock_folder(tmp_path / "file", None):
        pass
