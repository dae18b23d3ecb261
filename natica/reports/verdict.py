"""The report's headline: each finding once, or else how close the study came."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from natica._util.wording import count
from natica.geometry.base import Geometry
from natica.methods.infer.verdict import detectable
from natica.outputs.earlier import peaks
from natica.outputs.naming import with_order
from natica.outputs.results import Outputs
from natica.reports import credit
from natica.reports.names import described, doubts, peak_place, where
from natica.settings import Settings

_ONE_SUBJECT_ADVICE = "a longer stimulus, fewer features (--feature-columns), or more subjects"
_GROUP_ADVICE = (
    "a longer stimulus or fewer features, chosen beforehand (--feature-columns). More subjects "
    "help little, because a chance correlation with one stimulus repeats in all of them"
)


def subject_verdict(outputs: Outputs, settings: Settings) -> list[str]:
    rows = all_orders(outputs, "ica", "correlations")
    if rows.empty:
        return []
    lines = _findings(rows, all_orders(outputs, "ica", "evoked"), settings, parts_of([outputs]))
    return [f"{outputs.name}: {line}" for line in lines] or [
        f"No component of {outputs.name} follows a feature.",
        *_near_miss(rows, settings, _ONE_SUBJECT_ADVICE),
    ]


def group_verdict(
    outputs: Outputs, settings: Settings, n_subjects: int, parts: str = "parts"
) -> list[str]:
    """Of components that subjects share; empty without a stimulus."""
    rows = all_orders(outputs, "ica", "correlations")
    if rows.empty:
        return []

    def claim(row: Any) -> str:
        is_vote = settings.select_by != "p_study"
        return _follows(
            row, settings, f" in {row.n_subjects} of {n_subjects} subjects" if is_vote else ""
        )

    lines = _findings(rows, all_orders(outputs, "ica", "evoked"), settings, parts, claim)
    return lines or _nothing(rows, settings)


def parts_of(subjects: Iterable[Outputs]) -> str:
    """What the stimulus is cut into, to see whether a finding holds throughout."""
    several = {len(one.sidecar("analysis", "summary")["Runs"]) > 1 for one in subjects}
    return "parts" if len(several) != 1 else "runs" if several.pop() else "halves"


def _findings(
    rows: pd.DataFrame,
    evoked: pd.DataFrame,
    settings: Settings,
    parts: str,
    claim: Callable[[Any], str] | None = None,
) -> list[str]:
    """Those of features, and then the evoked responses that they do not already tell."""
    if settings.select_by != "p_study":
        rows, evoked = (
            rows.drop(columns=["p_unique", "n_parts", "rests_on"], errors="ignore"),
            evoked[:0],
        )
    responses = {
        (row.order, row.component, row.event): row
        for _, own in (evoked.groupby("order") if len(evoked) else ())
        for row in peaks(own, settings.alpha).itertuples()
    }
    shown, lines = list(once(rows[rows["selected"]], settings)), []
    for row, clause in credit.with_credit(shown, rows, settings.alpha):
        peak = _peak(evoked, row)
        lines.append(
            (claim(row) if claim else _follows(row, settings))
            + f"{clause}{_other_orders(rows, row)}."
            + (f" The response peaks at {credit.peak_of(peak)}." if peak else "")
            + f"{credit.firmness(row, parts)}{doubts(row)}"
        )
    orders = {row.feature: row.order for row in shown}
    told = {(row.order, row.component, row.feature) for row in shown}
    for key, row in sorted(responses.items(), key=lambda item: item[1].p_study):
        if orders.setdefault(row.event, row.order) == row.order and key not in told:
            shared = (
                f", but not significantly given the other features (p_unique = {row.p_unique:.2g})"
            )
            lines.append(
                f"{row.component}{where(row)}{_at(row)} responds to {row.event} with "
                f"{credit.peak_of(row)} (p_study = {row.p_study:.2g})"
                f"{'' if row.p_unique < settings.alpha else shared}.{doubts(row)}"
            )
    return lines


def _follows(row: Any, settings: Settings, whom: str = "") -> str:
    return (
        f"{row.component}{where(row)}{_at(row)} follows {row.feature}{whom} "
        f"({_evidence(row, settings)})"
    )


def _peak(evoked: pd.DataFrame, finding: Any) -> Any:
    """The first large peak of the event's response that has the finding's sign, if it has one.

    A later one may belong to the next event.
    """
    if evoked.empty:
        return None
    own = evoked[(evoked["component"] == finding.component) & (evoked["event"] == finding.feature)]
    own = own[own["order"] == finding.order].dropna(subset="p_study")
    size = own["mean"] * finding.r_lag
    is_large = (size > 0) & (size >= size.max() / 2)
    first = size[is_large & (is_large.cummax() & ~is_large).cumsum().eq(0)]
    return next(own.loc[[first.idxmax()]].itertuples()) if len(first) else None


def cluster_verdict(
    outputs: Outputs,
    desc: str,
    n_subjects: int,
    grid: Geometry,
    alpha: float = 0.05,
    parts: str = "parts",
    place_of: Callable[[Any], str] = peak_place,
) -> list[str]:
    """Of a voxelwise analysis."""
    clusters, summary = outputs.table(desc, "clusters"), outputs.sidecar(desc, "summary")
    by = "p_study" if "p_study" in clusters else "p_fwe"
    second = " (second set)" if desc != "voxelwise" else ""
    lines = []
    for feature, own in ranked_clusters(clusters).groupby("feature", sort=False):
        best, more = next(own.itertuples()), ""
        strongest = f"in the strongest, at {place_of(best)}, "
        size = f"{strongest}peak |z| = {abs(best.peak_z):.1f}"
        if "r_lag" in own:
            size = strongest + credit.size_of(best)
            more = _cluster_credit(own, clusters, alpha, len(summary["Features"]) - 1)
        elif "r" in own:
            size = (
                strongest + _effect(best) + (f", at a lag of {best.lag:+g} s" if best.lag else "")
            )
        lines.append(
            f"{feature}{second} is followed in {count(len(own), 'cluster')} of "
            f"{grid.count(own['n_voxels'].sum())} in all, over {count(n_subjects, 'subject')} "
            f"({size}; {by} = {getattr(best, by):.2g}){more}.{credit.firmness(best, parts)}"
        )
    if lines or second:
        return lines
    lines = ["No cluster follows a feature."]
    if closest := summary.get("Closest"):
        lines.append(
            f"The closest is a cluster of {grid.count(closest['Size'])} for {closest['Feature']} "
            f"(peak r = {closest['PeakR']:.2f}, p_study = {closest['PStudy']:.2g})."
        )
    if least := summary.get("ClusterFormingR"):
        lines.append(f"With this stimulus, only an |r| above {least:.2f} counts towards a cluster.")
    return [*lines, f"To find a weaker response, try {_GROUP_ADVICE}."]


def ranked_clusters(clusters: pd.DataFrame) -> pd.DataFrame:
    """The strongest first: by p, and among those at the floor of the draws by r."""
    size = next(name for name in ("r_lag", "r", "peak_z") if name in clusters)
    keys = ["p_study" if "p_study" in clusters else "p_fwe", "weakness"]
    return (
        clusters.assign(weakness=-clusters[size].abs()).sort_values(keys).drop(columns="weakness")
    )


def _cluster_credit(own: pd.DataFrame, clusters: pd.DataFrame, alpha: float, n_others: int) -> str:
    best = next(own.itertuples())
    n_credited = sum(credit.has_credit(row, alpha) for row in own.itertuples())
    rivals = clusters[clusters["feature"] == best.rival].itertuples()
    text = credit.clause(
        best, alpha, n_others, [], any(credit.has_credit(r, alpha) for r in rivals)
    )
    if text and len(own) > 1:
        text += f". Given the other features, {n_credited} of the {len(own)} clusters remain"
    return text


def network_rows(outputs: Outputs) -> pd.DataFrame:
    """Every test of the matched networks, at all orders; by the papers' rules, those found."""
    found, rows = (all_orders(outputs, "common", one) for one in ("networks", "correlations"))
    if found.empty:
        return rows
    keys, found = ["order", "component", "feature"], found.assign(component=found["network"])
    rows = rows if len(rows) else found[keys].assign(selected=True)
    others = rows.drop(columns=found.columns.drop(keys), errors="ignore")
    return others.merge(found, "outer", keys).assign(selected=lambda r: r["network"].notna())


