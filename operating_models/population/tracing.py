"""A description's own past through the kernel, with every draw in turn and no noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operating_models.interface import Setup
from operating_models.population.checks import require_sound
from operating_models.population.description import Population
from operating_models.population.kernel import tables
from operating_models.population.kernel.lanes import LANES
from operating_models.population.program import compile_program
from operating_models.population.projection import KernelRun, Member
from operating_models.population.tagging import release_variables
from operating_models.support.arrays import Floats

TOTALS = "spawning_biomass", "recruitment", "exploitable_biomass", "catch", "removals"


class Trace(NamedTuple):
    totals: dict[str, Floats]  # (draw, year)
    spawning: Floats  # (draw, year, stock)
    abundance: dict[str, Floats]  # (draw, year) behind each index
    numbers: Floats  # (year, group, age) of the first draw, at the end of each year
    last_numbers: Floats  # (draw, group, age)
    tagged: Floats  # (draw, year of release, group, age) at the end


@dataclass(frozen=True)
class _Calm:
    replicates: int
    deterministic: bool = True

    def normal(self, stream: str, count: int) -> Floats:
        return np.zeros((count, self.replicates))

    def uniform(self, stream: str, count: int) -> Floats:
        return np.full((count, self.replicates), 0.5)


class Tracer:
    """There is no TAC, so gears take only their known catches and given rates."""

    def __init__(self, population: Population, draws: int) -> None:
        require_sound(population, draws)
        self._population, self._draws = population, draws
        self._member = Member(population, compile_program(population), np.arange(draws), ())

    def run(self, years: int, restarts: Floats | None = None) -> Trace:
        """A year starts afresh from `restarts` (year, group, age), unless those are NaN."""
        population, draws = self._population, self._draws
        calendar, names = population.first_year + np.arange(years), [*TOTALS]
        releases = release_variables(population.tags, calendar.tolist()) if population.tags else []
        names += ["tag_recaptures"] if releases else []
        setup = Setup(calendar, frozenset([*names, *releases]), _Calm(draws))
        advance, state, found = KernelRun([self._member], setup).start_open()
        totals, within, numbers = [], [], []
        for year in range(years):
            if restarts is not None and not np.isnan(restarts[year]).any():
                state.numbers[:] = restarts[year].reshape(-1, 1)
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
