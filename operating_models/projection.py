"""Feeds the kernel: lays out age-structured OMs and their noise, and observes what comes out."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from operating_models import kernel
from operating_models.arrays import Floats, Integers
from operating_models.dynamics import index_timing
from operating_models.interface import Advance, Setup, by_replicate
from operating_models.observation import CpueObserver
from operating_models.trials import Schedule

if TYPE_CHECKING:
    from operating_models.age_structured import AgeStructured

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
        self.tiles, self.lanes = self._tiles()
        self.parameters = self._parameters_by_year()
        self.first_numbers = self._first_numbers()
        self.recruitment_luck = self._recruitment_luck()
        self.cpue = self._cpue_observer()
        years = len(setup.years)
        self.gaps = self.schedule.gaps() if "missing_years" in self.schedule else np.ones(years)
        if self.with_lengths:
            sd = np.array([[model.mean_length_sd] for model in models])
            error = self.noise.normal("mean_length", years)[:, None]
            self.length_error = np.exp(self.schedule.values("mean_length_sd", sd) * error)

    def start(self) -> Advance:
        state = kernel.State(
            self.tiles,
            numbers=self._fill_lanes(self.first_numbers),
            tagged=self._fill_lanes(self._by_tile("tagged")[:, : None if self.with_tags else 0]),
            spawners=self._fill_lanes(self._by_tile("past_spawners")),
        )
        _, fleets, ages = self.parameters[0].selectivity.shape
        scratch = kernel.scratch_for(fleets, ages, self.lanes)
        shape = len(self.models), self.noise.replicates
        outputs = np.empty((len(kernel.OUTPUTS), math.prod(shape)))
        year = dict(zip(kernel.OUTPUTS, outputs, strict=True))
        overcatch = self.schedule.values("catch_multiplier", 1.0)

        def advance(step: int, catch: Floats) -> Mapping[str, Floats]:
            if overcatch.ndim:
                catch = (catch.reshape(shape) * overcatch[step]).ravel()
            luck, extras = self.recruitment_luck[step], (self.with_lengths, self.with_tags)
            parameters = self.parameters[step]
            kernel.advance(parameters, self.cycle, state, scratch, catch, luck, *extras, outputs)
            year["cpue"] = self.cpue(step, year["index_biomass"])
            if self.with_lengths:
                lengths = outputs[kernel.MEAN_LENGTH].reshape(shape)
                lengths *= self.length_error[step] * self.gaps[step]
            if self.with_tags:
                counts = self._recaptures(step, outputs[kernel.RECAPTURES].reshape(shape), scratch)
                year["tag_recaptures"] = (counts * self.gaps[step]).ravel()
            return year

        return advance

    def _recaptures(self, step: int, expected: Floats, scratch: kernel.Scratch) -> Floats:
        if self.noise.deterministic:
            return expected
        years = len(self.setup.years)
        normal, uniform = self.noise.normal("tags", years), self.noise.uniform("tags", years)
        counts = np.empty_like(expected)
        kernel.poisson_quantiles(expected, normal[step], uniform[step], scratch.rows, counts)
        return counts

    def _tiles(self) -> tuple[Integers, int]:
        """Rows of (parameter set, first row, number of rows), and the lanes that a tile needs."""
        sets = len(self.models) * self.sets_per_om
        rows = self.noise.replicates // self.sets_per_om
        per_set = math.ceil(rows / kernel.MAX_LANES)
        lanes = 1 if rows == 1 else 8 * math.ceil(rows / per_set / 8)
        owner, part = np.divmod(np.arange(sets * per_set), per_set)
        first = part * lanes
        return np.column_stack(
            [owner, owner * rows + first, np.clip(rows - first, 0, lanes)]
        ), lanes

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
        filled = kernel.aligned_zeros(*values.shape[:2], self.lanes)
        filled[:] = values
        return filled

    def _first_numbers(self) -> Floats:
        """(tile, age, lane) with the year classes that the fit could not see drawn afresh."""
        numbers = self._fill_lanes(self._by_tile("numbers"))
        uncertain = self._om_by_set([model.uncertain_ages for model in self.models])
        ages = np.flatnonzero(uncertain.any(axis=0))
        if len(ages) and not self.noise.deterministic:
            owner, first = self.tiles[:, 0], self.tiles[:, 1]
            replicate = (first[:, None] + np.arange(self.lanes)) % self.noise.replicates
            normal = self.noise.normal("initial_numbers", ages[-1] + 1)[
                ages[:, None, None], replicate
            ]
            sd = (self._by_set("sigma_r")[:, None] * uncertain[:, ages])[owner].T[:, :, None]
            numbers[:, ages] *= np.exp(sd * normal - sd**2 / 2).transpose(1, 0, 2)
        return numbers

    def _recruitment_luck(self) -> Floats:
        """(year, row) multipliers of expected recruitment."""
        years = len(self.setup.years)
        sd = self.schedule.values("recruitment_sd", self._by_row("sigma_r"))
        normal = self.noise.normal("recruitment", years)
        luck = sd * self.schedule.deviations(normal, "recruitment_autocorrelation")
        if not self.noise.deterministic:
            luck -= sd**2 / 2
        np.exp(luck, out=luck)
        if "recruitment_multiplier" in self.schedule:
            luck *= self.schedule.values("recruitment_multiplier", 1.0)
        return luck.reshape(years, -1)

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
        fixed[:, -1] = changed("illegal_catch", fixed[:, -1])
        depredation[:, :-1] = changed("depredation", depredation[:, :-1].T).T
        fishing = np.flatnonzero((tac_share + fixed).any(axis=0))
        mortality = changed("natural_mortality", self._by_set("natural_mortality"))
        timing = np.empty((len(mass), 3))
        timing[:, 0], timing[:, 1], timing[:, 2] = index_timing(
            first.index_timing, mortality, self.cycle
        )
        releases = self._om_by_set([model.tag_releases or 0.0 for model in self.models])
        return kernel.Parameters(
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
