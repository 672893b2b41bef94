from procedures.indicators import change_tac, log_slope
from procedures.observations import Floats, Observations
from procedures.parameters import Number, TwoOrMoreYears


def cpue_slope(
    data: Observations,
    slope_gain: Number = 1.0,
    slope_target: Number = 0.0,
    slope_years: TwoOrMoreYears = 5,
) -> Floats:
    """Move the TAC with the recent trend in CPUE."""
    return change_tac(data, slope_gain * (log_slope(data, "cpue", slope_years) - slope_target))
