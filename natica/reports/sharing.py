"""What the report says of the responses that subjects share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from natica._util.wording import count, listing
from natica.outputs.naming import with_order
from natica.outputs.results import Outputs
from natica.reports.blocks import Block, fold, heading, table
from natica.reports.courses import clock
from natica.reports.differences import QUESTION, coupling_rows, coupling_table, of_coupling
from natica.reports.names import FOR_DOUBTS, described, doubts, maps_of, where

if TYPE_CHECKING:
    from natica.reports.view import View

STRONGLY_SHARED, LITTLE_EXPLAINED = 0.15, 0.1
_MOST_TOLD, _MOST_MOMENTS = 5, 3


def isc_rows(outputs: Outputs, desc: str) -> pd.DataFrame:
    """The most shared first, or none. The first column names a component or a region."""
    rows = outputs.table(desc, "metrics") if outputs.has(desc, "metrics") else pd.DataFrame()
    if "isc_p_fwe" not in rows or rows["isc_p_fwe"].isna().all():
        return pd.DataFrame()
    rows = rows.filter(regex="^(component$|region$|isc)").sort_values("isc", ascending=False)
    return described(rows, outputs, maps_of(desc))


def unexplained(rows: pd.DataFrame) -> pd.DataFrame:
    if "isc_explained" not in rows:
        return rows[:0]
    return rows[(rows["isc"] >= STRONGLY_SHARED) & (rows["isc_explained"] < LITTLE_EXPLAINED)]


def tell_sharing(view: "View", host: str) -> None:
    """Without features these are the findings. A sweep is told at the order that shares most."""
    outputs, alpha = view.outputs, view.settings.alpha
    tables = {order: isc_rows(outputs, with_order(host, order)) for order in outputs.orders(host)}
    if not (tables := {order: rows for order, rows in tables.items() if len(rows)}):
        return
    order = max(tables, key=lambda one: tables[one]["isc"].iloc[0])
    rows, desc = tables[order], with_order(host, order)
    shared, at = rows[rows["isc_p_fwe"] < alpha], "" if order is None else f" at order {order}"
    unit = "network" if rows.columns[0] == "component" else "region"
    held_out = "held-out " if view.settings.reduction == "shared" else ""
    best = next(rows.itertuples())
    evidence = f"{held_out}ISC = {best.isc:.2f}; isc_p_fwe = {best.isc_p_fwe:.2g}"
    lines = [f"Subjects share no {unit}'s response. The closest is {best[1]}{at} ({evidence})."]
    if len(shared):
        sizes = " to ".join(dict.fromkeys(f"{one:.2f}" for one in shared["isc"].iloc[[-1, 0]]))
        lines = [
            f"The stimulus drives {len(shared)} of {count(len(rows), unit)}{at}: subjects share "
            f"their responses ({held_out}ISC {sizes}; isc_p_fwe < {alpha:g})."
        ]
    if not outputs.has(desc, "features"):
        view.part.findings += [*lines, *_networks(outputs, desc, shared, held_out)]
    else:
        view.part.answer("Shared", [*lines, *_left_to_explain(shared, unit)])
    if host != "ica":  # whose own section tells these, with the features'
        view.part.answer(QUESTION, of_coupling(coupling_rows(outputs, desc), alpha, at))


def _networks(outputs: Outputs, desc: str, shared: pd.DataFrame, held_out: str) -> Iterator[str]:
    moments = outputs.table(desc, "moments")
    for row in shared.head(_MOST_TOLD).itertuples():
        own, peaks = moments[moments.iloc[:, 0] == row[1]], ""
        if len(own):
            runs = moments["run"].nunique() > 1
            times = (moment_of(one, runs) for one in own.head(_MOST_MOMENTS).itertuples())
            peaks = f" It responds most at {', '.join(times)}."
        yield f"{row[1]}{where(row)} is shared ({held_out}ISC = {row.isc:.2f}).{peaks}{doubts(row)}"


def moment_of(row: Any, with_run: bool) -> str:
    return clock(row.time) + (f" of run {row.run}" if with_run else "")


def _left_to_explain(shared: pd.DataFrame, unit: str) -> Iterator[str]:
    if "isc_explained" not in shared or shared.empty:
        return
    best = next(shared.sort_values("isc_explained", ascending=False).itertuples())
    yield f"The features explain at most {best.isc_explained:.0%} of a shared response ({best[1]})."
    if len(left := unexplained(shared)):
        named = (f"{row[1]}{where(row)} (ISC = {row.isc:.2f})" for row in left.itertuples())
        yield (
            f"Strongly shared, but under {LITTLE_EXPLAINED:.0%} explained, and so the {unit}s to "
            f"look at next: {listing(named, _MOST_TOLD)}."
        )


def sharing_blocks(outputs: Outputs, desc: str, alpha: float) -> list[Block]:
    if (rows := isc_rows(outputs, desc)).empty:
        return []
    caption = "Inter-subject correlation (ISC). Judge it by isc_p_fwe."
    if "isc_explained" in rows:
        caption += " isc_explained is the share of it that the features predict in held-out time."
    shown = rows.drop(columns=list(FOR_DOUBTS), errors="ignore")
    blocks = [heading("What subjects share"), table(shown, caption)]
    moments = outputs.table(desc, "moments").dropna(axis=1, how="all")
    if len(moments):
        caption = (
            "The highest peaks of each shared response. time is the second of the stimulus that "
            "it responds to, and peak_time that of the peak."
        )
        highest = moments.groupby(moments.columns[0]).head(_MOST_MOMENTS)
        blocks.append(fold("Moments", [table(highest, caption)]))
    if outputs.has(desc, "subjects"):
        caption = (
            "Each subject's r with the mean of the others, over all shared responses; and the "
            "seconds by which it comes later than they do."
        )
        subjects = outputs.table(desc, "subjects").sort_values(["flag", "r"]).fillna({"flag": ""})
        blocks.append(fold("How each subject follows the others", [table(subjects, caption)]))
    if not desc.startswith("ica") and (tested := coupling_rows(outputs, desc)) is not None:
        blocks.append(coupling_table(tested, alpha))
    return blocks
