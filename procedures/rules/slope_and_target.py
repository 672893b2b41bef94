import numpy as np

from procedures.estimators.indicators import change_tac, log_slope, recent_mean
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
    """FLR's cpue.hcr: follow the index's slope and its distance from a target.

    TAC = the last TAC × (1 + k s + g (μ − `target`)), s being the slope of the log index and μ the
    index's mean.

    Args:
        data: The index and the last TAC.
        target: The target for the index, in its own unit.
        k1: The gain k while the index is rising.
        k2: The gain k while it is not rising.
        k3: The gain g while μ is above the target.
        k4: The gain g while it is not above the target.
        years: The years over which s and μ are taken.
        limit: The largest rise or fall, as a share of the last TAC.
    """
    slope, distance = log_slope(data, "cpue", years), recent_mean(data, "cpue", years) - target
    by_slope = np.where(slope > 0, k1, k2) * slope
    tac, last = change_tac(data, by_slope, np.where(distance > 0, k3, k4) * distance), data.tac
    return np.clip(tac, last[:, -1] * (1 - limit), last[:, -1] * (1 + limit))
