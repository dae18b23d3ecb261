"""How a headline speaks of a component: where it lies, and any reason to doubt it."""

from typing import Any

import pandas as pd

from natica.outputs.results import Outputs

FOR_DOUBTS = ("artefact_reason", "template_p", "iq")
"""What `described` adds for `doubts` alone, and tables leave out."""
_DESCRIPTION = ("component", "label", "artefact", *FOR_DOUBTS)
_CHECKS = {
    "edge_share": "the brain's edge",
    "csf_share": "the ventricles",
    "white_share": "white matter",
    "motion_r": "head motion",
    "high_frequency_share": "fast noise",
}
_MATCH_LEVEL = 0.05
_STABLE = 0.8


def described(rows: pd.DataFrame, outputs: Outputs, desc: str) -> pd.DataFrame:
    """``rows``, with what the metrics of ``desc`` say of each one's component."""
    if not outputs.has(desc, "metrics") or "component" not in rows:
        return rows
    metrics = outputs.table(desc, "metrics").rename(columns={"network": "component"})
    return rows.join(metrics.filter(_DESCRIPTION).set_index("component"), on="component")


def artefact_check(metrics: dict[str, Any]) -> str:
    """What the checks found in a component, and which of them could not be run."""
    if metrics["artefact"]:
        return f"likely: {metrics['artefact_reason']}"
    checked = [words for name, words in _CHECKS.items() if pd.notna(metrics.get(name))]
    lacking = [words for words in _CHECKS.values() if words not in checked]
    parts = {"not checked for": lacking, "no sign of": checked}
    return "; ".join(f"{verb} {', '.join(words)}" for verb, words in parts.items() if words)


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


def peak_place(cluster: Any, name: str = "") -> str:
    """Where a row of clusters peaks: its region, or its coordinates with any ``name`` for them."""
    if pd.notna(region := getattr(cluster, "region", None)):
        return str(region)
    own = getattr(cluster, "peak_region", None)
    name = name or (own if isinstance(own, str) else "")
    if pd.isna(cluster.x):
        return name or f"cluster {cluster.cluster}"
    coordinates = f"{cluster.x:z.0f} {cluster.y:z.0f} {cluster.z:z.0f} mm"
    return f"{name}, {coordinates}" if name else coordinates
