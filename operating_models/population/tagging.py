"""From the kernel's expected recaptures to counts, in all and by year of release."""

from collections.abc import Sequence

import numpy as np

from operating_models.interface import Setup
from operating_models.population.description import Population, Tags
from operating_models.support.arrays import Floats
from operating_models.variables import recaptures_variable

FEW = 100


def release_variables(tags: Tags, years: Sequence[int]) -> list[str]:
    return [recaptures_variable(year) for year in (*tags.release_years, *years)]


def binomial_quantile(uniform: Floats, trials: Floats, chance: Floats) -> Floats:
    """SciPy's `binom.ppf`, but ten times as quick where few successes are expected."""
    u, n, p = (each.ravel() for each in np.broadcast_arrays(uniform, trials, chance))
    counts, is_few = np.where(p == 1, n, 0.0), (n * p < FEW) & (p < 0.9)
    if (many := ~is_few & (p < 1) & (n > 0)).any():
        from scipy.stats import binom  # slow to import

        counts[many] = binom.ppf(u[many], n[many], p[many])
    rows = np.flatnonzero(is_few)
    mass = np.exp(n[rows] * np.log1p(-p[rows]))
    left, count = u[rows] - mass, 0
    while (more := (left > 0) & (count < n[rows]) & (mass > 0)).any():
        rows, count = rows[more], count + 1
        mass = mass[more] * (n[rows] - count + 1) / count * p[rows] / (1 - p[rows])
        left, counts[rows] = left[more] - mass, count
    return counts.reshape(np.shape(trials))


class Releases:
    """Which releases the kernel follows. Unless they are asked for by year, old ones are pooled."""

    def __init__(self, population: Population, setup: Setup) -> None:
        self._setup, self._tags = setup, population.tags
        names = release_variables(self._tags, setup.years.tolist()) if self._tags else []
        self._names = names if setup.variables.intersection(names) else []
        wanted = bool(self._tags and (self._names or "tag_recaptures" in setup.variables))
        # Tags count only from the next year on, so with seasons a year's own are kept apart.
        self._new_apart = len(population.mortalities) > 1
        self.count = len(self._names) or wanted * (1 + self._new_apart)

    def at_large(self, tags: Tags) -> Floats:
        """(draw, release, group, age), for as many releases as have been made."""
        return tags.at_large if self._names else tags.pooled

    def so_far(self, step: int) -> int:
        return self.count - (len(self._setup.years) - 1 - step) * bool(self._names)

    def expected(self, step: int, totals: Floats, tagged: Floats) -> Floats:
        """(release, row) recaptures, from the kernel's totals. It also ends the year's release."""
        if self._new_apart and not self._names:
            tagged[:, 0] += tagged[:, 1]
            tagged[:, 1] = 0
        return totals[::-1][: self.so_far(step) - 1 if self._names else 1]

    def by_release(self, step: int, expected: Floats, total: Floats) -> dict[str, Floats]:
        """Deal out `total` (OM, replicate), so that each release's count is Poisson too."""
        if not self._names:
            return {}
        noise, years = self._setup.noise, len(self._setup.years)
        counts, left = dict.fromkeys(self._names, np.zeros(total.size)), total
        from_here_on = np.cumsum(expected[::-1], axis=0)[::-1]
        for name, own, rest in zip(self._names, expected, from_here_on, strict=False):
            counts[name] = own.copy()
            if not noise.deterministic:
                chance = np.clip(own / np.maximum(rest, 1e-300), 0, 1).reshape(total.shape)
                count = binomial_quantile(noise.uniform(name, years)[step], left, chance)
                counts[name], left = count.ravel(), left - count
        return counts
