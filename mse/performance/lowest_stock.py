"""How low the stock goes on the way, which objectives on the final year would not show."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.results import fishery_of, labels
from mse.cube.summary import YEARLY_MEDIANS, summary_of
from mse.performance.definitions import Statistic
from mse.performance.table import VALUES_PER_PIECE
from mse.performance.trajectories import Trajectories, sources
from operating_models.inputs.arrays import Floats, Integers
from operating_models.inputs.errors import listed

COLLAPSED = 0.1  # a median depletion below this, in any year, is called a collapse
COLUMNS = ["procedure", "om", "depletion", "year", "collapses", "starts_collapsed"]


def yearly_depletions(years: Integers) -> dict[str, Statistic]:
    """For a run that keeps only statistics of most of its replicates."""
    every = (
        Statistic(f"depletion in {year}", partial(_depletion_in, year), needs=("depletion",))
        for year in years.tolist()
    )
    return {statistic.name: statistic for statistic in every}


def _depletion_in(year: int, run: Trajectories) -> Floats:
    return run.at("depletion", year)


def _yearly_medians(results: xr.Dataset) -> Floats:
    """(procedure, OM, year) median depletion."""
    if summary_of(results) and YEARLY_MEDIANS in results:
        stored = results.variables[YEARLY_MEDIANS].set_dims(("procedure", "om", "year"))
        return stored.to_numpy()
    procedures, oms, replicates, years = (
        results.sizes[name] for name in ("procedure", "om", "replicate", "year")
    )
    medians, fishery = np.full((procedures, oms, years), np.nan), fishery_of(results)
    step = max(VALUES_PER_PIECE // (replicates * years), 1)
    if sources("depletion", results):
        for procedure in range(procedures):
            for some in (slice(first, first + step) for first in range(0, oms, step)):
                run = Trajectories(results, fishery, procedure, some, slice(None))
                by_year = run.depletion.T.reshape(years, -1, replicates)
                medians[procedure, some] = np.median(by_year, axis=2).T
    return medians


def lowest_stock(results: xr.Dataset) -> pd.DataFrame:
    """By procedure and OM, the lowest median depletion of any year that statistics cover.

    There is no row where a rule failed, or where the results hold no biomass.
    """
    medians, years = _yearly_medians(results), results["year"].to_numpy()
    counts = years >= fishery_of(results).summary_from
    rows = []
    for procedure, by_om in zip(labels(results, "procedure"), medians[..., counts], strict=True):
        for om, path in zip(labels(results, "om"), by_om, strict=True):
            if not np.isnan(lowest := path.min()):
                year, is_low = int(years[counts][path.argmin()]), path < COLLAPSED
                rows.append((procedure, om, lowest, year, is_low.any(), is_low[0]))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"collapses": bool})


def lowest_in_words(lowest: pd.DataFrame) -> Iterator[str]:
    """For each row, such as "0.07 K in 2031"."""
    for row in lowest.itertuples():
        # Rounded down, so that a collapse never reads as being at the threshold.
        depletion = min(row.depletion, COLLAPSED - 0.001) if row.collapses else row.depletion
        start = ", collapsed from the start" if row.starts_collapsed else ""
        yield f"{depletion:.2g} K in {row.year}{start}"


def describe_lowest(lowest: pd.DataFrame, procedure: str) -> str:
    """A sentence to stand beside the procedure's verdict."""
    own = lowest[lowest["procedure"] == procedure].sort_values("depletion", kind="stable")
    if own.empty:
        return "These results cannot show how low its stock goes."
    words = list(lowest_in_words(own))
    if not own["collapses"].any():
        return f"The median stock is at its lowest in {own['om'].iloc[0]} ({words[0]})."
    collapses = zip(own["om"][own["collapses"]], words, strict=False)
    return f"The stock collapses in {listed((f'{om} ({when})' for om, when in collapses), 8)}."
