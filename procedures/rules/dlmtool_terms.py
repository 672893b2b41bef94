"""What Geromont and Butterworth's rules share, in the form that DLMtool gives them."""

from typing import Annotated

import numpy as np

from procedures.estimators.indicators import before_management, held_if_blind
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import Range

Reduction = Annotated[float, Range(-10, 1)]  # below 0 it is a rise, which tuning may need
RECENT_YEARS, PAST_YEARS = 5, 10


def starting_catch(data: Observations, xx: float) -> Floats:
    start = (1 - xx) * mean_of_present(before_management(data, "catch", RECENT_YEARS))
    data.note("Reduced mean catch before management", start)
    return start


def towards_target(
    data: Observations, level: Floats, floor: float, multiple: float, xx: float
) -> Floats:
    """`level`, `floor` and `multiple` are all relative to the indicator's past mean."""
    data.note("Recent mean over the past mean", level)
    above, below = 1 + (level - floor) / (multiple - floor), (level / floor) ** 2
    share = 0.5 * np.where(level > floor, above, below)
    return held_if_blind(data, starting_catch(data, xx) * share)
