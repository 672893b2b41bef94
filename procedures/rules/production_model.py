from typing import Annotated

import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.surplus_production import Schaefer
from procedures.observations import Floats, Observations
from procedures.parameters import Mass, NonNegative, Positive, Range

Depletion = Annotated[float, Range(0, 1)]


def production_model(
    data: Observations,
    f_multiplier: NonNegative = 0.8,
    trigger: Depletion = 0.5,
    limit: Depletion = 0.1,
    r: Annotated[float, Range(0, 1.5, open=True)] = 0.15,
    r_sd: Positive = 0.5,
    msy: Mass = 0.0,
    msy_sd: Positive = 0.7,
    start_depletion: Annotated[float, Range(0, 1, open=True)] = 0.5,
    start_sd: Positive = 0.3,
    cpue_sd: Positive = 0.25,
) -> Floats:
    """Fit a Schaefer model to catch and CPUE, and set the harvest rate by a hockey stick.

    Each year the model is fitted to each replicate's data from its first CPUE on, with observation
    error only and lognormal priors. The TAC is next year's biomass times a harvest rate. Short
    series say little, so set the priors for your stock.

    A fit fails if it has not converged in 60 steps, or has fewer than five CPUE values. The TAC is
    then held, and the failure is counted.

    Args:
        data: CPUE, legal catch and the TACs.
        f_multiplier: The harvest rate above `trigger`, as a multiple of the fitted r / 2.
        trigger: The depletion below which the harvest rate falls in a straight line.
        limit: The depletion at which the harvest rate reaches 0. It must be below `trigger`.
        r: The median of the prior on the intrinsic rate of growth.
        r_sd: The log-scale sd of the prior on r.
        msy: The median of the prior on MSY. 0 stands for twice the mean catch in the years with
            CPUE.
        msy_sd: The log-scale sd of the prior on MSY.
        start_depletion: The median of the prior on depletion at the first CPUE.
        start_sd: The log-scale sd of the prior on that depletion.
        cpue_sd: The log-scale error of CPUE, which is fixed.
    """
    if limit >= trigger:
        raise AdviceError("limit must be below trigger")
    schaefer = Schaefer(r, r_sd, msy, msy_sd, start_depletion, start_sd, cpue_sd)
    estimate = schaefer(data)
    data.fall_back(estimate.failed)
    if np.all(estimate.failed):
        return data.tac[:, -1]

    share = np.clip((estimate.depletion - limit) / (trigger - limit), 0, 1)
    harvest_rate = f_multiplier * estimate.harvest_rate_msy * share
    for label, values in (
        ("Fitted r", 2 * estimate.harvest_rate_msy),
        ("Fitted MSY", estimate.msy),
        (f"Depletion in {data.year}", estimate.depletion),
        (f"Biomass in {data.year}", estimate.biomass),
        ("Harvest rate", harvest_rate),
    ):
        data.note(label, values)
    return np.where(estimate.failed, data.tac[:, -1], harvest_rate * estimate.biomass)
