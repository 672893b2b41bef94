"""What a statistic's formula sees: some replicates of one procedure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mse.variables import VARIABLES
from operating_models.arrays import Floats, Integers
from operating_models.stock import Fishery

REFERENCES = ("k_sp", "b_msy", "harvest_rate_msy", "last_biomass")
# Each derived series, with the stored variables that can give it.
DERIVED = {
    "spawning_biomass": [{"depletion"}],
    "depletion": [{"spawning_biomass"}],
    "b_over_bmsy": [{"spawning_biomass"}, {"depletion"}],
    "b_over_last": [{"spawning_biomass"}, {"depletion"}],
    "f_over_fmsy": [{"removals", "exploitable_biomass"}],
}
SERIES = tuple(dict.fromkeys([*VARIABLES, *DERIVED]))


def sources(series: str, stored: Any) -> set[str] | None:
    """The variables among `stored` that give `series`, if any do."""
    options = [{series}, *DERIVED.get(series, [])]
    return next((each for each in options if all(name in stored for name in each)), None)


def series_label(series: str, fishery: Fishery) -> str:
    mass = fishery.mass_unit
    return {
        "spawning_biomass": f"Spawning biomass ({mass})",
        "depletion": "Depletion, B / K",
        "exploitable_biomass": f"Exploitable biomass ({mass})",
        "recruitment": "Recruits (fish)",
        "tac": f"TAC ({mass})",
        "catch": f"Catch ({mass})",
        "removals": f"Removals ({mass})",
        "cpue": "CPUE (index units)",
        "mean_length": f"Mean length ({fishery.length_unit})",
        "tag_recaptures": "Tag recaptures (fish)",
        "b_over_bmsy": "B / B_MSY",
        "b_over_last": f"B / B{fishery.first_year - 1}",
        "f_over_fmsy": "F / F_MSY",
    }[series]


class Trajectories:
    """Any variable of the cube as an attribute, (replicate, year), with `years` for labels.

    Also `b_over_bmsy`, `b_over_last` (the last fitted year) and `f_over_fmsy`, and the reference
    points `k_sp`, `b_msy`, `harvest_rate_msy` and `last_biomass` as (replicate,).
    """

    def __init__(self, arrays: Mapping[str, Any], years: Integers, fishery: Fishery) -> None:
        """`arrays`: variables as (OM, replicate, year), references as (OM, replicate or 1)."""
        self._arrays, self.years, self.fishery = arrays, years, fishery
        self._shape = next(array.shape[:2] for array in arrays.values() if array.ndim == 3)

    @classmethod
    def of(
        cls, results: xr.Dataset, fishery: Fishery, procedure: int, oms: Any, replicates: slice
    ) -> "Trajectories":
        """A piece of a cube. Variables are read from it only as they are used."""
        order = "procedure", "om", "replicate", "year"
        arrays: dict[str, Any] = {
            name: results.variables[name].transpose(*order)[procedure, oms, replicates]
            for name in VARIABLES
            if name in results
        }
        for name in REFERENCES:
            if f"replicate_{name}" in results:
                arrays[name] = results.variables[f"replicate_{name}"][oms, replicates]
            else:
                arrays[name] = results.variables[name].to_numpy()[oms, None]
        return cls(arrays, results["year"].to_numpy(), fishery)

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in REFERENCES:
            values: Floats = np.broadcast_to(self._arrays[name], self._shape).ravel()
        elif name in self._arrays:
            values = np.ascontiguousarray(self._arrays[name]).reshape(-1, len(self.years))
        elif sources(name, self._arrays):
            values = self._derive(name)
        else:
            raise AttributeError(f"the results hold no '{name}'")
        values.flags.writeable = False
        setattr(self, name, values)
        return values

    def __len__(self) -> int:
        return self._shape[0] * self._shape[1]

    def _derive(self, name: str) -> Floats:
        if name == "spawning_biomass":
            return self.depletion * self.k_sp[:, None]
        if name == "f_over_fmsy":
            exploitable = self.exploitable_biomass
            # A stock that has been fished to nothing is not being fished lightly.
            rate = np.where(exploitable < 1e-9, 1.0, self.removals / np.maximum(exploitable, 1e-9))
            return rate / self.harvest_rate_msy[:, None]
        scale = {"depletion": "k_sp", "b_over_bmsy": "b_msy", "b_over_last": "last_biomass"}[name]
        return self.spawning_biomass / getattr(self, scale)[:, None]

    def between(self, series: str, first: int, last: int) -> Floats:
        """(replicate, year) from `first` to `last`, reaching back into real data if need be."""
        values = getattr(self, series)[:, max(first - self.years[0], 0) : last + 1 - self.years[0]]
        if first >= self.years[0]:
            return values
        past = [self.fishery.real(series).get(year, np.nan) for year in range(first, self.years[0])]
        return np.hstack([np.broadcast_to(past, (len(values), len(past))), values])

    def at(self, series: str, year: int) -> Floats:
        return self.between(series, year, year)[:, 0]
