import numpy as np

from procedures.observations import Floats, Observations
from procedures.parameters import Mass


def constant_catch(data: Observations, catch: Mass) -> Floats:
    """The same TAC every year.

    Args:
        data: Nothing is read.
        catch: The TAC, in the stock's unit of mass.
    """
    return np.full(len(data.tac), catch)
