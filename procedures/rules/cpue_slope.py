from procedures.estimators.indicators import change_tac, log_slope
from procedures.observations import Floats, Observations
from procedures.parameters import Number, TwoOrMoreYears


def cpue_slope(
    data: Observations,
    slope_gain: Number = 1.0,
    slope_target: Number = 0.0,
    slope_years: TwoOrMoreYears = 5,
) -> Floats:
    """Move the TAC with the recent trend in CPUE.

    TAC = the last TAC × (1 + `slope_gain` (s − `slope_target`)). The form is our own.

    Args:
        data: CPUE and the last TAC.
        slope_gain: The gain on the slope s.
        slope_target: The slope at which the TAC stays as it is.
        slope_years: The years over which the least-squares slope of ln CPUE, s, is taken.
    """
    return change_tac(data, slope_gain * (log_slope(data, "cpue", slope_years) - slope_target))
