from typing import Annotated

import numpy as np

from procedures.indicators import held_if_blind
from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative, Range, Share, Years
from procedures.tagging import HARVEST_RATE, Tagging, chapman_in


def ccamlr_chapman(
    data: Observations,
    harvest_rate: Share = HARVEST_RATE,
    natural_mortality: NonNegative = 0.155,
    tag_mortality: NonNegative = 0.1,
    tag_loss: NonNegative = 0.0084,
    reporting_rate: Annotated[float, Range(0, 1, open=True)] = 1.0,
    cohorts: Years = 3,
) -> Floats:
    """Take a share of the biomass that CCAMLR's Chapman estimate gives from last season's tags."""
    tagging = Tagging(natural_mortality, tag_mortality, tag_loss, reporting_rate, cohorts)
    biomass, _, recaptures = chapman_in(data, data.last_data_year, tagging)
    data.note(f"Recaptures in {data.last_data_year} of recent releases", recaptures)
    if not np.isnan(biomass).all():
        data.note("Chapman estimate", biomass)
    return held_if_blind(data, harvest_rate * biomass)
