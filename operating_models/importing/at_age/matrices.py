"""An assessment's tables, brought to the same years and ages. Arrays are (year, age)."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operating_models.importing.assessment import MAX_YEARS
from operating_models.importing.at_age.settings import AtAgeSettings, ByFleet, Values
from operating_models.importing.settings import Choices
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, spans
from operating_models.support.files import beside
from operating_models.support.tables.by_age import read_by_age
from operating_models.support.tables.lowestoft import ByAge

TONNES = {"kg": 1e-3, "g": 1e-6, "t": 1.0}
MIN_YEARS = 3
MASS_RATIO = 5


class Fishing(NamedTuple):
    f: Floats
    mass: Floats
    landed: Floats  # the share
    landed_mass: Floats


class Matrices:
    """Numbers are fish and masses are tonnes."""

    def __init__(self, settings: AtAgeSettings, folder: Path, choices: Choices) -> None:
        given, self.notes = settings.tables, list[str]()
        self._files: dict[str, ByAge] = {}
        for name, value in given:
            for each in value.values() if isinstance(value, Mapping) else [value]:
                if isinstance(each, str) and name not in ("spawning_biomass", "catch", "mass_unit"):
                    self._files[each] = read_by_age(beside(folder, each), settings.decimal)
        self._choose_years(given.numbers, given.last_year, choices)
        self.unit = choices.pick("tables.number_unit", given.number_unit, 1000, "fish; assumed")
        tonnes = TONNES[choices.pick("tables.mass_unit", given.mass_unit, "kg", "a fish; assumed")]
        self.numbers = self._get("numbers", given.numbers) * self.unit
        self.m = self._get("natural_mortality", given.natural_mortality, 20)
        self.maturity = self._get("maturity", given.maturity, 1)
        self.stock_mass = self._get("stock_mass", given.stock_mass) * tonnes
        self.f_before = self._before_spawning("f_before_spawning", given.f_before_spawning, choices)
        self.m_before = self._before_spawning("m_before_spawning", given.m_before_spawning, choices)
        if given.landed_mass is not None and given.landed_fraction is None:
            raise InputError("tables.landed_mass: it needs tables.landed_fraction")
        files = given.fishing_mortality
        files = files if isinstance(files, dict) else {"fishery": files}
        masses = choices.pick(
            "tables.catch_mass", given.catch_mass, given.stock_mass, "the stock's"
        )
        landed = 1 if given.landed_fraction is None else given.landed_fraction

        def own(fleet: str, name: str, value: ByFleet, most: float = np.inf) -> Floats:
            if isinstance(value, dict) and value.keys() != files.keys():
                raise InputError(f"tables.{name}: give one for each of {', '.join(files)}")
            return self._get(name, value[fleet] if isinstance(value, dict) else value, most)

        self.fleets = {
            fleet: Fishing(
                self._get("fishing_mortality", file, 20),
                own(fleet, "catch_mass", masses) * tonnes,
                own(fleet, "landed_fraction", landed, 1),
                own(fleet, "landed_mass", given.landed_mass or masses) * tonnes,
            )
            for fleet, file in files.items()
        }
        for own_fleet in self.fleets.values():
            self._require_like_the_stock("catch_mass", own_fleet.mass)
            self._require_like_the_stock("landed_mass", own_fleet.landed_mass)
        if not any(each.landed.any() for each in self.fleets.values()):
            raise InputError("tables.landed_fraction: nothing is ever landed")
        self.f = np.sum([fleet.f for fleet in self.fleets.values()], axis=0)
        if not (self.numbers[:, 0] > 0).all() or not self.f.any():
            raise InputError("tables: every year needs some recruits, and some year needs fishing")

    @property
    def exposed(self) -> Floats:
        """The mean numbers over the year."""
        z = np.maximum(self.m + self.f, 1e-300)
        return self.numbers * -np.expm1(-z) / z

    @property
    def spawning(self) -> Floats:
        """(year,)"""
        alive = self.numbers * np.exp(-self.m * self.m_before - self.f * self.f_before)
        return (alive * self.maturity * self.stock_mass).sum(axis=1)

    def _before_spawning(self, name: str, given: Values | None, choices: Choices) -> Floats:
        share = choices.pick(f"tables.{name}", given, 0.0, "spawning starts the year")
        return self._get(name, share, 1)

    def _require_like_the_stock(self, name: str, mass: Floats) -> None:
        """No replay can see a wrong unit here, as the catch is worked out from these masses."""
        both = (mass > 0) & (self.stock_mass > 0)
        ratio = np.median(mass[both] / self.stock_mass[both]) if both.any() else 0
        if not 1 / MASS_RATIO < ratio < MASS_RATIO:
            raise InputError(f"tables.{name}: it is {ratio:.3g} times stock_mass. Use one unit.")

    def _choose_years(self, numbers: str, given: int | None, choices: Choices) -> None:
        table = self._files[numbers]
        ends = [
            each.years[~np.isnan(each.values).all(axis=1)].max(initial=0)
            for each in self._files.values()
        ]
        last = choices.pick(
            "tables.last_year", given, int(min(ends)), "the last that every table has"
        )
        self.ages, self.years = table.ages, np.arange(table.years[0], last + 1)
        if not MIN_YEARS <= len(self.years) <= MAX_YEARS:
            raise InputError(f"tables: they must share from {MIN_YEARS} to {MAX_YEARS:,} years")
        self.next_numbers = table.values[table.years == last + 1]
        if np.isnan(self.next_numbers[:, 1:]).any():
            self.next_numbers = self.next_numbers[:0]
        every = {year for each in self._files.values() for year in each.years.tolist()}
        if unused := every - set(self.years.tolist()):
            note = f"The tables' rows for {spans(unused)} are not used"
            if len(self.next_numbers):
                note += f", except the numbers of {last + 1} above the first age"
            self.notes.append(f"{note}.")

    def _get(self, name: str, given: Values, most: float = np.inf) -> Floats:
        shape = len(self.years), len(self.ages)
        with located(f"tables.{name}"):
            if isinstance(given, str):
                values = self._aligned(self._files[given])
            elif np.size(given) in (1, shape[1]):
                values = np.broadcast_to(np.array(given, dtype=float), shape)
            else:
                raise InputError(f"give one value, or one for each of the {shape[1]} ages")
            for year, age in np.argwhere(~((values >= 0) & (values <= most * (1 + 1e-9))))[:1]:
                place = f"{self.years[year]}, age {self.ages[age]}"
                if isinstance(given, str):
                    place = f"{given}: {place}"
                limit = f"from 0 to {most:g}" if most < np.inf else "of 0 or more"
                raise InputError(f"{place}: it needs a value {limit} (got {values[year, age]:g})")
        return np.minimum(values, most)

    def _aligned(self, table: ByAge) -> Floats:
        if not np.array_equal(table.ages, self.ages):
            raise InputError(
                f"{table.source}: its ages are {spans(table.ages)}, but those of the numbers are "
                f"{spans(self.ages)}"
            )
        if lacking := set(self.years) - set(table.years):
            raise InputError(f"{table.source}: it has no row for {spans(lacking)}")
        return table.values[np.isin(table.years, self.years)]
