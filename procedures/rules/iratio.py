from procedures.indicators import held_if_blind, recent_mean, two_over_three
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative


def iratio(data: Observations, multiplier: NonNegative = 1.0) -> Floats:
    """DLMtool's Iratio: the last catch times the index's last two years over the three before."""
    return held_if_blind(data, multiplier * recent_mean(data, "catch", 1) * two_over_three(data))
