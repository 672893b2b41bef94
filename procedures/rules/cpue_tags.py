from procedures.estimators.indicators import change_tac, recapture_trend, recent_mean, relative_to
from procedures.observations import Floats, Observations
from procedures.parameters import Cpue, Number, Positive, Years


def cpue_tags(
    data: Observations,
    t: Cpue,
    tag_target: Positive,
    lambda_: Number = 1.0,
    tag_gain: Number = 0.1,
    years: Years = 3,
    tag_years: Years = 4,
) -> Floats:
    """A CPUE target, with a cut when tags come back fast, which signals a high harvest rate.

    TAC = the last TAC × (1 + `lambda` (μ / `t` − 1) − `tag_gain` (g / `tag_target` − 1)). The form
    is our own.

    Args:
        data: CPUE, tag recaptures and the last TAC.
        t: The target for CPUE, in the index's unit.
        tag_target: The target for g, in recaptures a year.
        lambda_: The gain on CPUE's relative distance from its target.
        tag_gain: The gain on the recaptures' relative distance from their target.
        years: The years over which mean CPUE, μ, is taken.
        tag_years: The years over which the least-squares slope of cumulative recaptures, g, is
            taken.
    """
    mu, trend = recent_mean(data, "cpue", years), recapture_trend(data, tag_years)
    return change_tac(
        data, lambda_ * relative_to(mu, t), -tag_gain * relative_to(trend, tag_target)
    )
