"""The few statistics and OMs that are shown first, and how numbers are written."""

import math
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from mse.cube.results import fishery_of, labels, study_of
from mse.cube.summary import replicates_of
from mse.performance.custom import statistics_of
from mse.performance.statistic import Statistic
from operating_models.stock.fishery import Fishery
from operating_models.stock.names import POOLED

MAX_FOCUS = MAX_STOCKS = 4
MAX_DECIMALS = 12


def final_status(fishery: Fishery) -> str:
    """The statistic that compares the final stock with the level that it should be at."""
    return "final_over_target" if fishery.target else "final_over_bmsy"


def headline_statistics(results: xr.Dataset) -> Mapping[str, Statistic]:
    fishery, known = fishery_of(results), statistics_of(results)
    years = int(results["year"][-1]) - fishery.summary_from + 1
    catch = next((k for k in ("catch", "tac", "removals") if k in results), "catch")
    names = (
        "final_depletion",
        *[name for name in known if name.startswith("final_depletion[")][:MAX_STOCKS],
        f"final_over_{fishery.first_year - 1}",
        final_status(fishery),
        f"mean_{catch}_{years}",
        f"aav_{years}",
        "final_cpue_over_recent",
    )
    return {name: known[name] for name in names if name in known} or dict(list(known.items())[:6])


def focus_groups(results: xr.Dataset) -> list[str]:
    """The pool, if it has more than one OM, and the OMs that get figures of their own."""
    oms = labels(results, "om")
    chosen = study_of(results).get("focus", fishery_of(results).focus)
    focus = [name for name in chosen if name in oms] or oms[:MAX_FOCUS]
    return [POOLED, *focus] if (results["weight"] > 0).sum() > 1 else focus


def write_number(value: float, scale: float | None = None, has_unit: bool = False) -> str:
    """Whole numbers from 100 up. Below that, four significant digits for what has a unit, and two
    decimals for ratios. `scale` keeps a row's numbers alike."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{value}"
    size = abs(value if scale is None else scale)
    decimals = 0 if size >= 100 else 1 if size >= 10 else 2
    if has_unit and size < 100:
        decimals = _decimals_for_four_digits(size)
    return f"{value:,.{decimals}f}"


def write_tac(value: float) -> str:
    return f"{value:,.{max(_decimals_for_four_digits(value), 1)}f}"


def _decimals_for_four_digits(size: float) -> int:
    return min(3 - math.floor(math.log10(size)), MAX_DECIMALS) if size else 0


def write_cells(results: xr.Dataset, table: pd.DataFrame) -> dict[tuple[str, str, str], str]:
    """By procedure, OM and statistic: 'median (5%; 95%)', and its replicates if any are left out.

    `table` is `statistics(results, errors=True)`.
    """
    known, total, cells = statistics_of(results), replicates_of(results), {}
    for row in table.itertuples():
        has_unit = known[row.statistic].has_unit
        text = write_number(row.median, has_unit=has_unit)
        if not math.isnan(row.lower):
            points = (
                write_number(x, row.upper, has_unit) for x in (row.median, row.lower, row.upper)
            )
            text = "{} ({}; {})".format(*points)
        remnant = f" [{row.replicates:,} of {total:,}]" if 0 < row.replicates < total else ""
        cells[row.procedure, row.om, row.statistic] = text + remnant
    return cells
