from typing import Annotated

import numpy as np

from procedures.estimators.indicators import before_management, recent_mean
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import Range
from procedures.rules.dlmtool_terms import PAST_YEARS, RECENT_YEARS, Reduction, towards_target

FLOOR = 0.9


def ltarget(
    data: Observations,
    multiple: Annotated[float, Range(FLOOR, open=True)] = 1.05,
    xx: Reduction = 0.0,
) -> Floats:
    """Geromont and Butterworth's Ltarget: aim at a multiple of the past mean length.

    TAC = 0.5 T (1 + (x − 0.9) / (`multiple` − 0.9)) if x is above 0.9, and otherwise 0.5 T (x /
    0.9)². Here x is the mean length of the last five years, over its mean in the last ten that the
    first decision saw. Relative lengths start with their base period, so of those ten only the
    years from then on count, and if there are none the base period's mean stands in. DLMtool uses
    all ten.

    Args:
        data: Relative mean length, catch and the last TAC.
        multiple: The target for x, at which the TAC is T.
        xx: The share by which T is below the mean catch of the last five years that the first
            decision saw. Below 0 it is a rise, which tuning may need.
    """
    past = np.nan_to_num(mean_of_present(before_management(data, "mean_length", PAST_YEARS)), nan=1)
    data.note("Mean relative length before management, from the base period on", past)
    level = recent_mean(data, "mean_length", RECENT_YEARS) / past
    return towards_target(data, level, FLOOR, multiple, xx)
