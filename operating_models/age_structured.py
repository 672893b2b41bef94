"""The age-structured operating model: a fitted stock, ready to project."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Self

from operating_models.arrays import Floats
from operating_models.dynamics import Cycle
from operating_models.interface import Advance, ByDraw, OperatingModel, Setup
from operating_models.trials import Trial

ByAge = Annotated[Floats, ("age",)]
ByFleet = Annotated[Floats, ("fleet",)]
ByDrawAndAge = Annotated[Floats, ("draw", "age")]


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

    def start(self, setup: Setup) -> Advance:
        return self.prepare([self], setup)()

    @classmethod
    def prepare(cls, models: Sequence[Self], setup: Setup) -> Callable[[], Advance]:
        from operating_models.projection import Projection  # Numba is slow to import

        return Projection(models, setup).start
