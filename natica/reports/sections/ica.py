"""A decomposition: a subject's own, the group's, or a subject's share of that."""

import pandas as pd

from natica._util.wording import count
from natica.outputs.naming import with_order
from natica.outputs.results import Results
from natica.reports.blocks import fold, heading, table
from natica.reports.browser import Courses
from natica.reports.components import (
    describe_components,
    own_courses,
    selected_rows,
)
from natica.reports.courses import CourseReader
from natica.reports.differences import QUESTION
from natica.reports.figures.evoked import evoked_blocks
from natica.reports.grids import connectivity
from natica.reports.pooled import pooled_lags
from natica.reports.sections.covariates import covariate_blocks, covariate_findings
from natica.reports.sharing import sharing_blocks, tell_sharing
from natica.reports.verdict import group_verdict, subject_verdict
from natica.reports.view import View

_SAME_STIMULUS = 0.8


def tell(view: View) -> None:
    part, outputs = view.part, view.outputs
    if view.is_group:
        part.findings = group_verdict(outputs, view.settings, view.n_subjects, view.parts)
        tell_sharing(view, "ica")
        part.answer(QUESTION, covariate_findings(outputs, view.settings.alpha))
        return
    desc = with_order("ica", outputs.orders()[-1])
    part.findings = subject_verdict(outputs, view.settings)
    part.summary = count(outputs.sidecar(desc, "decomposition")["Order"], "component")
    if outputs.has(desc, "features"):
        part.features = list(outputs.table(desc, "features").columns)
        part.summary += f", {selected_rows(outputs, desc)['component'].nunique()} selected"


def draw(view: View) -> None:
    (_draw_group if view.is_group else _draw_subject)(view)


def _draw_subject(view: View) -> None:
    part, outputs, settings, orders = view.part, view.outputs, view.settings, view.outputs.orders()
    if len(orders) > 1 and settings.shares_components:
        tables = (selected_rows(outputs, with_order("ica", n)).assign(order=n) for n in orders)
        rows = pd.concat(tables).filter(["order", "component", "feature", "r", settings.select_by])
        part.detail.append(table(rows, "The selected components at every order."))
        orders = [n for n in orders if view.wanted(with_order("ica", n))] or orders[:1]
    for order in orders:
        desc = with_order("ica", order)
        blocks = describe_components(
            view, order, own_courses(outputs, desc), view.budget // len(orders)
        )
        blocks += [] if view.is_brief else evoked_blocks(outputs, desc, settings.alpha)
        part.detail += blocks if order is None else [fold(f"Order {order}", blocks)]


def _draw_group(view: View) -> None:
    part, outputs, results, orders = view.part, view.outputs, view.results, view.outputs.orders()
    for order in orders:
        desc = with_order("ica", order)
        blocks = describe_components(
            view, order, _mean_courses(results, desc), view.budget // len(orders)
        )
        blocks += evoked_blocks(outputs, desc, results.settings.alpha)
        blocks += sharing_blocks(outputs, desc, results.settings.alpha)
        blocks += pooled_lags(outputs, desc) + covariate_blocks(results, order, view.brain)
        if outputs.has(desc, "connectivity") and len(pairs := outputs.table(desc, "connectivity")):
            blocks += [heading("Connectivity"), connectivity(pairs)]
        part.detail += blocks if order is None else [fold(f"Order {order}", blocks)]


def _mean_courses(results: Results, desc: str) -> Courses:
    assert results.group
    labels = results.group.sidecar("analysis", "summary")["Subjects"]
    labels = [label for label in labels if label in results.subjects]
    names, reader = (
        results.group.table(desc, "metrics")["component"],
        CourseReader(results.group, results),
    )
    each = {
        name: reader.shared(desc, name) or reader.of_members(desc, dict.fromkeys(labels, (name, 1)))
        for name in names
    }
    first = each[names[0]]
    assert first
    values = pd.DataFrame({name: one.values for name, one in each.items() if one})
    times = first.axis.places + first.axis.stretches[0].start
    return Courses(times, values, pd.DataFrame(first.features), first.title)
