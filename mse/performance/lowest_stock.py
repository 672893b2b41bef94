"""How low the stock goes on the way, which objectives on the final year would not show."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.results import fishery_of, labels
from mse.cube.summary import replicates_of
from mse.performance.envelopes import projected
from operating_models.stock.names import POOLED
from operating_models.support.errors import listed

LOWEST = "lowest_depletion"  # the statistic: each replicate's lowest in any year
COLLAPSED = 0.1  # a median of it below this is called a collapse
WHAT_A_COLLAPSE_IS = f"A collapse is when most futures fall below {COLLAPSED} K in some year."
COLUMNS = ["procedure", "om", "depletion", "year", "collapses", "starts_collapsed", "year_from"]
MOST_NAMED = 8


def lowest_stock(results: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """By procedure and OM: the median of `lowest_depletion`, and the year of the lowest median.

    `table` is `statistics(results)`. There is no row where a rule failed or no biomass was kept.
    """
    oms, years, rows = labels(results, "om"), results["year"].to_numpy(), []
    counts = years >= fishery_of(results).summary_from
    kept = results.sizes["replicate"]
    year_from = f"{kept:,} kept futures" if kept < replicates_of(results) else ""
    figures = table[(table["statistic"] == LOWEST) & (table["om"] != POOLED)]
    for procedure, own in figures.groupby("procedure", sort=False):
        paths = np.median(projected(results, "depletion", procedure, np.arange(len(oms))), axis=1)
        for om, lowest in zip(own["om"], own["median"], strict=True):
            path = paths[oms.index(om), counts]
            year = int(years[counts][path.argmin()])
            collapses = lowest < COLLAPSED, path[0] < COLLAPSED
            rows.append((procedure, om, lowest, year, *collapses, year_from))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"collapses": bool})


def lowest_in_words(lowest: pd.DataFrame) -> Iterator[str]:
    """For each row, such as "0.07 K around 2031"."""
    for row in lowest.itertuples():
        level = f"{row.depletion:.2f}"
        if row.collapses and float(level) >= COLLAPSED:
            level = f"{np.floor(1000 * row.depletion) / 1000:.3f}"
        start = ", collapsed from the start" if row.collapses and row.starts_collapsed else ""
        sample = f" by the {row.year_from}" if row.year_from else ""
        yield f"{level} K around {row.year}{sample}{start}"


def describe_lowest(lowest: pd.DataFrame, procedure: str) -> str:
    """A sentence to stand beside the procedure's verdict."""
    own = lowest[lowest["procedure"] == procedure].sort_values("depletion", kind="stable")
    if own.empty:
        return "These results cannot show how low its stock goes."
    places = [f"{om} ({words})" for om, words in zip(own["om"], lowest_in_words(own), strict=True)]
    if collapses := places[: own["collapses"].sum()]:
        return f"The stock collapses in {listed(collapses, MOST_NAMED)}."
    return f"The stock is at its lowest in {places[0]}."
