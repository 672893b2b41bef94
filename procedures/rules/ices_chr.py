import numpy as np

from procedures.errors import AdviceError
from procedures.ices import index_level, safeguard, with_stability_clause
from procedures.indicators import before_management
from procedures.observations import Floats, Observations, mean_of_present
from procedures.parameters import NonNegative, Numbers, Positive, Years


def ices_chr(
    data: Observations,
    reference_years: Numbers,
    m: NonNegative = 0.5,
    trigger_ratio: Positive = 1.4,
    index_years: Years = 1,
) -> Floats:
    """ICES's chr rule (Fischer and others): a constant ratio of catch to index, with a safeguard.

    ICES takes that ratio from the years in which mean length was above its reference.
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
