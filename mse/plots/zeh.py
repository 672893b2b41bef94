"""Zeh plots: a point for the median and a bar for the 90% interval."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mse.cube.layout import with_all_dimensions
from mse.cube.results import labels, shown_name, study_of
from mse.performance.custom import statistics_of
from mse.performance.envelopes import members, projected, yearly_points
from mse.performance.headline import headline_statistics
from mse.performance.summaries import Sample
from mse.performance.table import statistics
from mse.plots import style
from operating_models.inputs.errors import require_known
from operating_models.stock import POOLED

Names = Sequence[str] | str | None
LABEL_WIDTH = 28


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
    """One statistic for each procedure within each OM. `table` saves recomputing the statistics."""
    results = with_all_dimensions(results)
    table = statistics(results) if table is None else table
    require_known(statistic, set(table["statistic"]), "statistic")
    ax, rows, order = (
        style.new_axes(ax),
        _rows(results, procedures, oms),
        labels(results, "procedure"),
    )
    values = table[table["statistic"] == statistic].set_index(["procedure", "om"]).reindex(rows)
    values = values.reset_index().assign(y=np.arange(len(rows)))
    colours = {name: style.colour(position) for position, name in enumerate(order)}
    bars = [colours[procedure] for procedure, _ in rows]
    ax.hlines(values["y"], values["lower"], values["upper"], bars, linewidth=1.6)
    ax.scatter(values["median"], values["y"], c=bars, edgecolors="white", linewidths=0.4, zorder=3)
    for y, note in values["note"].dropna().items() if "note" in values else ():
        place: dict[str, Any] = {
            "xycoords": ("axes fraction", "data"),
            "ha": "right",
            "va": "bottom",
        }
        ax.annotate(note, (1, y - 0.05), fontsize=5.5, color=style.GREY, **place)
    if statistic == "final_depletion":
        _mark_depletions(ax, results, rows)
    elif "_over_" in statistic:
        ax.axvline(1, color=style.GREY, linewidth=0.8, linestyle=":")
    per_om = len({procedure for procedure, _ in rows})
    for boundary in range(per_om, len(rows), per_om) if per_om > 1 else ():
        ax.axhline(boundary - 0.5, color="#dddddd", linewidth=0.8)
    known = statistics_of(results)
    label = known[statistic].label if statistic in known else statistic
    ax.set_yticks(values["y"], _row_labels(_as_shown(results, rows)))
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=style.typeset(label, 30), ylabel="")
    ax.set_xlim(left=min(0, ax.get_xlim()[0] if values["lower"].min() < 0 else 0))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.grid(axis="x", color="#eeeeee")
    return ax


def _mark_depletions(ax: Axes, results: xr.Dataset, rows: list[tuple[str, str]]) -> None:
    start: dict[str, float] = {}
    msyl = {}
    levels = (results["b_msy"] / results["k_sp"]).to_numpy()[:, None]
    for procedure, om in rows:
        oms, weights = members(results, om)
        msyl[om] = float(Sample(levels[oms], weights).quantiles(0.5))
        if np.isnan(start.get(om, np.nan)):
            first_year = projected(results, "depletion", procedure, oms)[..., :1]
            start[om] = yearly_points(first_year, weights)[0, 0]
    tables = study_of(results)["procedures"]
    targets = [tables.get(procedure, {}).get("tuning_target", np.nan) for procedure, _ in rows]
    y = np.arange(len(rows))
    for label, values, marker, offset in (
        (f"Depletion in {int(results['year'][0])}", [start[om] for _, om in rows], "v", -1),
        ("MSY level", [msyl[om] for _, om in rows], "^", 1),
        ("Tuning target", targets, "|", 0),
    ):
        if not np.isnan(values).all():
            look: dict[str, Any] = {
                "markersize": 3.5 if offset else 9,
                "markeredgewidth": 0.7 if offset else 1.0,
            }
            shift = offset * min(0.3, 0.08 + 0.02 * len(rows))
            ax.plot(
                values, y + shift, marker, color=style.INK, fillstyle="none", label=label, **look
            )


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
    """A Zeh plot for each of the statistics in `names`, by default the headline ones."""
    results = with_all_dimensions(results)
    table = statistics(results) if table is None else table
    rows, names = _rows(results, procedures, oms), list(names or headline_statistics(results))
    columns = min(len(names), 3)
    grid_rows = math.ceil(len(names) / columns)
    lines = max(label.count("\n") for label in _row_labels(_as_shown(results, rows))) + 1
    panel = 0.75 + len(rows) * max(0.19 if len(rows) > 6 else 0.3, 0.14 * lines)
    figure = style.new_figure(figure, 0.7 + grid_rows * panel)
    axes = figure.subplots(grid_rows, columns, sharey=True, squeeze=False).ravel().tolist()
    for ax, name in zip(axes, names, strict=False):
        zeh_plot(results, name, procedures=procedures, oms=oms, table=table, ax=ax)
    for ax in axes[len(names) :]:
        ax.remove()
    key = Line2D([], [], color=style.GREY, marker="o", markersize=4)
    style.legend_below(figure, {"Median, 90% interval": key} | style.legend_entries(axes))
    figure.suptitle(style.plain(_title(_as_shown(results, rows)), 85))
    return figure


def _title(rows: list[tuple[str, str]]) -> str:
    procedure, om = rows[0]
    if all(row[1] == om for row in rows):
        return "Reference OMs pooled" if om == POOLED else om
    if all(row[0] == procedure for row in rows):
        return f"{procedure}, by operating model"
    return "Procedures within operating models"
