"""How CPUE is observed, for every kind of operating model."""

import numpy as np

from operating_models.inputs.arrays import Floats
from operating_models.interface import Setup
from operating_models.trials import Schedule


class CpueObserver:
    """CPUE = q E exp(error), with whatever the trials do to it.

    The parameters broadcast to (OM, replicate). `catchability` includes bias and depredation, and
    may vary by year too. Hyperstability pivots about `last_biomass`, the last fitted E.
    """

    def __init__(
        self,
        setup: Setup,
        schedule: Schedule,
        *,
        catchability: Floats,
        sd: Floats,
        last_biomass: Floats,
    ) -> None:
        normal = setup.noise.normal("cpue", len(setup.years))
        factor = schedule.values("cpue_sd", sd) * schedule.deviations(
            normal, "cpue_autocorrelation"
        )
        np.exp(factor, out=factor)
        factor *= catchability * schedule.values("catchability_multiplier", 1.0)
        if "catchability_creep" in schedule:
            factor *= np.cumprod(1 + schedule.values("catchability_creep", 0.0), axis=0)
        if "missing_years" in schedule:
            factor *= schedule.gaps()
        self._factor, self._last_biomass = factor, last_biomass
        self._power = (
            schedule.values("hyperstability", 1.0) if "hyperstability" in schedule else None
        )

    def __call__(self, step: int, biomass: Floats) -> Floats:
        """CPUE (row,) from the biomass (row,) that the index follows."""
        factor = self._factor[step]
        biomass = biomass.reshape(factor.shape)
        if self._power is not None:
            power, pivot = self._power[step], self._last_biomass
            # exp and log, because NumPy's power takes shortcuts that depend on the array's shape.
            bent = pivot * np.exp(power * np.log(np.maximum(biomass / pivot, 1e-300)))
            biomass = np.where(power == 1, biomass, bent)
        return (factor * biomass).ravel()
