"""Loaded into each Python process of a command under test, its workers and jobs included.

It notes the process in NATICA_TEST_WATCH, and notes and refuses any use of the network. A process
that opens a path matching NATICA_TEST_HOLD says so there, and waits to be stopped.
"""

import os
import re
import sys
import time
from pathlib import Path

_WATCH = Path(os.environ["NATICA_TEST_WATCH"])
_HOLD = os.environ.get("NATICA_TEST_HOLD")
_NETWORK = {"connect", "sendto", "sendmsg", "getaddrinfo", "gethostbyname", "gethostbyaddr"}


def _note(name, line):
    with (_WATCH / name).open("a") as file:
        file.write(f"{line}\n")


def _audit(event, arguments):
    if event.startswith("socket.") and event.removeprefix("socket.") in _NETWORK:
        _note("network", f"{event} {arguments}")
        raise OSError("the network is out of bounds")
    if _HOLD and event == "open" and re.search(_HOLD, str(arguments[0])):
        _note("held", os.getpid())
        time.sleep(300)


_note("jobs", os.environ.get("SLURM_JOB_ID", ""))
sys.addaudithook(_audit)
