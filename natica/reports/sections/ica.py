"""A decomposition: a subject's own, the group's, or a subject's share of that."""

import pandas as pd

from natica._util.wording import count
from natica.methods.arrays import zscore
from natica.outputs.naming import with_order
from natica.outputs.results import Outputs, Results
from natica.reports.blocks import Block, fold, heading, paragraph, show, table
from natica.reports.brain import Brain
from natica.reports.browser import THRESHOLD, Courses
from natica.reports.components import (
    Section,
    describe_components,
    own_courses,
    selected_rows,
)
from natica.reports.figures import charts
from natica.reports.figures.evoked import evoked_blocks
from natica.reports.grids import connectivity
from natica.reports.names import where
from natica.reports.pooled import DESCRIPTIVE, at_order, pooled_lags, subject_bars
from natica.reports.sections.covariates import QUESTION, covariate_blocks, covariate_findings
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
        rows = [selected_rows(outputs, with_order("ica", one)).assign(order=one) for one in orders]
        part.detail.append(table(pd.concat(rows), "The selected components at every order."))
        orders = orders[:1]
    for order in orders:
        courses, budget = own_courses(outputs, with_order("ica", order)), view.budget // len(orders)
        section = describe_components(
            outputs, order, view.brain, courses, settings.pass_band, budget, view.is_brief
        )
        pictures = []
        if not view.is_brief:
            pictures = _selected_pictures(outputs, order, section, view.brain, settings.select_by)
            section.blocks.extend(evoked_blocks(outputs, with_order("ica", order), settings.alpha))
        if order is None:
            part.lead += pictures
            part.detail += section.blocks
        else:
            part.detail.append(fold(f"Order {order}", pictures + section.blocks))


def _selected_pictures(
    outputs: Outputs, order: int | None, section: Section, brain: Brain, by: str
) -> list[Block]:
    desc, blocks = with_order("ica", order), []
    runs = outputs.sidecar("analysis", "summary")["Runs"]
    for row in section.shown.itertuples():
        r = row.r_lag if by == "p_study" else row.r
        caption = (
            f"{outputs.name}, {row.component}{where(row)}: r = {r:.2f} with {row.feature}, "
            f"{by} = {show(getattr(row, by))}. Shown beyond |z| = {THRESHOLD}."
        )
        course = outputs.table(desc, "mixing")[row.component].to_numpy()
        feature = outputs.table(desc, "features")[row.feature].to_numpy()
        blocks += [
            brain.slices(section.maps[row.component], THRESHOLD, "z", caption),
            charts.time_course(course, feature, row.feature, runs),
        ]
    return blocks


def _draw_group(view: View) -> None:
    part, outputs, brain, results = view.part, view.outputs, view.brain, view.results
    orders = outputs.orders()
    strengths = [selected_rows(outputs, with_order("ica", o))["r"].abs().max() for o in orders]
    leading = orders[pd.Series(strengths, dtype=float).fillna(0).argmax()]
    for order in orders:
        desc, band = with_order("ica", order), results.settings.pass_band
        courses, budget = _mean_courses(results, desc), view.budget // len(orders)
        section = describe_components(outputs, order, brain, courses, band, budget)
        pictures = _group_pictures(section, order, brain, results)
        if order == leading:
            part.lead, pictures = pictures, []
        blocks = pictures + section.blocks + [paragraph(DESCRIPTIVE)] * (len(section.selected) > 0)
        blocks += evoked_blocks(outputs, desc, results.settings.alpha)
        blocks += sharing_blocks(outputs, desc, results.settings.alpha)
        blocks += pooled_lags(outputs, desc) + covariate_blocks(results, order, brain)
        if outputs.has(desc, "connectivity") and len(pairs := outputs.table(desc, "connectivity")):
            blocks += [heading("Connectivity"), connectivity(pairs)]
        part.detail += blocks if order is None else [fold(f"Order {order}", blocks)]


def _mean_courses(results: Results, desc: str) -> Courses:
    """Over the subjects whose features show that they had the first one's stimulus and timing."""
    assert results.group
    members = results.group.sidecar("analysis", "summary")["Subjects"]
    labels = [label for label in members if label in results.subjects]
    first, *others = (own_courses(results.subjects[label], desc) for label in labels)

    def is_alike(other: Courses) -> bool:
        a, b = first.features, other.features
        if a is None or b is None or a.shape != b.shape:
            return False
        return bool((zscore(a.to_numpy()) * zscore(b.to_numpy())).mean() > _SAME_STIMULUS)

    alike = [first, *filter(is_alike, others)]
    title = f"Mean of {len(alike)} subjects" if alike[1:] else f"Time course in sub-{labels[0]}"
    mean = sum(zscore(one.components.to_numpy()) for one in alike)
    components = pd.DataFrame(mean, columns=first.components.columns)
    return Courses(first.times, components, first.features, title)


def _group_pictures(
    section: Section, order: int | None, brain: Brain, results: Results
) -> list[Block]:
    blocks = []
    for row in section.shown.itertuples():
        name = f"{row.component}{where(row)}{at_order(order)}"
        caption = f"The group's {name}, which follows {row.feature}."
        chosen = dict.fromkeys(results.subjects, (row.component, 1))
        blocks += [
            brain.slices(section.maps[row.component], THRESHOLD, "z", caption),
            subject_bars(results, with_order("ica", order), chosen, row.feature),
        ]
    return blocks
