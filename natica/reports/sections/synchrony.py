"""Inter-subject correlation over time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from natica.outputs.naming import with_order
from natica.reports.blocks import heading, table
from natica.reports.courses import clock
from natica.reports.figures.canvas import BLUE, GREY, chart, label, panels
from natica.reports.names import FOR_DOUBTS, described, where
from natica.reports.view import View

_MOST_TOLD, _MOST_DRAWN = 3, 6


def _rows(view: View, order: int | None) -> pd.DataFrame:
    """The clearest first; empty without features."""
    if not view.outputs.has(desc := with_order("synchrony", order), "correlations"):
        return pd.DataFrame()
    rows = view.outputs.table(desc, "correlations").dropna().sort_values(["p_study", "p"])
    maps = "matched" if view.settings.has_own_components else "ica"
    return described(rows, view.outputs, with_order(maps, order))


def tell(view: View) -> None:
    tables = [_rows(view, n).assign(order=n or 0) for n in view.outputs.orders("synchrony")]
    if len(rows := pd.concat(tables)):
        view.part.answer(
            "Synchrony", _told(rows.sort_values(["p_study", "p"]), view.settings.alpha)
        )


def _told(rows: pd.DataFrame, alpha: float) -> Iterator[str]:
    passed = rows[rows["p_study"] < alpha]
    for row in (passed.head(_MOST_TOLD) if len(passed) else rows.head(1)).itertuples():
        name = f"{row[1]}{where(row)}{f' at order {row.order}' if row.order else ''}"
        evidence = f"(r = {row.r:.2f}; p_study = {row.p_study:.2g})"
        if len(passed):
            yield (
                f"ISC in {name} {'rises' if row.r > 0 else 'falls'} with {row.feature} {evidence}."
            )
        else:
            yield f"ISC follows no feature. The closest is {name} with {row.feature} {evidence}."
    if len(passed) > _MOST_TOLD:
        yield f"The table has {len(passed) - _MOST_TOLD} more."


def draw(view: View) -> None:
    for order in view.outputs.orders("synchrony"):
        series, rows = (
            view.outputs.table(with_order("synchrony", order), "timeseries"),
            _rows(view, order),
        )
        if series.shape[1] < 4 or series.empty:
            continue
        ranked = rows.iloc[:, 0] if len(rows) else series.iloc[:, 3:].mean().nlargest(99).index
        title = "Synchrony" + (f" at order {order}" if order else "")
        names = list(dict.fromkeys(ranked))[:_MOST_DRAWN]
        view.part.detail += [heading(title), _over_time(series, names, view.settings.synchrony)]
        if len(rows):
            caption = (
                "The clearest correlations of synchrony with a feature. Judge them by p_study."
            )
            shown = rows.drop(columns=list(FOR_DOUBTS), errors="ignore").head(12)
            view.part.detail.append(table(shown, caption))


@chart
def _over_time(series: pd.DataFrame, names: list[str], seconds: float | None) -> tuple[Figure, str]:
    figure, axes = panels(len(names), 1, 1.0 + 0.5 / len(names))
    joins = np.flatnonzero(series["run"].to_numpy()[1:] != series["run"].to_numpy()[:-1]) + 0.5
    ticks = np.linspace(0, len(series) - 1, 11).astype(int)
    for own, name in zip(axes, names, strict=True):
        own.plot(series.iloc[:, 3:][name].to_numpy(), color=BLUE)
        own.axhline(0, color=GREY, linewidth=0.6)
        for join in joins:
            own.axvline(join, color=GREY, linewidth=0.6)
        own.set_title(label(name), loc="left", fontsize=9)
        own.set(ylabel="ISC", xlim=(0, len(series) - 1))
        own.set_xticks(ticks, [clock(t) * (own is axes[-1]) for t in series["time"].iloc[ticks]])
    axes[-1].set_xlabel("time in the stimulus (min:s)")
    runs = " Vertical lines part the runs." if len(joins) else ""
    return figure, f"Inter-subject correlation in windows of {seconds:g} s.{runs}"
