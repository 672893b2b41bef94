from typing import Annotated

import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.forecast import Forecast, highest_f
from procedures.estimators.indicators import held_if_blind, recent_mean
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import NonNegative, OptionalPositive, Positive, Range

USUAL_RECRUITMENT_YEARS = 10


def ices_msy(
    data: Observations,
    f_msy: NonNegative,
    b_trigger: Positive,
    natural_mortality: OptionalPositive = None,
    biomass_ratio: Positive = 1.0,
    b_lim: OptionalPositive = None,
    recruitment_years: Annotated[int | None, Range(1, 100, whole=True)] = None,
) -> Floats:
    """ICES's MSY advice rule: F_MSY, reduced in proportion below a trigger biomass.

    The latest estimated numbers at age are carried through any year between, which takes its TAC,
    to the year of the advice. With B the spawning biomass of that year, F = `f_msy` × min(1, B /
    `b_trigger`), as a mean over the study's `fbar_ages`. The TAC is the catch at that F.
    Its `data_lag` is 2 unless another is given, which leaves one year between.

    With `natural_mortality` there is no forecast at age. B is then the latest estimate, and TAC =
    `biomass_ratio` × B × F / Z × (1 − exp(−Z)), with Z = F + `natural_mortality`.

    Args:
        data: Estimates of numbers at age or of biomass, which need `[assessment]`, and the TACs.
        f_msy: F while B is at or above the trigger.
        b_trigger: The spawning biomass below which F falls, in the stock's unit.
        natural_mortality: Asks for the short form, and is the yearly rate M that it assumes.
        biomass_ratio: In the short form, the biomass that F acts on, over spawning biomass.
        b_lim: While B is below this, F is no more than brings it back to this level a year later,
            and 0 if none does.
        recruitment_years: Recruits in the forecast are the geometric mean of the last so many
            estimates. By default, 10.
    """
    if natural_mortality is not None:
        biomass = recent_mean(data, "biomass_estimate", 1)
        f = f_msy * np.minimum(biomass / b_trigger, 1)
        data.note("F", f)
        z = f + natural_mortality
        return held_if_blind(data, biomass_ratio * biomass * f / z * -np.expm1(-z))
    stock, recruits = _forecast(data, recruitment_years or USUAL_RECRUITMENT_YEARS)
    biomass = stock.spawning_biomass
    data.note(f"Spawning biomass in {data.year}", biomass)
    f = f_msy * np.minimum(biomass / b_trigger, 1)
    if b_lim is not None and (biomass < b_lim).any():
        rebuilding = highest_f(
            lambda each: stock.after(each, recruits).spawning_biomass >= b_lim, f
        )
        f = np.where(biomass < b_lim, rebuilding, f)
    data.note("F", f)
    return held_if_blind(data, stock.catch(f))


def _forecast(data: Observations, recruitment_years: int) -> tuple[Forecast, Floats]:
    """The stock as the year of the advice starts, and the recruits of each forecast year."""
    if not len(data.years):
        raise AdviceError(f"too few years: the rule needs an estimate for {data.last_data_year}")
    recent = data.recruitment_estimate[:, -recruitment_years:]
    recruits = np.exp(mean_of_present(np.log(np.maximum(recent, 1e-300))))
    data.note("Recruits in the forecast", recruits)
    numbers = np.column_stack([recruits, data.numbers_estimate[:, -1, 1:]])
    stock = Forecast(numbers, *data._forecast_biology)
    for year in range(data.last_data_year + 1, data.year):
        catch = data.tac[:, year - data.first_data_year]
        if np.isnan(catch).any():  # before any TAC is on record
            catch = np.where(np.isnan(catch), data.catch[:, -1], catch)
        f = stock.f_that_takes(catch)
        data.note(f"F in {year}, which takes its TAC", f)
        stock = stock.after(f, recruits)
    return stock, recruits
