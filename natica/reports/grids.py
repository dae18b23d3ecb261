"""Matrices as coloured tables, which give each value where the pointer rests."""

import numpy as np
import pandas as pd

from natica.reports.blocks import Block, or_note, show

_RED, _BLUE = np.array([178, 24, 43]), np.array([33, 102, 172])
_MOST_FEATURES = 30
_SCALE_STEPS = 9


def grid(
    values: pd.DataFrame, unit: str, caption: str, marked: pd.DataFrame | None = None
) -> Block:
    """Red for positive values and blue for negative ones, with a dot where ``marked``."""
    numbers = values.to_numpy(float)
    top = float(np.abs(np.nan_to_num(numbers)).max()) or 1.0
    dots = np.zeros(numbers.shape, bool) if marked is None else marked.to_numpy() == 1
    rows = [
        [str(name), [[_colour(v / top), show(v), bool(dot)] for v, dot in zip(*own, strict=True)]]
        for name, *own in zip(values.index, numbers.tolist(), dots, strict=True)
    ]
    return {
        "kind": "grid",
        "columns": list(map(str, values.columns)),
        "rows": rows,
        "scale": [_colour(share) for share in np.linspace(-1, 1, _SCALE_STEPS)],
        "top": f"{top:.2g}",
        "unit": unit,
        "text": caption,
    }


def _colour(share: float) -> str:
    if np.isnan(share):
        return "#ddd"
    mixed = 255 + abs(share) * ((_RED if share > 0 else _BLUE) - 255)
    return "#" + bytes(mixed.astype(np.uint8)).hex()


@or_note
def components_by_features(correlations: pd.DataFrame) -> Block:
    """``correlations`` has the strongest first."""
    strength = "r_lag" if "r_lag" in correlations else "r"
    features = correlations["feature"].unique()
    in_order = correlations.sort_index()
    shown = in_order[in_order["feature"].isin(features[:_MOST_FEATURES])]
    r, selected = (
        shown.pivot(index="feature", columns="component", values=column).loc[
            shown["feature"].unique()
        ]
        for column in (strength, "selected")
    )
    lagged = ", at its strongest lag" if strength == "r_lag" else ""
    caption = f"Every component against every feature{lagged}. A dot marks a selected pair."
    if len(features) > _MOST_FEATURES:
        caption += f" These are the {_MOST_FEATURES} strongest of {len(features)} features."
    return grid(r, "r", caption, selected)


@or_note
def connectivity(pairs: pd.DataFrame) -> Block:
    """Within subjects below the diagonal, and across them above it."""
    names = pd.Index(pd.unique(pairs[["component_a", "component_b"]].to_numpy().ravel()))
    first, second = (names.get_indexer(pairs[f"component_{side}"]) for side in "ab")
    values = np.full((len(names),) * 2, np.nan)
    values[second, first] = pairs["fnc"]
    caption = (
        "Below the diagonal: how the components' time courses correlate within subjects (FNC)."
    )
    if pairs["isfc"].notna().any():
        values[first, second] = pairs["isfc"]
        caption += " Above it: across subjects (ISFC), which leaves only what the stimulus drives."
    return grid(
        pd.DataFrame(values, names, names),
        "r",
        f"{caption} --covariates, --group-by and --paired test ISFC.",
    )
