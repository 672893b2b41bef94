"""Trajectories: the history, then a 90% envelope with single replicates (worms)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.cube.layout import with_all_dimensions
from mse.cube.results import fishery_of, labels, shown_name
from mse.cube.summary import replicates_of
from mse.performance.envelopes import MAX_REPLICATES, envelope
from mse.performance.trajectories import series_label, sources
from mse.plots import style
from operating_models.stock import POOLED

SERIES = ("tac", "cpue", "depletion", "b_over_last", "b_over_bmsy")


@style.styled
def worm_plot(
    results: xr.Dataset,
    series: str = "depletion",
    *,
    procedure: str | None = None,
    om: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One series under one procedure (default: the first) in one OM (default: the pool)."""
    results = with_all_dimensions(results)
    order, fishery = labels(results, "procedure"), fishery_of(results)
    procedure = procedure or order[0]
    om = om or (POOLED if results["weight"].any() else labels(results, "om")[0])
    ax, data = style.new_axes(ax), envelope(results, series, procedure, om)
    colour = style.colour(order.index(procedure))

    ax.fill_between(
        data.years, *data.points[1:], color=colour, alpha=0.22, lw=0, label="90% envelope"
    )
    worms = ax.plot(data.years, data.worms.T, color=style.INK, linewidth=0.45, alpha=0.55)
    worms[0].set_label("Single replicates")
    ax.plot(data.years, data.points[0], color=colour, linewidth=1.9, label="Median")
    if not np.isnan(data.history).all():
        joined = series != "cpue"  # future CPUE carries a bias that the fit does not
        years = np.append(data.history_years, data.years[:1])[: None if joined else -1]
        history = np.hstack([data.history, data.points[:, :1]])[:, : len(years)]
        ax.fill_between(years, *history[1:], color=style.GREY, alpha=0.25, linewidth=0)
        ax.plot(years, history[0], color=style.GREY, linewidth=1.4, label="Fitted history")
    real = fishery.real("catch" if series == "tac" else series)
    if real:
        label = "Observed (TAC: past catch)" if series == "tac" else "Observed"
        ax.plot(list(real), list(real.values()), "o", color=style.INK, markersize=2, label=label)
    ax.axvline(data.years[0], color=style.INK, lw=0.7, linestyle="--", label="Projections start")
    if series in ("b_over_last", "b_over_bmsy", "f_over_fmsy"):
        ax.axhline(1, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set(xlabel="Year", ylabel=style.typeset(series_label(series, fishery)))
    if series != "mean_length":
        ax.axhline(0, linewidth=0)  # keeps 0 in view without freezing the upper limit
        ax.set_ymargin(0.04)
    style.year_axis(ax)
    return ax


@style.styled
def worm_figure(
    results: xr.Dataset,
    *,
    procedures: Sequence[str] | None = None,
    om: str | None = None,
    series: Sequence[str] = SERIES,
    figure: Figure | None = None,
) -> Figure:
    """A row for each series and a column for each procedure."""
    results = with_all_dimensions(results)
    procedures = procedures or labels(results, "procedure")
    om = om or (POOLED if results["weight"].any() else labels(results, "om")[0])
    series = [name for name in series if sources(name, results)]
    figure = style.new_figure(figure, 1.3 + 1.6 * len(series))
    axes = figure.subplots(len(series), len(procedures), sharex=True, sharey="row", squeeze=False)
    for row, name in zip(axes, series, strict=True):
        for ax, procedure in zip(row, procedures, strict=True):
            worm_plot(results, name, procedure=procedure, om=om, ax=ax).label_outer()
        if name != "mean_length":
            row[0].set_ylim(bottom=0)
    for ax, procedure in zip(axes[0], procedures, strict=True):
        ax.set_title(style.plain(shown_name(results, procedure), 80 // len(procedures)))
    entries = style.legend_entries(axes.ravel().tolist())
    if "Observed (TAC: past catch)" in entries:
        entries.pop("Observed", None)
    style.legend_below(figure, entries)
    title = "Reference OMs pooled, with a worm from each" if om == POOLED else om
    if (drawn := min(results.sizes["replicate"], MAX_REPLICATES)) < replicates_of(results):
        title += f" (first {drawn:,} replicates)"
    figure.suptitle(style.plain(title, 85))
    figure.align_ylabels()
    return figure
