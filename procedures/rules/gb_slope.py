import numpy as np

from procedures.estimators.indicators import held_if_blind, log_slope, recent_mean
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Number

YEARS, LARGEST_CHANGE = 5, 0.2


def gb_slope(data: Observations, lambda_: Number = 1.0, multiplier: NonNegative = 1.0) -> Floats:
    """Geromont and Butterworth's GB_slope: the last catch, moved with the slope of the index.

    TAC = the last catch × `multiplier` × (1 + `lambda` s), s being the slope of the log index over
    five years. It is kept within 20% of that catch.

    Args:
        data: The index, catch and the last TAC.
        lambda_: The gain on the slope s.
        multiplier: Multiplies the TAC before it is kept within 20%, so that the rule can be tuned.
    """
    factor = multiplier * (1 + lambda_ * log_slope(data, "cpue", YEARS))
    factor = np.clip(factor, 1 - LARGEST_CHANGE, 1 + LARGEST_CHANGE)
    return held_if_blind(data, recent_mean(data, "catch", 1) * factor)
