"""How a headline speaks of a component: where it lies, and any reason to doubt it."""

from typing import Any

import pandas as pd

from natica.outputs.results import Outputs

FOR_DOUBTS = ("artefact_reason", "template_p", "iq")
"""What `described` adds for `doubts` alone, and tables leave out."""
_DESCRIPTION = ("component", "label", "artefact", *FOR_DOUBTS)
_MATCH_LEVEL = 0.05
_STABLE = 0.8


def described(rows: pd.DataFrame, outputs: Outputs, desc: str) -> pd.DataFrame:
    """``rows``, with what the metrics of ``desc`` say of each one's component."""
    if not outputs.has(desc, "metrics") or "component" not in rows:
        return rows
    metrics = outputs.table(desc, "metrics").rename(columns={"network": "component"})
    return rows.join(metrics.filter(_DESCRIPTION).set_index("component"), on="component")


def maps_of(desc: str) -> str:
    """The ``desc`` of the maps that a set of tests is about."""
    return desc.replace("common", "matched")


def where(row: Any) -> str:
    """Its label in brackets, to follow its name."""
    label = getattr(row, "label", None)
    return f" ({label})" if pd.notna(label) and label else ""


def doubts(row: Any) -> str:
    """Whole sentences, to follow a finding."""
    text = ""
    if pd.notna(flagged := getattr(row, "artefact", None)) and flagged:
        text += f" Caution: it looks like an artefact, as {row.artefact_reason}."
    if getattr(row, "template_p", 0) >= _MATCH_LEVEL:
        text += f" Caution: its template fits no better than chance (p = {row.template_p:.2g})."
    if getattr(row, "iq", 1) < _STABLE:
        text += f" Caution: the component is unstable (Iq = {row.iq:.2f})."
    return text
