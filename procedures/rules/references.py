"""Yardsticks, which no manager could follow."""

import numpy as np

from procedures.observations import Floats, Observations
from procedures.parameters import NonNegative


def no_fishing(data: Observations) -> Floats:
    """A reference: close the legal fishery.

    The TAC is 0. Results label it as a reference, and `mse advise` refuses it.

    Args:
        data: Nothing is read.
    """
    return np.zeros(len(data.tac))


def true_fmsy(data: Observations, multiplier: NonNegative = 1.0) -> Floats:
    """A reference that sees the true stock: fish at a multiple of the harvest rate at MSY.

    The TAC makes F / F_MSY equal to `multiplier` in the true stock, counting illegal catch and
    depredation, but before any implementation error. Results label it as a reference, and
    `mse advise` refuses it.

    Args:
        data: The true stock, which no manager could see.
        multiplier: The F / F_MSY to fish at.
    """
    return data.true_tac(multiplier)
