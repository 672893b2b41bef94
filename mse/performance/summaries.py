"""Quantiles and means over replicates, for one OM or a weighted pool, with Monte Carlo errors.

OMs share random numbers, so replicate i of all OMs counts as one independent observation.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from operating_models.support.arrays import Z_95, Floats

EVENT = np.float16  # marks true or false (1 or 0) that may also be NaN
WORTH_NARROWING = 50_000  # values
OverYears = Literal["all", "lowest", "highest"]


class MonteCarloEstimate(NamedTuple):
    value: float
    error: float  # Monte Carlo standard error


def _between(below: Floats, above: Floats, share: Floats) -> Floats:
    with np.errstate(invalid="ignore"):  # either may be infinite
        value = below + share * (above - below)
    return np.where(np.isnan(value), np.where(share > 0, below + above, below), value)


def sorted_near(values: Floats, probabilities: ArrayLike, replicates: int) -> Floats:
    """Like `np.sort`, but true only as far around these quantiles as their errors can reach.

    A sorted sixteenth of the values shows which few of them those are.
    """
    count = len(values)
    if count < WORTH_NARROWING or not np.isfinite(pilot := np.sort(values[::16])).all():
        return np.sort(values)
    wanted, reach = np.sort(probabilities), Z_95 / 2 / np.sqrt(max(replicates - 1, 1)) + 2 / count
    slack = reach + 4 * np.sqrt(wanted * (1 - wanted) / len(pilot))
    padded, ordered, end = np.r_[-np.inf, pilot, np.inf], np.full(count, np.inf), 0
    for share, spare in zip(wanted, slack, strict=True):
        places = np.clip(np.array([share - spare, share + spare]) * len(padded), 0, len(padded) - 1)
        low, high = padded[places.astype(int)]
        first, near = (
            int(np.count_nonzero(values < low)),
            values[(values >= low) & (values <= high)],
        )
        if (
            first > max(share - reach, 0) * count
            or first + len(near) < min(share + reach, 1) * count
        ):
            return np.sort(values)
        ordered[end:first], end = low, first + len(near)
        ordered[first:end] = np.sort(near)
    return ordered


class Sample:
    """Values (OM, replicate) with a weight for each OM. Replicates that are NaN are left out."""

    def __init__(self, values: np.ndarray, weights: ArrayLike = (1.0,)) -> None:
        self.is_event = values.dtype in (bool, EVENT)
        values, weight = values.astype(float, copy=False), np.asarray(weights, dtype=float)
        self._values = values if weight.all() else values[weight > 0]
        self._weights = weight[weight > 0] / weight.sum()
        self._missing = np.isnan(self._values)
        if self._missing.all(axis=1).any():  # a pool without one of its OMs would be another pool
            self._missing[:] = True
        self._sorted: tuple[Floats, Floats | None] | None = None

    @property
    def replicates(self) -> int:
        """The fewest replicates that have a value in any one OM."""
        return int(self._values.shape[1] - self._missing.sum(axis=1).max())

    @property
    def is_remnant(self) -> bool:
        return bool(self._missing.any())

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        """`numpy.quantile`, with each value repeated by its weight over the smallest weight."""
        ordered, counted = self._sorted = self._sorted or self._sort()
        wanted = np.asarray(probabilities, dtype=float)
        if len(ordered) == 0:
            return wanted * np.nan
        if counted is not None:
            rank = wanted * (counted[-1] - 1)
            at = np.minimum(np.searchsorted(counted, rank, side="right"), len(ordered) - 2)
            return _between(ordered[at], ordered[at + 1], np.clip(rank + 1 - counted[at], 0, 1))
        rank = wanted * (len(ordered) - 1)
        return _between(
            ordered[rank.astype(np.int64)], ordered[np.ceil(rank).astype(np.int64)], rank % 1
        )

    def quantile_errors(self, probabilities: ArrayLike) -> Floats:
        """Woodruff's method: the error of the share below a quantile, read back as a value."""
        wanted = np.asarray(probabilities, dtype=float)
        margin = Z_95 * self._means(self._values <= self.quantiles(wanted)[:, None, None])[1]
        if np.isnan(margin[0]):
            return margin
        lower, upper = self.quantiles(
            [np.maximum(wanted - margin, 0), np.minimum(wanted + margin, 1)]
        )
        with np.errstate(invalid="ignore"):
            return (upper - lower) / (2 * Z_95)

    def quantiles_with_errors(self, probabilities: ArrayLike) -> tuple[Floats, Floats]:
        """The same as the two methods above, with less sorting."""
        if not (self.is_remnant or np.ptp(self._weights)):
            replicates = self._values.shape[1]
            self._sorted = sorted_near(self._values.ravel(), probabilities, replicates), None
        try:
            return self.quantiles(probabilities), self.quantile_errors(probabilities)
        finally:
            self._sorted = None  # it is of no use for other quantiles

    def quantile(self, probability: float) -> MonteCarloEstimate:
        return MonteCarloEstimate(
            *(float(each[0]) for each in self.quantiles_with_errors([probability]))
        )

    def mean(self) -> MonteCarloEstimate:
        means, errors = self._means(np.where(self._missing, 0, self._values)[None])
        return MonteCarloEstimate(float(means[0]), float(errors[0]))

    def _means(self, values: np.ndarray) -> tuple[Floats, Floats]:
        """Means and their errors for several (OM, replicate) arrays that are 0 where missing."""
        totals = np.einsum("o,kor->kr", self._weights, values)
        counts = np.einsum("o,or->r", self._weights, ~self._missing)
        count, n = counts.sum() or np.nan, len(counts)
        means = totals.sum(axis=1) / count
        squares = ((totals - means[:, None] * counts) ** 2).sum(axis=1)
        return means, np.sqrt(squares * n / (n - 1 or np.nan)) / count

    def _sort(self) -> tuple[Floats, Floats | None]:
        values = self._values.ravel()
        count = len(values) - np.count_nonzero(self._missing)  # NaN sorts last
        if count < 2 or self._weights.min() == self._weights.max():
            return np.sort(values)[:count], None
        order = np.argsort(values, kind="stable")[:count]
        weights = self._weights[order // self._values.shape[1]]
        return values[order], np.cumsum(weights / max(weights.min(), 1e-9))


def share_of_present(events: np.ndarray, axis: int) -> Floats:
    if events.dtype == bool:
        return events.mean(axis=axis)
    counts = (events == events).sum(axis=axis)
    return (events == 1).sum(axis=axis) / np.where(counts, counts, np.nan)


def sample_of(values: np.ndarray, weights: ArrayLike, over_years: OverYears) -> Sample:
    """A sample of (OM, replicate) values, or of (OM, replicate, year) events."""
    if values.ndim == 2:
        return Sample(values, weights)
    if over_years == "all":
        sample = Sample(share_of_present(values, axis=2), weights)
    else:
        weighted = np.asarray(weights) > 0
        chances = np.asarray(weights)[weighted] @ share_of_present(values[weighted], axis=1)
        chances = np.nan_to_num(chances, nan=-np.inf if over_years == "highest" else np.inf)
        year = chances.argmax() if over_years == "highest" else chances.argmin()
        sample = Sample(values[..., year], weights)
    sample.is_event = True
    return sample


def quantiles_by_om(values: Floats, probabilities: ArrayLike) -> tuple[Floats, Floats]:
    """What a `Sample` of each OM gives as quantiles and errors, for values that are all finite."""
    last = values.shape[1] - 1
    ordered = np.array([sorted_near(own, probabilities, len(own)) for own in values])
    wanted = np.broadcast_to(probabilities, (len(values), np.size(probabilities)))

    def at(shares: Floats) -> Floats:
        rank, oms = shares * last, np.arange(len(values))[:, None]
        below, above = (ordered[oms, f(rank).astype(np.int64)] for f in (np.floor, np.ceil))
        return below + rank % 1 * (above - below)

    points = at(wanted)
    if not last:
        return points, np.nan * points
    counts = [row.searchsorted(own, "right") for row, own in zip(ordered, points, strict=True)]
    share = np.array(counts) / (last + 1)
    margin = Z_95 * np.sqrt(share * (1 - share) / last)
    spread = at(np.minimum(wanted + margin, 1)) - at(np.maximum(wanted - margin, 0))
    return points, spread / (2 * Z_95)
