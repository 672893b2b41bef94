from typing import Annotated

from procedures.errors import AdviceError
from procedures.ices import index_level, safeguard, with_stability_clause
from procedures.indicators import latest, or_else, two_over_three
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Positive, Range, Years

SLOW_GROWTH, FAST_GROWTH = 0.2, 0.32


def ices_rfb(
    data: Observations,
    lc: Positive,
    linf: Positive,
    k: Annotated[float, Range(0, FAST_GROWTH, open=True)],
    multiplier: NonNegative = 1.0,
    trigger_ratio: Positive = 1.4,
    index_years: Years = 1,
) -> Floats:
    """ICES's rfb rule (Fischer and others): the index's trend, mean length, and a safeguard."""
    if lc >= linf:
        raise AdviceError("lc must be below linf")
    f = latest(data, "real_mean_length") / (0.75 * lc + 0.25 * linf)
    if ((f < 0.2) | (f > 5)).any():
        raise AdviceError("lc and linf are not in the unit of the mean length")
    data.note("Mean length over its reference, f", f)
    r, m = two_over_three(data), multiplier * (0.95 if k < SLOW_GROWTH else 0.9)
    b = safeguard(data, index_level(data, index_years), trigger_ratio)
    return with_stability_clause(data, data.tac[:, -1] * r * or_else(data, f, 1.0) * b * m, b)
