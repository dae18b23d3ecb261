"""What the report says of differences in coupling to a feature, in ISC and in ISFC."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from natica.methods.infer.covariates import SLOPE
from natica.outputs.results import Outputs
from natica.reports.blocks import Block, table
from natica.reports.names import FOR_DOUBTS, described, doubts, maps_of, where

QUESTION = "Differences"
MOST_TOLD = 3


def coupling_rows(outputs: Outputs, desc: str) -> pd.DataFrame | None:
    """The clearest first. The first column names a component, a region or a cluster."""
    if not outputs.has(desc, "covariates"):
        return None
    rows = outputs.table(desc, "covariates").dropna(subset="p_fwe")
    return described(rows.sort_values(["p_fwe", "p"], kind="stable"), outputs, maps_of(desc))


def of_coupling(rows: pd.DataFrame | None, alpha: float, at: str = "") -> Iterator[str]:
    if rows is None:
        return
    unit = rows.columns[0]
    for (name, measure), own in rows.groupby(["covariate", measures(rows)]):
        # Of a category with several levels, the test of them all decides.
        own = own[own["f"].notna()] if own["f"].notna().any() else own
        passed = own[own["p_fwe"] < alpha]
        for row in passed.head(MOST_TOLD).itertuples():
            first = f"{row[1]}{where(row)}{at}"
            what = {
                "": f"How closely {first} follows {row.feature}",
                "isc": f"The inter-subject correlation of {first}",
                "isfc": f"The ISFC of {first} with {_partner(row, unit, measure)}",
            }[measure]
            yield f"{what} depends on {name} ({_evidence(row)}).{doubts(row)}"
        if len(passed) > MOST_TOLD:
            yield f"The table has {len(passed) - MOST_TOLD} more such effects of {name}."
        if passed.empty:
            row = next(own.itertuples())
            what = f"{measure.upper()}{at}" if measure else f"how {unit}s{at} follow the features"
            other = "" if measure == "isc" else f" with {_partner(row, unit, measure)}"
            yield (
                f"No effect of {name} was found on {what}. The closest is {row[1]}{other} "
                f"({_evidence(row)})."
            )


def measures(rows: pd.DataFrame) -> pd.Series:
    """``isc`` or ``isfc``, and an empty text for the correlation with a feature."""
    return rows["measure"].fillna("") if "measure" in rows else pd.Series("", rows.index)


def _partner(row: Any, unit: str, measure: str) -> str:
    return getattr(row, f"{unit}_b") if measure == "isfc" else row.feature


def _evidence(row: Any) -> str:
    lag = f", at a lag of {row.lag:+g} s" if abs(getattr(row, "lag", 0)) > 0 else ""
    if pd.notna(row.f):
        return f"F = {row.f:.1f}{lag}; p_fwe = {row.p_fwe:.2g}"
    contrast = f"{row.contrast}: " if row.contrast != SLOPE else ""
    return f"{contrast}t({row.dof}) = {row.t:.1f}{lag}; p_fwe = {row.p_fwe:.2g}"


def coupling_table(rows: pd.DataFrame, alpha: float) -> Block:
    ranks = rows.groupby(["covariate", measures(rows)]).cumcount()
    shown = rows[((rows["p_fwe"] < alpha) & (ranks < 20)) | (ranks < 3)]
    shown = shown.sort_values("covariate", kind="stable")
    shown = shown.drop(columns=[*FOR_DOUBTS, "measure"], errors="ignore")
    caption = (
        "The clearest effects on the correlation with a feature, on ISC and on ISFC, each given "
        "the other covariates. p_fwe is corrected within each of these three, not over covariates."
    )
    return table(shown.dropna(axis=1, how="all"), caption)
