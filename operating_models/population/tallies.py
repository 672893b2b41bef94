"""Sums that the kernel makes only on request: by fleet, area, age or cell."""

import functools
import math
from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from operating_models.interface import Setup
from operating_models.population.description import (
    Basis,
    Gear,
    Moment,
    Observe,
    Population,
    Spawn,
    Step,
    factors_of,
)
from operating_models.sample_design import SampleDesign
from operating_models.support.arrays import Floats, Integers
from operating_models.variables import CONTROLS, SAMPLE_PREFIX

# These serve the OM itself, and are in no results.
GEAR_RATES, BIOLOGY_AT_AGE = "gear_rates", "biology_at_age"
NEEDS_MEAN_F = frozenset({"f_bar", "f_set", "f_set_by_fleet"})
_AT_START, _UNFISHED, _FISHED = Moment(), Moment(natural=1), Moment(natural=1, legal=1, illegal=1)


class Tally(NamedTuple):
    """A weighted sum of the fish that a step meets, or that a gear catches."""

    total: int  # its first row among the totals on request
    factors: tuple[Floats, ...] = ()  # of each cell's weight, by draw and year
    rows: Integers | None = None  # (group, age) the further row of each cell, or -1. None sums all.
    when: Moment = _AT_START  # in a step of mortality
    form: Literal["sum", "rate"] = "sum"  # a gear's rate needs no fish


@functools.lru_cache(64)
def tallied_among(variables: frozenset[str]) -> frozenset[str]:
    """Those that change what the kernel is told to do. So does the control."""
    named = {"catch_by_fleet", "spawning_biomass_by_area", GEAR_RATES, BIOLOGY_AT_AGE, "f_bar"}
    named.update(CONTROLS[1:])
    return frozenset(name for name in variables if name in named or name.startswith(SAMPLE_PREFIX))


