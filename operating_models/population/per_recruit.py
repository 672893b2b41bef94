"""What one recruit gives over its life, when every year is the same and fishing rates are fixed.

Such a year is linear in the numbers, so the steady state follows age by age.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from operating_models.population.description import (
    Age,
    Basis,
    Gear,
    Moment,
    Mortality,
    Move,
    Population,
    Recruit,
    Spawn,
    Step,
    factors_of,
)
from operating_models.population.dynamics import smooth_cap_factor
from operating_models.population.tallies import mortality_between
from operating_models.support.arrays import Floats, Integers
from operating_models.support.parts import in_year

VALUES_AT_ONCE = 250_000  # draws are solved in batches that stay in the processor's cache


class PerRecruit(NamedTuple):
    """Each starts with axes for the draw and for the recruit's stock."""

    numbers: Floats  # (group, age) before the year's first step
    spawning: Floats  # (stock that it adds to,)
    available: Floats  # (gear,) the catch that a rate of 1 would take
    removals: Floats
    counted: Floats  # the catch that counts towards the TAC
    exploitable: Floats
    is_capped: np.ndarray  # by draw alone


class _Season(NamedTuple):
    """A step of mortality, with the gears that fish in it. Theirs are (draw, gear, group, age)."""

    step: Mortality
    gears: slice
    natural: Floats  # (draw, 1, group, age)
    killed: Floats
    quota: Floats
    dead_mass: Floats
    exploitable: Floats  # (draw, 1, group, age)
    limits: Floats  # (draw, gear)
    legal: np.ndarray
    towards_tac: Floats  # (draw, gear) the share of `quota` that counts


