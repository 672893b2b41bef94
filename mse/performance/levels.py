"""The target and the limit as depletions, for every plot that marks them."""

from typing import NamedTuple

import xarray as xr

from mse.cube.results import fishery_of, study_of
from mse.performance.definitions import limit_of
from operating_models.support.arrays import Floats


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
