"""Finding where a function of one number crosses a level, though it may fail for some numbers."""

import itertools
import math
from collections.abc import Callable, Iterator

from scipy.optimize import brentq, minimize_scalar

from procedures.parameters import Range

# Relative to the start. The long ones reach a parameter whose unit nobody has told us.
STEPS = (0.05, 0.15, 0.4, 1.0, 2.0, 4.0, 9.0, 30.0, 99.0, 999.0, 1e4, 1e5, 1e6, 1e8, 1e10, 1e12)
EDGE_HALVINGS = 14


class _Failed(Exception):
    pass


class Solver:
    """Looks outwards from `start`. The function gives NaN where it fails.

    `scale` sets the size of the steps from a start of 0.
    """

    def __init__(
        self, function: Callable[[float], float], allowed: Range, start: float, scale: float = 1.0
    ) -> None:
        self._function, self._allowed, self._scale = function, allowed, scale
        self._start = min(max(start, allowed.lower), allowed.upper)
        self.tried: dict[float, float] = {}

    @property
    def usable(self) -> list[float]:
        return sorted(value for value, result in self.tried.items() if not math.isnan(result))

    def solve(self, level: float) -> float | None:
        for value in itertools.chain(self._outwards(), self._edges(), self._extremes()):
            if value is not None:
                self.at(value)
            while bracket := self._bracket(level):
                try:
                    return self._root(level, *bracket)
                except _Failed:  # the failure now splits that bracket
                    continue
        return None

    def reachable(self) -> tuple[float, float]:
        results = [self.tried[value] for value in self.usable]
        return min(results), max(results)

    def interval(self, value: float, level: float, margin: float) -> tuple[float, float]:
        """The values at which the function is `margin` either side of `level`."""
        if not margin > 0:
            return (value, value) if margin == 0 else (math.nan, math.nan)
        self._start = value
        found = (self.solve(level + sign * margin) for sign in (-1, 1))
        ends = [value, *(end for end in found if end is not None)]
        if len(ends) == 3:
            return min(ends), max(ends)
        return (
            min(ends) if min(ends) < value else -math.inf,
            max(ends) if max(ends) > value else math.inf,
        )

    def at(self, value: float) -> float:
        value = min(max(value, self._allowed.lower), self._allowed.upper)
        value = round(value) if self._allowed.whole else float(value)
        if value not in self.tried:
            self.tried[value] = self._function(value)
        return self.tried[value]

    def _outwards(self) -> Iterator[float]:
        allowed, start = self._allowed, self._start
        yield start
        for step in STEPS:
            distance = step * (abs(start) or self._scale)
            values = [start + distance, start / (1 + step)]
            if allowed.lower < 0 or start <= 0:
                values.append(start - distance)
            yield from (min(max(value, allowed.lower), allowed.upper) for value in values)
        if math.isfinite(allowed.lower) and not allowed.open:
            yield allowed.lower
        if math.isfinite(allowed.upper):
            yield allowed.upper

    def _edges(self) -> Iterator[float]:
        """The level may lie just short of where the function starts to fail."""
        for pair in list(itertools.pairwise(sorted(self.tried))):
            works, fails = sorted(pair, key=lambda value: math.isnan(self.tried[value]))
            if math.isnan(self.tried[works]) or not math.isnan(self.tried[fails]):
                continue
            for _ in range(EDGE_HALVINGS):
                yield (middle := (works + fails) / 2)
                works, fails = (works, middle) if math.isnan(self.at(middle)) else (middle, fails)

    def _extremes(self) -> Iterator[None]:
        """A peak or a trough may hide between the values tried."""
        for sign in (1, -1):
            values = self.usable
            best = min(range(len(values)), key=lambda n: sign * self.tried[values[n]], default=0)
            if 0 < best < len(values) - 1:
                worst = max(sign * self.tried[value] for value in values)
                minimize_scalar(
                    lambda x, sign=sign, worst=worst: min(worst, sign * self.at(x)),
                    bounds=(values[best - 1], values[best + 1]),
                    method="bounded",
                    options={"maxiter": 12, "xatol": 1e-5 * (values[best + 1] - values[best - 1])},
                )
            yield None

    def _bracket(self, level: float) -> tuple[float, float] | None:
        crossings = [
            (a, b)
            for a, b in itertools.pairwise(sorted(self.tried))
            if (self.tried[a] - level) * (self.tried[b] - level) <= 0
        ]
        return min(
            crossings, key=lambda pair: min(abs(x - self._start) for x in pair), default=None
        )

    def _root(self, level: float, a: float, b: float) -> float:
        def gap(value: float) -> float:
            if math.isnan(result := self.at(value)):
                raise _Failed
            return result - level

        if not self._allowed.whole:
            return brentq(gap, a, b, xtol=1e-10 * max(abs(a), abs(b)), rtol=1e-6)
        while b - a > 1:
            middle = (a + b) // 2
            a, b = (middle, b) if gap(middle) * gap(a) > 0 else (a, middle)
        return min(a, b, key=lambda value: abs(gap(value)))
