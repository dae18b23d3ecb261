"""Drawing the report's parts, on several processes."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import pandas as pd

from natica.methods.arrays import one_blas_thread
from natica.outputs.naming import GROUP
from natica.outputs.results import Outputs, Results
from natica.reports.blocks import Part
from natica.reports.cards import MOST_CARDS, card
from natica.reports.headline import leading_outputs
from natica.reports.networks import networks_in
from natica.reports.networks.model import Network
from natica.reports.sections import sections_of
from natica.reports.view import View

_MOST_PROCESSES = 8
_OF_A_SUBJECT = 3
_WORK: list[Callable[[], Part]] = []
"""Workers inherit it, so that nothing large has to be sent to them."""


class _Remembering(Outputs):
    """Several sections read the same tables."""

    def table(self, desc: str, suffix: str) -> pd.DataFrame:
        read = vars(self).setdefault("_read", {})
        if (desc, suffix) not in read:
            read[desc, suffix] = super().table(desc, suffix)
        return read[desc, suffix].copy()


def draw_parts(results: Results, outputs: list[Outputs], n_procs: int) -> list[Part]:
    n_procs, networks = min(n_procs, len(outputs), _MOST_PROCESSES), []
    if leading := leading_outputs(results):
        with suppress(Exception):  # its own part will say what went wrong
            networks = networks_in(leading, results)[:MOST_CARDS]
    # The first is drawn here, so that forked workers inherit its imports and its template.
    _WORK[:] = [partial(_draw, results, networks, one) for one in outputs]
    first = [_WORK[-1]()]
    if n_procs < 2 or sys.platform != "linux":
        return [*map(_do, range(len(outputs) - 1)), *first]
    with ProcessPoolExecutor(
        n_procs, multiprocessing.get_context("fork"), _end_with_parent
    ) as pool:
        return [*pool.map(_do, range(len(outputs) - 1)), *first]


def _do(number: int) -> Part:
    return _WORK[number]()


def _end_with_parent() -> None:
    """A pool's workers would wait for ever after their command was killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _draw(results: Results, networks: list[Network], outputs: Outputs) -> Part:
    part = Part("Group" if outputs.name == GROUP else outputs.name)
    for desc, suffix in sorted(outputs.paths, key=lambda key: key[0] != "analysis"):
        if suffix in ("summary", "decomposition"):
            part.notices += outputs.sidecar(desc, suffix).get("Notices", [])
    view = View(part, _Remembering(**vars(outputs)), results, networks)
    with one_blas_thread():
        for section in sections_of(outputs):
            if hasattr(section, "tell"):
                section.tell(view)
            if hasattr(section, "draw"):
                with part.drawing():
                    section.draw(view)
        with part.drawing():
            if outputs is not leading_outputs(results):
                own = [] if view.is_brief or view.is_group else networks_in(outputs, results)
                networks = [one for one in own if one.is_finding][:_OF_A_SUBJECT]
            elif not networks:
                networks = networks_in(outputs, results)
            part.lead = [card(one, outputs, view.brain, view.settings.alpha) for one in networks]
    part.notices += part.failures()
    return part
