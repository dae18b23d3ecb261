"""What components and regions have alike: ISC, its moments, and what to be cautious of."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from natica.outputs.results import Outputs
from natica.reports import credit
from natica.reports.networks.model import Effect, Network
from natica.reports.sharing import isc_rows, unexplained
from natica.settings import Settings

_MOST_SHARED, _MOST_UNEXPLAINED, _MOST_MOMENTS = 8, 3, 5


class Shares:
    """The tables of one ``desc`` on what subjects share; empty where it has none."""

    def __init__(self, outputs: Outputs, desc: str, settings: Settings) -> None:
        self.rows, self._settings = isc_rows(outputs, desc), settings
        self._has_features = outputs.has(desc, "features")
        if len(self.rows):
            self._each, self._moments = (outputs.table(desc, one) for one in ("isc", "moments"))

    def to_show(self) -> Iterator[tuple[str, str, bool]]:
        """Names, each with its claim and whether that is a finding."""
        if self.rows.empty:
            return
        shared = self.rows[self.rows["isc_p_fwe"] < self._settings.alpha]
        if self._has_features:
            for name in unexplained(shared).iloc[:_MOST_UNEXPLAINED, 0]:
                yield name, "is driven by the stimulus, but hardly by these features", False
        elif len(shared):
            yield from (
                (n, "is driven by the stimulus", True) for n in shared.iloc[:_MOST_SHARED, 0]
            )
        else:
            yield self.rows.iloc[0, 0], "is the most shared, but not significantly", False

    def add_to(self, network: Network, name: str) -> None:
        if self.rows.empty or (own := self.rows[self.rows.iloc[:, 0] == name]).empty:
            return
        row = next(own.itertuples())
        kind = "held-out ISC" if self._settings.reduction == "shared" else "ISC"
        each = self._each[self._each.iloc[:, 1] == name]
        network.isc = Effect(
            kind,
            row.isc,
            "isc_p_fwe",
            row.isc_p_fwe,
            subjects=points(each, "isc"),
            of_subjects=kind,
        )
        network.moments = self._moments[self._moments.iloc[:, 0] == name].head(_MOST_MOMENTS)
        if pd.notna(share := getattr(row, "isc_explained", float("nan"))):
            text = f"{1 - share:.0%} of the shared response; the features explain {share:.0%}"
            network.facts.append(("Left to explain", text))


def points(rows: pd.DataFrame, column: str = "r") -> dict[str, float]:
    known = rows.dropna(subset=column)
    return dict(zip(known["participant_id"].str.removeprefix("sub-"), known[column], strict=True))


def remark_on(row: Any, settings: Settings) -> str:
    """Whether the feature has credit of its own, where there are others."""
    if (
        not getattr(row, "n_allowed_for", 0)
        or pd.isna(row.p_unique)
        or row.p_study >= settings.alpha
    ):
        return ""
    holds = "also" if credit.has_credit(row, settings.alpha) else "not significant"
    return f"{holds} given the other features (p_unique = {row.p_unique:.2g})"


def cautions_on(row: Any, notices: list[str], settings: Settings, parts: str) -> Iterator[str]:
    """Of one finding: its firmness and its timing."""
    if settings.select_by != "p_study":
        return
    for text in credit.firmness(row, parts).split(" Caution: ")[1:]:
        yield f"With {row.feature}, {text}"
    named = re.compile(rf"best lag for (.*, )?{re.escape(row.feature)}(,| is| and)")
    timing = [text for text in notices if named.search(text)]
    yield from timing
    low, high = settings.lags
    if not timing and low < high and getattr(row, "lag", None) in (low, high):
        yield f"The lag for {row.feature}, {row.lag:+g} s, is the furthest that was tried."
