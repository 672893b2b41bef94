import numpy as np

from procedures.indicators import held_if_blind, recent_mean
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

    Our stand-in for ICES's forecast applies F to `biomass_ratio` times the spawning biomass.
    """
    biomass = recent_mean(data, "biomass_estimate", 1)
    f = f_msy * np.minimum(biomass / b_trigger, 1)
    data.note("F", f)
    z = f + natural_mortality
    return held_if_blind(data, biomass_ratio * biomass * f / z * -np.expm1(-z))
