"""What plots of time show: medians, 90% envelopes, worms, and the levels marked beside them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.cube.results import fishery_of, labels, study_of
from mse.performance.definitions import limit_of
from mse.performance.summaries import Sample
from mse.performance.table import POINTS, pool_weights
from mse.performance.trajectories import Trajectories, fitted, parts_of, sources
from operating_models.stock.names import POOLED
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, require_known
from operating_models.variables import further_dimensions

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


def _trajectories(results: xr.Dataset, procedure: str, oms: Integers) -> Trajectories:
    procedures = labels(results, "procedure")
    require_known(procedure, procedures, "procedure")
    return Trajectories(
        results, fishery_of(results), procedures.index(procedure), oms, slice(MAX_REPLICATES)
    )


def _by_om(results: xr.Dataset, run: Trajectories, series: str, oms: Integers) -> Floats:
    if not sources(series, results):
        raise InputError(f"the results hold no {series}")
    if further_dimensions(series):
        raise InputError(f"name one part of {series}, as {parts_of(series, run.fishery)[0]}")
    return getattr(run, series).reshape(len(oms), -1, len(run.years))


def projected(results: xr.Dataset, series: str, procedure: str, oms: Integers) -> Floats:
    """(OM, replicate, year) for the first MAX_REPLICATES replicates."""
    return _by_om(results, _trajectories(results, procedure, oms), series, oms)


def yearly_points(values: Floats, weights: Floats) -> Floats:
    """(3, year) from (OM, replicate, year)."""
    if not weights.all():
        values, weights = values[weights > 0], weights[weights > 0]
    if values.size and not np.ptp(weights) and np.isfinite(values).all():
        return np.quantile(values, POINTS, axis=(0, 1))  # the same, for all years at once
    by_year = np.moveaxis(values, -1, 0)
    return np.transpose([Sample(year, weights).quantiles(POINTS) for year in by_year])


def envelopes(
    results: xr.Dataset, series: Sequence[str], procedures: Sequence[str], om: str = POOLED
) -> dict[tuple[str, str], Envelope]:
    """By series and procedure, under one OM or the pool."""
    oms, weights = members(results, om)
    history_years = results["history_year"].to_numpy()
    shown = history_years >= fishery_of(results).data_from
    past = {
        name: yearly_points(fitted(results, name)[oms][:, None, shown], weights) for name in series
    }
    found = {}
    for procedure in procedures:
        run = _trajectories(results, procedure, oms)
        for name in series:
            values = _by_om(results, run, name, oms)
            points = yearly_points(values, weights)
            found[name, procedure] = Envelope(
                run.years, points, _worms(values), history_years[shown], past[name]
            )
    return found


def _worms(values: Floats) -> Floats:
    """When pooled, each OM gives a different replicate; the same one would look alike in all."""
    oms = np.arange(len(values))
    return values[oms, oms % values.shape[1]] if len(oms) > 1 else values[0, :WORMS]


class Level(NamedTuple):
    label: str
    depletion: Floats  # (OM,)


def target_level(results: xr.Dataset) -> Level:
    """The stated target, or else the level at MSY."""
    fishery, k_sp = fishery_of(results), results["k_sp"].to_numpy()
    if target := fishery.target:
        return Level(target.label("Target", fishery.spawning_in), target.as_depletion(k_sp))
    return Level(fishery.of_msy("MSY level"), results["b_msy"].to_numpy() / k_sp)


def limit_level(results: xr.Dataset) -> Level:
    fishery = fishery_of(results)
    limit = limit_of(fishery, study_of(results).get("limit"))
    depletion = limit.as_depletion(results["k_sp"].to_numpy())
    return Level(limit.label("Limit", fishery.spawning_in), depletion)
