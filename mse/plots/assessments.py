"""Figures of what goes into operating models: fits side by side, and standardised CPUE."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from mse.plots import style
from mse.plots.indicators import line_legend, line_styles
from operating_models.support.arrays import Z_95

if TYPE_CHECKING:
    from operating_models.standardisation.index import Standardised

MAX_BANDS = 3


@style.styled
def comparison_figure(
    estimates: pd.DataFrame,
    unit: str = "t",
    figure: Figure | None = None,
    spawning_unit: str | None = None,
    axis_labels: Mapping[str, str] | None = None,
) -> Figure:
    """Draw the estimates of operating models side by side, with their 95% intervals.

    Args:
        estimates: The table in `estimates.csv`, or `estimates()` of a fit or an import.
        unit: The stock's unit of mass.
        figure: An empty figure to draw on. The default is a new one, as wide as an A4 page.
        spawning_unit: The unit of spawning output, where that is not a mass.
        axis_labels: Other labels for any of the axes, by the name of the quantity, such as `msy`.

    Returns:
        The figure.
    """

    spawning = f"output ({spawning_unit})" if spawning_unit else f"biomass ({unit})"
    oms, given = list(estimates["om"].unique()), axis_labels or {}
    colours, dashes = line_styles(oms)
    names = [style.plain(om, 24) for om in oms]
    rows_height = 0.9 + len(oms) * 0.15 * max(name.count("\n") + 1.3 for name in names)
    figure = style.new_figure(figure, 3.6 + rows_height + 0.06 * len(oms))
    grid = figure.add_gridspec(2, 1, height_ratios=[2.8, rows_height])
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    labels = {"spawning_biomass": f"Spawning {spawning}", "depletion": "Depletion, B / K"}
    for ax, (series, label) in zip(top.subplots(1, 2), labels.items(), strict=True):
        years = estimates["quantity"].str.extract(rf"^{series}_(\d+)$")[0].astype(float)
        for om, rows in estimates.assign(year=years).dropna(subset="year").groupby("om"):
            ax.plot(rows["year"], rows["estimate"], color=colours[om], dashes=dashes[om] or ())
            if len(oms) <= MAX_BANDS:
                ax.fill_between(
                    rows["year"], rows["lower"], rows["upper"], color=colours[om], alpha=0.15, lw=0
                )
        ax.set(xlabel="Year", ylabel=style.plain(given.get(series, label)), ylim=(0, None))
        style.year_axis(ax)
    labels = {
        "k_sp": f"K ({spawning_unit or unit})",
        "msy": f"MSY ({unit})",
        "final_depletion": "Final depletion",
    }
    if (estimates["quantity"] == "r").sum() == len(oms):
        labels = {"r": "r (a year)", **labels}
    for ax, (quantity, label) in zip(
        bottom.subplots(1, len(labels), sharey=True), labels.items(), strict=True
    ):
        rows = estimates[estimates["quantity"] == quantity].assign(y=range(len(oms)))
        ax.hlines(rows["y"], rows["lower"], rows["upper"], list(colours.values()), linewidth=1.6)
        sns.scatterplot(
            rows, x="estimate", y="y", hue="om", palette=colours, legend=False, ax=ax, zorder=3
        )
        label = style.plain(given.get(quantity, label), 30)
        ax.set(xlabel=label, ylabel="", xlim=(0, None), ylim=(len(oms) - 0.5, -0.5))
        ax.set_yticks(range(len(oms)), names)
        ax.locator_params(axis="x", nbins=3)
    style.legend_below(figure, line_legend(oms))
    figure.suptitle("Estimates and 95% intervals")
    return figure


@style.styled
def standardisation_figure(result: "Standardised", figure: Figure | None = None) -> Figure:
    """Draw nominal and standardised CPUE, and the residuals by year and against a normal.

    Args:
        result: From `mse.standardise`.
        figure: An empty figure to draw on. The default is a new one, as wide as an A4 page.

    Returns:
        The figure.
    """
    from scipy.special import ndtri

    figure = style.new_figure(figure, 5.8)
    axes = figure.subplot_mosaic([["index", "index"], ["years", "normal"]])
    index, ax = result.index, axes["index"]
    standard, nominal = (
        index[name] / np.exp(np.log(index[name]).mean()) for name in ("cpue", "nominal")
    )
    spread = np.exp(Z_95 * index["se"])
    blue, orange = style.COLOURS[:2]
    ax.fill_between(
        index["year"],
        standard / spread,
        standard * spread,
        color=blue,
        alpha=0.2,
        lw=0,
        label="95% interval",
    )
    sns.lineplot(x=index["year"], y=standard, color=blue, marker="o", label="Standardised", ax=ax)
    sns.lineplot(
        x=index["year"], y=nominal, color=orange, marker="s", linestyle="--", label="Nominal", ax=ax
    )
    ax.set(xlabel="Year", ylabel="CPUE over its geometric mean", ylim=(0, None))
    ax.legend(ncols=3, loc="lower left")
    style.year_axis(ax, 8)

    points = (
        result.residuals.groupby("year")["residual"]
        .quantile([0.05, 0.25, 0.5, 0.75, 0.95])
        .unstack()
    )
    ax = axes["years"]
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.vlines(points.index, points[0.05], points[0.95], color=blue, linewidth=0.8)
    ax.vlines(points.index, points[0.25], points[0.75], color=blue, linewidth=3)
    ax.plot(points[0.5], "o", color=style.INK, markersize=2.5)
    ax.set(xlabel="Year", ylabel="Residual (sd): median, 50% and 90%")
    style.year_axis(ax)
    ax.margins(x=0.04)

    chances = np.linspace(0.002, 0.998, 250)
    ax = axes["normal"]
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    ax.plot(
        ndtri(chances),
        result.residuals["residual"].quantile(chances),
        ".",
        color=blue,
        markersize=3,
    )
    ax.set(xlabel="Normal quantile", ylabel="Residual quantile (sd)")
    figure.suptitle(style.plain(f"{result.method}: {' + '.join(result.terms)}", 85))
    return figure
