"""The terms that ICES's rules for data-limited stocks share, after Fischer's cat3advice."""

import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.indicators import before_management, held_if_blind, latest, recent_mean
from procedures.observations import Floats, Observations

LARGEST_CUT, LARGEST_RISE = 0.3, 0.2


def index_level(data: Observations, years: int) -> Floats:
    return latest(data, "cpue") if years == 1 else recent_mean(data, "cpue", years)


def safeguard(
    data: Observations, level: Floats, trigger_ratio: float, until: int | None = None
) -> Floats:
    """b. Its trigger is a multiple of the lowest index `until` a year, or the first decision."""
    past = before_management(data, "cpue") if until is None else data.cpue[:, data.years <= until]
    if np.isnan(past).all(axis=1).any():
        raise AdviceError(
            f"the rule needs an index from before {until + 1 if until else data.first_decision}"
        )
    trigger = trigger_ratio * np.fmin.reduce(past, axis=1)
    b = np.minimum(level / trigger, 1)
    data.note("Index trigger", trigger)
    data.note("Biomass safeguard, b", b)
    return b


def with_stability_clause(data: Observations, advice: Floats, b: Floats) -> Floats:
    """The limits on change hold only while the index is at or above its trigger."""
    last, advice = data.tac[:, -1], held_if_blind(data, advice)
    data.note("Advice before the stability clause", advice)
    limited = np.clip(advice, last * (1 - LARGEST_CUT), last * (1 + LARGEST_RISE))
    return np.where((b < 1) | (last == 0), advice, limited)
