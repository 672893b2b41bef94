"""Indices of abundance: reading them, and their lognormal likelihood."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from operating_models.conditioning import STATIC
from operating_models.conditioning.catches import MIN_INDEX_YEARS
from operating_models.conditioning.integrated.population import (
    Population,
    Trajectory,
    Values,
)
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.stock_file import StockFile
from operating_models.inputs.arrays import Array, Integers
from operating_models.inputs.errors import InputError
from operating_models.management import Series
from operating_models.population.dynamics import index_timing


class IndexFit(NamedTuple):
    biomass: Array  # (year,) that the index follows
    predicted: Array  # (year,)
    catchability: Array
    sd: Array  # (year,)
    sigma: Array  # the typical sd
    nll: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IndexData:
    name: str = field(metadata=STATIC)
    fleet: int = field(metadata=STATIC)
    timing: str = field(metadata=STATIC)
    observed: Array  # (year,) 1 where there is none
    weight: Array  # (year,) 0 where the year is not fitted
    se: Array | None  # (year,) on the log scale

    def fit(self, population: Population, values: Values, stock: Trajectory) -> IndexFit:
        """Catchability, and sigma where no errors are given, take their closed-form estimates."""
        mortality = values["biology.natural_mortality"]
        whole, caught, illegal = index_timing(self.timing, mortality, population.cycle)
        lost = caught + illegal * (1 - population.legal)
        present = stock.fished * (whole - (stock.share * lost[:, None]).sum(axis=1))
        biomass = (present * stock.selectivity[:, self.fleet]) @ stock.mass
        visible = biomass / population.depredation[:, self.fleet]
        ratio, total = jnp.log(self.observed / visible), self.weight.sum()
        if self.se is None:
            log_q = self.weight @ ratio / total
            variance = jnp.full_like(ratio, self.weight @ (ratio - log_q) ** 2 / total + 1e-12)
        else:
            variance = self.se**2 + values.get(f"indices.{self.name}.additional_variance", 0.0)
            log_q = (self.weight / variance) @ ratio / (self.weight / variance).sum()
        nll = self.weight @ (jnp.log(variance) + (ratio - log_q) ** 2 / variance) / 2
        q, sigma = jnp.exp(log_q), jnp.sqrt(self.weight @ variance / total)
        return IndexFit(biomass, q * visible, q, jnp.sqrt(variance), sigma, nll)


def read_index(
    stock: StockFile, settings: IntegratedSettings, name: str, years: Integers, last_year: int
) -> tuple[IndexData, Series]:
    """The index as it is fitted, and every value in its file."""
    index = settings.indices[name]
    column = index.column or name
    table = stock.table(index.file, "year", column)
    series = table.series(column, positive=True)
    if unknown := [year for year in index.omit_years if year not in series]:
        raise InputError(f"indices.{name}.omit_years: the index has no value in {unknown[0]}")
    fitted = [year for year in series if year <= last_year and year not in index.omit_years]
    if len(fitted) < MIN_INDEX_YEARS:
        raise InputError(f"{table.path}: '{column}' needs {MIN_INDEX_YEARS} years to fit, or more")
    if fitted[0] < years[0]:
        raise InputError(f"{table.path}: {fitted[0]} is before the first year, {years[0]}")
    se = None
    if index.se_column:
        errors = table.series(index.se_column, positive=True)
        if lacking := [year for year in fitted if year not in errors]:
            raise InputError(f"{table.path}: '{index.se_column}' has no value for {lacking[0]}")
        se = np.array([errors.get(year, 1.0) for year in years])
    data = IndexData(
        name=name,
        fleet=list(settings.fleets).index(index.fleet or name),
        timing=index.timing,
        observed=np.array([series.get(year, 1.0) for year in years]),
        weight=np.isin(years, fitted) * np.where(years >= index.weight_from, index.weight, 1.0),
        se=se,
    )
    return data, series
