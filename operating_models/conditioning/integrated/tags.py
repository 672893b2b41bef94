"""Tag releases and recaptures: reading them, and their Poisson likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from operating_models.conditioning.integrated.population import Population, Trajectory, Values
from operating_models.conditioning.integrated.settings import Tags
from operating_models.conditioning.stock_file import StockFile
from operating_models.inputs.arrays import Array, Floats, Integers
from operating_models.inputs.errors import suggest
from operating_models.inputs.tables import Table
from operating_models.management import Series
from operating_models.population.biology import grow_older


class TagFit(NamedTuple):
    pool: Array  # (year, age) at the start of the year
    expected: Array  # (year, fleet, age) recaptures
    released: Array  # (year, age) that survive release
    survival: Array  # (year, age)
    nll: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TagData:
    """Recaptures come at four levels of detail; each has counts, and 1 where it was observed."""

    aged_releases: Array  # (year, age)
    unaged_releases: Array  # (year, fleet + 1) the last column is for no fleet in particular
    recaptured: Array  # (year, fleet + 1, age + 1) the last of each axis is its total
    observed: Array  # like `recaptured`
    release_survival: Array
    dispersion: Array

    def fit(self, population: Population, values: Values, stock: Trajectory) -> TagFit:
        legal_share = stock.share * population.legal[:, None]
        caught = _with_total(legal_share * stock.fished[:, None], axis=1)
        like_the_catch = caught / (caught.sum(axis=2, keepdims=True) + 1e-30)
        releases = self.aged_releases + (self.unaged_releases[..., None] * like_the_catch).sum(1)
        other_losses = values["biology.natural_mortality"] + values["tags.loss_rate"]
        mortality = other_losses + stock.share.sum(axis=1)
        survival = jnp.exp(-mortality)

        def one_year(pool: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            return grow_older((pool + inputs[0]) * inputs[1]), pool

        inputs = self.release_survival * releases, survival
        _, pool = jax.lax.scan(one_year, jnp.zeros_like(stock.mass), inputs)
        reported = values["tags.reporting_rate"] * pool * (1 - survival) / mortality
        expected = legal_share * reported[:, None]
        mean = self.at_every_level(expected) + 1e-8
        nll = (self.observed * (mean - self.recaptured * jnp.log(mean))).sum()
        return TagFit(pool, expected, *inputs, nll / self.dispersion)

    @staticmethod
    def at_every_level(expected: Array) -> Array:
        return _with_total(_with_total(expected, axis=1), axis=2)


def _with_total(values: Array, axis: int) -> Array:
    return jnp.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)


def read_tags(
    stock: StockFile, tags: Tags, fleets: list[str], population: Population, last_year: int
) -> tuple[TagData, Series, Series]:
    """The tags as they are fitted, and the yearly totals of releases and of recaptures."""
    table = stock.table(tags.file, "year", tags.released, *tags.recaptured)
    row_years, years, ages = table.years(unique=False), population.years, population.ages
    legal = [name for name, is_legal in zip(fleets, population.legal, strict=True) if is_legal]
    row_fleets, row_ages = _fleets(table, fleets, legal), _ages(table, ages)
    released = np.nan_to_num(table.numbers(tags.released, minimum=0))
    columns = np.array([table.numbers(column, minimum=0) for column in tags.recaptured])
    recaptured = np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))
    details = [table.text(column) for column in ("fleet", "age") if column in table]
    table.require_unique(
        [
            " ".join(map(str, ("year", *row))).casefold()
            for row in zip(row_years, *details, strict=True)
        ]
    )

    aged, unaged = np.zeros((len(years), len(ages))), np.zeros((len(years), len(fleets) + 1))
    counts, observed = np.zeros((2, len(years), len(fleets) + 1, len(ages) + 1))
    fishing = (population.removals * population.legal) > 0
    fishing = np.column_stack([fishing, fishing.any(axis=1)])
    first_release = row_years[released > 0].min(initial=years[-1])
    for row in np.flatnonzero(row_years <= last_year).tolist():
        year, fleet, age = row_years[row] - years[0], row_fleets[row], row_ages[row]
        if year < 0:
            raise table.error(row, f"this is before the first year, {years[0]}")
        if (recaptured[row] > 0 or (released[row] > 0 and age < 0)) and not fishing[year, fleet]:
            raise table.error(row, "these tags need a legal catch by this fleet in this year")
        if recaptured[row] > 0 and row_years[row] <= first_release:
            raise table.error(row, "recaptures count only from the year after the first release")
        if age < 0:
            unaged[year, fleet] += released[row]
        else:
            aged[year, age] += released[row]
        if not np.isnan(recaptured[row]):
            counts[year, fleet, age] += recaptured[row]
            observed[year, fleet, -1 if age < 0 else slice(-1)] = 1
    _refuse_double_counting(table, observed, years)

    def totals(values: Floats) -> Series:
        known = np.unique(row_years[~np.isnan(values)]).tolist()
        return {year: float(np.nansum(values[row_years == year])) for year in known}

    data = TagData(aged, unaged, counts, observed, 1 - tags.release_mortality, tags.dispersion)
    return data, totals(released), totals(recaptured)


def _fleets(table: Table, fleets: list[str], legal: list[str]) -> list[int]:
    """Each row's position among the fleets, or -1 for all together."""
    positions = {"": -1} | {name.casefold(): fleets.index(name) for name in legal}
    names = table.text("fleet") if "fleet" in table else [""] * len(table)
    for row, name in enumerate(names):
        if name.casefold() not in positions:
            raise table.error(row, f"unknown legal fleet '{name}'. {suggest(name, legal)}", "fleet")
    return [positions[name.casefold()] for name in names]


def _ages(table: Table, ages: Floats) -> Integers:
    """Each row's position among the ages, or -1 for all together."""
    if "age" not in table:
        return np.full(len(table), -1)
    given = table.numbers("age", minimum=ages[0])
    if fractional := np.flatnonzero(given % 1 > 0).tolist():
        raise table.error(fractional[0], "ages must be whole numbers", "age")
    return np.nan_to_num(np.minimum(given, ages[-1]) - ages[0], nan=-1).astype(np.int64)


def _refuse_double_counting(table: Table, observed: Floats, years: Integers) -> None:
    by_fleet = observed.sum(axis=2) > 0
    mixed = np.asarray((observed[:, :, 0] * observed[:, :, -1]).any(axis=1))
    mixed |= by_fleet[:, -1] & by_fleet[:, :-1].any(axis=1)
    if mixed.any():
        row = table.years(unique=False).tolist().index(years[mixed][0])
        raise table.error(row, "give this year's recaptures either as a total or in parts")
