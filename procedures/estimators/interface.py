"""What an estimator gives, and the stand-in for an assessment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procedures.observations import Floats, Observations


class Estimate(NamedTuple):
    """The state of the stock in `year`, as the manager believes it. Arrays are (replicate,)."""

    year: int
    biomass: Floats
    depletion: Floats
    # These come from a fit.
    msy: Floats | float = np.nan
    harvest_rate_msy: Floats | float = np.nan
    failed: np.ndarray | bool = False

    def as_series(self) -> dict[str, Floats]:
        """Under the names by which rules read it, and results keep it."""
        return {"biomass_estimate": self.biomass, "depletion_estimate": self.depletion}


Estimator = Callable[[Observations], Estimate]


@dataclass(frozen=True)
class StandIn:
    """It fits nothing, and believes the spawning biomass that it is shown with an error."""

    unfished: Floats  # (replicate,) its belief about K

    def __call__(self, data: Observations) -> Estimate:
        biomass = data._biomass_with_error[:, -1]
        return Estimate(data.last_data_year, biomass, biomass / self.unfished)
