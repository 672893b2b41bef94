from procedures.indicators import change_tac, recent_mean, relative_to
from procedures.observations import Floats, Observations
from procedures.parameters import Cpue, Number, Years


def cpue_target(data: Observations, t: Cpue, lambda_: Number = 1.0, years: Years = 3) -> Floats:
    """Move the TAC by how far recent CPUE is from a target (Brandão and Butterworth, 2019)."""
    mu = recent_mean(data, "cpue", years)
    return change_tac(data, lambda_ * relative_to(mu, t))
