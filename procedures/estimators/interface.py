"""What an estimator gives, and the stand-in for an assessment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procedures.observations import NUMBERS_WITH_ERROR, Floats, Observations


class Estimate(NamedTuple):
    """The state of the stock in `year`, as the manager believes it. Arrays are (replicate,)."""

    year: int
    biomass: Floats
    depletion: Floats
    # These come from a fit.
    msy: Floats | float = np.nan
    harvest_rate_msy: Floats | float = np.nan
    failed: np.ndarray | bool = False
    # These two come together, from an estimator that follows ages.
    recruits: Floats | None = None
    survivors: Floats | None = None  # (replicate, age) as the next year starts

    def as_series(self) -> dict[str, Floats]:
        """Under the names by which rules read it, and results keep it."""
        series = {"biomass_estimate": self.biomass, "depletion_estimate": self.depletion}
        if self.recruits is None or self.survivors is None:
            return series
        return series | {"recruitment_estimate": self.recruits, "numbers_estimate": self.survivors}


Estimator = Callable[[Observations], Estimate]


@dataclass(frozen=True)
class StandIn:
    """It fits nothing, and believes the stock that it is shown with an error."""

    unfished: Floats  # (replicate,) its belief about K
    follows_ages: bool = False

    def __call__(self, data: Observations) -> Estimate:
        biomass = data._biomass_with_error[:, -1]
        estimate = Estimate(data.last_data_year, biomass, biomass / self.unfished)
        if not self.follows_ages:
            return estimate
        numbers = data._last(NUMBERS_WITH_ERROR).copy()  # with the year's recruits in the first age
        recruits, numbers[:, 0] = numbers[:, 0].copy(), 0
        return estimate._replace(recruits=recruits, survivors=numbers)
