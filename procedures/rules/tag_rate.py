import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.indicators import (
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

    Each year the TAC moves by the share `pace` of the way to `level` × exp(`growth` n +
    `slope_gain` s) × (μ / `t`)^`lambda` × L^`length_gain` / max(g / `tag_target`, 1)^`tag_gain`.
    The form is our own. It takes few recaptures for a large stock, so it is misled if tags fall
    off, go unreported or are no longer released.

    A term whose gain is 0 is left out, and its data are not needed. If any other term has no data,
    the TAC is held.

    Args:
        data: CPUE and the last TAC, and relative mean length, tag recaptures and catch if they have
            a gain.
        level: The TAC aimed at when every other term is 1.
        t: The CPUE at which its term is 1, in the index's unit.
        lambda_: The power of CPUE over `t`.
        years: The years over which mean CPUE, μ, and mean relative length, L, are taken.
        growth: The yearly rate at which the aim grows.
        growth_years: The most that n, the years since the first decision, can be.
        slope_gain: The gain on the slope s.
        slope_years: The years over which the least-squares slope of ln CPUE, s, is taken.
        tag_gain: The power with which the aim falls when g is above `tag_target`.
        tag_target: The g above which the aim falls. With a `tag_gain`, it must be above 0.
        tag_years: The years whose recaptures and catch give g.
        per_catch: g is the recaptures for each such mass of catch, in the stock's unit.
        length_gain: The power of relative mean length.
        pace: The share of the way to the aim that the TAC moves in each year.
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
