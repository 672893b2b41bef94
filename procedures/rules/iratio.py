from procedures.estimators.indicators import held_if_blind, recent_mean, two_over_three
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative


def iratio(data: Observations, multiplier: NonNegative = 1.0) -> Floats:
    """DLMtool's Iratio: the last catch times the index's last two years over the three before.

    TAC = the last catch × r × `multiplier`. Here r is the mean of the index's last two years over
    that of the three before.

    Args:
        data: The index, catch and the last TAC.
        multiplier: Multiplies the TAC, so that the rule can be tuned.
    """
    return held_if_blind(data, multiplier * recent_mean(data, "catch", 1) * two_over_three(data))
