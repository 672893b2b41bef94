import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.indicators import before_management
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import NonNegative, Numbers, Positive, Years
from procedures.rules.ices_terms import index_level, safeguard, with_stability_clause


def ices_chr(
    data: Observations,
    reference_years: Numbers,
    m: NonNegative = 0.5,
    trigger_ratio: Positive = 1.4,
    index_years: Years = 1,
) -> Floats:
    """ICES's chr rule (Fischer and others): a constant ratio of catch to index, with a safeguard.

    TAC = I H b `m`, H being the mean of catch over index in `reference_years`. The safeguard b is
    min(1, I / its trigger). While b is 1, the TAC is kept from 0.7 to 1.2 times the last.

    Args:
        data: The index, catch and the last TAC.
        reference_years: Years with a catch and an index that the first decision could see. ICES
            takes those in which mean length was above its reference.
        m: The precautionary multiplier.
        trigger_ratio: The trigger of the safeguard b, as a multiple of the lowest index that the
            first decision saw.
        index_years: The years over which the index I is a mean. With 1, it is the latest value.
    """
    ratios = before_management(data, "catch") / before_management(data, "cpue")
    chosen = ratios[:, np.isin(data.years[: ratios.shape[1]], reference_years)]
    if not 0 < chosen.shape[1] == len(reference_years) or np.isnan(chosen).any():
        raise AdviceError(
            "each of the reference_years needs a catch and an index that the first decision, for "
            f"{data.first_decision}, could see"
        )
    h, level = mean_of_present(chosen), index_level(data, index_years)
    data.note("Catch over index in the reference years, H", h)
    b = safeguard(data, level, trigger_ratio)
    return with_stability_clause(data, level * h * b * m, b)
