"""The charts of one decomposition."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from natica.methods.arrays import Array
from natica.methods.decomposition import STABLE_IQ
from natica.reports.figures.canvas import BLUE, GREY, chart, label, panels

_MOST_FEATURES = 8
_MOST_PANELS = 30


def joined_times(runs: list[dict]) -> Array:
    """The first run's own times, and each later run straight after the one before."""
    parts: list[Array] = []
    for run in runs:
        tr, volumes = run["RepetitionTime"], run["FirstVolume"] + np.arange(run["NumberOfVolumes"])
        own = np.array(run.get("Times", tr * volumes))
        parts.append(own - own[0] + parts[-1][-1] + tr if parts else own)
    return np.concatenate(parts)


@chart
def order_and_stability(
    spectrum: pd.DataFrame,
    info: dict[str, Any],
    metrics: pd.DataFrame,
    projection: pd.DataFrame | None,
) -> tuple[Figure, str]:
    stable = projection is not None and metrics["iq"].notna().any()
    figure, axes = panels(3 if stable else 1, 3 if stable else 1, 2.9, 10.5 if stable else 5)
    _spectrum(axes[0], spectrum["eigenvalue"].to_numpy(), info)
    caption = "The eigenvalues, with each criterion's order."
    if info.get("Concatenation"):
        caption = "The group's eigenvalues, with each criterion's median order over subjects."
    if projection is not None and stable:
        ranked = metrics.sort_values("iq", ascending=False)
        colours = np.where(ranked["converged"] >= 0.9, BLUE, GREY)
        axes[1].scatter(np.arange(1, len(ranked) + 1), ranked["iq"], 14, colours)
        axes[1].axhline(STABLE_IQ, color=GREY, linewidth=0.6, linestyle="--")
        axes[1].set(title="Stability", xlabel="rank", ylabel="Iq", ylim=(0, 1.04))
        axes[1].xaxis.set_major_locator(MaxNLocator(integer=True))
        _projection(axes[2], projection)
        caption += (
            " Each component's Iq; grey ones converged in under nine restarts of ten. The restarts'"
            " estimates around their centrotypes: a stable component is a tight dot."
        )
    return figure, caption


def _spectrum(axes: Any, eigenvalues: Array, info: dict[str, Any]) -> None:
    axes.semilogy(np.arange(1, len(eigenvalues) + 1), eigenvalues, color="black")
    axes.axvspan(
        0, info["Order"], color=BLUE, alpha=0.1, linewidth=0, label=f"kept: {info['Order']}"
    )
    for number, (name, order) in enumerate(info["OrderEstimates"].items()):
        style = {"color": f"C{number}", "linewidth": 1, "linestyle": (number, (4, 2))}
        axes.axvline(order, label=f"{name}: {order}", **style)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(LogFormatter())
    axes.set(title="Order", xlabel="dimension", ylabel="eigenvalue", xlim=(0, None))
    axes.legend(loc="upper right", frameon=True, edgecolor="none")


def _projection(axes: Any, projection: pd.DataFrame) -> None:
    numbers = projection["component"].str[4:].astype(int)
    colours = [f"C{number % 10}" for number in numbers]
    axes.scatter(projection["x"], projection["y"], 9, colours, linewidths=0, rasterized=True)
    if numbers.max() < 60:
        for number, (x, y) in projection.groupby(numbers)[["x", "y"]].median().round().iterrows():
            axes.text(x, y + 0.3, str(number), ha="center", fontsize=6.5, color="#555")
    places = projection[["x", "y"]]
    axes.update_datalim([places.min() - 0.5, places.max() + 0.5])
    axes.set(title="ICASSO projection")
    axes.set_aspect("equal", "datalim")
    axes.axis("off")


def draw_lags(axes: Any, lags: pd.DataFrame) -> tuple[list[str], list[Any]]:
    """Draw the best followed features' curves; returns their names, and the lines with labels."""
    strengths = lags["r"].abs().groupby(lags["feature"], sort=False).max().dropna()
    names, lines = list(strengths.nlargest(_MOST_FEATURES).index), []
    for name in names:
        curve = lags[lags["feature"] == name]
        legend = f" {label(name, 24)} with {curve['component'].iloc[0]}"
        lines += axes.plot(curve["lag"], curve["r"], marker=".", label=legend)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set(title="Correlation against lag", xlabel="brain later than feature (s)", ylabel="r")
    return names, lines


@chart
def lags_and_spectra(
    lags: pd.DataFrame, spectra: pd.DataFrame, band: tuple[float, float] | None
) -> tuple[Figure, str]:
    figure, (left, right) = panels(2, 2, 2.8)
    names, lines = draw_lags(left, lags)
    for name in names:
        power = spectra[spectra["feature"] == name]
        right.plot(power["frequency"], power["power"])
    if band:
        highest = min(band[1], spectra["frequency"].max())
        right.axvspan(band[0], highest, color=BLUE, alpha=0.1, linewidth=0)
    right.set(title="Feature spectra", xlabel="frequency (Hz)", ylabel="share of power")
    figure.legend(handles=lines, loc="outside right center")
    is_part = lags["feature"].nunique() > len(names)
    some = f" The {len(names)} strongest features are shown." if is_part else ""
    shaded = ", with the pass band shaded" if band else ""
    return figure, (
        "Each feature's correlation with its closest component, which should be furthest from 0 "
        f"near lag zero. The features' spectra before filtering{shaded}.{some}"
    )


@chart
def consistency_bands(bands: pd.DataFrame, metrics: pd.DataFrame) -> tuple[Figure, str]:
    best = metrics.nlargest(_MOST_PANELS, "consistency")
    figure, axes = panels(len(best), 3, 1.35)
    for own, row in zip(axes, best.itertuples(), strict=True):
        band = bands[bands["component"] == row.component]
        for low, high, shade in (("q05", "q95", "0.85"), ("q25", "q75", "0.6")):
            own.fill_between(band["volume"], band[low], band[high], color=shade, rasterized=True)
        own.plot(band["volume"], band["q50"], color="black", linewidth=0.7)
        own.set_title(
            f"{row.component}: {row.n_estimates} estimates, r {row.lowest_correlation:.2f}"
        )
        own.set(xticks=[], yticks=[], xmargin=0)
    return figure, (
        "The groups' time courses, the most consistent first, with their count and lowest "
        "correlation. The line is the median; the bands hold 50% and 90% of the estimates."
    )


@chart
def source_spectra(power: pd.DataFrame, likelihood: list[float]) -> tuple[Figure, str]:
    figure, (left, right) = panels(2, 2, 2.8)
    for name, own in power.groupby("component"):
        left.plot(own["frequency"], own["power"], marker=".", label=name)
    left.set(title="Source spectra", xlabel="frequency (Hz)", ylabel="relative power")
    if power["component"].nunique() <= 10:
        left.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    right.plot(likelihood, color=BLUE)
    right.set(title="Log likelihood", xlabel="iteration", ylabel="per voxel and sample")
    return figure, "Spectral EM can tell two sources apart only where their spectra differ."


@chart
def restart_fits(fits: list[float], n_kept: int) -> tuple[Figure, str]:
    figure, (axes,) = panels(1, 1, 2.4, 5)
    ranks = np.arange(1, len(fits) + 1)
    axes.scatter(ranks, sorted(fits, reverse=True), 12, np.where(ranks <= n_kept, BLUE, GREY))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="restart, by rank", ylabel="mean best |r|", ylim=(0, 1))
    return figure, "How well each steered restart fits the features; the blue ones were kept."