def batches(population: Population, draws: int) -> Iterator[Integers]:
    size = max(VALUES_AT_ONCE // (math.prod(population.shape) * len(population.groups)), 1)
    return (np.arange(first, min(first + size, draws)) for first in range(0, draws, size))


def unfished_per_recruit(population: Population, draws: int, year: int) -> tuple[Floats, Floats]:
    """The `numbers` and `spawning` of `PerRecruit`, for every draw."""
    years = (SteadyYear(population, batch, year) for batch in batches(population, draws))
    found = [steady.per_recruit(np.zeros(steady.given_rates.shape)) for steady in years]
    return np.vstack([each.numbers for each in found]), np.vstack([each.spawning for each in found])


class SteadyYear:
    """One year of a description, for some of its draws, repeated for ever."""

    def __init__(self, population: Population, draws: Integers, year: int) -> None:
        self._population, self._draws, self._year = population, draws, year
        self.gears: list[Gear] = []  # those that fish
        self._seasons, durations = {}, []
        for step in population.mortalities:
            wants = ((g, (g.tac_share, g.fixed_catch, g.rate)) for g in step.gears)
            fishing = [g for g, rows in wants if any((self.now(r) > 0).any() for r in rows)]
            self._seasons[step] = self._season(step, fishing)
            durations += [1 if step.fishing == "pulse" else step.duration] * len(fishing)
            self.gears += fishing
        self.given_rates = self.by_gear(lambda gear: gear.rate) * durations  # or NaN
        self.most_killed = np.hstack([s.killed.max(axis=(2, 3)) for s in self._seasons.values()])
        self._vectors = {
            step: self._by_cell(step.shares if isinstance(step, Recruit) else step.output)
            for step in population.in_order()
            if isinstance(step, Recruit | Spawn)
        }
        group = population.groups.index
        self._flows = {
            step: [
                (group(f.source), group(f.target), self.now(f.share)[:, None]) for f in step.flows
            ]
            for step in population.steps
            if isinstance(step, Move)
        }

    def now(self, rows: Floats) -> Floats:
        return in_year(rows, self._year)[np.minimum(self._draws, len(rows) - 1)]

    def by_gear(self, rows_of: Callable[[Gear], Floats], gears: list[Gear] | None = None) -> Floats:
        """(draw, gear)"""
        values = [self.now(rows_of(gear)) for gear in (self.gears if gears is None else gears)]
        return np.reshape(values, (-1, len(self._draws))).T

    def per_recruit(self, rates: Floats) -> PerRecruit:
        """Under `rates` (draw, gear): harvest rates, or Fs over the step."""
        harvests = {step: _Harvest(s, rates[:, s.gears]) for step, s in self._seasons.items()}
        start, stocks = self._steady_numbers(harvests), len(self._population.recruitment)
        spawning = np.zeros((len(rates), stocks, stocks))
        available = np.zeros((len(rates), stocks, rates.shape[1]))
        removals, counted, exploitable = np.zeros((3, len(rates), stocks))
        for step, fish in self._through_the_year(start.copy(), harvests):
            if isinstance(step, Spawn):
                spawning[..., step.stock] += _sums(fish, self._vectors[step])[..., 0]
            elif isinstance(step, Mortality):
                season, harvest = self._seasons[step], harvests[step]
                exposed = fish * harvest.exposure
                available[..., season.gears] = _sums(exposed, season.quota)
                removals += _sums(exposed, harvest.total(season.dead_mass))[..., 0]
                counted += _sums(exposed, harvest.total(season.quota, season.towards_tac))[..., 0]
                exploitable += _sums(fish, season.exploitable)[..., 0]
                for measure in step.measures:
                    if isinstance(measure, Spawn):
                        output = self._vectors[measure] * harvest.present(measure.when)
                        spawning[..., measure.stock] += _sums(fish, output)[..., 0]
        is_capped = np.any([each.is_capped for each in harvests.values()], axis=0)
        catches = available, removals, counted
        return PerRecruit(start, spawning, *catches, exploitable, np.array(is_capped))

    def f_at_age(self, rates: Floats, recruits: Floats) -> Floats:
        """(draw, age) Z - M per year of all the fish, given the `recruits` (draw, stock)."""
        harvests = {step: _Harvest(s, rates[:, s.gears]) for step, s in self._seasons.items()}
        start, total = self._steady_numbers(harvests) * recruits[..., None, None], np.zeros(1)
        for step, fish in self._through_the_year(start, harvests):
            if isinstance(step, Mortality):
                survivals = np.exp(-self._seasons[step].natural), harvests[step].survival
                total = total + mortality_between(*((fish * s).sum(axis=(1, 2)) for s in survivals))
        return total

    def _steady_numbers(self, harvests: dict[Mortality, "_Harvest"]) -> Floats:
        """(draw, stock, group, age): a year's recruits, and what is left of each earlier year's."""
        population = self._population
        fish = np.zeros((len(self._draws), len(population.recruitment), *population.shape))
        for _ in self._through_the_year(fish, harvests):
            pass
        by_age = np.ascontiguousarray(fish.transpose(3, 0, 2, 1))
        reaching = np.ascontiguousarray(self._reaching(harvests).transpose(3, 0, 1, 2))
        for age in range(1, len(by_age)):
            by_age[age] += reaching[age - 1] @ by_age[age - 1]
        staying = np.eye(len(population.groups)) - reaching[-1] * (1 - 1e-15)
        by_age[-1] = np.linalg.solve(staying, by_age[-1])
        return np.ascontiguousarray(by_age.transpose(1, 3, 2, 0))

    def _through_the_year(
        self, fish: Floats, harvests: dict[Mortality, "_Harvest"]
    ) -> Iterator[tuple[Step, Floats]]:
        """Yield each step with the fish that meet it. `fish` changes in place."""
        for step in self._population.steps:
            yield step, fish
            if isinstance(step, Recruit):
                fish[:, step.stock] += self._vectors[step][:, 0]
            elif isinstance(step, Mortality):
                fish *= harvests[step].survival
            elif isinstance(step, Move):
                flows = self._flows[step]
                moving = [share * fish[:, :, source] for source, _, share in flows]
                for (source, target, _), number in zip(flows, moving, strict=True):
                    fish[:, :, source] -= number
                    fish[:, :, target] += number
            elif isinstance(step, Age):
                fish[..., -2] += fish[..., -1]
                fish[..., 1:], fish[..., 0] = fish[..., :-1].copy(), 0

    def _reaching(self, harvests: dict[Mortality, "_Harvest"]) -> Floats:
        """(draw, end group, group, age) the share of a cell that ends the year in each group.

        It is worked from the end of the year backwards, so that the plus group mixes no ages.
        """
        groups, ages = self._population.shape
        share = np.eye(groups)[..., None] * np.ones((len(self._draws), 1, 1, ages))
        for step in reversed(self._population.steps):
            if isinstance(step, Mortality):
                share *= harvests[step].survival
            elif isinstance(step, Move):
                flows = self._flows[step]
                gains = [moving * (share[:, :, to] - share[:, :, at]) for at, to, moving in flows]
                for (source, _, _), gain in zip(flows, gains, strict=True):
                    share[:, :, source] += gain
            elif isinstance(step, Age):
                share[..., :-1] = share[..., 1:].copy()
        return share

    def _season(self, step: Mortality, gears: list[Gear]) -> _Season:
        population = self._population

        def stacked(factors: Callable[[Gear], list[Floats]]) -> Floats:
            none = np.zeros((len(self._draws), 0, *population.shape))
            return np.concatenate([none, *(self._by_cell(*factors(g)) for g in gears)], axis=1)

        def taken(basis: Basis) -> Floats:
            return stacked(lambda gear: factors_of(gear, basis))

        natural = self._by_cell(step.natural_mortality) * step.duration
        selected = stacked(lambda g: [g.selectivity, g.mass, g.tac_share[..., None, None]])
        legal = np.array([population.fleet(g.fleet).legal for g in gears], dtype=bool)
        follows_tac = legal * np.isnan(self.by_gear(lambda gear: gear.rate, gears))
        return _Season(
            step,
            slice(len(self.gears), len(self.gears) + len(gears)),
            natural=natural,
            killed=taken("dead_numbers"),
            quota=taken(population.tac_limits),
            dead_mass=taken("dead_mass"),
            exploitable=selected.sum(axis=1, keepdims=True) * np.exp(-natural * step.pulse_at),
            limits=self.by_gear(step.limit_of, gears),
            legal=legal,
            towards_tac=follows_tac / self.inflation(gears),
        )

    def inflation(self, gears: list[Gear]) -> Floats | float:
        """(draw, gear) what is taken from the sea, over what counts towards the TAC."""
        population = self._population
        if not population.tac_limits.startswith("landed"):
            return 1.0
        return self.by_gear(lambda gear: population.fleet(gear.fleet).depredation, gears)

    def _by_cell(self, *factors: Floats) -> Floats:
        """(draw, 1, group, age)"""
        ones = np.ones((len(self._draws), *self._population.shape))
        return functools.reduce(np.multiply, map(self.now, factors), ones)[:, None]


def _sums(fish: Floats, weights: Floats) -> Floats:
    """(draw, stock, n) from fish by (draw, stock) and weights by (draw, n), summed over cells."""
    cells = fish.shape[2] * fish.shape[3]
    flat = weights.reshape(*weights.shape[:2], cells)
    return fish.reshape(*fish.shape[:2], cells) @ flat.transpose(0, 2, 1)


class _Harvest:
    """What given rates do to each cell in one season. Arrays are (draw, 1, group, age)."""

    def __init__(self, season: _Season, rates: Floats) -> None:
        step, natural, killed = season.step, season.natural, season.killed
        self._season, self._rates, self._cap_factor = season, rates, np.ones(1)
        share = self.total(killed)
        if step.fishing == "continuous":
            load, limits = rates * killed.max(axis=(2, 3)), season.limits * step.duration
        else:
            load, limits = (killed.any(axis=3) * share.max(axis=3)).max(axis=2), season.limits
        self.is_capped = (load > 0.999 * limits).any(axis=1)
        if self.is_capped.any():
            if step.fishing == "pulse" and step.cap == "smooth":
                self._cap_factor = smooth_cap_factor(share, step.harvest_limit)
            else:
                self._rates = rates * limits / np.maximum(load, limits)
            share = self.total(killed)
        if step.fishing == "continuous":
            total = np.maximum(natural + share, 1e-300)
            self.exposure, self.survival = -np.expm1(-total) / total, np.exp(-total)
        else:
            self.exposure = np.exp(-natural * step.pulse_at)
            self.survival = np.exp(-natural) * np.maximum(1 - share, 0)

    def total(self, by_gear: Floats, weights: Floats | float = 1.0) -> Floats:
        """The sum over the gears, each at its rate."""
        return np.einsum("dg,dgca->dca", self._rates * weights, by_gear)[:, None] * self._cap_factor

    def present(self, when: Moment) -> Floats:
        """The share of each cell that is alive at a moment of the season."""
        season = self._season
        if when.form == "mean":
            return self.exposure
        alive = np.exp(-season.natural * when.natural)
        if season.step.fishing == "pulse" and when.form == "compound":
            return alive * np.maximum(1 - self.total(season.killed), 0) ** when.legal
        caught = self.total(season.killed, np.where(season.legal, when.legal, when.illegal))
        if season.step.fishing == "continuous":
            return alive * np.exp(-caught)
        return alive * np.maximum(1 - caught, 0)
