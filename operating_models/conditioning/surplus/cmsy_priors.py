"""The default prior rules of CMSY+ (Froese and others, 2017 and 2019)."""

from typing import NamedTuple

import numpy as np

from operating_models.conditioning.surplus.settings import CmsySettings
from operating_models.support.arrays import Floats, Integers

Interval = tuple[float, float]
EDGE = 3  # years at each end that the search for the highest and lowest catch leaves out


class Priors(NamedTuple):
    r: Interval
    k: Interval
    start: Interval
    middle_at: int  # a position among the years
    middle: Interval
    end: Interval


def smoothed(catch: Floats, bandwidth: float = 3.0) -> Floats:
    """A Gaussian kernel whose quartiles are a quarter of the bandwidth out, cut at 4 sd."""
    distance = np.subtract.outer(np.arange(len(catch)), np.arange(len(catch))) / (
        0.37065 * bandwidth
    )
    weights = np.exp(-(distance**2) / 2) * (np.abs(distance) <= 4)
    return weights @ catch / weights.sum(axis=1)


def priors_for(settings: CmsySettings, years: Integers, raw: Floats) -> Priors:
    """The settings' ranges, with the default rules filling in the rest."""
    catch = smoothed(raw)
    peak, trough = (EDGE + int(find(catch[EDGE:-EDGE])) for find in (np.argmax, np.argmin))
    start = settings.initial_depletion or _start(catch[0] / catch[peak], years[0])
    if settings.intermediate_year and settings.intermediate_depletion:
        middle_at, middle = (
            int(settings.intermediate_year - years[0]),
            settings.intermediate_depletion,
        )
    else:
        middle_at, middle = _middle(catch, peak, trough, start)
    end = settings.final_depletion or _end(catch, raw, middle)
    scale = catch.max() / np.mean(settings.r)
    k = settings.k or (2 * scale, (6 if np.mean(end) <= 0.5 else 10) * scale)
    return Priors(settings.r, k, start, middle_at, middle, end)


def _start(first_over_peak: float, first_year: int) -> Interval:
    for below, lower in ((0.1, 0.9), (0.25, 0.8), (0.33, 0.6)):
        if first_over_peak < below:
            return lower, 1.0
    return (0.4, 0.8) if first_over_peak < 0.66 or first_year <= 1960 else (0.2, 0.6)


def _middle(catch: Floats, peak: int, trough: int, start: Interval) -> tuple[int, Interval]:
    last, contrast = len(catch) - 1, catch[trough] / catch[peak]

    def early(position: int) -> bool:
        return start[0] >= 0.5 and position < last - position

    if catch.min() / catch.max() > 0.6:
        return last // 2, start
    if trough > peak:
        return trough - 1, (0.2, 0.6) if early(trough - 1) and contrast > 0.3 else (0.01, 0.4)
    year = peak - 1
    if early(year) or (1 - contrast) / max(peak - trough, 1) > 0.04:
        return year, (0.5, 0.9)
    return year, (0.4, 0.8) if catch[max(year - 5, 0)] < 0.33 * catch[peak] else (0.2, 0.6)


def _end(catch: Floats, raw: Floats, middle: Interval) -> Interval:
    last = raw[-1] / catch.max()
    end = (0.4, 0.8) if catch[-1] / catch.max() > 0.8 else (0.01, 0.4) if last < 0.5 else (0.2, 0.6)
    lower, upper = middle if end[0] > middle[0] else end
    if upper == 0.4:
        upper = 0.1 if last < 0.05 else 0.2 if last < 0.15 else 0.3 if last < 0.35 else upper
    return lower, upper
