"""Medians, 90% envelopes and worms over time."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.cube.results import fishery_of, labels
from mse.performance.summaries import Sample
from mse.performance.table import POINTS, pool_weights
from mse.performance.trajectories import Trajectories, fitted, sources
from operating_models.inputs.arrays import Floats, Integers
from operating_models.inputs.errors import InputError, require_known
from operating_models.stock import POOLED

MAX_REPLICATES = 2000  # enough for a picture, whatever the size of the study
WORMS = 5


class Envelope(NamedTuple):
    years: Integers
    points: Floats  # (3, year) median, 5% and 95%
    worms: Floats  # (worm, year)
    history_years: Integers
    history: Floats  # (3, history year) across the OMs; NaN where the series has no history


def members(results: xr.Dataset, om: str) -> tuple[Integers, Floats]:
    """The positions and weights of one OM, or of those in the pool."""
    names, weights = labels(results, "om"), pool_weights(results)
    require_known(om, [*names, POOLED] if weights.any() else names, "operating model")
    if om == POOLED:
        return np.flatnonzero(weights), weights[weights > 0]
    return np.array([names.index(om)]), np.ones(1)


def projected(results: xr.Dataset, series: str, procedure: str, oms: Integers) -> Floats:
    """(OM, replicate, year) for the first MAX_REPLICATES replicates."""
    procedures = labels(results, "procedure")
    require_known(procedure, procedures, "procedure")
    if not sources(series, results):
        raise InputError(f"the results hold no {series}")
    run = Trajectories(
        results, fishery_of(results), procedures.index(procedure), oms, slice(MAX_REPLICATES)
    )
    return getattr(run, series).reshape(len(oms), -1, len(run.years))


def yearly_points(values: Floats, weights: Floats) -> Floats:
    """(3, year) from (OM, replicate, year)."""
    by_year = np.moveaxis(values, -1, 0)
    return np.transpose([Sample(year, weights).quantiles(POINTS) for year in by_year])


def envelope(results: xr.Dataset, series: str, procedure: str, om: str = POOLED) -> Envelope:
    oms, weights = members(results, om)
    values = projected(results, series, procedure, oms)
    # When pooled, each OM gives a different replicate; the same one would look alike in all.
    one_each = np.arange(len(oms))
    worms = values[one_each, one_each % values.shape[1]] if len(oms) > 1 else values[0, :WORMS]
    history_years = results["history_year"].to_numpy()
    shown = history_years >= fishery_of(results).data_from
    history = yearly_points(fitted(results, series)[oms][:, None, shown], weights)
    years = results["year"].to_numpy()
    return Envelope(years, yearly_points(values, weights), worms, history_years[shown], history)
