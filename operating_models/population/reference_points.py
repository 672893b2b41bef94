"""Equilibria under a constant harvest rate, and maximum sustainable yield."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from operating_models.inputs.arrays import Floats
from operating_models.population.biology import numbers_per_recruit
from operating_models.population.dynamics import Cycle, harvest_relief

MAX_GRID = 100


class Equilibrium(NamedTuple):
    harvest_rate: float
    removals: float
    spawning_biomass: float
    exploitable_biomass: Floats  # (fleet,)
    is_capped: bool  # whether the harvest cap binds

    def overall_rate(self, tac_share: Floats) -> float:
        """Removals over the biomass that is available to the fleets, as they share the TAC."""
        return self.removals / (float(tac_share @ self.exploitable_biomass) or np.nan)


@dataclass(frozen=True)
class EquilibriumModel:
    k_sp: float
    steepness: float
    natural_mortality: float
    mass: Floats  # (age,)
    maturity: Floats  # (age,)
    selectivity: Floats  # (fleet, age)
    split: Floats  # (fleet,) the fleets' relative removals
    cycle: Cycle

    def _per_recruit(self, rates: Floats) -> tuple[float, float, Floats]:
        """Spawning biomass, removals and each fleet's exploitable biomass, per recruit."""
        share = rates @ self.selectivity
        share = share * harvest_relief(share, self.cycle)
        numbers = numbers_per_recruit((1 - share) * np.exp(-self.natural_mortality))
        fished = numbers * np.exp(-self.natural_mortality * self.cycle.mortality_before_fishing)
        spawning = fished * (1 - share) if self.cycle.spawn_after_fishing else numbers
        return (
            float(spawning @ (self.mass * self.maturity)),
            float((fished * share) @ self.mass),
            self.selectivity @ (fished * self.mass),
        )

    def at(self, harvest_rate: float) -> Equilibrium:
        """The equilibrium when the fleets' harvest rates sum to `harvest_rate`."""
        unfished, _, exploitable = self._per_recruit(np.zeros_like(self.split))
        # The rates that give the fleets their split depend on the age structure that they cause.
        for _ in range(1 if np.count_nonzero(self.split) == 1 else 20):
            effort = self.split / np.maximum(exploitable, 1e-300)
            rates = harvest_rate * effort / effort.sum()
            spawning, removals, exploitable = self._per_recruit(rates)
        h = self.steepness
        depletion = max((0.8 * h * spawning / unfished - 0.2 * (1 - h)) / (h - 0.2), 0.0)
        recruits = depletion * self.k_sp / spawning if depletion else 0.0
        return Equilibrium(
            harvest_rate,
            recruits * removals,
            depletion * self.k_sp,
            recruits * exploitable,
            is_capped=bool((rates @ self.selectivity).max() > 0.999 * self.cycle.harvest_limit),
        )

    def msy(self) -> Equilibrium:
        # Yield is flat at zero beyond the crash rate, so a grid brackets the peak first.
        most_selected = max(self.selectivity[self.split > 0].max(), 1e-12)
        grid = np.geomspace(1e-4, 1 / most_selected, 16).tolist()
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
