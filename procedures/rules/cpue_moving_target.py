from procedures.indicators import change_tac, moving_target, recent_mean, relative_to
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
    """Move the TAC by how far recent CPUE is from a target that changes with time."""
    mu = recent_mean(data, "cpue", years)
    return change_tac(data, lambda_ * relative_to(mu, moving_target(data, t, t_rate, t_years)))
