"""Trajectories: the history, then a 90% envelope with single replicates (worms)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mse.cube.layout import with_all_dimensions
from mse.cube.results import fishery_of, labels, shown_name
from mse.cube.summary import replicates_of
from mse.performance.envelopes import (
    MAX_REPLICATES,
    Envelope,
    Level,
    envelopes,
    limit_level,
    target_level,
)
from mse.performance.trajectories import series_label, sources
from mse.plots import layout, levels, style
from operating_models.stock.names import POOLED
from operating_models.support.errors import InputError, listed, notify

SERIES = ("tac", "cpue", "depletion", "b_over_last", "b_over_bmsy")
PAST_CATCH = "Observed (TAC: past catch)"
# Levels have colours that no procedure has, and differ in their dashes too.
TARGET: dict[str, Any] = {"color": "#6A3D9A", "dashes": (6, 2), "linewidth": 1}
CURRENT: dict[str, Any] = {"color": style.INK, "dashes": (1, 1.6), "linewidth": 0.9}
MSY: dict[str, Any] = {"color": "#B2182B", "dashes": (5, 1.5, 1, 1.5), "linewidth": 0.9}
LIMIT: dict[str, Any] = {"color": "#7F3B08", "dashes": (7, 3), "linewidth": 1.1}
LAST: dict[str, Any] = {"color": style.GREY, "linewidth": 0.6}


class _Panels:
    """Draws any of `series` for any of `procedures`. What panels share is worked out once."""

    def __init__(
        self, results: xr.Dataset, series: Sequence[str], procedures: Sequence[str], om: str | None
    ) -> None:
        self.results, self.fishery = results, fishery_of(results)
        self.om = om or (POOLED if results["weight"].any() else labels(results, "om")[0])
        self.envelopes = envelopes(results, series, procedures, self.om)
        self.targets = levels.tuning_targets(results, procedures)
        self.order = labels(results, "procedure")
        self.levels = {name: self._levels(name) for name in series}

    def _levels(self, series: str) -> list[tuple[str, float, dict[str, Any]]]:
        """The label, height and look of each horizontal line that all procedures share."""
        if series == "depletion":
            current = levels.current_depletions(self.results, [self.om])[self.om]
            lines = [(levels.current_label(self.results), current, CURRENT)]
            marked = [(target_level(self.results), MSY)]
            if self.fishery.limit:
                marked.append((limit_level(self.results), LIMIT))
            for level, look in marked:
                height = levels.median_levels(self.results, level, [self.om])[self.om]
                lines.append((style.plain(level.label), height, look))
            return lines
        if series == "b_over_last":
            return [(f"Level of {self.fishery.first_year - 1}", 1, LAST)]
        if series == "b_over_target":
            return [(style.plain(target_level(self.results).label), 1, MSY)]
        if series in ("b_over_bmsy", "f_over_fmsy", "f_bar_over_fmsy"):
            return [(self.fishery.of_msy("MSY level"), 1, MSY)]
        if series == "f_bar":
            at_msy = Level("", self.results["f_bar_msy"].to_numpy())
            height = levels.median_levels(self.results, at_msy, [self.om])[self.om]
            return [] if np.isnan(height) else [(self.fishery.of_msy("MSY level"), height, MSY)]
        return []

    def title(self) -> str:
        title = "Reference OMs pooled, with a worm from each" if self.om == POOLED else self.om
        drawn = min(self.results.sizes["replicate"], MAX_REPLICATES)
        is_sample = drawn < replicates_of(self.results)
        return f"{title} (first {drawn:,} replicates)" if is_sample else title

    def draw(self, ax: Axes, series: str, procedure: str) -> None:
        """The marks alone. Limits wait for `_scale`, or every mark would rescale every panel."""
        data = self.envelopes[series, procedure]
        ax.set_autoscale_on(False)
        _draw_future(ax, data, style.colour(self.order.index(procedure)))
        # Future CPUE carries a bias that the fit does not, so the two are not joined.
        _draw_past(ax, data, is_joined=series != "cpue", is_pooled=self.om == POOLED)
        if real := self.fishery.observed.get("catch" if series == "tac" else series):
            label = PAST_CATCH if series == "tac" else "Observed"
            ax.plot(list(real), list(real.values()), "o", color=style.INK, ms=2, label=label)
        ax.axvline(
            data.years[0], color=style.INK, lw=0.7, linestyle="--", label="Projections start"
        )
        if series == "depletion" and (target := self.targets.get(procedure)):
            ax.axhline(target.depletion, label=target.label, **TARGET)
        for label, height, look in self.levels[series]:
            ax.axhline(height, label=label, **look)

    def label(self, ax: Axes, series: str) -> None:
        ax.set_ylabel(style.typeset(series_label(series, self.fishery)))


def _draw_future(ax: Axes, data: Envelope, colour: str) -> None:
    ax.fill_between(
        data.years, *data.points[1:], color=colour, alpha=0.22, lw=0, label="90% envelope"
    )
    worms = np.stack(np.broadcast_arrays(data.years, data.worms), axis=-1)
    look: dict[str, Any] = {"colors": style.INK, "linewidths": 0.45, "alpha": 0.55}
    ax.add_collection(LineCollection(list(worms), label="Single replicates", **look), autolim=False)
    ax.update_datalim(worms.reshape(-1, 2))
    ax.plot(data.years, data.points[0], color=colour, linewidth=1.9, label="Median", zorder=2.1)
    if np.isnan(data.points).all():
        ax.text(0.98, 0.95, "No values", ha="right", va="top", transform=ax.transAxes)


def _draw_past(ax: Axes, data: Envelope, is_joined: bool, is_pooled: bool) -> None:
    if np.isnan(data.history).all():
        return
    years = np.append(data.history_years, data.years[:1])[: None if is_joined else -1]
    history = np.hstack([data.history, data.points[:, :1]])[:, : len(years)]
    ax.plot(years, history[0], color=style.GREY, linewidth=1.4, label="Fitted history")
    if is_pooled:
        label = "90% of the OMs' fits"
        ax.fill_between(years, *history[1:], color=style.GREY, alpha=0.25, lw=0, label=label)


def _scale(ax: Axes, series: str) -> None:
    """Fit the vertical axis to the marks of this panel, and of any that share the axis."""
    if series != "mean_length":
        ax.update_datalim([(0, 0)], updatex=False)
        ax.lines[-1].sticky_edges.y.append(0)  # no margin below 0
    ax.set_ymargin(0.04)
    ax.autoscale(axis="y")


@style.styled
def worm_plot(
    results: xr.Dataset,
    series: str = "depletion",
    *,
    procedure: str | None = None,
    om: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one series over time: its history, median, 90% envelope and some single replicates.

    Depletion also has lines for its present level, the stated target or else the MSY level, any
    stated limit and any tuning target.

    Args:
        results: From `mse.evaluate` or `mse.open_results`.
        series: A variable of the results, or `b_over_bmsy`, `b_over_target`, `b_over_last` or
            `f_over_fmsy`. Name one part of a variable as in "depletion_by_stock[east]".
        procedure: The procedure to show. The default is the first.
        om: An operating model, or `pooled`, which is the default.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes, with a title, labels and a legend.

    Example:
        >>> mse.plots.worm_plot(results, "tac", procedure="CMP40", om="OM10")
    """
    results = with_all_dimensions(results)
    procedure = procedure or labels(results, "procedure")[0]
    panels = _Panels(results, [series], [procedure], om)
    with style.single_plot(ax, f"{shown_name(results, procedure)}: {panels.title()}") as ax:
        panels.draw(ax, series, procedure)
        panels.label(ax, series)
        _scale(ax, series)
        style.year_axis(ax)
        ax.autoscale(axis="x")
        ax.set_xlabel("Year")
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
    """Draw a grid of worm plots, with a row for each series and a column for each procedure.

    Args:
        results: From `mse.evaluate` or `mse.open_results`.
        procedures: The procedures to show. The default is all.
        om: An operating model, or `pooled`, which is the default.
        series: The rows, named as in `worm_plot`. Those of the default rows that the results
            lack are left out, and any other that they lack is left out with a notice.
        figure: An empty figure to draw on. The default is a new one, as wide as an A4 page.

    Returns:
        The figure.

    Example:
        >>> mse.plots.worm_figure(results, om="OM17", series=["tac", "depletion"])
    """
    results = with_all_dimensions(results)
    procedures = procedures or labels(results, "procedure")
    if series is SERIES and fishery_of(results).target:
        series = [*SERIES[:-1], "b_over_target"]
    series = _held(results, series)
    panels = _Panels(results, series, procedures, om)
    figure = style.new_figure(figure, 1.45 + 1.6 * len(series))
    axes = figure.subplots(len(series), len(procedures), sharex=True, sharey="row", squeeze=False)
    for row, name in zip(axes, series, strict=True):
        for ax, procedure in zip(row, procedures, strict=True):
            panels.draw(ax, name, procedure)
        panels.label(row[0], name)
        _scale(row[0], name)
    style.year_axis(axes[0, 0])
    axes[0, 0].autoscale(axis="x")
    for top, bottom, procedure in zip(axes[0], axes[-1], procedures, strict=True):
        top.set_title(style.plain(shown_name(results, procedure), 80 // len(procedures)))
        bottom.set_xlabel("Year")
    for axis in (*(ax.xaxis for ax in axes[:-1].flat), *(ax.yaxis for ax in axes[:, 1:].flat)):
        layout.bare_ticks(axis)
    entries = style.legend_entries(axes.ravel().tolist())
    if PAST_CATCH in entries:
        entries.pop("Observed", None)
    style.legend_below(figure, entries)
    figure.suptitle(style.plain(panels.title(), 85))
    style.align_ylabels(figure, axes[:, 0].tolist())
    return figure


def _held(results: xr.Dataset, series: Sequence[str]) -> list[str]:
    held = [name for name in series if sources(name, results)]
    if not held:
        raise InputError(f"the results hold no {listed(series)}")
    if lacking := [name for name in series if name not in (*held, *SERIES, "b_over_target")]:
        notify(f"The results hold no {listed(lacking)}, so the figure has no such row.")
    return held
