"""What a reference rule sees: the coming year, tried with one TAC after another."""

from collections.abc import Callable, Mapping

import numpy as np

from operating_models.interface import Advance, Undoable
from operating_models.support.arrays import Floats

NEEDS = frozenset({"removals", "exploitable_biomass"})
SECANT_STEPS = 4  # a fixed number, so that no replicate's answer depends on the others


class Foresight:
    """A projection whose next year can be tried. One that cannot undo a year is run again."""

    def __init__(self, start: Callable[[], Advance], harvest_rate_msy: Floats) -> None:
        self._start, self._advance, self._rate_at_msy = start, start(), harvest_rate_msy
        self._catches: list[Floats] = []

    def advance(self, step: int, catch: Floats) -> Mapping[str, Floats]:
        self._catches.append(catch.copy())
        return self._advance(step, catch)

    def tac(self, f_over_fmsy: float) -> Floats:
        """0 where other removals alone exceed the rate."""
        wanted = f_over_fmsy * self._rate_at_msy
        last = np.zeros_like(wanted)
        last_rate, exploitable = self._tried(last)
        tac = np.maximum(wanted - last_rate, 0) * exploitable
        for _ in range(SECANT_STEPS):
            rate = self._tried(tac)[0]
            moved = np.abs(rate - last_rate) > 1e-13
            slope = (tac - last) / np.where(moved, rate - last_rate, 1)
            step = np.where(moved, slope, exploitable) * (wanted - rate)
            last, last_rate, tac = tac, rate, np.maximum(tac + step, 0)
        return tac

    def _tried(self, catch: Floats) -> tuple[Floats, Floats]:
        """The harvest rate and the exploitable biomass."""
        if isinstance(self._advance, Undoable):
            year = self._advance.tried(len(self._catches), catch)
        else:
            again = self._start()
            for step, each in enumerate([*self._catches, catch]):
                year = again(step, each)
        exploitable = year["exploitable_biomass"].copy()
        return year["removals"] / (exploitable + 1e-300), exploitable
