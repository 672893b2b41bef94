from typing import Annotated

from procedures.indicators import before_management, recent_mean
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import Range
from procedures.targets import PAST_YEARS, RECENT_YEARS, Reduction, towards_target

FLOOR = 0.8


def itarget(
    data: Observations,
    multiple: Annotated[float, Range(FLOOR, open=True)] = 1.5,
    xx: Reduction = 0.0,
) -> Floats:
    """Geromont and Butterworth's Itarget: aim at a multiple of the index's past mean."""
    past = mean_of_present(before_management(data, "cpue", PAST_YEARS))
    return towards_target(data, recent_mean(data, "cpue", RECENT_YEARS) / past, FLOOR, multiple, xx)