def networks_verdict(
    outputs: Outputs, settings: Settings, n_subjects: int, parts: str = "parts"
) -> list[str]:
    rows = network_rows(outputs)
    seen = set()

    def claim(row: Any) -> str:
        evidence = f"mean r = {row.r:.2f}, median p_fwe = {row.p_fwe:.2g}"
        if settings.select_by == "p_study":
            evidence = _evidence(row, settings)
        which = "another" if row.feature in seen else "one"
        seen.add(row.feature)
        name = f"{row.network}{where(row)}{_at(row)}"
        if settings.select_by != "p_study":
            whom = f"in {row.n_subjects:.0f} of {n_subjects} subjects"
            return f"{row.feature} is followed by {which} network {whom}: {name} ({evidence})"
        return f"{row.feature} is followed by {which} network, {name} ({evidence})"

    evoked = all_orders(outputs, "common", "evoked")
    lines = _findings(rows, evoked, settings, parts, claim) if len(rows) else []
    if lines:
        return lines
    if settings.select_by == "p_study" and not any(
        outputs.has(with_order("common", order), "correlations")
        for order in outputs.orders("common")
    ):
        return [
            "No network is shared by more than half of the subjects, so none could be tested.",
            "Try --workflow group-ica, a lower --n-components or a lower --min-similarity.",
        ]
    return _nothing(rows, settings)