class Tallies:
    """Populations with the same batch key get the same rows."""

    def __init__(self, population: Population, setup: Setup) -> None:
        self._population, wanted = population, setup.variables
        self.at: dict[Step | Gear, list[Tally]] = defaultdict(list)
        self._places: dict[str, tuple[int, tuple[int, ...]]] = {}
        self.count = 0
        self._by_age = np.broadcast_to(np.arange(len(population.ages)), population.shape)
        if "catch_by_fleet" in wanted:
            self._catch_by_fleet()
        if "spawning_biomass_by_area" in wanted:
            self._spawning_by_area()
        if wanted & NEEDS_MEAN_F and setup.fbar_ages:
            first, last = setup.fbar_ages
            is_used = (population.ages >= first) & (population.ages <= last)
            rows = np.where(is_used, self._by_age - is_used.argmax(), -1)
            self._survivors("survivors", rows, (_UNFISHED, _FISHED))
            if "f_set_by_fleet" in wanted:
                self._deaths_by_fleet(rows)
        for name, design in setup.samples.items():
            if SAMPLE_PREFIX + name in wanted:
                self._sample(SAMPLE_PREFIX + name, design)
        if GEAR_RATES in wanted:
            first = self._reserve(GEAR_RATES, len(population.gears))
            for position, gear in enumerate(population.gears):
                self.at[gear].append(Tally(first + position, form="rate"))
        if BIOLOGY_AT_AGE in wanted:
            self._biology_at_age()

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def read(self, name: str, totals: Floats) -> Floats:
        """A view of its part of `totals` (total on request, row)."""
        first, shape = self._places[name]
        return totals[first : first + math.prod(shape)].reshape(*shape, -1)

    def _reserve(self, name: str, *shape: int) -> int:
        self._places[name] = (first := self.count), shape
        self.count += math.prod(shape)
        return first

    def _caught(self, gear: Gear, basis: Basis, total: int, rows: Integers | None = None) -> None:
        factors = factors_of(gear, basis)
        if basis.startswith("landed"):
            factors.append(1 / self._population.fleet(gear.fleet).depredation[..., None, None])
        self.at[gear].append(Tally(total, tuple(factors), rows))

    def _catch_by_fleet(self) -> None:
        fleets = self._population.legal_fleets
        first = self._reserve("catch_by_fleet", len(fleets))
        for gear in (gear for gear in self._population.gears if gear.fleet in fleets):
            self._caught(gear, "landed_mass", first + fleets.index(gear.fleet))

    def _spawnings(self, first: int, rows: Integers) -> None:
        for step in self._population.in_order():
            if isinstance(step, Spawn):
                self.at[step].append(Tally(first, (step.output,), rows))

    def _spawning_by_area(self) -> None:
        population = self._population
        areas = population.area_names
        rows = np.array([[areas.index(area)] for area in population.areas])
        first = self._reserve("spawning_biomass_by_area", len(areas))
        self._spawnings(first, np.broadcast_to(rows, population.shape))

    def _survivors(self, name: str, rows: Integers, moments: tuple[Moment, ...]) -> None:
        """(moment, season, age)"""
        seasons, ages = self._population.mortalities, rows.max() + 1
        first = self._reserve(name, len(moments), len(seasons), ages)
        for position, when in enumerate(moments):
            for number, season in enumerate(seasons, position * len(seasons)):
                self.at[season].append(Tally(first + number * ages, (), rows, when))

    def _deaths_by_fleet(self, rows: Integers) -> None:
        """(fleet, season, age), with all the illegal fleets as one more."""
        fleets, seasons = self._population.legal_fleets, self._population.mortalities
        ages = rows.max() + 1
        first = self._reserve("deaths", len(fleets) + 1, len(seasons), ages)
        for number, season in enumerate(seasons):
            for gear in season.gears:
                fleet = fleets.index(gear.fleet) if gear.fleet in fleets else len(fleets)
                total = first + (fleet * len(seasons) + number) * ages
                self._caught(gear, "dead_numbers", total, rows)

    def _sample(self, name: str, design: SampleDesign) -> None:
        """(age,), or for lengths, which differ by season and group, (season, cell)."""
        population, seasons = self._population, self._population.mortalities
        cells = math.prod(population.shape)
        if design.by == "age":
            first, rows, stride = self._reserve(name, len(population.ages)), self._by_age, 0
        else:
            first = self._reserve(name, len(seasons) if design.fleet else 1, cells)
            rows, stride = np.arange(cells).reshape(population.shape), cells
        for number, season in enumerate(seasons):
            for gear in (gear for gear in season.gears if gear.fleet == design.fleet):
                self._caught(gear, "landed_numbers", first + number * stride, rows)
        is_index = design.size is None and design.mean_above is None
        for step in population.in_order():
            if isinstance(step, Observe) and step.index == design.index:
                factors = (step.selectivity, step.worth) if is_index else (step.selectivity,)
                self.at[step].append(Tally(first, factors, rows))

    def _biology_at_age(self) -> None:
        population, ages = self._population, len(self._population.ages)
        self._survivors(BIOLOGY_AT_AGE, self._by_age, (_AT_START, _UNFISHED, _FISHED))
        self._spawnings(self._reserve("spawning_at_age", ages), self._by_age)
        first = self._reserve("counted_at_age", ages)
        for gear in filter(population.follows_tac, population.gears):
            self._caught(gear, population.tac_limits, first, self._by_age)


def mortality_between(before: Floats, after: Floats) -> Floats:
    """The instantaneous rate that leaves `after` of `before` fish. Where there are none it is 0."""
    share = np.divide(after, before, out=np.ones(before.shape), where=before > 1e-290)
    return -np.log(np.clip(share, 1e-12, 1))


def mean_f(survivors: Floats) -> Floats:
    """(row,) F per year, as a mean over ages, from "survivors" (moment, season, age, row).

    An age's F is Z - M of all its fish together, as in Stock Synthesis's report of "true F".
    """
    return _mean_over_ages(mortality_between(*survivors))


def mean_f_by_fleet(survivors: Floats, deaths: Floats) -> Floats:
    """(legal fleet, row): each age's F is shared among the fleets as its deaths are."""
    partial = mortality_between(*survivors) * deaths[:-1] / np.maximum(sum(deaths), 1e-300)
    return _mean_over_ages(np.moveaxis(partial, 0, 2))


def _mean_over_ages(by_season: Floats) -> Floats:
    """Summed in order, so that the last digit does not depend on the number of rows."""
    by_age = functools.reduce(np.add, by_season)
    return functools.reduce(np.add, by_age) / len(by_age)
