"""Each fleet's catches, from a table of masses or from its numbers at age."""

import numpy as np

from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.stock_file import StockFile
from operating_models.stock.management import Series
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, spans

EXACT = 0.01  # the log-scale sd that stands in for a catch known without error


def catches_of(stock: StockFile, settings: IntegratedSettings) -> dict[str, Series]:
    fleets = {name: fleet for name, fleet in settings.fleets.items() if fleet.has_catch}
    if all(fleet.illegal for fleet in fleets.values()):
        raise InputError("fleets: at least one legal fleet must have a catch")
    catches = {
        n: _from_numbers(stock, settings, n) for n, own in fleets.items() if own.catch_at_age
    }
    tabled = [name for name in fleets if name not in catches]
    if bool(tabled) != bool(settings.catch):
        cause = "this setting is required" if tabled else "every fleet has its catch_at_age"
        raise InputError(f"catch: {cause}")
    if settings.catch:
        catches |= _from_masses(stock, settings.catch, tabled)
    if len({tuple(series) for series in catches.values()}) > 1:
        years = "; ".join(f"{name} has {spans(series)}" for name, series in catches.items())
        raise InputError(f"fleets: every catch must cover the same years, but {years}")
    for name, fleet in settings.fleets.items():
        if unknown := fleet.catch.keys() - catches.get(name, {}).keys():
            raise InputError(f"fleets.{name}.catch: the file has no catch for {min(unknown)}")
    return {name: catches[name] | fleet.catch for name, fleet in fleets.items()}


def _from_masses(stock: StockFile, file: str, names: list[str]) -> dict[str, Series]:
    if totals := stock.lowestoft(file):
        if (
            len(names) > 1
            or not (totals.values == totals.values[:, :1]).all()
            or totals.values.min() < 0
        ):
            raise InputError(
                f"{totals.source}: as `catch`, it must be one fleet's yearly totals. Give numbers "
                "at age as the fleet's catch_at_age."
            )
        return {
            names[0]: dict(zip(totals.years.tolist(), totals.values[:, 0].tolist(), strict=True))
        }
    table = stock.table(file, "year", *names)
    catches = stock.catches(table, names)
    if others := stock.unclaimed_columns(table, names):
        raise InputError(
            f"{table.path}: no fleet takes the catch in column '{others[0]}'. Add the fleet, or "
            f'put ignore_columns = ["{others[0].casefold()}"] at the top of the stock file.'
        )
    return catches


def _from_numbers(stock: StockFile, settings: IntegratedSettings, name: str) -> Series:
    given, by_year = settings.fleets[name].catch_at_age, settings.biology.by_year
    file = settings.gear(name).catch_mass or (by_year and (by_year.catch_mass or by_year.mass))
    if not (given and file):
        raise InputError(f"fleets.{name}.catch_at_age: it needs masses by year and age")
    numbers, masses = stock.by_age(given.file), stock.by_age(file)
    if not (set(numbers.years) <= set(masses.years) and set(numbers.ages) <= set(masses.ages)):
        raise InputError(f"{masses.source}: it needs every year and age of {numbers.source}")
    mass = masses.values[np.isin(masses.years, numbers.years)][
        :, np.isin(masses.ages, numbers.ages)
    ]
    caught = numbers.values * mass * given.number_unit * (by_year.mass_multiplier if by_year else 1)
    if not (caught >= 0).all() or (np.diff(numbers.years) != 1).any():
        raise InputError(f"{numbers.source}: every year and age needs a number and a mass")
    return dict(zip(numbers.years.tolist(), caught.sum(axis=1).tolist(), strict=True))


def catch_errors(settings: IntegratedSettings, years: Integers) -> Floats:
    """(year, fleet) each holds from its year on."""
    columns = []
    for fleet in settings.fleets.values():
        starts = sorted(given := fleet.catch_sd or {0: EXACT})
        period = np.maximum(np.searchsorted(starts, years, side="right") - 1, 0)
        columns.append([given[starts[n]] for n in period])
    return np.transpose(columns)
