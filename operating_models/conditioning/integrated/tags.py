"""Tag releases and recaptures: reading them, and their Poisson likelihood."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from operating_models.conditioning import STATIC
from operating_models.conditioning.integrated.biology import FittedStock, Values, length_given_age
from operating_models.conditioning.integrated.population import Trajectory
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.stock_file import StockFile
from operating_models.population.biology import grow_older
from operating_models.stock.management import Series
from operating_models.support.arrays import Array, Floats, Integers
from operating_models.support.errors import InputError, suggest
from operating_models.support.tables import Table

MAX_CLASSES = 200
RECENT_YEARS = 5  # future releases and scanning are like those of so many past years


class TagFit(NamedTuple):
    pool: Array  # (year, age) at the start of the year
    expected: Array  # (year, fleet, age) recaptures
    released: Array  # (year, age) that survive release
    survival: Array  # (year, age)
    mean: Array  # like `TagData.recaptured`, among the fish that were scanned
    nll: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TagData:
    """Recaptures come at four levels of detail; each has counts, and 1 where it was observed."""

    aged_releases: Array  # (year, age), or else (year, fleet + 1, length class)
    unaged_releases: Array  # (year, fleet + 1) the last column is for no fleet in particular
    recaptured: Array  # (year, fleet + 1, class + 1) the last of each axis is its total
    observed: Array  # like `recaptured`
    release_survival: Array
    dispersion: Array
    lengths: Array | None = None  # the classes' lower edges, if they are not ages
    scanned: Array | None = None  # like `recaptured`; NaN where it is the whole catch
    length_cvs: tuple[str, ...] = field(default=(), metadata=STATIC)  # by fleet, their names

    def fit(self, population: FittedStock, values: Values, stock: Trajectory) -> TagFit:
        legal_share = stock.share * population.legal[:, None]
        caught = _with_total(legal_share * stock.fished[:, None], axis=1)
        like_the_catch = caught / (caught.sum(axis=2, keepdims=True) + 1e-30)
        releases = (self.unaged_releases[..., None] * like_the_catch).sum(axis=1)
        keys = self._keys(values, stock)
        by_class = _with_total(caught[:, :-1, :, None] * keys, axis=1)  # (year, fleet, age, class)
        if self.lengths is None:
            releases += self.aged_releases
        else:
            ages_of_class = by_class / (by_class.sum(axis=2, keepdims=True) + 1e-30)
            releases += jnp.einsum("yfc,yfac->ya", self.aged_releases, ages_of_class)
        other_losses = stock.life.natural + values["tags.loss_rate"]
        mortality = other_losses + stock.share.sum(axis=1)
        survival = jnp.exp(-mortality)

        def one_year(pool: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            return grow_older((pool + inputs[0]) * inputs[1]), pool

        inputs = self.surviving_release(values) * releases, survival
        _, pool = jax.lax.scan(one_year, jnp.zeros_like(population.ages), inputs)
        reported = values["tags.reporting_rate"] * pool * (1 - survival) / mortality
        expected = legal_share * reported[:, None]
        mean, numbers = (self._at_every_level(each, keys) for each in (expected, caught[:, :-1]))
        if self.scanned is not None:
            known = ~jnp.isnan(self.scanned)
            mean *= jnp.where(known, jnp.where(known, self.scanned, 0) / (numbers + 1e-9), 1)
        nll = (self.observed * (mean + 1e-8 - self.recaptured * jnp.log(mean + 1e-8))).sum()
        return TagFit(pool, expected, *inputs, mean, nll / self.dispersion)

    def surviving_release(self, values: Values) -> Array:
        return self.release_survival * math.e ** -values.get("tags.first_year_mortality", 0.0)

    def _keys(self, values: Values, stock: Trajectory) -> Array:
        """(fleet, age, length class)"""
        if self.lengths is None:
            return jnp.ones((1, 1, 1))
        spreads = (values[name] for name in self.length_cvs)
        return jnp.stack([length_given_age(stock.life.length, cv, self.lengths) for cv in spreads])

    def _at_every_level(self, by_age: Array, keys: Array) -> Array:
        by_class = by_age if self.lengths is None else jnp.einsum("yfa,fac->yfc", by_age, keys)
        return _with_total(_with_total(by_class, axis=1), axis=2)


def checked_shares(data: TagData, fitted: TagFit) -> Floats:
    """(year, fleet) the share of the tags caught that are looked for; NaN where that is unknown."""
    looked_for, caught = (fitted.mean * data.observed).sum(axis=2), fitted.expected.sum(axis=2)
    by_fleet = looked_for[:, :-1] / (caught + 1e-300)
    together = looked_for[:, -1:] / (caught.sum(axis=1, keepdims=True) + 1e-300)
    is_known = data.observed.any(axis=(1, 2))[:, None] & (caught > 1e-12)
    return np.where(is_known, np.minimum(by_fleet + together, 1).round(9), np.nan)


def usual_shares(data: TagData, fitted: TagFit) -> Floats:
    """(fleet,) in the last years that tell. A fleet without any is like the others."""
    recent = [own[~np.isnan(own)][-RECENT_YEARS:] for own in checked_shares(data, fitted).T]
    others = np.concatenate(recent) if any(map(len, recent)) else np.ones(1)
    return np.array([(own if len(own) else others).mean() for own in recent])


def recaptures_by_year(data: TagData, fitted: TagFit) -> Floats:
    shares = checked_shares(data, fitted)
    shares = np.where(np.isnan(shares), usual_shares(data, fitted), shares)
    return (fitted.expected.sum(axis=2) * shares).sum(axis=1)


def future_share(data: TagData, fitted: TagFit, stock: Trajectory, landed: Floats) -> float:
    """Of the tags in a catch that the fleets share as `landed`, those that are looked for."""
    year = np.flatnonzero(fitted.pool.any(axis=1)).max(initial=0)
    selected = stock.selectivity[year]
    exploitable = (selected * stock.fished[year] * stock.life.catch_mass[year]).sum(axis=1)
    tags = landed * (selected @ fitted.pool[year] + 1e-30) / (exploitable + 1e-30)
    return round(float(tags @ usual_shares(data, fitted) / tags.sum()), 9)


def _with_total(values: Array, axis: int) -> Array:
    return jnp.concatenate([values, values.sum(axis=axis, keepdims=True)], axis=axis)


def read_tags(
    stock: StockFile, settings: IntegratedSettings, population: FittedStock, last_year: int
) -> tuple[TagData, Series, Series]:
    """The tags as they are fitted, and the yearly totals of releases and of recaptures."""
    tags, fleets = settings.tags, list(settings.fleets)
    assert tags is not None
    table = stock.table(tags.file, "year", tags.released, *tags.recaptured)
    row_years, years, ages = table.years(unique=False), population.years, population.ages
    legal = [name for name, is_legal in zip(fleets, population.legal, strict=True) if is_legal]
    row_fleets, lengths, length_cvs = _fleets(table, fleets, legal), None, tuple[str, ...]()
    if "length" in table:
        (lengths, row_ages), length_cvs = _lengths(table), _spreads(settings, table)
    else:
        row_ages = _ages(table, ages)
    row_scanned = table.numbers("scanned", minimum=0) if "scanned" in table else None
    released = np.nan_to_num(table.numbers(tags.released, minimum=0))
    columns = np.array([table.numbers(column, minimum=0) for column in tags.recaptured])
    recaptured = np.where(np.isnan(columns).all(axis=0), np.nan, np.nansum(columns, axis=0))
    details = [table.text(column) for column in ("fleet", "age", "length") if column in table]
    rows = zip(row_years, *details, strict=True)
    table.require_unique([" ".join(map(str, ("year", *row))).casefold() for row in rows])

    shape = len(years), len(fleets) + 1, len(ages if lengths is None else lengths) + 1
    (classed, counts, observed), scanned = np.zeros((3, *shape)), np.full(shape, np.nan)
    fishing = (population.removals * population.legal) > 0
    fishing = np.column_stack([fishing, fishing.any(axis=1)])
    first_release = row_years[released > 0].min(initial=years[-1])
    for row in np.flatnonzero(row_years <= last_year).tolist():
        year, fleet, age = row_years[row] - years[0], row_fleets[row], row_ages[row]
        if year < 0:
            raise table.error(row, f"this is before the first year, {years[0]}")
        needs_catch = recaptured[row] > 0 or (released[row] > 0 and (age < 0 or length_cvs))
        if needs_catch and not fishing[year, fleet]:
            raise table.error(row, "these tags need a legal catch by this fleet in this year")
        if recaptured[row] > 0 and row_years[row] <= first_release:
            raise table.error(row, "recaptures count only from the year after the first release")
        classed[year, fleet, age] += released[row]
        if not np.isnan(recaptured[row]):
            counts[year, fleet, age] += recaptured[row]
            observed[year, fleet, -1 if age < 0 else slice(-1)] = 1
            if row_scanned is not None:
                if not row_scanned[row] >= recaptured[row]:
                    raise table.error(row, "it must be at least the recaptures", "scanned")
                scanned[year, fleet, age] = row_scanned[row]
    _refuse_double_counting(table, observed, years)

    def totals(values: Floats) -> Series:
        known = np.unique(row_years[~np.isnan(values)]).tolist()
        return {year: float(np.nansum(values[row_years == year])) for year in known}

    data = TagData(
        aged_releases=classed[..., :-1].sum(axis=1) if lengths is None else classed[..., :-1],
        unaged_releases=classed[..., -1],
        recaptured=counts,
        observed=observed,
        release_survival=1 - tags.release_mortality,
        dispersion=tags.dispersion,
        lengths=lengths,
        # In a class that is not listed, none were scanned.
        scanned=None if row_scanned is None else np.where(observed, np.nan_to_num(scanned), np.nan),
        length_cvs=length_cvs,
    )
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


def _lengths(table: Table) -> tuple[Floats, Integers]:
    """Evenly spaced classes, and each row's position among them, or -1 for all together."""
    given = table.numbers("length", minimum=0)
    edges = np.unique(given[~np.isnan(given)])
    if "age" in table or len(edges) < 2:
        raise InputError(f"{table.path}: `length` needs two classes or more, and no column `age`")
    width = np.diff(edges).min()
    positions = (given - edges[0]) / width
    is_uneven = np.nanmax(np.abs(positions - positions.round())) > 1e-6
    if is_uneven or np.nanmax(positions) > MAX_CLASSES:
        raise InputError(f"{table.path}: give the lower edges of up to {MAX_CLASSES} equal classes")
    classes = edges[0] + width * np.arange(round(np.nanmax(positions)) + 1)
    return classes, np.nan_to_num(positions.round(), nan=-1).astype(np.int64)


def _spreads(settings: IntegratedSettings, table: Table) -> tuple[str, ...]:
    """A fleet that lands no tags can borrow another's."""
    names = {name: settings.length_cv_of(name) for name in settings.fleets}
    landing = [names[name] for name in settings.landing_fleets]
    if not all(landing):
        raise InputError(f"{table.path}: tags by length need length at age and biology.length_cv")
    return tuple(name or landing[0] for name in names.values())


def _refuse_double_counting(table: Table, observed: Floats, years: Integers) -> None:
    by_fleet = observed.sum(axis=2) > 0
    mixed = np.asarray((observed[:, :, 0] * observed[:, :, -1]).any(axis=1))
    mixed |= by_fleet[:, -1] & by_fleet[:, :-1].any(axis=1)
    if mixed.any():
        row = table.years(unique=False).tolist().index(years[mixed][0])
        raise table.error(row, "give this year's recaptures either as a total or in parts")
