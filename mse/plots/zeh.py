"""Zeh plots: a point for the median and a bar for the 90% interval."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mse.cube.layout import with_all_dimensions
from mse.cube.results import fishery_of, labels, shown_name
from mse.performance.custom import statistics_of
from mse.performance.envelopes import limit_level, target_level
from mse.performance.headline import headline_statistics
from mse.performance.table import statistics
from mse.plots import layout, levels, style
from operating_models.stock.names import POOLED
from operating_models.support.errors import require_known

Names = Sequence[str] | str | None
LABEL_WIDTH = 28
NOTE: dict[str, Any] = {
    "xycoords": ("axes fraction", "data"),
    "ha": "right",
    "va": "bottom",
    "fontsize": 5.5,
    "color": style.GREY,
}


def _rows(results: xr.Dataset, procedures: Names, oms: Names) -> list[tuple[str, str]]:
    """(procedure, OM) from top to bottom. By default: all procedures, pooled if that can be."""
    every_om = labels(results, "om")
    oms = oms or ([POOLED] if results["weight"].any() else every_om)
    procedures = procedures or labels(results, "procedure")
    oms, procedures = ([each] if isinstance(each, str) else each for each in (oms, procedures))
    for name in procedures:
        require_known(name, labels(results, "procedure"), "procedure")
    for name in oms:
        require_known(name, [*every_om, POOLED], "operating model")
    return [(procedure, om) for om in oms for procedure in procedures]


def _as_shown(results: xr.Dataset, rows: list[tuple[str, str]]) -> list[tuple[str, str]]:
    return [(shown_name(results, procedure), om) for procedure, om in rows]


def _row_labels(rows: list[tuple[str, str]]) -> list[str]:
    procedures, oms = ({row[part] for row in rows} for part in (0, 1))
    if len(oms) == 1:
        return [style.plain(procedure, LABEL_WIDTH) for procedure, _ in rows]
    names = [om if len(procedures) == 1 else f"{om}: {procedure}" for procedure, om in rows]
    return [style.plain(name, LABEL_WIDTH) for name in names]


class _Panels:
    """Draws any statistic for the same rows. What panels share is worked out once."""

    def __init__(
        self, results: xr.Dataset, procedures: Names, oms: Names, table: pd.DataFrame | None
    ) -> None:
        self.results = results = with_all_dimensions(results)
        self.rows = _rows(results, procedures, oms)
        self.table = statistics(results) if table is None else table
        self.known, order = statistics_of(results), labels(results, "procedure")
        self.colours = [style.colour(order.index(procedure)) for procedure, _ in self.rows]
        shown = _as_shown(results, self.rows)
        self.row_labels, self.title = _row_labels(shown), _title(shown)
        lines = max(label.count("\n") for label in self.row_labels) + 1
        self.height = 0.75 + len(shown) * max(0.19 if len(shown) > 6 else 0.3, 0.14 * lines)

    def label_rows(self, ax: Axes) -> None:
        ax.set_yticks(range(len(self.rows)), self.row_labels)
        ax.set_ylim(len(self.rows) - 0.5, -0.5)

    def draw(self, ax: Axes, statistic: str) -> None:
        table, y = self.table, np.arange(len(self.rows))
        require_known(statistic, table["statistic"].unique().tolist(), "statistic")
        own = table[table["statistic"] == statistic].set_index(["procedure", "om"])
        values = own.reindex(self.rows).reset_index()
        median, lower, upper = (values[name].to_numpy() for name in ("median", "lower", "upper"))
        ax.hlines(y, lower, upper, self.colours, linewidth=1.6)
        palette = dict(zip(self.colours, self.colours, strict=True))
        look: dict[str, Any] = {"legend": False, "linewidth": 0.4, "zorder": 3}
        if np.isfinite(median).any():
            sns.scatterplot(x=median, y=y, hue=self.colours, palette=palette, ax=ax, **look)
        if "note" in values:
            for row, note in values["note"].dropna().items():
                if note:
                    ax.annotate(note, (1, row - 0.05), **NOTE)
        if statistic == "final_depletion":
            self._mark_depletions(ax)
        elif "_over_" in statistic:
            ax.axvline(1, color=style.GREY, linewidth=0.8, linestyle=":", label="Ratio of 1")
        per_om = len({procedure for procedure, _ in self.rows})
        if per_om > 1:
            for boundary in range(per_om, len(y), per_om):
                ax.axhline(boundary - 0.5, color="#dddddd", linewidth=0.8)
        label = self.known[statistic].label if statistic in self.known else statistic
        ax.set_xlabel(style.typeset(label, 30))
        ax.set_xlim(left=min(0, ax.get_xlim()[0] if (lower < 0).any() else 0))
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        ax.xaxis.grid(color="#eeeeee")

    def _mark_depletions(self, ax: Axes) -> None:
        procedures, oms = zip(*self.rows, strict=True)
        y, shift = np.arange(len(oms)), min(0.3, 0.08 + 0.02 * len(oms))
        look: dict[str, Any] = {"color": style.INK, "fillstyle": "none"}
        results = self.results
        current = levels.current_depletions(results, oms)
        marks = [(levels.current_label(results), current, "v", y - shift)]
        marked = [(target_level(results), "^")]
        if fishery_of(results).limit:
            marked.append((limit_level(results), "x"))
        for level, marker in marked:
            by_om = levels.median_levels(results, level, oms)
            marks.append((style.plain(level.label), by_om, marker, y + shift))
        for label, by_om, marker, heights in marks:
            if not np.isnan(values := [by_om[om] for om in oms]).all():
                ax.plot(values, heights, marker, ms=3.5, mew=0.7, label=label, **look)
        targets = levels.tuning_targets(results, procedures)
        for label in dict.fromkeys(target.label for target in targets.values()):
            own = {name: each.depletion for name, each in targets.items() if each.label == label}
            values = [own.get(name, np.nan) for name in procedures]
            ax.plot(values, y, "|", ms=9, mew=1, label=label, **look)


def _key() -> dict[str, Artist]:
    return {"Median, 90% interval": Line2D([], [], color=style.GREY, marker="o", markersize=4)}


@style.styled
def zeh_plot(
    results: xr.Dataset,
    statistic: str = "final_depletion",
    *,
    procedures: Names = None,
    oms: Names = None,
    table: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the median and 90% interval of one statistic, for each procedure within each OM.

    Final depletion also has marks for its present level, the stated target or else the MSY level,
    any stated limit and any tuning target.

    Args:
        results: From `mse.evaluate` or `mse.open_results`.
        statistic: The name of a statistic, as in `mse.statistics`.
        procedures: One procedure or several. The default is all.
        oms: One operating model or several, which may include `pooled`. The default is the pool.
        table: What `mse.statistics` gave for these results, to save working it out again or to
            show statistics of your own.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes, with a title, labels and a legend.

    Example:
        >>> mse.plots.zeh_plot(results, "final_over_bmsy", oms=["OM01", "OM17"])
    """
    panels = _Panels(results, procedures, oms, table)
    with style.single_plot(ax, panels.title, _key(), max(panels.height + 0.3, 2.2)) as ax:
        panels.draw(ax, statistic)
        panels.label_rows(ax)
        ax.set_ylabel(_row_heading(panels.rows))
    return ax