def _nothing(rows: pd.DataFrame, settings: Settings) -> list[str]:
    advice = ("--workflow group-ica, " if settings.has_own_components else "") + _GROUP_ADVICE
    return [
        "No network follows a feature in the group as a whole.",
        *_near_miss(rows, settings, advice),
    ]


def _near_miss(rows: pd.DataFrame, settings: Settings, advice: str) -> list[str]:
    by = settings.select_by
    if rows.empty:
        return []
    if rows[by].isna().all():
        return ["No feature could be tested, so this is no evidence either way; see the warnings."]
    row = next(ranked(rows, by).itertuples())
    lines = [
        f"The closest is {row.component}{where(row)}{_at(row)} with {row.feature} "
        f"({_evidence(row, settings)})."
    ]
    if getattr(row, by) < settings.alpha:
        rule = "the kurtosis rule" if by == "p_study" else "the papers' rules"
        lines[0] += (
            f" It is significant, but does not pass {rule}; see --select-by, --min-kurtosis."
        )
    elif by == "p_study":
        lines.append(
            f"With this stimulus, the smallest |r| that could have been shown for {row.feature} "
            f"with 80% power is about {detectable(row.r_critical):.2f}. To find a weaker response, "
            f"try {advice}."
        )
    return lines


def all_orders(outputs: Outputs, desc: str, suffix: str) -> pd.DataFrame:
    """One table for all orders; its ``order`` is 0 where there was only one."""
    tables = [
        described(
            outputs.table(with_order(desc, order), suffix).assign(order=order or 0),
            outputs,
            with_order("matched" if desc == "common" else desc, order),
        )
        for order in outputs.orders(desc)
        if outputs.has(with_order(desc, order), suffix)
    ]
    tables = [table for table in tables if len(table)]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def ranked(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    strength = rows["r_lag" if by == "p_study" else "r"].abs()
    return rows.assign(weakness=-strength).sort_values([by, "weakness"], kind="stable")


def once(selected: pd.DataFrame, settings: Settings) -> Iterator[Any]:
    """The strongest first. A sweep finds a network again and again, so each feature keeps only the
    order at which it is clearest.
    """
    if len(selected):
        rows = ranked(selected, settings.select_by if settings.select_by in selected else "p_fwe")
        best = rows.groupby("feature")["order"].transform("first")
        yield from rows[rows["order"] == best].itertuples()


def _other_orders(rows: pd.DataFrame, row: Any) -> str:
    own = rows[rows["feature"] == row.feature]
    orders = own.loc[own["selected"], "order"] if "selected" in own else own["order"]
    others = orders.nunique() - 1
    return (
        f"; this feature is also followed at {count(others, 'other order')}" if others > 0 else ""
    )


def _at(row: Any) -> str:
    return f" at order {row.order}" if row.order > 0 else ""


def _effect(row: Any, kind: str = "r") -> str:
    text = f"{kind} = {row.r:.2f}"
    if pd.notna(getattr(row, "r_low", None)):
        n_pooled = row.n_pooled if hasattr(row, "n_pooled") else row.n_subjects
        text += (
            f", 95% interval {row.r_low:.2f} to {row.r_high:.2f}, the same sign in "
            f"{row.n_agree:.0f} of {n_pooled:.0f} subjects"
        )
    return text


def _evidence(row: Any, settings: Settings) -> str:
    by = settings.select_by
    parts = [_effect(row, "Spearman r" if settings.within_roi else "r")]
    if by == "p_study" and hasattr(row, "r_lag_low"):
        parts = [credit.size_of(row)]
    elif by == "p_study" and row.lag != 0:
        parts.append(f"r = {row.r_lag:.2f} at a lag of {row.lag:+g} s")
    parts.append(f"{by} = {getattr(row, by):.2g}")
    if pd.notna(getattr(row, "p_groups", None)):
        parts.append(f"between the groups, uncorrected p = {row.p_groups:.2g}")
    return "; ".join(parts)
