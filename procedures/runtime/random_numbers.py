"""A rule's own random numbers."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from procedures.errors import AdviceError

Floats = NDArray[np.float64]
# Given the name of a stream and a count, standard normal values (count, replicate).
Source = Callable[[str, int], Floats]
MAX_COUNT = 10_000


class Random:
    """Each call gives new numbers, (replicate,) or with `count` (replicate, count).

    They depend only on the seed, the replicate, the year and the order of the calls.
    """

    def __init__(self, source: Source, year: int, by_year: bool = False) -> None:
        self._source, self._year, self._by_year, self._calls = source, year, by_year, 0

    def normal(self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0, count: int = 0) -> Floats:
        """A normal number for each replicate. A deterministic run gives the mean.

        Args:
            mean: The mean.
            sd: The standard deviation, which must be 0 or more.
            count: With a count above 0, so many numbers for each replicate.
        """
        if np.any(np.less(sd, 0)):
            raise AdviceError("random.normal: the sd must be 0 or more")
        return np.add(mean, np.multiply(sd, self._next(count)))

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, count: int = 0) -> Floats:
        """A uniform number for each replicate. A deterministic run gives the middle.

        Args:
            low: The lowest value.
            high: The highest value, which must not be below `low`.
            count: With a count above 0, so many numbers for each replicate.
        """
        from scipy.special import ndtr  # slow to import

        if np.any(np.less(high, low)):
            raise AdviceError("random.uniform: high must not be below low")
        return np.add(low, np.subtract(high, low) * ndtr(self._next(count)))

    def _next(self, count: int) -> Floats:
        if not 0 <= count <= MAX_COUNT:
            raise AdviceError(f"a rule can draw at most {MAX_COUNT:,} random numbers at a time")
        if count != int(count):
            raise AdviceError(f"random: count must be a whole number (got {count:g})")
        self._calls += 1
        drawn = self._source(f"rule {self._year} {self._calls}", int(count) or 1).T
        drawn = drawn if count else drawn[:, 0]
        return drawn[0] if self._by_year else drawn
