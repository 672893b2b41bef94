from procedures.estimators.indicators import change_tac, moving_target, recent_mean, relative_to
from procedures.observations import Floats, Observations
from procedures.parameters import Cpue, Number, Years


def cpue_moving_target(
    data: Observations,
    t: Cpue,
    t_rate: Number,
    t_years: Years = 20,
    lambda_: Number = 1.0,
    years: Years = 3,
) -> Floats:
    """Move the TAC by how far recent CPUE is from a target that changes with time.

    TAC = the last TAC × (1 + `lambda` (μ / t_y − 1)), t_y being the year's target. The form is our
    own.

    Args:
        data: CPUE and the last TAC.
        t: The target for CPUE at the first decision, in the index's unit.
        t_rate: The change of the target in each year, in the index's unit. The target must stay
            above 0.
        t_years: The years for which the target changes. It then holds.
        lambda_: The gain on CPUE's relative distance from its target.
        years: The years over which mean CPUE, μ, is taken.
    """
    mu = recent_mean(data, "cpue", years)
    return change_tac(data, lambda_ * relative_to(mu, moving_target(data, t, t_rate, t_years)))
