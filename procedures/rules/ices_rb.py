from procedures.estimators.indicators import two_over_three
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Positive, Years
from procedures.rules.ices_terms import index_level, safeguard, with_stability_clause


def ices_rb(
    data: Observations, m: NonNegative = 0.5, trigger_ratio: Positive = 1.4, index_years: Years = 1
) -> Floats:
    """ICES's rb rule (Fischer and others): the index's trend and a safeguard, with no lengths.

    TAC = the last TAC × r b `m`. Here r is the mean of the index's last two years over that of the
    three before. The safeguard b is min(1, I / its trigger). While b is 1, the TAC is kept from 0.7
    to 1.2 times the last.

    Args:
        data: The index and the last TAC.
        m: The precautionary multiplier.
        trigger_ratio: The trigger of the safeguard b, as a multiple of the lowest index that the
            first decision saw.
        index_years: The years over which the index I is a mean. With 1, it is the latest value.
    """
    b = safeguard(data, index_level(data, index_years), trigger_ratio)
    return with_stability_clause(data, data.tac[:, -1] * two_over_three(data) * b * m, b)
