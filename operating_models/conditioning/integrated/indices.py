"""Indices of abundance: reading them, and their lognormal likelihood."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from operating_models.conditioning import STATIC
from operating_models.conditioning.integrated.biology import FittedStock, Values
from operating_models.conditioning.integrated.population import Trajectory
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.stock_file import MIN_INDEX_YEARS, StockFile
from operating_models.population.dynamics import index_timing
from operating_models.stock.management import Series
from operating_models.support.arrays import Array, Integers
from operating_models.support.errors import InputError, notify, spans
from operating_models.support.tables.by_age import as_table
from operating_models.support.tables.lowestoft import ByAge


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
    timing: str | float = field(metadata=STATIC)  # a name, or a month
    follows: str = field(metadata=STATIC)  # "numbers", or the "catch_mass" or "mass" of the fish
    observed: Array  # (year,) 1 where there is none
    weight: Array  # (year,) 0 where the year is not fitted
    se: Array | None  # (year,) on the log scale

    def worth(self, stock: Trajectory) -> Array:
        """(year, age) of one fish."""
        life = stock.life
        masses = {"catch_mass": life.catch_mass[:, self.fleet], "mass": life.mass}
        return masses.get(self.follows, 1.0)

    def _present(self, population: FittedStock, stock: Trajectory) -> Array:
        if not isinstance(self.timing, str):
            return stock.present(population, self.timing)
        whole, caught, illegal = index_timing(self.timing, stock.life.natural, population.cycle)
        stolen = (stock.share * (1 - population.legal)[:, None]).sum(axis=1)
        return stock.fished * (whole - caught * stock.share.sum(axis=1) - illegal * stolen)

    def fit(self, population: FittedStock, values: Values, stock: Trajectory) -> IndexFit:
        """Catchability, and sigma where no errors are given, take their closed-form estimates."""
        seen = self._present(population, stock) * stock.selectivity[:, self.fleet]
        biomass = (seen * self.worth(stock)).sum(axis=1)
        visible = biomass / population.depredation[:, self.fleet]
        ratio, total = jnp.log(self.observed / visible), self.weight.sum()
        if self.se is None:
            log_q = self.weight @ ratio / total
            floor = 1e-12 + (0 if population.index_floor is None else population.index_floor**2)
            variance = jnp.full_like(ratio, self.weight @ (ratio - log_q) ** 2 / total + floor)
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
    column, fleet = index.column or name, index.fleet or name
    if by_age := stock.lowestoft(index.file):
        if index.column or index.se_column or index.unit == "mass":
            raise InputError(
                f"indices.{name}: a Lowestoft survey gives numbers, and has no columns"
            )
        table, series = as_table(by_age), _summed(by_age, settings)
    else:
        table = stock.table(index.file, "year", column)
        series = table.series(column, positive=True)
    month = index.month or ("timing" not in index.model_fields_set and by_age and by_age.month)
    mass = "catch_mass" if settings.fleets[fleet].has_catch else "mass"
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
        fleet=list(settings.fleets).index(fleet),
        timing=month or index.timing,
        follows="numbers" if by_age or index.unit == "numbers" else mass,
        observed=np.array([series.get(year, 1.0) for year in years]),
        weight=np.isin(years, fitted) * np.where(years >= index.weight_from, index.weight, 1.0),
        se=se,
    )
    return data, series


def _summed(survey: ByAge, settings: IntegratedSettings) -> Series:
    """Over the ages that the model has, or holds in its plus group."""
    is_held = survey.ages >= settings.biology.recruitment_age
    if young := survey.ages[~is_held].tolist():
        notify(
            f"{survey.source}: the index leaves out age {spans(young)}, below the model's first."
        )
    totals = survey.values[:, is_held].sum(axis=1)
    if not (is_whole := totals > 0).all():
        notify(f"{survey.source}: the index counts as missing in {spans(survey.years[~is_whole])}.")
    return dict(zip(survey.years[is_whole].tolist(), totals[is_whole].tolist(), strict=True))
