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
from mse.performance.headline import focus_groups
from mse.performance.trajectories import fitted
from mse.plots import style
from operating_models.stock.names import POOLED
from operating_models.support.errors import InputError, require_known

MAX_LINES = 6  # the colours that can be told apart, without the black of the observations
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


def _few_oms(results: xr.Dataset) -> list[str]:
    """The OMs in focus, and then those whose indicators are least like any chosen so far."""
    oms = labels(results, "om")
    if len(oms) <= MAX_LINES:
        return oms
    gaps = np.zeros((len(oms), len(oms)))
    for variable in {INDICATORS[name][0] for name in available_indicators(results)}:
        values = np.moveaxis(np.asarray(without_noise(results, variable)), 1, 0)
        values = values.reshape(len(oms), -1)
        apart = np.array([np.nansum(abs(values - own), axis=1) for own in values])
        gaps = np.maximum(gaps, apart / (apart.max() or 1))
    chosen = [oms.index(om) for om in focus_groups(results) if om != POOLED][:MAX_LINES]
    while len(chosen) < MAX_LINES:
        nearest = gaps[chosen].min(axis=0)
        nearest[chosen] = -1
        chosen.append(int(nearest.argmax()))
    return [oms[position] for position in sorted(chosen)]


def _chosen(
    results: xr.Dataset, procedure: str | None, oms: Sequence[str] | None
) -> tuple[xr.Dataset, str, list[str]]:
    """The results of the OMs to show, the procedure, and the OMs that get a line of their own."""
    results = with_all_dimensions(results)
    procedure = procedure or labels(results, "procedure")[0]
    require_known(procedure, labels(results, "procedure"), "procedure")
    if not oms:
        return results, procedure, _few_oms(results)
    named = [oms] if isinstance(oms, str) else list(dict.fromkeys(oms))
    for name in named:
        require_known(name, labels(results, "om"), "operating model")
    return results.sel(om=named), procedure, named


def _panel(ax: Axes, results: xr.Dataset, indicator: str, procedure: str, oms: list[str]) -> None:
    table, fishery = _series(results, indicator, procedure), fishery_of(results)
    years, (colours, dashes) = table.index.to_numpy(), line_styles(oms)
    for om in oms:
        ax.plot(years, table[om].to_numpy(), color=colours[om], dashes=dashes[om] or (), lw=1.3)
    if count := (others := table.drop(columns=oms)).shape[1]:
        label = f"Range of the other {count} OMs" if count > 1 else style.plain(others.columns[0])
        ax.fill_between(years, others.min(axis=1), others.max(axis=1), color=".84", label=label)
    if real := fishery.real(INDICATORS[indicator][0]):
        observed = table.iloc[:, 0].loc[: max(real)]
        ax.plot(observed, "o-", color=style.INK, linewidth=1.3, markersize=2.5, label="Observed")
    ax.axvline(fishery.first_year, color=style.GREY, lw=0.7, ls="--", label="Projections start")
    ax.set_ylabel(style.plain(INDICATORS[indicator][1].format(unit=fishery.length_unit)))
    ax.set_xlabel("Year")
    style.year_axis(ax)
    ax.spines[["top", "right"]].set_visible(False)


def _title(results: xr.Dataset, procedure: str) -> str:
    oms = labels(results, "om")
    where = f" under {oms[0]}" if len(oms) == 1 else ", by operating model"
    return f"{shown_name(results, procedure)} without noise{where}"


@style.styled
def indicator_plot(
    results: xr.Dataset,
    indicator: str = "cpue",
    *,
    procedure: str | None = None,
    oms: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot what each operating model would show a manager if there were no noise.

    Args:
        results: From `mse run`, or from `mse.evaluate` with `deterministic=True`.
        indicator: `cpue`, `mean_cpue`, `mean_length` or `cumulative_recaptures`.
        procedure: The procedure to show. The default is the first.
        oms: The operating models to show, each as a line. By default, six get a line (those in
            focus, and then the most unlike them) and a band shows the range of the others.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes, with a title, labels and a legend.

    Example:
        >>> calm = mse.evaluate(stock, procedures, deterministic=True)
        >>> mse.plots.indicator_plot(calm, "mean_length", oms=["OM01", "OM12"])
    """
    require_known(indicator, INDICATORS, "indicator")
    results, procedure, oms = _chosen(results, procedure, oms)
    with style.single_plot(ax, _title(results, procedure), line_legend(oms)) as ax:
        _panel(ax, results, indicator, procedure, oms)
    return ax


@style.styled
def indicator_figure(
    results: xr.Dataset,
    *,
    procedure: str | None = None,
    oms: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw an `indicator_plot` of every indicator that the results hold, for one procedure.

    Args:
        results: From `mse run`, or from `mse.evaluate` with `deterministic=True`.
        procedure: The procedure to show. The default is the first.
        oms: The operating models to show, as in `indicator_plot`.
        figure: An empty figure to draw on. The default is a new one, as wide as an A4 page.

    Returns:
        The figure.
    """
    results, procedure, oms = _chosen(results, procedure, oms)
    names = available_indicators(results) or ["cpue"]
    rows, lines = (len(names) + 1) // 2, line_legend(oms)
    legend_height = sum(len(name) + 10 for name in lines) / 500
    figure = style.new_figure(figure, 0.9 + 2.6 * rows + legend_height)
    for position, name in enumerate(names, 1):
        ax = figure.add_subplot(rows, min(len(names), 2), position)
        _panel(ax, results, name, procedure, oms)
    style.legend_below(figure, lines | style.legend_entries(figure.axes))
    figure.suptitle(style.plain(_title(results, procedure), 85))
    return figure
