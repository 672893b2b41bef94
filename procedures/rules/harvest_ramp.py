import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.indicators import held_if_blind, recent_mean
from procedures.observations import Floats, Observations
from procedures.parameters import Depletions, NonNegative, Shares


def harvest_ramp(
    data: Observations, reference_points: Depletions, u: Shares, multiplier: NonNegative = 1.0
) -> Floats:
    """Set a harvest rate by estimated depletion, as Dunn's ramp in Casal2 does for toothfish.

    TAC = `multiplier` × U × the latest estimate of spawning biomass. U joins the points
    (`reference_points`, `u`) by straight lines in estimated depletion, and is flat beyond them.

    Args:
        data: Estimates of biomass and depletion, which need `[assessment]`, and the last TAC.
        reference_points: Two or more depletions.
        u: The harvest rate at each of them.
        multiplier: Multiplies the TAC, so that the rule can be tuned.
    """
    if not 2 <= len(u) == len(reference_points):
        raise AdviceError("give two or more reference_points, and a u for each")
    rate = np.interp(recent_mean(data, "depletion_estimate", 1), reference_points, u)
    data.note("Harvest rate", rate)
    return held_if_blind(data, multiplier * rate * recent_mean(data, "biomass_estimate", 1))
