"""Equilibria of a description under a constant harvest rate, and maximum sustainable yield.

What one recruit gives does not depend on the size of the stock. The stock-recruit curves then set
that size. Every draw is solved at once.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_minimum, find_root

from operating_models.population.description import Population, Recruitment
from operating_models.population.per_recruit import PerRecruit, SteadyYear, batches
from operating_models.population.recruitment import CURVES
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError
from operating_models.support.settings_file import Span

MAX_GRID = 100
NO_FISH = 1e-9  # of what the best placed gear could catch
Yield = Literal["removals", "counted"]
MAX_ITERATIONS, TOLERANCE = 200, 1e-11


class Equilibrium(NamedTuple):
    """Each is a number, or an array by draw."""

    harvest_rate: Any  # the sum over the gears that fish for a catch
    removals: Any  # dead mass
    counted: Any  # the catch that counts towards the TAC
    spawning_biomass: Any
    exploitable_biomass: Any  # the gears', weighted by their shares of the TAC
    spawning_ratio: Any  # spawning output per recruit, over its unfished value
    is_capped: Any  # whether a limit on the harvest rate binds

    @property
    def overall_rate(self) -> Any:
        exploitable = self.exploitable_biomass
        return self.removals / np.where(exploitable, exploitable, math.nan)


def msy_by_draw(population: Population, draws: int, of: Yield = "removals") -> Equilibrium:
    peaks = [Equilibria(population, batch).msy(of) for batch in batches(population, draws)]
    return Equilibrium(*map(np.concatenate, zip(*peaks, strict=True)))


def rates_at_spawning_ratio(population: Population, ratios: Floats) -> Floats:
    """The overall harvest rate that gives each draw its ratio, or NaN where none does."""
    found = [
        Equilibria(population, batch).at_spawning_ratio(ratios[batch]).overall_rate
        for batch in batches(population, len(ratios))
    ]
    return np.concatenate(found)


def mean_f_at(population: Population, overall_rates: Floats, ages: Span) -> Floats:
    """The mean F over `ages` at each draw's overall harvest rate, or NaN where none gives that."""
    found = [
        Equilibria(population, batch).mean_f_at(overall_rates[batch], ages)
        for batch in batches(population, len(overall_rates))
    ]
    return np.concatenate(found)


