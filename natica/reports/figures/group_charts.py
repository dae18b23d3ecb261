"""The charts that span subjects or orders."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from natica.reports.figures.canvas import BLUE, GREY, RED, chart, label, panels
from natica.reports.figures.charts import draw_lags


@chart
def diffusion_map(places: pd.DataFrame, pairs: pd.DataFrame, feature: str) -> tuple[Figure, str]:
    figure, (left, right) = panels(2, 2, 3.6, 9)
    places = places.sort_values(["network", "x"])
    for number, (name, own) in enumerate(places.groupby(places["network"].fillna("in no network"))):
        colour = GREY if name == "in no network" else f"C{number}"
        left.scatter(own["x"], own["y"], 30, colour, alpha=0.8, label=name)
    left.axvline(0, color=GREY, linewidth=0.6)
    left.set(title="Diffusion map", xlabel="first coordinate", ylabel="second coordinate")
    left.locator_params(nbins=5)
    left.legend(frameon=True, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3)
    names = pd.Index(places["subject"] + ":" + places["component"])
    similarity = np.eye(len(names))
    rows, columns = names.get_indexer(pairs["first"]), names.get_indexer(pairs["second"])
    similarity[rows, columns] = similarity[columns, rows] = pairs["r"].abs()
    figure.colorbar(right.imshow(similarity, vmin=0, vmax=1, interpolation="nearest"), label="|r|")
    right.set(title="Similarity of the maps", xticks=[], yticks=[])
    if len(names) <= 25:
        right.set_yticks(range(len(names)), names, fontsize=7)
    return figure, f"The subjects' maps that follow {feature}."


@chart
def pooled_lags(lags: pd.DataFrame) -> tuple[Figure, str]:
    figure, (axes,) = panels(1, 1, 2.8, 8)
    figure.legend(handles=draw_lags(axes, lags)[1], loc="outside right center")
    return figure, (
        "The correlation of the strongest features with their closest components, over all "
        "subjects. A real response is furthest from 0 near lag zero."
    )


@chart
def order_figures(figures: pd.DataFrame) -> tuple[Figure, str]:
    titles = {
        "n_converged": "Converged restarts",
        "iterations_mean": "Iterations (mean, SD)",
        "iq_mean": "Iq (mean, SD)",
        "n_selected": "Selected components",
        "n_common": "Common maps",
        "active_voxels": "Active voxels in them",
    }
    known = [column for column in titles if figures[column].notna().any()]
    figure, axes = panels(len(known), 3, 2.2)
    for own, column in zip(axes, known, strict=True):
        spread = figures[column.replace("_mean", "_sd")] if column.endswith("_mean") else None
        own.errorbar(figures["order"], figures[column], spread, color=BLUE, marker="o", capsize=2)
        own.set(title=titles[column], xlabel="order", xticks=figures["order"][:12])
        own.set_ylim(0, 1.1 * own.get_ylim()[1])
    return figure, "How stable each order is, and what it finds."


@chart
def splitting(hierarchy: pd.DataFrame, best: pd.DataFrame | None) -> tuple[Figure, str]:
    """Each component stands below the one that it resembles most at the order before."""
    lowest = int(hierarchy["parent_order"].min())
    orders = [lowest, *hierarchy["order"].unique()]
    n_roots = max(
        lowest, int(hierarchy[hierarchy["parent_order"] == lowest]["parent"].max()[4:]) + 1
    )
    places = {(lowest, f"ica_{i:03d}"): ((i + 0.5) / n_roots, 0) for i in range(n_roots)}
    links = []
    for level, (order, own) in enumerate(hierarchy.groupby("order"), 1):
        parents = [places[key] for key in zip(own["parent_order"], own["parent"], strict=True)]
        ranked = sorted(zip(parents, -own["r"], own["component"], strict=True))
        for rank, (parent, weakness, name) in enumerate(ranked):
            places[order, name] = (rank + 0.5) / len(own), level
            links.append((parent, places[order, name], -weakness))
    figure, (axes,) = panels(1, 1, 0.9 + 0.55 * len(orders))
    widths = [2.5 * r**2 for *_, r in links]
    axes.add_collection(LineCollection([link[:2] for link in links], linewidths=widths, color=GREY))
    axes.scatter(*np.transpose(list(places.values())), 12, BLUE, zorder=2)
    caption = "How networks split as the order rises; thicker lines join more similar maps."
    if best is not None and len(best):
        feature = best.loc[best["p"].idxmin(), "feature"]
        for row in best[best["feature"] == feature].itertuples():
            x, y = places[row.order, row.component]
            axes.scatter(x, y, 50, RED, zorder=3)
            axes.annotate(f"r {row.r:.2f}", (x, y), (7, 3), textcoords="offset points", color=RED)
        caption += f" Red marks the best component for {feature}."
    axes.set(xticks=[], xlim=(0, 1), ylim=(len(orders) - 0.6, -0.4), ylabel="order")
    axes.set_yticks(range(len(orders)), orders)
    axes.spines["bottom"].set_visible(False)
    return figure, caption


@chart
def heatmap(values: pd.DataFrame, unit: str, caption: str) -> tuple[Figure, str]:
    width = min(3.5 + 0.4 * values.shape[1], 10.5)
    figure, (axes,) = panels(1, 1, min(1.4 + 0.2 * len(values), 10), width)
    image = axes.pcolormesh(values.to_numpy(float), cmap="RdBu_r", vmin=-1, vmax=1)
    figure.colorbar(image, label=unit)
    axes.set_xticks(np.arange(values.shape[1]) + 0.5, map(label, values.columns), rotation=90)
    axes.set_yticks(np.arange(len(values)) + 0.5, map(label, values.index))
    axes.invert_yaxis()
    return figure, caption