@style.styled
def zeh_figure(
    results: xr.Dataset,
    *,
    procedures: Names = None,
    oms: Names = None,
    names: Sequence[str] | None = None,
    table: pd.DataFrame | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a grid with a `zeh_plot` for each of several statistics.

    Args:
        results: From `mse.evaluate` or `mse.open_results`.
        procedures: One procedure or several. The default is all.
        oms: One operating model or several, which may include `pooled`. The default is the pool.
        names: The statistics. The default is the six headline ones.
        table: What `mse.statistics` gave for these results, as in `zeh_plot`.
        figure: An empty figure to draw on. The default is a new one, as wide as an A4 page.

    Returns:
        The figure.

    Example:
        >>> mse.plots.zeh_figure(results, names=["final_depletion", "mean_catch_20", "aav_20"])
    """
    panels = _Panels(results, procedures, oms, table)
    names = list(names or headline_statistics(panels.results))
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    figure = style.new_figure(figure, 0.7 + rows * panels.height)
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel().tolist()
    for position, (ax, name) in enumerate(zip(axes, names, strict=False)):
        ax.set_autoscaley_on(False)  # or every mark would rescale every panel
        panels.draw(ax, name)
        if position % columns:
            layout.bare_ticks(ax.yaxis)
    for ax in axes[len(names) :]:
        ax.remove()
    panels.label_rows(axes[0])
    style.legend_below(figure, _key() | style.legend_entries(axes))
    figure.suptitle(style.plain(panels.title, 85))
    return figure


def _row_heading(rows: list[tuple[str, str]]) -> str:
    procedures, oms = ({row[part] for row in rows} for part in (0, 1))
    if len(oms) == 1:
        return "Procedure"
    return "Operating model" if len(procedures) == 1 else "Operating model: procedure"


def _title(rows: list[tuple[str, str]]) -> str:
    procedure, om = rows[0]
    if all(row[1] == om for row in rows):
        where = "Reference OMs pooled" if om == POOLED else om
        return f"{procedure}: {where}" if len(rows) == 1 else f"{where}, by procedure"
    if all(row[0] == procedure for row in rows):
        return f"{procedure}, by operating model"
    return "Procedures within operating models"
