"""A short-term forecast at age, by Baranov's catch equation. Arrays are (replicate, age)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from procedures.observations import Floats

MAX_F, HALVINGS = 5.0, 40


class Forecast(NamedTuple):
    """The stock as a year starts. Masses are in the stock's unit, and rates are per year."""

    numbers: Floats
    natural_mortality: Floats
    selectivity: Floats  # F at age over mean F
    catch_mass: Floats  # that counts towards the TAC, for each fish that fishing kills
    spawning_mass: Floats  # for each fish that starts the year

    @property
    def spawning_biomass(self) -> Floats:
        return (self.numbers * self.spawning_mass).sum(axis=1)

    def catch(self, f: Floats) -> Floats:
        """The sum over ages of mass × N × F / Z × (1 − exp(−Z))."""
        fishing = f[:, None] * self.selectivity
        z = np.maximum(self.natural_mortality + fishing, 1e-300)
        return (self.catch_mass * self.numbers * fishing / z * -np.expm1(-z)).sum(axis=1)

    def after(self, f: Floats, recruits: Floats) -> "Forecast":
        """A year on. The last age is a plus group."""
        alive = self.numbers * np.exp(-self.natural_mortality - f[:, None] * self.selectivity)
        numbers = np.column_stack([recruits, alive[:, :-1]])
        numbers[:, -1] += alive[:, -1]
        return self._replace(numbers=numbers)

    def f_that_takes(self, catch: Floats) -> Floats:
        return highest_f(lambda f: self.catch(f) <= catch, np.full(len(catch), MAX_F))


def highest_f(is_allowed: Callable[[Floats], np.ndarray], most: Floats) -> Floats:
    """By bisection, from 0 to `most`. It is 0 where none is allowed."""
    f, step = np.zeros(len(most)), most
    for _ in range(HALVINGS):
        step = step / 2
        f = f + step * is_allowed(f + step)
    return f
