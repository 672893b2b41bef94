"""The age-structured operating model: a fitted stock, ready to project."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np

from operating_models.inputs.arrays import Floats
from operating_models.inputs.errors import InputError
from operating_models.inputs.soundness import ANY, POSITIVE, require_sound_arrays, require_within
from operating_models.interface import Advance, ByDraw, OperatingModel, Setup
from operating_models.population.dynamics import INDEX_TIMINGS, Cycle
from operating_models.trials import Trial

ByAge = Annotated[Floats, ("age",)]
ByFleet = Annotated[Floats, ("fleet",)]
ByDrawAndAge = Annotated[Floats, ("draw", "age")]
LIMITS = {
    "r0": POSITIVE,
    "steepness": (0.2, 1),
    "natural_mortality": (1e-6, 10),
    "sigma_r": (0, 3),
    "maturity": (0, 1),
    "uncertain_ages": (0, 1),
    "depredation": (1, np.inf),
    "measured_length": ANY,
    "tag_reporting": (0, 1),
}
OF_THE_INDEX = {"catchability", "cpue_bias", "cpue_sd", "last_index_biomass"}


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeStructured(OperatingModel):
    """Parameters as they stand when projections start. The last fleet takes illegal catch."""

    cycle: Cycle
    ages: ByAge
    r0: ByDraw
    steepness: ByDraw
    natural_mortality: ByDraw
    sigma_r: ByDraw
    mass: ByDrawAndAge
    maturity: ByDrawAndAge

    numbers: ByDrawAndAge  # before the year's recruits arrive
    uncertain_ages: ByAge  # 1 where the fit could not see the year class
    tagged: ByDrawAndAge
    past_spawners: Annotated[Floats, ("draw", "years_ago")]

    fleets: tuple[str, ...]
    selectivity: Annotated[Floats, ("draw", "fleet", "age")]
    depredation: ByFleet
    tac_share: ByFleet
    fixed_catch: ByFleet
    legal: ByFleet

    index_fleet: int
    index_timing: str | None  # None where the stock has no index
    catchability: ByDraw
    cpue_bias: ByDraw
    cpue_sd: ByDraw
    last_index_biomass: ByDraw

    measured_length: ByDrawAndAge
    mean_length_sd: float | None  # None where mean length is not observed
    tag_releases: float | None  # those that survive release; None without tagging
    tag_loss: ByDraw
    tag_reporting: ByDraw

    trial_settings: ClassVar[frozenset[str]] = frozenset(Trial.model_fields)

    @cached_property
    def variables(self) -> frozenset[str]:
        names = {"spawning_biomass", "exploitable_biomass", "recruitment", "removals"}
        if self.mean_length_sd is not None:
            names.add("mean_length")
        if self.tag_releases is not None:
            names.add("tag_recaptures")
        return (super().variables | names) - ({"cpue"} if self.index_timing is None else set())

    @cached_property
    def batch_key(self) -> Hashable:
        structure = self.cycle, len(self.ages), tuple(self.legal), self.index_fleet
        return type(self), self.variables, structure, self.index_timing, len(self.k_sp) > 1

    def require_sound(self) -> None:
        super().require_sound()
        unused = {"harvest_rate_msy"} | (OF_THE_INDEX if self.index_timing is None else set())
        require_sound_arrays(self, LIMITS, not self.converged, unused)
        for name in ("mean_length_sd", "tag_releases"):
            require_within(name, getattr(self, name) or 0, 0, np.inf, False)
        cycle, fleets = self.cycle, len(self.legal)
        require_within("mortality_before_fishing", cycle.mortality_before_fishing, 0, 1, False)
        require_within("harvest_limit", cycle.harvest_limit, 1e-9, 1 - 1e-9, False)
        for name, value, most in (
            ("recruitment_lag", cycle.recruitment_lag, self.past_spawners.shape[1]),
            ("index_fleet", self.index_fleet, fleets - 1),
        ):
            if not isinstance(value, int | np.integer) or not 0 <= value <= most:
                raise InputError(f"{name} must be a whole number from 0 to {most} (got {value!r})")
        if self.index_timing not in (None, *INDEX_TIMINGS):
            raise InputError(f"index_timing cannot be {self.index_timing!r}")
        legal_first = np.arange(fleets) < min(self.legal.sum(), fleets - 1)
        if len(self.fleets) != fleets or (self.legal != legal_first).any() or len(self.ages) < 2:
            raise InputError("it needs two ages, and a name for each fleet, with the illegal last")
        if not np.isclose(self.tac_share @ self.legal, 1):
            raise InputError("tac_share must sum to 1 over the legal fleets")

    def with_trial(self, name: str, trial: Trial, description: str = "") -> Self:
        varies = self.sigma_r.any() or any(each.recruitment_sd for each in (*self.trials, trial))
        if trial.recruitment_autocorrelation and not varies:
            raise InputError(
                f"recruitment_autocorrelation: recruitment under {self.name} is constant"
            )
        return super().with_trial(name, trial, description)

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        if not self.sigma_r.any() and not any(trial.recruitment_sd for trial in self.trials):
            yield (
                "Recruitment sigma is 0, so the stock has no natural variation, and intervals are "
                "far too narrow. Set recruitment.sigma in the stock file."
            )
        elif len(self.k_sp) == 1 and not self.uncertain_ages.any():
            yield (
                "Even the youngest year classes count as known, though the data have hardly seen "
                "them, so the first years' intervals are far too narrow. Set "
                "projection.uncertain_ages, or sample the posterior."
            )

    def start(self, setup: Setup) -> Advance:
        return self.prepare([self], setup)()

    @classmethod
    def prepare(cls, models: Sequence[Self], setup: Setup) -> Callable[[], Advance]:
        from operating_models.population.projection import Projection  # Numba is slow to import

        return Projection(models, setup).start
