"""Observing an age-structured stock: from the kernel's totals to indices, lengths and tags."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from operating_models.interface import Setup
from operating_models.observation.indices import IndexObserver, by_row
from operating_models.population.description import Population
from operating_models.population.kernel import tables
from operating_models.population.kernel.tags import poisson_quantiles
from operating_models.population.tagging import Releases
from operating_models.population.tallies import BIOLOGY_AT_AGE, GEAR_RATES, Tallies, mean_f
from operating_models.sample_design import SampleDesign
from operating_models.support.arrays import Floats, Integers
from operating_models.trials import Schedule
from operating_models.variables import NUMBERS_AT_AGE, SAMPLE_PREFIX

# Given the number of years since the start, the year's value (OM, replicate) of some variables.
Sampler = Callable[[int], dict[str, Floats]]
_SHOWN_AS_TALLIED = (
    "catch_by_fleet",
    "spawning_biomass_by_area",
    GEAR_RATES,
    BIOLOGY_AT_AGE,
    "spawning_at_age",
    "counted_at_age",
)


class Observer:
    """For one block of OMs and replicates. It observes only what `setup` asks for."""

    def __init__(
        self,
        populations: Sequence[Population],
        draws: Sequence[Integers],
        schedule: Schedule,
        setup: Setup,
        releases: Releases,
        tallies: Tallies,
    ) -> None:
        self.tallies = tallies
        self.populations, self.draws, self.schedule = populations, draws, schedule
        self.setup, self.noise, self.years = setup, setup.noise, len(setup.years)
        self.releases, self.shape = releases, (len(populations), setup.noise.replicates)
        self.rows = len(populations) * setup.noise.replicates
        self.samples_the_catch = bool(releases.count) or "mean_length" in setup.variables
        self._indices = self._index_observers()
        self._samplers: dict[str, Callable[..., Floats]] = {}
        self._gaps = schedule.gaps() if "missing_years" in schedule else None

    def watching(
        self, totals: Floats, state: tables.State
    ) -> Callable[[int, dict[str, Floats]], None]:
        """A function that adds a year's observations to its variables.

        The kernel rewrites `totals` (total, padded row) and its `state` each year.
        """
        found, wanted, samplers = totals[:, : self.rows], self.setup.variables, []
        if "mean_length" in wanted:
            samplers.append(self._mean_length(found))
        if self.releases.count:
            samplers.append(self._recaptures(totals, state.tagged))
        released = self._released() if "tag_releases" in wanted else None
        on_request = self._by_part(found, state) | self._samples(found)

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
            for name, work_out in on_request.items():
                year[name] = work_out(step)

        return observe

    def _tallied(self, found: Floats, name: str) -> Floats:
        first = self.populations[0]
        return self.tallies.read(
            name, found[tables.FIRST_STOCK + len(first.recruitment) + len(first.indices) :]
        )

    def _by_part(self, found: Floats, state: tables.State) -> dict[str, Callable[[int], Floats]]:
        """Those that are wanted of the true values by fleet, stock, area or age, as (row, ...)."""
        first, wanted = self.populations[0], self.setup.variables
        parts: dict[str, Callable[[int], Floats]] = {}

        def show(name: str, view: Floats) -> None:
            parts[name] = lambda _: np.moveaxis(view, -1, 0)

        for name in filter(self.tallies.__contains__, _SHOWN_AS_TALLIED):
            show(name, self._tallied(found, name))
        by_stock = found[tables.FIRST_STOCK :][: len(first.recruitment)]
        if wanted & {"spawning_biomass_by_stock", "depletion_by_stock"}:
            show("spawning_biomass_by_stock", by_stock)
        if "depletion_by_stock" in wanted:
            pairs = list(zip(self.populations, self.draws, strict=True))
            unfished = np.hstack(
                [[k[d * (len(k) > 1)] for k in p.unfished_by_stock] for p, d in pairs]
            )
            parts["depletion_by_stock"] = lambda _: (by_stock / unfished).T
        if "f_bar" in wanted:
            parts["f_bar"] = lambda _: mean_f(self._tallied(found, "survivors"))
        if NUMBERS_AT_AGE in wanted:
            parts[NUMBERS_AT_AGE] = lambda _: self._numbers(state.numbers, found[tables.RECRUITS])
        return parts

    def _numbers(self, in_lanes: Floats, recruits: Floats) -> Floats:
        (oms, replicates), (groups, ages) = self.shape, self.populations[0].shape
        by_age = in_lanes.reshape(oms, -1, groups, ages, in_lanes.shape[-1]).sum(axis=2)
        numbers = by_age.swapaxes(2, 3).reshape(oms, -1, ages)[:, :replicates].reshape(-1, ages)
        numbers[:, 0] = recruits
        return numbers

    def _samples(self, found: Floats) -> dict[str, Callable[[int], Floats]]:
        designs = {SAMPLE_PREFIX + name: design for name, design in self.setup.samples.items()}
        return {
            name: self._sample(name, design, self._tallied(found, name))
            for name, design in designs.items()
            if name in self.tallies
        }

    def _sample(self, name: str, design: SampleDesign, numbers: Floats) -> Callable[[int], Floats]:
        from operating_models.population import sampling  # SciPy is slow to import

        if name not in self._samplers:  # the procedures share it, and with it its random fish
            arguments = name, design, self.populations, self.draws, self.setup
            self._samplers[name] = sampling.Sampler(*arguments)
        sampler = self._samplers[name]
        schedule, index = self.schedule, None
        for position, each in enumerate(self.populations[0].indices):
            if each.name == design.index:
                schedule = schedule.of_index(each.name, each.is_main)
                index = self._index_observer(position, has_error=False)
        gaps = np.broadcast_to(schedule.gaps(), (self.years, *self.shape)).reshape(
            self.years, -1, 1
        )

        def sample(step: int) -> Floats:
            values = sampler(step, numbers, lambda whole: index(step, whole) if index else whole)
            return values * gaps[step] if "missing_years" in schedule else values

        return sample

    def _index_observer(self, position: int, has_error: bool = True) -> IndexObserver:
        indices = [each.indices[position] for each in self.populations]
        if not has_error:
            indices = [replace(index, sd=0) for index in indices]
        factors = [
            each.fleet(own.fleet).depredation if own.fleet else np.ones((1, 1))
            for each, own in zip(self.populations, indices, strict=True)
        ]
        depredation = by_row(factors, self.draws, self.years)
        return IndexObserver(self.setup, self.schedule, indices, self.draws, depredation)

    def _index_observers(self) -> dict[str, tuple[int, IndexObserver]]:
        """By variable: the row of the kernel's totals that an index follows, and its observer."""
        first = self.populations[0]
        first_total = tables.FIRST_STOCK + len(first.recruitment)
        return {
            index.variable: (first_total + position, self._index_observer(position))
            for position, index in enumerate(first.indices)
            if index.variable in self.setup.variables
        }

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
