"""A description's own past through the kernel, with every draw in turn and no noise."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from operating_models.interface import Fishing, Setup
from operating_models.population.checks import require_sound
from operating_models.population.description import Population
from operating_models.population.kernel import tables
from operating_models.population.kernel.lanes import LANES
from operating_models.population.program import Member, Steering, compile_program
from operating_models.population.projection import KernelRun
from operating_models.population.tagging import release_variables
from operating_models.population.tallies import Tallies
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError

TOTALS = "spawning_biomass", "recruitment", "exploitable_biomass", "catch", "removals"
MAX_VALUES = 250_000_000  # of parameters that differ by draw, over all the replicates


class Trace(NamedTuple):
    totals: dict[str, Floats]  # (draw, year)
    spawning: Floats  # (draw, year, stock)
    abundance: dict[str, Floats]  # (draw, year) behind each index
    numbers: Floats  # (year, group, age) of the first draw, at the end of each year
    last_numbers: Floats  # (draw, group, age)
    tagged: Floats  # (draw, year of release, group, age) at the end


@dataclass(frozen=True)
class Calm:
    replicates: int
    deterministic: bool = True
    first: int = 0

    def normal(self, stream: str, count: int) -> Floats:
        return np.zeros((count, self.replicates))

    def uniform(self, stream: str, count: int) -> Floats:
        return np.full((count, self.replicates), 0.5)

    def points(self, stream: str, count: int) -> Iterator[tuple[int, Floats]]:
        yield 0, np.full((self.replicates, count), 0.5)


def traced(
    population: Population,
    draws: int | Integers,
    years: int,
    names: Collection[str],
    like: Setup | None = None,
    restarts: Floats | None = None,
    *,
    steering: Steering | None = None,
    fishing: Fishing | None = None,
) -> dict[str, Floats]:
    """Variables (year, draw, ...) of a description, with the ages and samples of `like`.

    Given a number of `draws`, it follows each with no noise. Given the draw of each replicate, its
    data have the noise of `like`.
    """
    calendar = population.first_year + np.arange(years)
    setup = like or Setup(calendar, frozenset(), Calm(1))
    if isinstance(draws, int):
        setup, draws = replace(setup, noise=Calm(draws)), np.arange(draws)
    setup = replace(setup, years=calendar, variables=frozenset(names))
    program = compile_program(population, Tallies(population, setup), steering)
    if program.by_draw.shape[1] * len(draws) > MAX_VALUES:
        raise InputError("its draws differ in too much for its past to be run again. Keep fewer.")
    advance, state, _ = KernelRun([Member(population, program, draws)], setup).start_open()
    found = []
    for year in range(years):
        _restart(state, restarts, year)
        outcome = advance(year, fishing or np.zeros(len(draws)))
        found.append({name: values.copy() for name, values in outcome.items()})
    return {name: np.array([year[name] for year in found]) for name in found[0]}


def _restart(state: tables.State, restarts: Floats | None, year: int) -> None:
    if restarts is not None and not np.isnan(restarts[year]).any():
        state.numbers[:] = restarts[year].reshape(-1, 1)


class Tracer:
    """There is no TAC, so gears take only their known catches and given rates."""

    def __init__(self, population: Population, draws: int) -> None:
        require_sound(population, draws)
        self._population, self._draws = population, draws
        self._member = Member(population, compile_program(population), np.arange(draws))

    def run(self, years: int, restarts: Floats | None = None) -> Trace:
        """A year starts afresh from `restarts` (year, group, age), unless those are NaN."""
        population, draws = self._population, self._draws
        calendar, names = population.first_year + np.arange(years), [*TOTALS]
        releases = release_variables(population.tags, calendar.tolist()) if population.tags else []
        names += ["tag_recaptures"] if releases else []
        setup = Setup(calendar, frozenset([*names, *releases]), Calm(draws))
        advance, state, found = KernelRun([self._member], setup).start_open()
        totals, within, numbers = [], [], []
        for year in range(years):
            _restart(state, restarts, year)
            outcome = advance(year, np.zeros(draws))
            totals.append([outcome[name].copy() for name in names])
            within.append(found[tables.FIRST_STOCK :].copy())
            numbers.append(state.numbers[0, :, 0].reshape(population.shape).copy())
        stocks, measured = len(population.recruitment), np.transpose(within, (1, 2, 0))
        return Trace(
            totals=dict(zip(names, np.transpose(totals, (1, 2, 0)), strict=True)),
            spawning=measured[:stocks].transpose(1, 2, 0),
            abundance={i.name: measured[stocks + n] for n, i in enumerate(population.indices)},
            numbers=np.array(numbers),
            last_numbers=self._by_draw(state.numbers[:, None])[:, 0],
            tagged=self._by_draw(state.tagged[:, -years:]),
        )

    def _by_draw(self, lanes: Floats) -> Floats:
        """(draw, n, group, age) from (tile, n, cell, lane)."""
        shape = len(lanes) * LANES, lanes.shape[1], *self._population.shape
        return np.moveaxis(lanes, -1, 1).reshape(shape)[: self._draws]
