"""CCAMLR's estimates of biomass in a research block, and its trend analysis.

The formulas are those of the CCAMLR Secretariat's Trend_Analysis and BERT code.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from procedures.errors import AdviceError
from procedures.estimators.indicators import last_present
from procedures.observations import Floats, Observations

SEASONS = 5
HARVEST_RATE, LARGEST_CHANGE = 0.04, 0.2
STEADY_FALL = -0.1  # of the standardised slope
ENOUGH_RECAPTURES = 3


class Tagging(NamedTuple):
    """What the manager assumes about the tags."""

    natural_mortality: float
    tag_mortality: float
    tag_loss: float
    reporting_rate: float
    cohorts: int


def chapman_estimate(
    available: ArrayLike, recaptures: ArrayLike, catch: ArrayLike, mean_mass: float = 0.0
) -> tuple[Floats, Floats]:
    """Biomass and its variance, from the tags available and those found in a catch.

    Biomass is (T + 1) (C + w) / (R + 1) − w.

    Args:
        available: T, the tagged fish that could have been caught.
        recaptures: R, the tags found in the catch.
        catch: C, the mass of the catch that was scanned.
        mean_mass: w, the mass of one fish, in the unit of the catch.

    Returns:
        The biomass, in the unit of the catch, and its variance.

    Example:
        >>> biomass, variance = procedures.chapman_estimate(available=499, recaptures=9, catch=100)
        >>> float(biomass)
        5000.0
    """
    t, r, c = (np.asarray(each, dtype=float) for each in (available, recaptures, catch))
    biomass = (t + 1) * (c + mean_mass) / (r + 1) - mean_mass
    variance = (t + 1) * (c + mean_mass) * (t - r) * (c - mean_mass * r) / ((r + 1) ** 2 * (r + 2))
    return biomass, variance


def seabed_estimate(
    cpue: ArrayLike,
    area: float,
    reference_biomass: float,
    reference_cpue: float,
    reference_area: float,
) -> Floats:
    """Biomass by analogy with an assessed area, from CPUE and the area of fishable seabed.

    Args:
        cpue: The CPUE of the research block.
        area: Its area of fishable seabed.
        reference_biomass: The biomass of the assessed area.
        reference_cpue: The CPUE of the assessed area, in the unit of `cpue`.
        reference_area: Its area of fishable seabed, in the unit of `area`.

    Returns:
        The biomass of the research block, in the unit of `reference_biomass`.

    Example:
        >>> float(procedures.seabed_estimate(0.2, 1000, 80_000, 0.4, 20_000))
        2000.0
    """
    return reference_biomass * np.multiply(cpue, area) / (reference_cpue * reference_area)


def tags_in(data: Observations, season: int, tagging: Tagging) -> tuple[Floats, Floats]:
    """The tags of recent releases that are available in `season`, and their recaptures in it."""
    first, survival = data.first_data_year, np.exp(-tagging.natural_mortality - tagging.tag_loss)
    available, recaptured = np.zeros((2, len(data.tac)))
    for release in range(max(season - tagging.cohorts, first), season):
        released = np.nan_to_num(data.tag_releases[:, release - first])
        found = data.recaptures_from(release) / tagging.reporting_rate
        cohort = released * np.exp(-tagging.tag_mortality)
        for year in range(release, season):
            cohort = np.maximum(cohort - np.nan_to_num(found[:, year - first]), 0) * survival
        available += cohort
        recaptured += np.where(released > 0, found[:, season - first], 0)
    return available, recaptured


def chapman_in(data: Observations, season: int, tagging: Tagging) -> tuple[Floats, Floats, Floats]:
    """Biomass, its sd and the recaptures. A season with no recaptures has no estimate."""
    if season < data.first_data_year:
        raise AdviceError(f"too few years: the data start in {data.first_data_year}")
    available, recaptured = tags_in(data, season, tagging)
    catch = data.catch[:, season - data.first_data_year]
    biomass, variance = chapman_estimate(available, recaptured, catch)
    known = (recaptured > 0) & (catch > 0)
    sd = np.sqrt(np.maximum(variance, (0.01 * biomass) ** 2))  # even if every tag came back
    counted = recaptured * tagging.reporting_rate
    return np.where(known, biomass, np.nan), np.where(known, sd, np.nan), counted


def standardised_slope(biomass: Floats, sd: Floats) -> Floats:
    """The weighted correlation of biomass with season, to two decimals. NaN if there is none."""
    present = ~np.isnan(biomass)
    weights, values = np.where(present, sd, np.inf) ** -2.0, np.nan_to_num(biomass)

    def centred(series: Floats) -> Floats:
        return series - (weights * series).sum(axis=1, keepdims=True) / total

    total = weights.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        x, y = centred(np.arange(values.shape[1]) + 0 * values), centred(values)
        spread = np.sqrt((weights * x**2).sum(axis=1) * (weights * y**2).sum(axis=1))
        slope = np.round((weights * x * y).sum(axis=1) / spread, 2)
    varies = np.fmax.reduce(biomass, axis=1) > np.fmin.reduce(biomass, axis=1)
    return np.where(varies, slope, np.nan)


def trend_limit(
    previous: ArrayLike,
    cpue_biomass: ArrayLike,
    cpue_sd: ArrayLike,
    chapman_biomass: ArrayLike,
    chapman_sd: ArrayLike,
    recaptures: ArrayLike,
    harvest_rate: float = HARVEST_RATE,
) -> Floats:
    """The catch limit that CCAMLR's trend analysis gives a research block.

    Series are (replicate, 5 seasons), with NaN for no estimate. β is the correlation of a series of
    estimates with season, weighted by 1 / sd² and rounded to two decimals.

    The first case that applies sets the limit. If the last season was not fished, it is `previous`.
    If only that season was fished, it is `harvest_rate` × the CPUE estimate. If both β are below 0
    and one is below −0.1, it falls by 20%. If two of the last three seasons had 3 recaptures or
    more, it is `harvest_rate` × the latest Chapman estimate, within 20% of `previous`. If the
    CPUE's β is below 0, it falls by 20%. Otherwise it is `harvest_rate` × the CPUE estimate, within
    20% of `previous`.

    Args:
        previous: The last catch limit, as one number or (replicate,).
        cpue_biomass: The estimates of biomass from CPUE. A season with none was not fished.
        cpue_sd: Their standard deviations, which must be above 0.
        chapman_biomass: The Chapman estimates of biomass.
        chapman_sd: Their standard deviations, which must be above 0.
        recaptures: The tags recaptured in each season.
        harvest_rate: The share of the estimated biomass that is taken.

    Returns:
        The catch limit (replicate,) in whole tonnes. It is NaN if no season was fished.

    Example:
        >>> rising, no_tags = [2000, 2100, 2300, 2400, 2600], [float("nan")] * 5
        >>> procedures.trend_limit(100, rising, 400, no_tags, no_tags, 0).tolist()
        [104.0]
    """
    given = cpue_biomass, cpue_sd, chapman_biomass, chapman_sd, recaptures
    cpue, cpue_sd, chapman, chapman_sd, found = np.broadcast_arrays(
        *(np.atleast_2d(np.asarray(each, dtype=float)) for each in given)
    )
    if cpue.shape[1:] != (SEASONS,):
        raise AdviceError(f"give each series as (replicate, {SEASONS} seasons), not {cpue.shape}")
    for biomass, sd in ((cpue, cpue_sd), (chapman, chapman_sd)):
        if not (sd[~np.isnan(biomass)] > 0).all():
            raise AdviceError("every estimate of biomass needs an sd above 0")
    cpue, chapman, last = cpue.round(), chapman.round(), np.asarray(previous, dtype=float)
    lowest, highest = (np.round(last * (1 + sign * LARGEST_CHANGE)) for sign in (-1, 1))
    by_cpue, by_tags = (np.round(harvest_rate * last_present(each)) for each in (cpue, chapman))
    slopes = np.array([standardised_slope(cpue, cpue_sd), standardised_slope(chapman, chapman_sd)])
    fished = ~np.isnan(cpue)
    has_tags = ((found[:, -3:] >= ENOUGH_RECAPTURES).sum(axis=1) >= 2) & ~np.isnan(by_tags)
    cases = [
        (~fished.any(axis=1), np.nan),
        (~fished[:, -1], last),
        (fished.sum(axis=1) == 1, by_cpue),
        ((slopes < 0).all(axis=0) & (slopes < STEADY_FALL).any(axis=0), lowest),
        (has_tags, np.clip(by_tags, lowest, highest)),
        (slopes[0] < 0, lowest),
    ]
    conditions, limits = zip(*cases, strict=True)
    return np.select(conditions, limits, np.clip(by_cpue, lowest, highest))
