from procedures.indicators import change_tac, recapture_trend, recent_mean, relative_to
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
    """A CPUE target, with a cut when tags come back fast, which signals a high harvest rate."""
    mu, trend = recent_mean(data, "cpue", years), recapture_trend(data, tag_years)
    return change_tac(
        data, lambda_ * relative_to(mu, t), -tag_gain * relative_to(trend, tag_target)
    )
