"""Equilibria under a constant harvest rate, and maximum sustainable yield."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from operating_models.arrays import Floats
from operating_models.biology import numbers_per_recruit
from operating_models.dynamics import Cycle, harvest_relief


class Equilibrium(NamedTuple):
    harvest_rate: float
    removals: float
    spawning_biomass: float
    exploitable_biomass: Floats  # (fleet,)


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
            spawning, removals, exploitable = self._per_recruit(
                harvest_rate * effort / effort.sum()
            )
        h = self.steepness
        depletion = max((0.8 * h * spawning / unfished - 0.2 * (1 - h)) / (h - 0.2), 0.0)
        recruits = depletion * self.k_sp / spawning if depletion else 0.0
        return Equilibrium(
            harvest_rate, recruits * removals, depletion * self.k_sp, recruits * exploitable
        )

    def msy(self) -> Equilibrium:
        # Yield is flat at zero beyond the crash rate, so a grid brackets the peak first.
        grid = np.geomspace(1e-4, 1 / self.selectivity[self.split > 0].max(), 16)
        best = int(np.argmax([self.at(rate).removals for rate in grid]))
        peak = minimize_scalar(
            lambda rate: -self.at(rate).removals,
            bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
            method="bounded",
            options={"xatol": 1e-9},
        )
        return self.at(float(peak.x))
