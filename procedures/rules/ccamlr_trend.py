from typing import Annotated

import numpy as np

from procedures.estimators.chapman import HARVEST_RATE, SEASONS, Tagging, chapman_in, trend_limit
from procedures.estimators.indicators import held_if_blind, last_present, window
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Positive, Range, Share, Years

CPUE_CV = 0.2  # stands in for a bootstrap of hauls. Only its being constant matters.


def ccamlr_trend(
    data: Observations,
    biomass_per_cpue: Positive,
    harvest_rate: Share = HARVEST_RATE,
    natural_mortality: NonNegative = 0.155,
    tag_mortality: NonNegative = 0.1,
    tag_loss: NonNegative = 0.0084,
    reporting_rate: Annotated[float, Range(0, 1, open=True)] = 1.0,
    cohorts: Years = 3,
) -> Floats:
    """CCAMLR's trend analysis for research blocks, on estimates from CPUE and from tags.

    It looks at five seasons. The limit is `harvest_rate` × the Chapman estimate if enough tags came
    back, and otherwise × the CPUE estimate, within 20% of the last limit. Falling estimates cut it
    by 20%. `procedures.trend_limit` lists the cases.

    Args:
        data: CPUE, tag releases, recaptures by year of release, catch and the last TAC.
        biomass_per_cpue: The CPUE estimate of biomass is this times the median of the last three
            seasons' index. By seabed area, it is B_ref × area / (CPUE_ref × area_ref).
        harvest_rate: The share of the estimated biomass that is taken.
        natural_mortality: The yearly rate at which tagged fish are taken to die.
        tag_mortality: A cohort starts at its releases × exp(−`tag_mortality`). Give 0 for a stock
            imported from Casal2, whose releases are those that survive.
        tag_loss: The yearly rate at which tags are taken to be lost.
        reporting_rate: The share of recaptured tags that is taken to be reported.
        cohorts: The seasons of releases, before each season, whose tags count.
    """
    window(data, "cpue", SEASONS)
    tagging = Tagging(natural_mortality, tag_mortality, tag_loss, reporting_rate, cohorts)
    seasons = data.years[-SEASONS:].tolist()
    chapman, sd, recaptures = np.stack([chapman_in(data, y, tagging) for y in seasons], axis=2)
    by_cpue = biomass_per_cpue * np.column_stack([_median_cpue(data, y) for y in seasons])
    for label, estimates in (("CPUE", by_cpue), ("Chapman", chapman)):
        if not np.isnan(estimates).all():
            data.note(f"Latest {label} estimate", last_present(estimates))
    data.note("Seasons with CPUE, which count as fished", (~np.isnan(by_cpue)).sum(axis=1))
    data.note(f"Recaptures in {seasons[-1]} of recent releases", recaptures[:, -1])
    cpue_sd = np.maximum(CPUE_CV * by_cpue, 1e-9)
    limit = trend_limit(data.tac[:, -1], by_cpue, cpue_sd, chapman, sd, recaptures, harvest_rate)
    return held_if_blind(data, np.where(np.isnan(by_cpue[:, -1]), np.nan, limit))


def _median_cpue(data: Observations, season: int) -> Floats:
    """Of the last three seasons fished, in place of the median of their hauls."""
    newest_first = data.cpue[:, season - data.first_data_year :: -1]
    order = np.argsort(np.isnan(newest_first), axis=1, kind="stable")[:, :3]
    three = np.sort(np.take_along_axis(newest_first, order, axis=1), axis=1)
    count, rows = np.maximum((~np.isnan(three)).sum(axis=1), 1), np.arange(len(three))
    median = (three[rows, (count - 1) // 2] + three[rows, count // 2]) / 2
    return np.where(np.isnan(newest_first[:, 0]), np.nan, median)
