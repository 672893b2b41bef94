from procedures.ices import index_level, safeguard, with_stability_clause
from procedures.indicators import two_over_three
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Positive, Years


def ices_rb(
    data: Observations, m: NonNegative = 0.5, trigger_ratio: Positive = 1.4, index_years: Years = 1
) -> Floats:
    """ICES's rb rule (Fischer and others): the index's trend and a safeguard, with no lengths."""
    b = safeguard(data, index_level(data, index_years), trigger_ratio)
    return with_stability_clause(data, data.tac[:, -1] * two_over_three(data) * b * m, b)