class Equilibria:
    """For one draw or an array of them, in one year: by default the last, which holds for ever."""

    def __init__(self, population: Population, draw: int | Integers = 0, year: int = -1) -> None:
        self._population, self._shape = population, np.shape(draw)
        self._year = steady = SteadyYear(population, np.atleast_1d(draw), year)
        by_catch = np.isnan(steady.given_rates) * steady.inflation(steady.gears)
        self._given_rates = np.nan_to_num(steady.given_rates)
        self._split = steady.by_gear(lambda gear: gear.tac_share) * by_catch
        self._fixed = steady.by_gear(lambda gear: gear.fixed_catch) * by_catch
        self.unfished = steady.per_recruit(np.zeros_like(self._given_rates))
        self._r0 = np.column_stack([steady.now(curve.r0) for curve in population.recruitment])

    def unfished_output(self) -> Any:
        return self._shaped(self._settled(self._r0[:, 0] * 0, self.unfished)).spawning_biomass

    def msy(self, of: Yield = "removals") -> Equilibrium:
        self._require_fish_to_catch()
        return self._peak(self._at, self._all_taken, of)

    def at_spawning_ratio(self, ratio: Floats) -> Equilibrium:
        """NaN where no harvest rate gives it."""
        highest = 100 * self._all_taken

        def excess(tried: Floats, which: Integers) -> Floats:
            every, which = highest.copy(), which.astype(int)
            every[which] = tried
            return (self._at(every).spawning_ratio - ratio)[which]

        draws = np.arange(len(highest))
        root = find_root(
            excess, (1e-9 * highest, highest), args=(draws,), tolerances={"xrtol": 1e-9}
        )
        found = self._at(np.where(root.success, root.x, highest))
        return self._shaped(Equilibrium(*(np.where(root.success, x, np.nan) for x in found)))

    def mean_f_at(self, overall_rate: Floats, ages: Span) -> Floats:
        def falls_short(rate: Floats) -> np.ndarray:
            return self._at(rate).overall_rate < overall_rate  # not once the stock has crashed

        low = 1e-9 * self._all_taken
        for _ in range(MAX_GRID):
            if not (is_short := falls_short(2 * low)).any():
                break
            low = np.where(is_short, 2 * low, low)
        step = low
        for _ in range(40):  # bisection
            step = step / 2
            low = low + step * falls_short(low + step)
        rates, _, recruits = self._balanced(low)
        by_age, own = self._year.f_at_age(rates, recruits), self._population.ages
        is_reached = np.isclose(self._at(low).overall_rate, overall_rate, rtol=1e-6, atol=0)
        return np.where(
            is_reached, by_age[:, (own >= ages[0]) & (own <= ages[1])].mean(axis=1), np.nan
        )

    @property
    def _all_taken(self) -> Floats:
        """The harvest rate at which a pulse takes all of the most selected fish."""
        return 1 / np.maximum((self._year.most_killed * (self._split > 0)).max(axis=1), 1e-12)

    def _require_fish_to_catch(self) -> None:
        """No harvest rate could give such a gear its catch, so there would be no equilibrium."""
        available = (self.unfished.available * self._r0[..., None]).sum(axis=1)
        is_empty = available <= NO_FISH * available.max(axis=1, keepdims=True)
        for gear in np.flatnonzero((is_empty & (self._split + self._fixed > 0)).any(axis=0)):
            raise InputError(
                f"the fleet {self._year.gears[gear].fleet} is given a catch, but even an unfished "
                "stock has nothing that it can catch. Check its selectivity and retention, and "
                "that fish recruit or move to where it fishes."
            )

    def at(self, harvest_rate: Any) -> Equilibrium:
        """The equilibrium when the gears' harvest rates, or Fs, sum to `harvest_rate`."""
        return self._shaped(self._at(np.broadcast_to(harvest_rate, len(self._r0))))

    def msy_at_fixed_ratios(self, fleets: Collection[str]) -> Equilibrium:
        """As assessments define it: the given rates of `fleets` all rise or fall in proportion."""
        scaled = self._scaled(fleets) * self._given_rates
        most = (self._year.most_killed * scaled).sum(axis=1)
        return self._peak(lambda m: self._at_multiple(m, fleets), 1 / np.maximum(most, 1e-12))

    def at_multiple(self, multiple: float, fleets: Collection[str]) -> Equilibrium:
        return self._shaped(self._at_multiple(np.full(len(self._r0), multiple), fleets))

    def _scaled(self, fleets: Collection[str]) -> np.ndarray:
        return np.array([gear.fleet in fleets for gear in self._year.gears])

    def _rates(self, multiple: Floats, fleets: Collection[str]) -> Floats:
        return self._given_rates * np.where(self._scaled(fleets), multiple[:, None], 1)

    def _at_multiple(self, multiple: Floats, fleets: Collection[str]) -> Equilibrium:
        return self._settled(multiple, self._year.per_recruit(self._rates(multiple, fleets)))

    def _shaped(self, found: Equilibrium) -> Equilibrium:
        return Equilibrium(*(np.reshape(each, self._shape)[()] for each in found))

    def _peak(
        self, at: Callable[[Floats], Equilibrium], all_taken: Floats, of: Yield = "removals"
    ) -> Equilibrium:
        def yield_at(rates: Floats) -> Floats:
            return getattr(at(rates), of)

        # Yield is flat at zero beyond the crash rate, so a grid brackets the peak first.
        grid = list(np.geomspace(1e-4, all_taken, 16))
        yields = [yield_at(rates) for rates in grid]
        # Once the most selected age is all taken, a higher rate still takes more of the others.
        while len(grid) < MAX_GRID and np.any(
            (yields[-1] > 0) & ~np.isclose(yields[-2], yields[-1], rtol=1e-9, atol=0)
        ):
            grid.append(grid[-1] * 1.3)
            yields.append(yield_at(grid[-1]))
        draws, rates = np.arange(len(all_taken)), np.array(grid)
        best = np.argmax(yields >= np.max(yields, axis=0) * (1 - 1e-9), axis=0)
        bracket = [rates[np.clip(best + n, 0, len(grid) - 1), draws] for n in (-1, 0, 1)]

        def loss(tried: Floats, which: Integers) -> Floats:
            every = bracket[1].copy()
            every[which.astype(int)] = tried
            return -yield_at(every)[which.astype(int)]

        peak = find_minimum(loss, bracket, args=(draws,), tolerances={"xrtol": 1e-7})
        return self._shaped(at(np.where(peak.success, peak.x, bracket[1])))

    def _at(self, harvest_rate: Floats) -> Equilibrium:
        return self._settled(harvest_rate, *self._balanced(harvest_rate)[1:])

    def _balanced(self, harvest_rate: Floats) -> tuple[Floats, PerRecruit, Floats]:
        """The gears' rates, what a recruit gives under them, and the recruits."""
        # The rates that give the gears their catches depend on the stock that those rates leave.
        mix = self._mix_at(harvest_rate, self.unfished, self._r0)
        for _ in range(MAX_ITERATIONS):
            rates = self._given_rates + harvest_rate[:, None] * mix
            each = self._year.per_recruit(rates)
            recruits = self._all_recruits(each.spawning)
            is_alive = recruits.any(axis=1, keepdims=True)
            before, mix = mix, np.where(is_alive, self._mix_at(harvest_rate, each, recruits), mix)
            if not np.abs(mix - before).max() >= TOLERANCE:
                break
        return rates, each, recruits

    def _settled(self, rate: Floats, each: PerRecruit, recruits: Any = None) -> Equilibrium:
        recruits = self._all_recruits(each.spawning) if recruits is None else recruits
        parts = each.removals, each.counted, each.spawning.sum(axis=2), each.exploitable
        removals, counted, spawning, exploitable = ((p * recruits).sum(axis=1) for p in parts)
        ratio = each.spawning.sum(axis=(1, 2)) / self.unfished.spawning.sum(axis=(1, 2))
        return Equilibrium(rate, removals, counted, spawning, exploitable, ratio, each.is_capped)

    def _mix_at(self, harvest_rate: Floats, each: PerRecruit, recruits: Floats) -> Floats:
        """Each gear's part of the harvest rate. Fixed catches come first, as far as it goes."""
        available = np.maximum((each.available * recruits[..., None]).sum(axis=1), 1e-200)
        fixed = self._fixed / available / np.maximum(harvest_rate[:, None], 1e-12)
        rest, reserved = self._split / available, fixed.sum(axis=1, keepdims=True)
        shares = rest / rest.sum(axis=1, keepdims=True)
        return fixed / np.maximum(reserved, 1) + np.maximum(1 - reserved, 0) * shares

    def _all_recruits(self, spawning: Floats) -> Floats:
        """Where fish stray to spawn with another stock, each is solved in turn until none moves."""
        curves, recruits = self._population.recruitment, self._r0.copy()
        strays = spawning * (1 - np.eye(len(curves)))
        for _ in range(MAX_ITERATIONS if strays.any() else 1):
            before = recruits.copy()
            for n, curve in enumerate(curves):
                of_strays = (strays[:, :, n] * recruits).sum(axis=1)
                recruits[:, n] = self._recruits(curve, spawning[:, n, n], of_strays)
            if not strays.any() or np.allclose(recruits, before, rtol=TOLERANCE, atol=0):
                break
        return recruits

    def _recruits(self, curve: Recruitment, per_recruit: Floats, of_strays: Floats) -> Floats:
        """The recruits that replace themselves, each giving `per_recruit` of spawning output."""
        rows = curve.r0, curve.unfished, curve.steepness, curve.shape, curve.multiplier
        r0, unfished, h, shape, multiplier = map(self._year.now, rows)
        if curve.curve == "beverton_holt" and (h > 0.2).all() and not of_strays.any():
            replacement = per_recruit * multiplier * r0 / unfished
            depletion = np.maximum((0.8 * h * replacement - 0.2 * (1 - h)) / (h - 0.2), 0.0)
            return depletion * unfished / np.maximum(per_recruit, 1e-300)

        def born(log_depletion: Floats) -> Floats:
            output = unfished * np.exp(log_depletion)
            return multiplier * CURVES[curve.curve](output, r0, unfished, h, shape)

        def grows(log_depletion: Floats) -> np.ndarray:
            return born(log_depletion) * per_recruit + of_strays > unfished * np.exp(log_depletion)

        lowest = np.full(len(r0), -30.0)
        low, step = lowest, 40.0
        while step > 1e-14:  # bisection
            step /= 2
            low = low + step * grows(low + step)
        return born(low) * grows(lowest)
