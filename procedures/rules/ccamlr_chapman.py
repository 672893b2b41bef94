from typing import Annotated

import numpy as np

from procedures.estimators.chapman import HARVEST_RATE, Tagging, chapman_in
from procedures.estimators.indicators import held_if_blind
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Range, Share, Years


def ccamlr_chapman(
    data: Observations,
    harvest_rate: Share = HARVEST_RATE,
    natural_mortality: NonNegative = 0.155,
    tag_mortality: NonNegative = 0.1,
    tag_loss: NonNegative = 0.0084,
    reporting_rate: Annotated[float, Range(0, 1, open=True)] = 1.0,
    cohorts: Years = 3,
) -> Floats:
    """Take a share of the biomass that CCAMLR's Chapman estimate gives from last season's tags.

    TAC = `harvest_rate` × (T + 1) C / (R + 1). C is last season's catch, T the tags available, and
    R their recaptures over `reporting_rate`. A season with no recaptures has no estimate. CCAMLR
    uses this estimate only within its trend analysis, so taking a share of it alone is our own
    rule.

    Args:
        data: Tag releases, recaptures by year of release, catch and the last TAC.
        harvest_rate: The share of the estimated biomass that is taken.
        natural_mortality: The yearly rate at which tagged fish are taken to die.
        tag_mortality: A cohort starts at its releases × exp(−`tag_mortality`). Give 0 for a stock
            imported from Casal2, whose releases are those that survive.
        tag_loss: The yearly rate at which tags are taken to be lost.
        reporting_rate: The share of recaptured tags that is taken to be reported.
        cohorts: The seasons of releases, before each season, whose tags count.
    """
    tagging = Tagging(natural_mortality, tag_mortality, tag_loss, reporting_rate, cohorts)
    biomass, _, recaptures = chapman_in(data, data.last_data_year, tagging)
    data.note(f"Recaptures in {data.last_data_year} of recent releases", recaptures)
    if not np.isnan(biomass).all():
        data.note("Chapman estimate", biomass)
    return held_if_blind(data, harvest_rate * biomass)
