"""Samples of ages and lengths, from the numbers that a fleet lands or that an index follows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from operating_models.interface import Setup
from operating_models.population.description import Population
from operating_models.population.kernel.counts import count_fish, overdisperse, sort_into_buckets
from operating_models.sample_design import SampleDesign
from operating_models.support.arrays import Floats, Integers
from operating_models.support.parts import in_year

BUCKETS_PER_FISH = 2
MOST_KEPT_POINTS = 10_000_000  # for the procedures that follow, at 8 bytes each
REPLICATES_AT_ONCE = 128  # where each has a key of lengths of its own


def age_key(ages: Floats, design: SampleDesign) -> Floats:
    """(true age, bin) the chance that a fish is read into each bin. Ages are in years."""
    edges = np.array(design.bins) - 0.5
    above = ndtr((ages[:, None] - edges) / np.maximum(design.ageing_cv * ages, 1e-9)[:, None])
    if design.size:  # an index leaves out the fish that are too young
        above[:, 0] = 1
    return -np.diff(above, append=0.0)


def length_key(mean: Floats, design: SampleDesign) -> Floats:
    """(..., bin) from a normal length at age, in the stock's unit.

    For a mean length, its two columns are the chance of being above the limit, and that chance
    times the mean of the cut normal.
    """
    mean = mean[..., None]
    sd = np.maximum((design.length_cv or 0) * np.abs(mean), 1e-9)
    score = (mean - np.array(design.bins)) / sd
    if design.mean_above is not None:
        above = ndtr(score) if design.length_cv else score > 0
        density = np.exp(-np.minimum(score**2, 1e3) / 2) / np.sqrt(2 * np.pi)
        spread = sd * density if design.length_cv else 0
        return np.concatenate([above, mean * above + spread], axis=-1)
    above = ndtr(score) if design.length_cv else 1.0 * (score >= 0)
    above[..., 0] = 1
    return -np.diff(above, append=0.0)


class Sampler:
    """Takes one of a study's samples from several OMs. Rows run OM by OM."""

    def __init__(
        self,
        variable: str,
        design: SampleDesign,
        populations: Sequence[Population],
        draws: Sequence[Integers],
        setup: Setup,
    ) -> None:
        self._variable, self._design, self._setup = variable, design, setup
        self._populations, self._draws = populations, draws
        self._shape = len(populations), setup.noise.replicates
        key = age_key(populations[0].ages, design).T.copy()
        self._age_key = None if np.array_equal(key, np.eye(len(key))) else key
        self._points: dict[str, tuple[Floats, Integers]] = {}
        self._length_keys: dict[tuple[int, int], Floats] = {}

    def __call__(self, step: int, numbers: Floats, index: Callable[[Floats], Floats]) -> Floats:
        """(row, bin), from the tally of `numbers`. `index` gives the index of an abundance."""
        design, noise, year = self._design, self._setup.noise, int(self._setup.years[step])
        bins, stream = len(design.bins or ()), f"{self._variable} {year}"
        if not design.is_due(year, self._setup.first_projected or int(self._setup.years[0])):
            return np.full((numbers.shape[-1], bins), np.nan)
        numbers = numbers.reshape(-1, numbers.shape[-1])
        if design.by == "length":
            expected = self._at_length(step, numbers)
        else:
            expected = numbers if self._age_key is None else self._age_key @ numbers
        if design.size and not noise.deterministic:
            return self._counts(stream, expected, design.size)
        with np.errstate(invalid="ignore", divide="ignore"):  # NaN when there are no fish
            if design.size:
                return (design.size * expected / sum(expected)).T
            if design.mean_above is None:
                whole = numbers.sum(axis=0)
                expected = expected * index(whole) / np.maximum(whole, 1e-300)
            else:
                expected = np.where(expected[:1] > 1e-290, expected[1:] / expected[:1], np.nan)
        error = np.exp((design.sd or 0) * noise.normal(stream, bins))
        return (expected.reshape(bins, *self._shape) * error[:, None]).reshape(bins, -1).T

    def _counts(self, stream: str, expected: Floats, size: int) -> Floats:
        fish = self._points.get(stream) or self._fish(stream, size)
        if (len(self._points) + 1) * fish[0].size <= MOST_KEPT_POINTS / len(self._setup.samples):
            self._points[stream] = fish
        counts = np.empty(expected.shape[::-1])
        count_fish(*fish, expected, counts)
        return counts

    def _fish(self, stream: str, size: int) -> tuple[Any, Any]:
        noise, concentration = self._setup.noise, self._design.concentration
        ordered = np.empty((noise.replicates, size + 2), np.float32)
        below = np.empty((noise.replicates, BUCKETS_PER_FISH * size + 3), np.uint16)
        copying = noise.points(f"{stream} copies", size)
        for first, points in noise.points(stream, size):
            if np.isfinite(concentration):
                overdisperse(points, next(copying)[1], concentration)
            sort_into_buckets(points, ordered[first:], below[first:])
        return ordered, below

    def _at_length(self, step: int, numbers: Floats) -> Floats:
        parts = []
        by_om = np.split(numbers, len(self._draws), axis=1)
        for om, (own, draws) in enumerate(zip(by_om, self._draws, strict=True)):
            key = self._length_key(om, step)
            if len(key) == 1:
                parts.append(np.einsum("cr,cb->br", own, key[0]))
                continue
            for first in range(0, len(draws), REPLICATES_AT_ONCE):
                some = slice(first, first + REPLICATES_AT_ONCE)
                parts.append(np.einsum("cr,rcb->br", own[:, some], key[draws[some]]))
        return np.ascontiguousarray(np.hstack(parts))

    def _length_key(self, om: int, step: int) -> Floats:
        """(draw, season and cell, bin)"""
        population = self._populations[om]
        rows = population.sampled_lengths(self._design.fleet, self._design.index)
        year = min(step, max(each.shape[1] for each in rows) - 1)
        if (om, year) not in self._length_keys:
            self._length_keys.pop((om, year - 1), None)
            cells = np.zeros((1, *population.shape))
            means = np.stack(np.broadcast_arrays(*(in_year(r, year) + cells for r in rows)), axis=1)
            self._length_keys[om, year] = length_key(means.reshape(len(means), -1), self._design)
        return self._length_keys[om, year]
