"""Equilibria of a description under a constant harvest rate, and maximum sustainable yield.

At fixed rates a year is linear in the numbers, so an equilibrium is one linear solve for each
recruit of each stock. The stock-recruit curves then set its size.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from operating_models.inputs.arrays import Floats
from operating_models.inputs.parts import in_year
from operating_models.population.description import (
    Age,
    Basis,
    Gear,
    Moment,
    Mortality,
    Move,
    Population,
    Recruit,
    Recruitment,
    Spawn,
    factors_of,
)
from operating_models.population.dynamics import smooth_relief
from operating_models.population.recruitment import CURVES

MAX_GRID = 100
MAX_ITERATIONS, TOLERANCE = 200, 1e-11


class Equilibrium(NamedTuple):
    harvest_rate: float  # the sum over the gears that fish for a catch
    removals: float  # dead mass
    spawning_biomass: float
    exploitable_biomass: float  # the gears', weighted by their shares of the TAC
    is_capped: bool  # whether a limit on the harvest rate binds

    @property
    def overall_rate(self) -> float:
        return self.removals / (self.exploitable_biomass or math.nan)


class _Season(NamedTuple):
    """A step of mortality, with the gears that fish in it. Their vectors are (gear, cell)."""

    step: Mortality
    gears: slice
    natural: Floats
    killed: Floats
    quota: Floats
    dead_mass: Floats
    selected_mass: Floats
    reach: Floats
    limits: Floats
    legal: np.ndarray


class _PerRecruit(NamedTuple):
    """Each has a last axis for the stock."""

    spawning: Floats  # (stock that it adds to, stock)
    available: Floats  # (gear, stock) the catch that a rate of 1 would take
    removals: Floats
    exploitable: Floats
    is_capped: bool


class Equilibria:
    """For one draw, under the parameters of one year: by default the last, which hold for ever."""

    def __init__(self, population: Population, draw: int = 0, year: int = -1) -> None:
        self._population, self._draw, self._year = population, draw, year
        gears: list[Gear] = []
        self._seasons, rates = {}, []
        for step in population.mortalities:
            wants = ((g, (g.tac_share, g.fixed_catch, g.rate)) for g in step.gears)
            fishing = [g for g, rows in wants if any(self._now(each) > 0 for each in rows)]
            self._seasons[step] = self._season(step, fishing, len(gears))
            rates += [
                self._now(g.rate) * (1 if step.fishing == "pulse" else step.duration)
                for g in fishing
            ]
            gears += fishing
        landed = population.tac_limits.startswith("landed")
        inflation = [
            self._now(population.fleet(g.fleet).depredation) if landed else 1 for g in gears
        ]
        self._given_rates = np.nan_to_num(rates)
        self._tac_share = np.array([self._now(gear.tac_share) for gear in gears])
        by_catch = np.isnan(rates) * np.array(inflation)
        self._split = self._tac_share * by_catch
        self._fixed = np.array([self._now(gear.fixed_catch) for gear in gears]) * by_catch
        self._vectors = {
            step: self._by_cell(step.shares if isinstance(step, Recruit) else step.output)
            for step in population.in_order()
            if isinstance(step, Recruit | Spawn)
        }
        self._unfished = self._per_recruit(np.zeros(len(gears)))
        self._r0 = np.array([self._now(curve.r0) for curve in population.recruitment])

    def unfished_output(self) -> float:
        return float(
            self._unfished.spawning.sum(axis=0) @ self._all_recruits(self._unfished.spawning)
        )

    def msy(self) -> Equilibrium:
        # Yield is flat at zero beyond the crash rate, so a grid brackets the peak first.
        most = np.concatenate([season.killed.max(axis=1) for season in self._seasons.values()])
        grid = np.geomspace(1e-4, 1 / max(most[self._split > 0].max(), 1e-12), 16).tolist()
        yields = [self.at(rate).removals for rate in grid]
        # Once the most selected age is all taken, a higher rate still takes more of the others.
        while yields[-1] > 0 and len(grid) < MAX_GRID and not math.isclose(*yields[-2:]):
            grid.append(grid[-1] * 1.3)
            yields.append(self.at(grid[-1]).removals)
        best = int(np.argmax(yields))
        peak = minimize_scalar(
            lambda rate: -self.at(rate).removals,
            bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
            method="bounded",
            options={"xatol": 1e-9},
        )
        return max(self.at(float(peak.x)), self.at(grid[best]), key=lambda each: each.removals)

    def at(self, harvest_rate: float) -> Equilibrium:
        """The equilibrium when the gears' harvest rates, or Fs, sum to `harvest_rate`."""
        # The rates that give the gears their catches depend on the stock that those rates leave.
        mix = self._mix_at(harvest_rate, self._unfished, self._r0)
        for _ in range(MAX_ITERATIONS):
            each = self._per_recruit(self._given_rates + harvest_rate * mix)
            recruits = self._all_recruits(each.spawning)
            before, mix = mix, self._mix_at(harvest_rate, each, recruits)
            if np.abs(mix - before).max() < TOLERANCE or not recruits.any():
                break
        parts = each.removals, each.spawning.sum(axis=0), each.exploitable
        removals, spawning, exploitable = (float(part @ recruits) for part in parts)
        return Equilibrium(harvest_rate, removals, spawning, exploitable, each.is_capped)

    def _mix_at(self, harvest_rate: float, each: _PerRecruit, recruits: Floats) -> Floats:
        """Each gear's part of the harvest rate. Fixed catches come first, as far as it goes."""
        available = np.maximum(each.available @ recruits, 1e-200)
        fixed, rest = self._fixed / available / max(harvest_rate, 1e-12), self._split / available
        return fixed / max(fixed.sum(), 1) + max(1 - fixed.sum(), 0) * rest / rest.sum()

    def _all_recruits(self, spawning: Floats) -> Floats:
        """Where fish stray to spawn with another stock, each is solved in turn until none moves."""
        curves, strays = self._population.recruitment, spawning - np.diag(np.diag(spawning))
        recruits = self._r0.copy()
        for _ in range(MAX_ITERATIONS if strays.any() else 1):
            before = recruits.copy()
            for n, curve in enumerate(curves):
                recruits[n] = self._recruits(curve, float(spawning[n, n]), strays[n] @ recruits)
            if np.allclose(recruits, before, rtol=TOLERANCE, atol=0):
                break
        return recruits

    def _recruits(self, curve: Recruitment, per_recruit: float, of_strays: float) -> float:
        """The recruits that replace themselves, each giving `per_recruit` of spawning output."""
        rows = curve.r0, curve.unfished, curve.steepness, curve.shape, curve.multiplier
        r0, unfished, h, shape, multiplier = (float(self._now(each)) for each in rows)
        replacement = per_recruit * multiplier * r0 / unfished
        if curve.curve == "beverton_holt" and replacement > 0 and h > 0.2 and not of_strays:
            depletion = max((0.8 * h * replacement - 0.2 * (1 - h)) / (h - 0.2), 0.0)
            return depletion * unfished / per_recruit

        def born(log_depletion: float) -> float:
            output = unfished * math.exp(log_depletion)
            return multiplier * CURVES[curve.curve](output, r0, unfished, h, shape)

        def surplus(log_depletion: float) -> float:
            output = born(log_depletion) * per_recruit + of_strays
            return output / (unfished * math.exp(log_depletion)) - 1

        return born(brentq(surplus, -30, 10, xtol=1e-14)) if surplus(-30) > 0 else 0.0

    def _per_recruit(self, rates: Floats) -> _PerRecruit:
        """Columns follow a fish from each cell through the year, then a recruit of each stock."""
        population, stocks = self._population, len(self._population.recruitment)
        cells = math.prod(population.shape)
        fish = np.eye(cells, cells + stocks)
        spawning = np.zeros((stocks, cells + stocks))
        available = np.zeros((len(rates), cells + stocks))
        removals, exploitable = np.zeros((2, cells + stocks))
        is_capped = False
        for step in population.steps:
            if isinstance(step, Recruit):
                fish[:, cells + step.stock] += self._vectors[step]
            elif isinstance(step, Spawn):
                spawning[step.stock] += self._vectors[step] @ fish
            elif isinstance(step, Mortality):
                season = self._seasons[step]
                harvest = _Harvest(season, rates[season.gears])
                is_capped |= harvest.is_capped
                available[season.gears] = (season.quota * harvest.exposure) @ fish
                removals += (harvest.taken * season.dead_mass * harvest.exposure).sum(axis=0) @ fish
                at_start = np.exp(-season.natural * step.pulse_at)
                exploitable += (
                    self._tac_share[season.gears] @ season.selected_mass * at_start
                ) @ fish
                for measure in step.measures:
                    if isinstance(measure, Spawn):
                        present = harvest.present(measure.when)
                        spawning[measure.stock] += (self._vectors[measure] * present) @ fish
                fish *= harvest.survival[:, None]
            elif isinstance(step, Move | Age):
                fish = self._moved(step, fish.reshape(*population.shape, -1)).reshape(cells, -1)
        start = np.linalg.solve(np.eye(cells) - fish[:, :cells] * (1 - 1e-15), fish[:, cells:])
        by_stock = np.vstack([start, np.eye(stocks)])
        return _PerRecruit(
            spawning @ by_stock,
            available @ by_stock,
            removals @ by_stock,
            exploitable @ by_stock,
            is_capped,
        )

    def _moved(self, step: Move | Age, fish: Floats) -> Floats:
        if isinstance(step, Age):
            older = np.zeros_like(fish)
            older[:, 1:] = fish[:, :-1]
            older[:, -1] += fish[:, -1]
            return older
        after, groups = fish.copy(), self._population.groups
        for flow in step.flows:
            moving = self._now(flow.share)[:, None] * fish[groups.index(flow.source)]
            after[groups.index(flow.source)] -= moving
            after[groups.index(flow.target)] += moving
        return after

    def _season(self, step: Mortality, gears: list[Gear], first: int) -> _Season:
        cells = math.prod(self._population.shape)

        def taken(basis: Basis) -> Floats:
            return np.reshape(
                [self._by_cell(*factors_of(gear, basis)) for gear in gears], (-1, cells)
            )

        killed = taken("dead_numbers")
        groups, ages = self._population.shape
        return _Season(
            step,
            slice(first, first + len(gears)),
            natural=self._by_cell(step.natural_mortality) * step.duration,
            killed=killed,
            quota=taken(self._population.tac_limits),
            dead_mass=taken("dead_mass"),
            selected_mass=np.reshape(
                [self._by_cell(g.selectivity, g.mass) for g in gears], (-1, cells)
            ),
            reach=np.repeat(killed.reshape(-1, groups, ages).any(axis=2), ages, axis=1),
            limits=np.array([self._now(step.limit_of(gear)) for gear in gears]),
            legal=np.array([self._population.fleet(g.fleet).legal for g in gears], dtype=bool),
        )

    def _now(self, rows: Floats) -> Floats:
        return in_year(rows, self._year)[min(self._draw, len(rows) - 1)]

    def _by_cell(self, *factors: Floats) -> Floats:
        return functools.reduce(
            np.multiply, map(self._now, factors), np.ones(self._population.shape)
        ).ravel()


