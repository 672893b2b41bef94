from procedures.estimators.indicators import change_tac, recent_mean, relative_to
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
    """A CPUE target, with a cut when fish are smaller than in the base period.

    TAC = the last TAC × (1 + `lambda` (μ / `t` − 1) + `length_gain` (L / `length_target` − 1)). The
    form is our own.

    Args:
        data: CPUE, relative mean length and the last TAC.
        t: The target for CPUE, in the index's unit.
        lambda_: The gain on CPUE's relative distance from its target.
        length_gain: The gain on mean length's relative distance from its target.
        length_target: The target for relative mean length. 1 is the mean of the base period.
        years: The years over which mean CPUE, μ, and mean relative length, L, are taken.
    """
    mu, length = recent_mean(data, "cpue", years), recent_mean(data, "mean_length", years)
    return change_tac(
        data, lambda_ * relative_to(mu, t), length_gain * relative_to(length, length_target)
    )
