"""Observing an age-structured stock: from the kernel's totals to indices, lengths and tags."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from operating_models.interface import Setup
from operating_models.observation.indices import IndexObserver, by_row
from operating_models.population.description import Population
from operating_models.population.kernel import tables
from operating_models.population.kernel.tags import poisson_quantiles
from operating_models.population.tagging import Releases
from operating_models.support.arrays import Floats, Integers
from operating_models.trials import Schedule

# Given the number of years since the start, the year's value (OM, replicate) of some variables.
Sampler = Callable[[int], dict[str, Floats]]


class Observer:
    """For one block of OMs and replicates. It observes only what `setup` asks for."""

    def __init__(
        self,
        populations: Sequence[Population],
        draws: Sequence[Integers],
        schedule: Schedule,
        setup: Setup,
        releases: Releases,
    ) -> None:
        self.populations, self.draws, self.schedule = populations, draws, schedule
        self.setup, self.noise, self.years = setup, setup.noise, len(setup.years)
        self.releases, self.shape = releases, (len(populations), setup.noise.replicates)
        self.rows = len(populations) * setup.noise.replicates
        self.samples_the_catch = bool(releases.count) or "mean_length" in setup.variables
        self._indices = self._index_observers()
        self._gaps = schedule.gaps() if "missing_years" in schedule else None

    def watching(self, totals: Floats, tagged: Floats) -> Callable[[int, dict[str, Floats]], None]:
        """A function that adds a year's observations to its variables.

        The kernel rewrites `totals` (total, padded row) and the `tagged` fish each year.
        """
        found, wanted, samplers = totals[:, : self.rows], self.setup.variables, []
        if "mean_length" in wanted:
            samplers.append(self._mean_length(found))
        if self.releases.count:
            samplers.append(self._recaptures(totals, tagged))
        released = self._released() if "tag_releases" in wanted else None

        def observe(step: int, year: dict[str, Floats]) -> None:
            for name, (total, index) in self._indices.items():
                year[name] = index(step, found[total])
            if released is not None:
                landed = year["catch"].reshape(self.shape) > 0
                year["tag_releases"] = (released[step] * landed).ravel()
            for sample in samplers:
                for name, values in sample(step).items():
                    if self._gaps is not None:
                        values = values.reshape(self.shape) * self._gaps[step]
                    year[name] = values.ravel()

        return observe

    def _index_observers(self) -> dict[str, tuple[int, IndexObserver]]:
        """By variable: the row of the kernel's totals that an index follows, and its observer."""
        first, observers = self.populations[0], {}
        for position, index in enumerate(first.indices):
            if index.variable in self.setup.variables:
                indices = [each.indices[position] for each in self.populations]
                factors = [
                    each.fleet(own.fleet).depredation if own.fleet else np.ones((1, 1))
                    for each, own in zip(self.populations, indices, strict=True)
                ]
                depredation = by_row(factors, self.draws, self.years)
                total = tables.FIRST_STOCK + len(first.recruitment) + position
                observers[index.variable] = (
                    total,
                    IndexObserver(self.setup, self.schedule, indices, self.draws, depredation),
                )
        return observers

    @cached_property
    def _length_error(self) -> Floats:
        sd = np.array([[each.mean_length_sd] for each in self.populations])
        error = self.noise.normal("mean_length", self.years)[:, None]
        return np.exp(self.schedule.values("mean_length_sd", sd) * error)

    def _mean_length(self, found: Floats) -> Sampler:
        """That of the legal landings, in the stock's unit, times a lognormal error."""

        def sample(step: int) -> dict[str, Floats]:
            with np.errstate(invalid="ignore", divide="ignore"):  # NaN when nothing is caught
                mean = (found[tables.LENGTHS] / found[tables.MEASURED]).reshape(self.shape)
            return {"mean_length": np.multiply(mean, self._length_error[step], mean)}

        return sample

    def _recaptures(self, totals: Floats, tagged: Floats) -> Sampler:
        """Poisson counts of the tags that come back, in all and by year of release."""
        work = tuple(tables.aligned_zeros(4, totals.shape[1]))
        means, normal, uniform, counts = (each[: self.rows].reshape(self.shape) for each in work)
        noise = self.noise.normal("tags", self.years), self.noise.uniform("tags", self.years)

        def sample(step: int) -> dict[str, Floats]:
            expected = self.releases.expected(step, totals[:, : self.rows], tagged)
            means.ravel()[:] = expected[0] if len(expected) == 1 else expected.sum(axis=0)
            if self.noise.deterministic:
                counts[:] = means
            else:
                normal[:], uniform[:] = noise[0][step], noise[1][step]
                poisson_quantiles(*work)
            return {"tag_recaptures": counts} | self.releases.by_release(step, expected, counts)

        return sample

    def _released(self) -> Floats:
        """(year, OM, replicate) with those that die of their release."""
        tags = [each.tags for each in self.populations]
        surviving, share = (
            by_row([getattr(each, name) for each in tags], self.draws, self.years)
            for name in ("releases", "release_survival")
        )
        return np.broadcast_to(surviving / np.maximum(share, 1e-300), (self.years, *self.shape))
