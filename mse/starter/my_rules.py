"""Your own rules. A study names one as rule = "my_rules.py:follow_cpue"."""

from procedures import Observations
from procedures.observations import Floats


def follow_cpue(data: Observations, gain: float = 0.5) -> Floats:
    """Move the TAC with the change in CPUE. Arrays are (replicate, year), oldest first."""
    change = data.cpue[:, -3:].mean(axis=1) / data.cpue[:, -6:-3].mean(axis=1) - 1
    return data.tac[:, -1] * (1 + gain * change).clip(min=0)
