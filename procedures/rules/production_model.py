from typing import Annotated

import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.indicators import window
from procedures.estimators.surplus_production import fit_schaefer
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import Mass, NonNegative, Positive, Range

Depletion = Annotated[float, Range(0, 1)]
MIN_YEARS = 5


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
    window(data, "cpue", MIN_YEARS)
    # Under a data lag, the TACs stand in for the catches that are not yet reported.
    unreported = data.tac[:, data.catch.shape[1] :]
    catch = np.hstack([data.catch, unreported])
    index = np.hstack([data.cpue, np.full(unreported.shape, np.nan)])
    has_index = np.isfinite(index)
    if np.isnan(catch[np.logical_or.accumulate(has_index, axis=1)]).any():
        raise AdviceError("the model needs a catch for every year since the first CPUE")

    typical_msy = (
        np.full(len(catch), msy) if msy else 2 * mean_of_present(np.where(has_index, catch, np.nan))
    )
    medians = np.broadcast_arrays(r, np.fmax(typical_msy, 1e-300), start_depletion)
    first = has_index.any(axis=0).argmax()
    with np.errstate(over="ignore", invalid="ignore"):
        fit = fit_schaefer(
            catch[:, first:],
            index[:, first:],
            np.log(medians),
            np.array([r_sd, msy_sd, start_sd]),
            cpue_sd,
        )
    failed = ~fit.converged | (has_index.sum(axis=1) < MIN_YEARS)
    data.fall_back(failed)
    if failed.all():
        return data.tac[:, -1]

    biomass = fit.depletion * 4 * fit.msy / fit.r
    harvest_rate = (
        f_multiplier * fit.r / 2 * np.clip((fit.depletion - limit) / (trigger - limit), 0, 1)
    )
    for label, values in (
        ("Fitted r", fit.r),
        ("Fitted MSY", fit.msy),
        (f"Depletion in {data.year}", fit.depletion),
        (f"Biomass in {data.year}", biomass),
        ("Harvest rate", harvest_rate),
    ):
        data.note(label, values)
    return np.where(failed, data.tac[:, -1], harvest_rate * biomass)
