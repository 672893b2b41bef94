"""Yardsticks, which no manager could follow."""

import numpy as np

from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative


def no_fishing(data: Observations) -> Floats:
    """A reference: close the legal fishery."""
    return np.zeros(len(data.tac))


def true_fmsy(data: Observations, multiplier: NonNegative = 1.0) -> Floats:
    """A reference that sees the true stock: fish at a multiple of the harvest rate at MSY."""
    return data.true_tac(multiplier)
