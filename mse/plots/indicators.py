"""What each OM would show a manager if there were no noise."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mse.cube.layout import with_all_dimensions
from mse.cube.results import fishery_of, labels, shown_name, study_of
from mse.performance.trajectories import fitted
from mse.plots import style
from operating_models.inputs.errors import InputError, require_known

# Each indicator's variable and axis label.
INDICATORS = {
    "cpue": ("cpue", "CPUE (index units)"),
    "mean_cpue": ("cpue", "Three-year mean CPUE (index units)"),
    "mean_length": ("mean_length", "Mean length ({unit})"),
    "cumulative_recaptures": ("tag_recaptures", "Cumulative tag recaptures (fish)"),
}


def without_noise(results: xr.Dataset, variable: str) -> xr.DataArray | None:
    """(procedure, OM, year) from `mse run`, or from a cube that is itself deterministic."""
    if study_of(results)["deterministic"] and variable in results:
        return results[variable].isel(replicate=0)
    return results.get(f"deterministic_{variable}")


def available_indicators(results: xr.Dataset) -> list[str]:
    return [k for k, (name, _) in INDICATORS.items() if without_noise(results, name) is not None]


def _series(results: xr.Dataset, indicator: str, procedure: str) -> pd.DataFrame:
    """Years by OMs: real data where there are any, and otherwise the fit; then the projection."""
    variable, fishery = INDICATORS[indicator][0], fishery_of(results)
    future = without_noise(results, variable)
    if future is None:
        raise InputError(f"these results hold no deterministic {variable}: use deterministic=True")
    years, past = results["history_year"].to_numpy(), fitted(results, variable)
    if real := fishery.real(variable):
        past = np.broadcast_to([real.get(year, np.nan) for year in years], past.shape)
    values = np.hstack([past, future.sel(procedure=procedure)]).T
    table = pd.DataFrame(values, np.append(years, results["year"]), labels(results, "om"))
    table = table.loc[fishery.data_from :]
    if indicator == "mean_cpue":
        return table.rolling(3).mean()
    return table.cumsum() if indicator == "cumulative_recaptures" else table


def line_styles(names: list[str]) -> tuple[dict[str, str], dict[str, object]]:
    """Neighbours differ in both colour and dash, so that lines can be told apart without colour."""
    colours = {name: style.colour(n) for n, name in enumerate(names)}
    return colours, {name: style.DASHES[n % len(style.DASHES)] for n, name in enumerate(names)}


def line_legend(names: list[str]) -> dict[str, Line2D]:
    colours, dashes = line_styles(names)
    return {
        style.plain(name, 30): Line2D([], [], color=colours[name], dashes=dashes[name] or ())
        for name in names
    }


@style.styled
def indicator_plot(
    results: xr.Dataset,
    indicator: str = "cpue",
    *,
    procedure: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`cpue`, `mean_cpue`, `mean_length` or `cumulative_recaptures`, with a line for each OM."""
    results = with_all_dimensions(results)
    procedure = procedure or labels(results, "procedure")[0]
    require_known(indicator, INDICATORS, "indicator")
    require_known(procedure, labels(results, "procedure"), "procedure")
    ax, table = style.new_axes(ax), _series(results, indicator, procedure)
    colours, dashes = line_styles(list(table.columns))
    for om in table:
        ax.plot(table[om], color=colours[om], dashes=dashes[om] or (), linewidth=1)
    if real := fishery_of(results).real(INDICATORS[indicator][0]):
        observed = table.iloc[:, 0].loc[: max(real)]
        ax.plot(observed, "o-", color=style.INK, linewidth=1.3, markersize=2.5, label="Observed")
    ax.axvline(int(results["year"][0]), color=style.GREY, linewidth=0.7, linestyle="--")
    label = INDICATORS[indicator][1].format(unit=fishery_of(results).length_unit)
    ax.set(xlabel="Year", ylabel=style.plain(label))
    style.year_axis(ax)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


@style.styled
def indicator_figure(
    results: xr.Dataset,
    *,
    procedure: str | None = None,
    oms: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Every indicator under one procedure, with a line for each of `oms` (default: all)."""
    results = with_all_dimensions(results)
    for name in oms or ():
        require_known(name, labels(results, "om"), "operating model")
    results = results.sel(om=list(oms)) if oms else results
    procedure = procedure or labels(results, "procedure")[0]
    names, oms = available_indicators(results) or ["cpue"], labels(results, "om")
    rows, lines = (len(names) + 1) // 2, line_legend(oms)
    legend_height = sum(len(name) + 10 for name in lines) / 500
    figure = style.new_figure(figure, 0.8 + 2.6 * rows + legend_height)
    for position, name in enumerate(names, 1):
        indicator_plot(results, name, procedure=procedure, ax=figure.add_subplot(rows, 2, position))
    style.legend_below(figure, style.legend_entries(figure.axes) | lines)
    title = (
        f"{shown_name(results, procedure)} without noise; projections start at the vertical line"
    )
    figure.suptitle(style.plain(title, 85))
    return figure
