import numpy as np

from procedures.indicators import change_tac, log_slope, recent_mean
from procedures.observations import Floats, Observations
from procedures.parameters import Cpue, NonNegative, Number, TwoOrMoreYears


def slope_and_target(
    data: Observations,
    target: Cpue = 1.0,
    k1: Number = 0.2,
    k2: Number = 0.2,
    k3: Number = 0.2,
    k4: Number = 0.2,
    years: TwoOrMoreYears = 5,
    limit: NonNegative = 0.15,
) -> Floats:
    """FLR's cpue.hcr: follow the index's slope and its distance from a target."""
    slope, distance = log_slope(data, "cpue", years), recent_mean(data, "cpue", years) - target
    by_slope = np.where(slope > 0, k1, k2) * slope
    tac, last = change_tac(data, by_slope, np.where(distance > 0, k3, k4) * distance), data.tac
    return np.clip(tac, last[:, -1] * (1 - limit), last[:, -1] * (1 + limit))
