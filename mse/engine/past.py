"""The past that rules see, where it is not simply the real data."""

from collections.abc import Sequence

import numpy as np

from operating_models.interface import OperatingModel, Setup
from operating_models.population.age_structured import structure_of
from operating_models.population.structure import Structure
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.variables import kind_of


class OwnPast:
    """For one batch of OMs. Arrays are (year, row, ...), from the first year of the data."""

    def __init__(self, fishery: Fishery, models: Sequence[OperatingModel], setup: Setup) -> None:
        self._fishery, self._models, self._setup = fishery, models, setup
        self.years = np.arange(fishery.data_from, fishery.first_year)
        self._known: dict[str, Floats | None] = {}

    def _each(self) -> list[tuple[OperatingModel, Structure, np.ndarray]]:
        structured = ((model, structure_of(model)) for model in self._models)
        return [(m, own, m.draws(self._setup.noise)) for m, own in structured if own]

    def simulated(self, series: str) -> Floats | None:
        """None if every replicate has the real data."""
        if series not in self._known:
            design = self._fishery.design_of(series)
            assumed = self._fishery.assumed
            is_made_up = (
                design.simulate_past if design else assumed and series in (*assumed, "mean_length")
            )
            self._known[series] = self._simulated(series) if is_made_up else None
        return self._known[series]

    def real(self, series: str) -> Floats:
        """(year, replicate, ...)"""
        design, real = self._fishery.design_of(series), self._fishery.real(series)
        bins = (len(design.bins or ()),) if design else ()
        values = np.empty((len(self.years), self._setup.noise.replicates, *bins))
        for row, year in enumerate(self.years.tolist()):
            values[row] = real.get(year, np.nan)
        return values

    def _simulated(self, series: str) -> Floats | None:
        parts, is_sample = [], self._fishery.design_of(series) is not None
        for model, structure, draws in self._each():
            values, source = self.real(series), "catch" if series == "tac" else series
            if is_sample or (structure.simulated_from and source in model.variables):
                replayed = structure.replayed({source}, self._setup, draws)[source]
                shared = min(len(replayed), len(values))
                is_replaced = self._is_replaced(series, structure)[-shared:]
                values[-shared:][is_replaced] = replayed[-shared:][is_replaced]
            parts.append(values)
        return np.concatenate(parts, axis=1) if parts else None

    def _is_replaced(self, series: str, structure: Structure) -> np.ndarray:
        if self._fishery.design_of(series):
            return np.isin(self.years, self._fishery.made_up_years(series))
        if series == "tac":
            return self.years == self.years[-1]
        is_sampled = kind_of(series).source == "sample"
        return self.years >= (structure.simulated_from or 0) * is_sampled

    def tacs(self) -> Floats:
        own = self.simulated("tac")
        return np.tile(self.real("tac"), len(self._models)) if own is None else own

    def numbers(self) -> Floats:
        """The true ones, with each year's recruits in the first age."""
        parts = []
        for model, structure, draws in self._each():
            recruits = np.full(len(self.years), np.nan)
            fitted = model.history.series.get("recruitment", recruits)[-len(recruits) :]
            recruits[-len(fitted) :] = fitted
            parts.append(structure.past_numbers(recruits, draws))
        return np.concatenate(parts, axis=1)

    def forecast_biology(self) -> Floats:
        """(1, row, 4, age)"""
        assert self._fishery.fbar_ages
        ages = self._fishery.fbar_ages
        return np.concatenate([own.forecast_biology(ages)[d] for _, own, d in self._each()])[None]
