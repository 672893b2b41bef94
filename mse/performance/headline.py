"""The few statistics and OMs that are shown first, and how numbers are written."""

import math
from collections.abc import Mapping

import xarray as xr

from mse.performance.custom import statistics_of
from mse.performance.definitions import Statistic
from mse.results import fishery_of, labels, study_of
from operating_models.stock import POOLED

MAX_FOCUS = 4


def headline_statistics(results: xr.Dataset) -> Mapping[str, Statistic]:
    fishery, known = fishery_of(results), statistics_of(results)
    years = int(results["year"][-1]) - fishery.summary_from + 1
    catch = next((k for k in ("catch", "tac", "removals") if k in results), "catch")
    names = (
        "final_depletion",
        f"final_over_{fishery.first_year - 1}",
        "final_over_bmsy",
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


def write_number(value: float, scale: float | None = None) -> str:
    """Two decimals for ratios, and none for tonnes. `scale` keeps a row's numbers alike."""
    if math.isnan(value):
        return "–"
    size = abs(value if scale is None else scale)
    return f"{value:,.{0 if size >= 100 else 1 if size >= 10 else 2}f}"


def write_interval(median: float, lower: float, upper: float) -> str:
    """The form 'median (5%; 95%)'."""
    if math.isnan(lower):
        return write_number(median)
    return "{} ({}; {})".format(*(write_number(value, upper) for value in (median, lower, upper)))
