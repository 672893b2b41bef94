from procedures.estimators.indicators import held_if_blind, two_over_three
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative


def ices_2_over_3(data: Observations, multiplier: NonNegative = 1.0) -> Floats:
    """ICES's 2-over-3 rule, as FLBEIA codes it: the last advice times the index's trend.

    TAC = the last TAC × r × `multiplier`. Here r is the mean of the index's last two years over
    that of the three before. No limit on change or precautionary cut is built in.

    Args:
        data: The index and the last TAC.
        multiplier: Multiplies the TAC, so that the rule can be tuned.
    """
    return held_if_blind(data, multiplier * data.tac[:, -1] * two_over_three(data))
