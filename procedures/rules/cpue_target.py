from procedures.estimators.indicators import change_tac, recent_mean, relative_to
from procedures.observations import Floats, Observations
from procedures.parameters import Cpue, Number, Years


def cpue_target(data: Observations, t: Cpue, lambda_: Number = 1.0, years: Years = 3) -> Floats:
    """Move the TAC by how far recent CPUE is from a target (Brandão and Butterworth, 2019).

    TAC = the last TAC × (1 + `lambda` (μ / `t` − 1)). Its authors use it with `max_change = 0.15`.

    Args:
        data: CPUE and the last TAC.
        t: The target for CPUE, in the index's unit.
        lambda_: The gain on CPUE's relative distance from its target.
        years: The years over which mean CPUE, μ, is taken.
    """
    mu = recent_mean(data, "cpue", years)
    return change_tac(data, lambda_ * relative_to(mu, t))
