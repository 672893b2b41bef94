"""Feeds the kernel: lays out age-structured OMs and their noise, and observes what comes out."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from operating_models.inputs.arrays import Floats, Integers
from operating_models.interface import Advance, Setup, by_replicate
from operating_models.observation import CpueObserver
from operating_models.population import kernel
from operating_models.population.dynamics import index_timing
from operating_models.population.lanes import LANES
from operating_models.trials import Schedule

if TYPE_CHECKING:
    from operating_models.population.age_structured import AgeStructured

_NO_TAGS = np.empty((0, 0, LANES))
_CHANGE_PARAMETERS = (
    "illegal_catch",
    "depredation",
    "tag_release_multiplier",
    "selectivity_shift",
    "natural_mortality",
)


class Projection:
    """All that the procedures share in one block of OMs and replicates. Rows run OM by OM."""

    def __init__(self, models: Sequence["AgeStructured"], setup: Setup) -> None:
        self.models, self.setup, self.noise = models, setup, setup.noise
        self.schedule = Schedule([model.trials for model in models], setup.years)
        self.cycle = models[0].cycle
        self.with_lengths = "mean_length" in setup.variables
        self.with_tags = "tag_recaptures" in setup.variables

        # A parameter set is an OM or, where OMs have draws, one replicate of an OM.
        self.has_draws = len(models[0].k_sp) > 1
        self.sets_per_om = self.noise.replicates if self.has_draws else 1
        self.draws = [model.draws(self.noise) for model in models] if self.has_draws else []
        self.shape = len(models), self.noise.replicates
        self.rows = math.prod(self.shape)
        self.tiles = self._tiles()
        self.parameters = self._parameters_by_year()
        self.first_numbers = self._first_numbers()
        self.recruitment_luck = self._recruitment_luck()
        self.cpue = self._cpue_observer()
        years = len(setup.years)
        self.gaps = self.schedule.gaps() if "missing_years" in self.schedule else None
        if self.with_lengths:
            sd = np.array([[model.mean_length_sd] for model in models])
            error = self.noise.normal("mean_length", years)[:, None]
            self.length_error = np.exp(self.schedule.values("mean_length_sd", sd) * error)
        if self.with_tags:
            self.tag_noise = self.noise.normal("tags", years), self.noise.uniform("tags", years)

    def start(self) -> Advance:
        _, fleets, ages = self.parameters[0].selectivity.shape
        state = kernel.State(
            self.tiles,
            numbers=self._fill_lanes(self.first_numbers),
            tagged=self._fill_lanes(self._by_tile("tagged")) if self.with_tags else _NO_TAGS,
            spawners=self._fill_lanes(self._by_tile("past_spawners")),
            rates=kernel.aligned_empty(fleets, LANES),
            shares=kernel.aligned_empty(2, ages, LANES),
        )
        outputs, inputs = self._padded_rows(len(kernel.OUTPUTS)), self._padded_rows(4)
        catches, normal, uniform, counts = inputs
        by_om = inputs[:, : self.rows].reshape(-1, *self.shape)
        year = dict(zip(kernel.OUTPUTS, outputs[:, : self.rows], strict=True))
        overcatch = self.schedule.values("catch_multiplier", 1.0)
        wanted = self.with_lengths, self.with_tags

        def advance(step: int, catch: Floats) -> Mapping[str, Floats]:
            catches[: self.rows] = catch
            if overcatch.ndim:
                by_om[0] *= overcatch[step]
            parameters, luck = self.parameters[step], self.recruitment_luck[step]
            kernel.advance(parameters, self.cycle, state, catches, luck, *wanted, outputs)
            year["cpue"] = self.cpue(step, year["index_biomass"])
            if self.with_lengths:
                year["mean_length"].reshape(self.shape)[:] *= self.length_error[step]
            if self.with_tags and self.noise.deterministic:
                year["tag_recaptures"] = year["expected_recaptures"]
            elif self.with_tags:
                by_om[1], by_om[2] = self.tag_noise[0][step], self.tag_noise[1][step]
                kernel.poisson_quantiles(outputs[kernel.RECAPTURES], normal, uniform, counts)
                year["tag_recaptures"] = counts[: self.rows]
            if self.gaps is not None:
                for name in self.setup.variables & {"mean_length", "tag_recaptures"}:
                    year[name].reshape(self.shape)[:] *= self.gaps[step]
            return year

        return advance

    def _padded_rows(self, count: int) -> Floats:
        """(count, row) zeros, with the spare rows that the kernel needs."""
        rows = kernel.aligned_empty(count, (math.ceil(self.rows / LANES) + 1) * LANES)
        rows.fill(0)
        return rows

    def _tiles(self) -> Integers:
        """Each tile's parameter set and first row."""
        sets = len(self.models) * self.sets_per_om
        rows = self.rows // sets
        per_set = math.ceil(rows / LANES)
        owner, part = np.divmod(np.arange(sets * per_set), per_set)
        return np.column_stack([owner, owner * rows + part * LANES])

    def _by_set(self, name: str) -> Floats:
        values = [getattr(model, name) for model in self.models]
        if self.has_draws:
            values = [value[draws] for value, draws in zip(values, self.draws, strict=True)]
        return np.concatenate(values)

    def _om_by_set(self, values: Sequence[float | Floats] | Floats) -> Floats:
        return np.repeat(np.array(values, dtype=float), self.sets_per_om, axis=0)

    def _by_tile(self, name: str) -> Floats:
        return self._by_set(name)[self.tiles[:, 0], :, None]

    def _by_row(self, name: str) -> Floats:
        return by_replicate(self.models, [getattr(m, name) for m in self.models], self.noise)

    def _fill_lanes(self, values: Floats) -> Floats:
        filled = kernel.aligned_empty(*values.shape[:2], LANES)
        filled[:] = values
        return filled

    def _first_numbers(self) -> Floats:
        """(tile, age, lane) with the year classes that the fit could not see drawn afresh."""
        numbers = self._fill_lanes(self._by_tile("numbers"))
        uncertain = self._om_by_set([model.uncertain_ages for model in self.models])
        if uncertain.any() and not self.noise.deterministic:
            ages = np.flatnonzero(uncertain.any(axis=0))[-1] + 1
            owner, first = self.tiles[:, 0], self.tiles[:, 1] % self.noise.replicates
            normal = self.noise.normal("initial_numbers", ages)
            padded = np.concatenate([normal, np.zeros((ages, LANES))], axis=1)
            factor = sliding_window_view(padded, LANES, axis=1).transpose(1, 0, 2)[first]
            sd = (self._by_set("sigma_r")[:, None] * uncertain[:, :ages])[owner, :, None]
            factor *= sd
            factor -= sd**2 / 2
            numbers[:, :ages] *= np.exp(factor, out=factor)
        return numbers

    def _recruitment_luck(self) -> Floats:
        """(year, row) multipliers of expected recruitment."""
        years = len(self.setup.years)
        sd = self.schedule.values("recruitment_sd", self._by_row("sigma_r"))
        normal = self.noise.normal("recruitment", years)
        luck = self._padded_rows(years)
        by_om = luck[:, : self.rows].reshape(years, *self.shape)
        np.multiply(sd, self.schedule.deviations(normal, "recruitment_autocorrelation"), out=by_om)
        if not self.noise.deterministic:
            by_om -= sd**2 / 2
        np.exp(luck, out=luck)
        if "recruitment_multiplier" in self.schedule:
            by_om *= self.schedule.values("recruitment_multiplier", 1.0)
        return luck

    def _cpue_observer(self) -> CpueObserver:
        fleet = self.models[0].index_fleet
        depredation = np.array([[model.depredation[fleet]] for model in self.models])
        catchability = self._by_row("catchability") * self._by_row("cpue_bias")
        return CpueObserver(
            self.setup,
            self.schedule,
            catchability=catchability / self.schedule.values("depredation", depredation),
            sd=self._by_row("cpue_sd"),
            last_biomass=self._by_row("last_index_biomass"),
        )

    def _parameters_by_year(self) -> list[kernel.Parameters]:
        years = len(self.setup.years)
        tables = {
            name: self.schedule.values(name, np.nan)[..., 0]
            for name in _CHANGE_PARAMETERS
            if name in self.schedule
        }
        if not tables:
            return [self._parameters({})] * years
        return [
            self._parameters({name: self._om_by_set(table[step]) for name, table in tables.items()})
            for step in range(years)
        ]

    def _parameters(self, changes: Mapping[str, Floats]) -> kernel.Parameters:
        """One year's parameters, given the trials' settings (set,), NaN where there is none."""

        def changed(name: str, values: Floats | float) -> Floats:
            if name not in changes:
                return np.asarray(values)
            return np.where(np.isnan(changes[name]), values, changes[name])

        def by_fleet(name: str) -> Floats:
            return self._om_by_set([getattr(model, name) for model in self.models])

        first = self.models[0]
        mass, selectivity = self._by_set("mass"), self._by_set("selectivity")
        if "selectivity_shift" in changes:
            selectivity = _shifted(selectivity, changed("selectivity_shift", 0.0))
        tac_share, fixed, depredation = map(by_fleet, ("tac_share", "fixed_catch", "depredation"))
        # The same fleets in every year, because the kernel's working space is made only once.
        in_use = (tac_share + fixed).sum(axis=0) > 0
        in_use[-1] |= "illegal_catch" in changes
        fishing = np.flatnonzero(in_use)
        fixed[:, -1] = changed("illegal_catch", fixed[:, -1])
        legal = first.legal > 0
        depredation[:, legal] = changed("depredation", depredation[:, legal].T).T
        mortality = changed("natural_mortality", self._by_set("natural_mortality"))
        timing = np.empty((len(mass), 3))
        timing[:, 0], timing[:, 1], timing[:, 2] = index_timing(
            first.index_timing or "before_catch", mortality, self.cycle
        )
        index_position = in_use[: first.index_fleet].sum() if in_use[first.index_fleet] else -1
        releases = self._om_by_set([model.tag_releases or 0.0 for model in self.models])
        return kernel.parameters(
            self.cycle,
            r0=self._by_set("r0"),
            k_sp=self._by_set("k_sp"),
            steepness=self._by_set("steepness"),
            natural_mortality=mortality,
            mass=mass,
            spawning_mass=mass * self._by_set("maturity"),
            selectivity=selectivity.take(fishing, axis=1),
            depredation=depredation.take(fishing, axis=1),
            tac_share=tac_share.take(fishing, axis=1),
            fixed_catch=fixed.take(fishing, axis=1),
            legal=by_fleet("legal").take(fishing, axis=1),
            index_fleet=np.full(len(mass), index_position, dtype=float),
            index_mass=mass * selectivity[:, first.index_fleet],
            index_timing=timing,
            measured_length=self._by_set("measured_length"),
            tag_releases=releases * changed("tag_release_multiplier", 1.0),
            tag_loss=self._by_set("tag_loss"),
            tag_reporting=self._by_set("tag_reporting"),
        )


def _shifted(selectivity: Floats, years: Floats) -> Floats:
    """(set, fleet, age) moved to older ages by `years` (set,), interpolating between ages."""
    last = selectivity.shape[-1] - 1
    source = np.clip(np.arange(last + 1) - years[:, None, None], 0, last)
    lower = source.astype(np.int64)
    below = np.take_along_axis(selectivity, lower, axis=-1)
    above = np.take_along_axis(selectivity, np.minimum(lower + 1, last), axis=-1)
    return below + (source - lower) * (above - below)