class _Harvest:
    """What given rates do to each cell in one season."""

    def __init__(self, season: _Season, rates: Floats) -> None:
        step, natural, killed = season.step, season.natural, season.killed
        self._season, asked = season, rates @ killed
        if step.fishing == "continuous":
            load, limits = rates * killed.max(axis=1, initial=0), season.limits * step.duration
        else:
            load, limits = (season.reach * asked).max(axis=1, initial=0), season.limits
        self.is_capped = bool((load > 0.999 * limits).any())
        self.taken = rates[:, None]  # (gear, cell or 1) the rates that apply
        if self.is_capped and step.fishing == "pulse" and step.cap == "smooth":
            self.taken = self.taken * smooth_relief(asked, step.harvest_limit)
        elif self.is_capped:
            self.taken = self.taken * (limits / np.maximum(load, limits))[:, None]
        share = (self.taken * killed).sum(axis=0)
        if step.fishing == "continuous":
            total = np.maximum(natural + share, 1e-300)
            self.exposure, self.survival = -np.expm1(-total) / total, np.exp(-total)
        else:
            self.exposure = np.exp(-natural * step.pulse_at)
            self.survival = np.exp(-natural) * np.maximum(1 - share, 0)

    def present(self, when: Moment) -> Floats:
        """The share of each cell that is alive at a moment of the season."""
        season = self._season
        if when.form == "mean":
            return self.exposure
        by_gear, alive = self.taken * season.killed, np.exp(-season.natural * when.natural)
        caught = np.where(season.legal, when.legal, when.illegal) @ by_gear
        if season.step.fishing == "continuous":
            return alive * np.exp(-caught)
        if when.form == "compound":
            return alive * np.maximum(1 - by_gear.sum(axis=0), 0) ** when.legal
        return alive * np.maximum(1 - caught, 0)
