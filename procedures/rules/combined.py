import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.indicators import (
    change_tac,
    log_slope,
    moving_target,
    recapture_trend,
    recent_mean,
    relative_to,
)
from procedures.observations import Floats, Observations
from procedures.parameters import Cpue, Mass, NonNegative, Number, Positive, TwoOrMoreYears, Years


def combined(
    data: Observations,
    t: Cpue,
    lambda_: Number = 1.0,
    t_rate: Number = 0.0,
    t_years: Years = 20,
    years: Years = 3,
    slope_gain: Number = 0.0,
    slope_years: TwoOrMoreYears = 5,
    length_gain: Number = 0.0,
    length_target: Positive = 1.0,
    tag_gain: Number = 0.0,
    tag_target: NonNegative = 0.0,
    tag_years: Years = 4,
    pull: Number = 0.0,
    pull_tac: Mass = 0.0,
) -> Floats:
    """A moving CPUE target, CPUE slope, mean length and tags, with a pull towards a set TAC.

    TAC = the last TAC × (1 + `lambda` (μ / t_y − 1) + `slope_gain` s + `length_gain` (L /
    `length_target` − 1) − `tag_gain` (g / `tag_target` − 1) − `pull` ln(the last TAC /
    `pull_tac`)), t_y being the year's target. The form is our own.

    A term whose gain is 0 is left out, and its data are not needed.

    Args:
        data: CPUE and the last TAC, and relative mean length and tag recaptures if they have a
            gain.
        t: The target for CPUE at the first decision, in the index's unit.
        lambda_: The gain on CPUE's relative distance from its target.
        t_rate: The change of the target in each year, in the index's unit. The target must stay
            above 0.
        t_years: The years for which the target changes. It then holds.
        years: The years over which mean CPUE, μ, and mean relative length, L, are taken.
        slope_gain: The gain on the slope s.
        slope_years: The years over which the least-squares slope of ln CPUE, s, is taken.
        length_gain: The gain on mean length's relative distance from its target.
        length_target: The target for relative mean length. 1 is the mean of the base period.
        tag_gain: The gain on the recaptures' relative distance from their target.
        tag_target: The target for g, in recaptures a year. With a `tag_gain`, it must be above 0.
        tag_years: The years over which the least-squares slope of cumulative recaptures, g, is
            taken.
        pull: The gain that pulls the TAC towards `pull_tac`. It damps the swings that the other
            terms cause.
        pull_tac: The TAC to pull towards. With a `pull`, it must be above 0.
    """
    if (tag_gain and not tag_target) or (pull and not pull_tac):
        raise AdviceError("tag_gain needs a tag_target, and pull needs a pull_tac")
    target = moving_target(data, t, t_rate, t_years)
    signals = [lambda_ * relative_to(recent_mean(data, "cpue", years), target)]
    if slope_gain:
        signals.append(slope_gain * log_slope(data, "cpue", slope_years))
    if length_gain:
        length = recent_mean(data, "mean_length", years)
        signals.append(length_gain * relative_to(length, length_target))
    if tag_gain:
        signals.append(-tag_gain * relative_to(recapture_trend(data, tag_years), tag_target))
    if pull:  # the other terms add up year after year; this one damps the swings that they cause
        signals.append(-pull * np.log(np.maximum(data.tac[:, -1], 1e-300) / pull_tac))
    return change_tac(data, *signals)
