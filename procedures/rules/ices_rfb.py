from typing import Annotated

from procedures.errors import AdviceError
from procedures.estimators.indicators import latest, mean_length_above, or_else, two_over_three
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Positive, Range, Word, Years
from procedures.rules.ices_terms import index_level, safeguard, with_stability_clause

SLOW_GROWTH, FAST_GROWTH = 0.2, 0.32


def ices_rfb(
    data: Observations,
    lc: Positive,
    linf: Positive,
    k: Annotated[float | None, Range(0, FAST_GROWTH, open=True)] = None,
    multiplier: NonNegative = 1.0,
    trigger_ratio: Positive = 1.4,
    index_years: Years = 1,
    sample: Annotated[str | None, Word()] = None,
    start_from: Annotated[str | None, Word(("tac", "catch"))] = None,
    trigger_until: Annotated[int | None, Range(0, 9999, whole=True)] = None,
) -> Floats:
    """ICES's rfb rule (Fischer and others): the index's trend, mean length, and a safeguard.

    TAC = the last TAC × r f b m. Here r is the mean of the index's last two years over that of the
    three before, and f is the latest mean length above `lc`, over 0.75 `lc` + 0.25 `linf`. The
    safeguard b is min(1, I / its trigger). While b is 1, the TAC is kept from 0.7 to 1.2 times the
    last.

    Args:
        data: The index, a sample of lengths or else real mean length, and the last TAC.
        lc: The length at first capture, in the stock's unit of length. It must be below `linf`.
        linf: L∞ of the von Bertalanffy curve, in the same unit.
        k: The yearly rate of growth of that curve. m is 0.95 if it is below 0.2, and otherwise 0.9.
            Without it, m is `multiplier` alone, as in the rule's testing.
        multiplier: Multiplies m, so that the rule can be tuned.
        trigger_ratio: The trigger of the safeguard b, as a multiple of the lowest index that the
            first decision saw.
        index_years: The years over which the index I is a mean. With 1, it is the latest value.
        sample: The name of a sample of lengths, or of their mean above `lc`. Without one, the rule
            has the mean length of the whole catch.
        start_from: With "catch", r f b m multiplies the latest catch, as in the rule's testing. By
            default it multiplies the last "tac", as in ICES's advice.
        trigger_until: The last year whose index counts towards the trigger, once it has been seen.
    """
    if lc >= linf:
        raise AdviceError("lc must be below linf")
    length = mean_length_above(data, sample, lc) if sample else latest(data, "real_mean_length")
    f = length / (0.75 * lc + 0.25 * linf)
    if ((f < 0.2) | (f > 5)).any():
        raise AdviceError("lc and linf are not in the unit of the mean length")
    data.note("Mean length over its reference, f", f)
    r, m = two_over_three(data), multiplier * (1 if k is None else 0.95 if k < SLOW_GROWTH else 0.9)
    b = safeguard(data, index_level(data, index_years), trigger_ratio, trigger_until)
    start = latest(data, "catch") if start_from == "catch" else data.tac[:, -1]
    return with_stability_clause(data, start * r * or_else(data, f, 1.0) * b * m, b)
