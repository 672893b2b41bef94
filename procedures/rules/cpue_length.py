from procedures.indicators import change_tac, recent_mean, relative_to
from procedures.observations import Floats, Observations
from procedures.parameters import Cpue, Number, Positive, Years


def cpue_length(
    data: Observations,
    t: Cpue,
    lambda_: Number = 1.0,
    length_gain: Number = 1.0,
    length_target: Positive = 1.0,
    years: Years = 3,
) -> Floats:
    """A CPUE target, with a cut when fish are smaller than in the base period."""
    mu, length = recent_mean(data, "cpue", years), recent_mean(data, "mean_length", years)
    return change_tac(
        data, lambda_ * relative_to(mu, t), length_gain * relative_to(length, length_target)
    )
