"""The surplus production operating model, from a JABBA or a CMSY+ fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from operating_models.interface import Advance, ByDraw, OperatingModel, Setup
from operating_models.observation.indices import Index, IndexObserver
from operating_models.population.dynamics import Cycle, harvest_cap_factor
from operating_models.support.arrays import Array, Floats, namespace
from operating_models.support.errors import InputError
from operating_models.support.parts import POSITIVE, require_within
from operating_models.trials import CPUE_SETTINGS, Schedule

FLOOR = 0.001  # of depletion
COLLAPSE = 0.01


def surplus_production(depletion: Array, r: Array, shape: Array, hinge: float = 0.0) -> Array:
    """Pella and Tomlinson's, as a share of K. Below `hinge` it is cut in proportion."""
    xp = namespace(depletion, r, shape)
    production = r / (shape - 1) * depletion * (1 - depletion ** (shape - 1))
    return production * xp.minimum(depletion / xp.maximum(hinge, 1e-12), 1.0)


def depletion_at_msy(shape: Array) -> Array:
    return shape ** (-1 / (shape - 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class Production(OperatingModel):
    """There is one pool of biomass, which stands for both spawning and exploitable biomass."""

    r: ByDraw
    shape: ByDraw
    hinge: float
    process_sd: ByDraw
    error_on_production: bool  # as in CMSY+; otherwise on all of next year's biomass, as in JABBA
    last_catch: float
    indices: tuple[Index, ...] = ()

    trial_settings: ClassVar[frozenset[str]] = CPUE_SETTINGS | {
        "missing_years",
        "illegal_catch",
        "catch_multiplier",
    }

    @cached_property
    def variables(self) -> frozenset[str]:
        names = {"spawning_biomass", "catch", "exploitable_biomass", "removals"}
        return frozenset(names | {index.variable for index in self.indices})

    @property
    def index_variables(self) -> dict[str, str]:
        return {index.name: index.variable for index in self.indices}

    @property
    def catchability(self) -> Floats:
        """Of the main index, by draw. NaN where there is none."""
        return self._of_main_index("catchability")

    @property
    def cpue_sd(self) -> Floats:
        return self._of_main_index("sd")

    def _of_main_index(self, name: str) -> Floats:
        main = [getattr(index, name)[:, 0] for index in self.indices if index.is_main]
        return np.broadcast_to(main[0] if main else np.nan, self.k_sp.shape)

    def require_sound(self) -> None:
        super().require_sound()
        may_be_nan = not self.converged
        for name, limits in {"r": POSITIVE, "shape": POSITIVE, "process_sd": (0, 10)}.items():
            if np.shape(getattr(self, name)) != self.k_sp.shape:
                raise InputError(f"{name} must be by draw")
            require_within(name, getattr(self, name), *limits, may_be_nan)
        for index in self.indices:
            index.require_sound_arrays({"draw": len(self.k_sp)}, may_be_nan)
        require_within("hinge", self.hinge, 0, 1, False)
        require_within("last_catch", self.last_catch, 0, np.inf, False)

    def maximum_yields(self) -> Floats:
        return self.r / self.shape * self.b_msy

    def survives_last_catch(self) -> np.ndarray:
        """By draw. A fit ends at the start of its last year, before that year's catch."""
        depletion = self.history.spawning_biomass[:, -1] / self.k_sp
        production = surplus_production(depletion, self.r, self.shape, self.hinge)
        in_a_poor_year = production * np.exp(-3 * self.process_sd)
        return depletion + in_a_poor_year - self.last_catch / self.k_sp >= COLLAPSE

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        if dead := np.count_nonzero(~self.survives_last_catch()):
            yield (
                f"{dead} of its {len(self.k_sp)} draws collapse under the last real catch, before "
                "any procedure starts. Condition it again."
            )

    def start(self, setup: Setup) -> Advance:
        draws, schedule = self.draws(setup.noise), Schedule([self.trials], setup.years)
        k, r, shape = self.k_sp[draws], self.r[draws], self.shape[draws]
        process_error = np.exp(
            self.process_sd[draws] * setup.noise.normal("recruitment", len(setup.years))
        )
        biomass, removals = (
            self.history.spawning_biomass[draws, -1],
            np.full(len(k), self.last_catch),
        )
        observers = {i.variable: IndexObserver(setup, schedule, [i], [draws]) for i in self.indices}
        by_year = np.ones(len(setup.years))
        illegal = by_year * schedule.values("illegal_catch", 0.0).ravel()
        overcatch = by_year * schedule.values("catch_multiplier", 1.0).ravel()

        def advance(step: int, catch: Floats) -> Mapping[str, Floats]:
            nonlocal biomass, removals
            production = k * surplus_production(biomass / k, r, shape, self.hinge)
            if self.error_on_production:
                biomass = np.maximum(
                    biomass + production * process_error[step] - removals, FLOOR * k
                )
            else:
                biomass = (
                    np.maximum(biomass + production - removals, FLOOR * k) * process_error[step]
                )
            legal = np.minimum(catch, 1e12 * biomass) * overcatch[step]
            cap_factor = harvest_cap_factor((legal + illegal[step]) / biomass, Cycle())
            removals = (legal + illegal[step]) * cap_factor
            return {
                "spawning_biomass": biomass,
                "exploitable_biomass": biomass,
                "catch": legal * cap_factor,
                "removals": removals,
                **{name: observe(step, biomass) for name, observe in observers.items()},
            }

        return advance
