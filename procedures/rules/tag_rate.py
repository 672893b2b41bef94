import numpy as np

from procedures.errors import AdviceError
from procedures.indicators import (
    held_if_blind,
    log_slope,
    recaptures_per_catch,
    recent_mean,
    years_elapsed,
)
from procedures.observations import Floats, Observations
from procedures.parameters import (
    Cpue,
    Mass,
    NonNegative,
    Number,
    Positive,
    Share,
    TwoOrMoreYears,
    Years,
)


def tag_rate(
    data: Observations,
    level: Mass,
    t: Cpue,
    lambda_: NonNegative = 1.0,
    years: Years = 4,
    growth: Number = 0.0,
    growth_years: Years = 20,
    slope_gain: Number = 0.0,
    slope_years: TwoOrMoreYears = 7,
    tag_gain: NonNegative = 0.0,
    tag_target: NonNegative = 0.0,
    tag_years: Years = 3,
    per_catch: Positive = 500.0,
    length_gain: Number = 0.0,
    pace: Share = 0.5,
) -> Floats:
    """Move towards a TAC that follows CPUE, and falls when many tags come back per unit of catch.

    A term whose gain is 0 is left out, and its data are not needed.
    """
    if tag_gain and not tag_target:
        raise AdviceError("tag_gain needs a tag_target")
    elapsed = years_elapsed(data, growth_years)
    aim = level * np.exp(growth * elapsed) * (recent_mean(data, "cpue", years) / t) ** lambda_
    if slope_gain:
        aim *= np.exp(slope_gain * log_slope(data, "cpue", slope_years))
    if tag_gain:
        rate = recaptures_per_catch(data, tag_years, per_catch)
        aim *= np.maximum(rate / tag_target, 1) ** -tag_gain
    if length_gain:
        aim *= recent_mean(data, "mean_length", years) ** length_gain
    data.note("The TAC aimed at", aim)
    last = data.tac[:, -1]
    return held_if_blind(data, last + pace * (aim - last))
