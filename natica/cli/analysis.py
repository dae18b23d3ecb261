"""One analysis from start to end: check, claim the folders, run, record, report."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from nipype import Workflow

from natica import engine
from natica._util.paths import is_writable
from natica.cli import terminal
from natica.cli.display import progress
from natica.cli.ledger import Ledger, check_folder
from natica.engine.graph import flatten
from natica.engine.running import check_execution
from natica.errors import InputError
from natica.geometry import mni
from natica.geometry.anatomy import holds_a_brain
from natica.geometry.standard_atlases import standard_atlas
from natica.inputs.account import preview
from natica.interfaces.cache import code_digest
from natica.methods.separate.fastica_step import check_kernel
from natica.outputs.naming import LOGS
from natica.outputs.record import PREVIEW, RECORD, REPORT
from natica.reports.inputs import titled_facts, write_preview
from natica.reports.page import write_report
from natica.settings import Settings
from natica.settings.plugins import STOCK_PLUGINS
from natica.workflows import init_natica_wf, plan_analysis
from natica.workflows.context import Analysis
from natica.workflows.declarations import declared_outputs
from natica.workflows.stimulus import rehearse_features

_JOB_CPUS = 4
_TEMPORARY_WORK = (
    "No work folder can be made beside OUT, so a temporary one is used. "
    "Give --work-dir if a later run should reuse this one's work."
)


def analyse(
    data: Path, out: Path, level: str, settings: Settings, explain: Callable[[str], str] = str
) -> int:
    """Returns the exit code. ``explain`` adds to a message where its options were set."""
    data, out = data.expanduser().absolute(), out.expanduser().resolve()
    work = _work_dir(out, settings)
    check_folder(out, data, settings)
    n_cpus = settings.nprocs or _default_cpus(settings)
    with progress():
        analysis = plan_analysis(data, out, settings, level=level, n_threads=n_cpus)
    workflow = init_natica_wf(analysis=analysis)
    n_runs = sum(len(subject.runs) for subject in analysis.study.subjects)
    terminal.say(f"{settings.workflow}: {len(analysis.labels)} subject(s), {n_runs} run(s)")
    terminal.warn(map(explain, analysis.notices))
    if settings.dry_run:
        check_execution(flatten(workflow), settings, work)
        rehearse_features(analysis.study, settings)
        return _dry_run(workflow, analysis)

    with ExitStack() as stack:
        for folder in (out, out / LOGS):
            stack.callback(_remove_if_empty, folder)
        if _has_no_room(work, settings):
            work = Path(stack.enter_context(TemporaryDirectory(prefix="natica-work-"))).resolve()
            terminal.warn([_TEMPORARY_WORK])
        labels = None if analysis.plan.joins_subjects else analysis.labels
        stack.enter_context(engine.lock_folder(out / LOGS, labels))
        stack.enter_context(engine.lock_folder(engine.open_work_dir(work), labels))
        ledger = Ledger(analysis, data, declared_outputs(workflow))
        outcome = _run(workflow, analysis, ledger, work)
        if ledger.is_refused(outcome):
            ledger.withdraw()
            return 2
        _report(analysis, work)
    return 1 if outcome.failures else 0


def _default_cpus(settings: Settings) -> int:
    """A job has several CPUs only if it asks for them."""
    if settings.plugin == "SLURM" or any("{cpus}" in pair for pair in settings.plugin_args):
        return _JOB_CPUS
    return 1 if settings.plugin in STOCK_PLUGINS else engine.available_cpus()


def _run(workflow: Workflow, analysis: Analysis, ledger: Ledger, work: Path) -> engine.Outcome:
    settings = analysis.settings
    with progress() as show:

        def on_event(event: engine.Event) -> None:
            # Not sooner: until its first step, the engine may still refuse the settings.
            if not ledger.has_begun:
                ledger.begin()
                terminal.warn(engine.write_graph(workflow, analysis.out_dir / LOGS))
            show(event)

        outcome = engine.run_workflow(
            workflow,
            work_dir=work,
            plugin=settings.plugin,
            nprocs=settings.nprocs,
            mem_gb=settings.mem_gb,
            sbatch_args=settings.sbatch_args,
            max_jobs=settings.max_jobs,
            plugin_args=settings.plugin_args,
            on_event=on_event,
            on_progress=show.on_progress,
            preloads=_preloads(analysis),
        )
    for failure in outcome.failures:
        log = f" (log: {failure.log})" if failure.log and not failure.bad_input else ""
        terminal.warn([f"{terminal.name_of(failure.step)}: {failure.message}{log}"], "error")
    ledger.end(outcome, work)
    return outcome


def _preloads(analysis: Analysis) -> list[Callable[[], object]]:
    """Each takes half a second to load, which a small study would otherwise wait for."""
    settings, grid = analysis.settings, analysis.study.subjects[0].runs[0].scan.grid
    is_fastica = settings.algorithm in ("fastica", "semi-blind")
    needs_kernel = is_fastica and settings.decomposes and not settings.has_given_maps
    loads: list[Callable[[], object]] = [check_kernel] if needs_kernel else []
    if settings.decomposes and holds_a_brain(grid):
        loads += [partial(mni.zones_at, np.zeros((1, 3))), partial(standard_atlas, grid)]
    return [*loads, _load_report]


def _load_report() -> None:
    """Matplotlib loads its fonts and its backend only when it first draws."""
    from natica.reports.figures.canvas import chart, panels

    import_module("natica.reports.drawing")
    import_module("jinja2")
    chart(lambda: (panels(1, 1, 2)[0], ""))()


def _report(analysis: Analysis, work: Path) -> None:
    out = analysis.out_dir
    n_procs = analysis.n_threads if analysis.settings.plugin.endswith("MultiProc") else 1
    with engine.exclusive(out / REPORT):
        report = write_report(out, cache=work / "report", salt=code_digest(), n_procs=n_procs)
    terminal.warn(notice for notice in report.warnings if notice not in analysis.notices)
    for line in [*report.findings, f"Report: {report.path}"]:
        terminal.say(line)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _work_dir(out: Path, settings: Settings) -> Path:
    work = (settings.work_dir or out.parent / f"{out.name}-work").resolve()
    if not (is_writable(work) or _has_no_room(work, settings)):
        cause = "cannot write the work folder"
        raise InputError(work, cause, "Give another --work-dir.")
    if work == out:
        cause = "it is OUT, which is for sharing, and the work folder is not"
        raise InputError("--work-dir", cause, "Give another folder.")
    return work


def _has_no_room(work: Path, settings: Settings) -> bool:
    """As in a container, where OUT is often the one folder that can be written."""
    is_local = settings.plugin not in ("SLURM", *STOCK_PLUGINS)
    is_refused = work.parent.exists() and not work.exists() and not os.access(work.parent, os.W_OK)
    return is_refused and is_local and settings.work_dir is None


def _dry_run(workflow: Workflow, analysis: Analysis) -> int:
    out, seen = analysis.out_dir, preview(analysis.study, analysis.settings)
    notices = dict.fromkeys([*analysis.notices, *seen.notices])
    # The graph of an analysis that is already there stays as it is.
    folder = out / LOGS / "dry-run" if (out / RECORD).exists() else out / LOGS
    terminal.warn(engine.write_graph(workflow, folder))
    page = write_preview(folder / PREVIEW, seen.accounts, notices)
    terminal.warn(notice for notice in notices if notice not in analysis.notices)
    terminal.show_runs(titled_facts(seen.accounts), PREVIEW)
    terminal.show_plan(engine.plan(workflow))
    terminal.say(f"Every input is in order. The graph is in {folder}")
    terminal.say(f"Check each run's files and features in {page}")
    return 0
