import numpy as np

from procedures.estimators.indicators import held_if_blind, recent_mean
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Positive


def ices_msy(
    data: Observations,
    f_msy: NonNegative,
    b_trigger: Positive,
    natural_mortality: Positive,
    biomass_ratio: Positive = 1.0,
) -> Floats:
    """ICES's MSY advice rule: F_MSY, reduced in proportion below a trigger biomass.

    F = `f_msy` × min(1, B / `b_trigger`), B being the latest estimate of spawning biomass. Our
    stand-in for ICES's forecast is TAC = `biomass_ratio` × B × F / Z × (1 − exp(−Z)), with Z = F +
    `natural_mortality`. What ICES does below B_lim is not included.

    Args:
        data: Estimates of biomass, which need `[assessment]`, and the last TAC.
        f_msy: F while B is at or above the trigger.
        b_trigger: The spawning biomass below which F falls, in the stock's unit.
        natural_mortality: The yearly rate M that the forecast assumes.
        biomass_ratio: The biomass that F acts on, over spawning biomass.
    """
    biomass = recent_mean(data, "biomass_estimate", 1)
    f = f_msy * np.minimum(biomass / b_trigger, 1)
    data.note("F", f)
    z = f + natural_mortality
    return held_if_blind(data, biomass_ratio * biomass * f / z * -np.expm1(-z))
