from typing import Annotated

from procedures.estimators.indicators import before_management, recent_mean
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import Range
from procedures.rules.dlmtool_terms import PAST_YEARS, RECENT_YEARS, Reduction, towards_target

FLOOR = 0.8


def itarget(
    data: Observations,
    multiple: Annotated[float, Range(FLOOR, open=True)] = 1.5,
    xx: Reduction = 0.0,
) -> Floats:
    """Geromont and Butterworth's Itarget: aim at a multiple of the index's past mean.

    TAC = 0.5 T (1 + (x − 0.8) / (`multiple` − 0.8)) if x is above 0.8, and otherwise 0.5 T (x /
    0.8)². Here x is the index's mean over the last five years, over its mean in the last ten that
    the first decision saw.

    Args:
        data: The index, catch and the last TAC.
        multiple: The target for x, at which the TAC is T.
        xx: The share by which T is below the mean catch of the last five years that the first
            decision saw. Below 0 it is a rise, which tuning may need.
    """
    past = mean_of_present(before_management(data, "cpue", PAST_YEARS))
    return towards_target(data, recent_mean(data, "cpue", RECENT_YEARS) / past, FLOOR, multiple, xx)
