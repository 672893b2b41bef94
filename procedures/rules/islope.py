from procedures.estimators.indicators import held_if_blind, log_slope, or_else
from procedures.observations import Floats, Observations
from procedures.parameters import Number
from procedures.rules.dlmtool_terms import RECENT_YEARS, Reduction, starting_catch


def islope(data: Observations, lambda_: Number = 0.4, xx: Reduction = 0.2) -> Floats:
    """Geromont and Butterworth's Islope: start below the mean catch, then follow the index.

    TAC = the last TAC × (1 + `lambda` s), s being the slope of the log index over five years. At
    the first decision, a starting catch T stands for the last TAC.

    Args:
        data: The index, catch and the last TAC.
        lambda_: The gain on the slope s.
        xx: The share by which T is below the mean catch of the last five years that the first
            decision saw. Below 0 it is a rise, which tuning may need.
    """
    start = starting_catch(data, xx) if data.year <= data.first_decision else data.tac[:, -1]
    slope = or_else(data, log_slope(data, "cpue", RECENT_YEARS), 0.0)
    return held_if_blind(data, start * (1 + lambda_ * slope))
