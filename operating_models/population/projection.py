"""Feeds the kernel: lays out populations and their noise, and runs their years."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from operating_models.interface import Advance, Fishing, Setup, Undoable
from operating_models.observation.indices import by_row
from operating_models.population.kernel import tables
from operating_models.population.kernel import year as kernel
from operating_models.population.kernel.lanes import LANES
from operating_models.population.kernel.tables import aligned_empty, aligned_zeros
from operating_models.population.kernel.vectors import deal_draws
from operating_models.population.observing import Observer
from operating_models.population.process_error import (
    RESIDUALS,
    put_residuals,
    regimes,
    survival_errors,
)
from operating_models.population.program import Member, stacked
from operating_models.population.tagging import Releases
from operating_models.population.tallies import Tallies, mean_f, mean_f_by_fleet
from operating_models.support.arrays import Floats, Integers
from operating_models.trials import Schedule

MAX_PASSES, SETTLED = 100, 1e-10
MAX_F_PASSES, F_TOLERANCE = 40, 1e-10
_TOTALS = {
    "recruitment": tables.RECRUITS,
    "exploitable_biomass": tables.EXPLOITABLE,
    "catch": tables.LANDED,
    "removals": tables.REMOVALS,
    "spawning_biomass": tables.FIRST_STOCK,
}


def _saved(state: tables.State) -> Callable[[], None]:
    """A function that puts the state back as it is now."""
    saved = [(each, each.copy()) for each in (state.numbers, state.spawners, state.tagged)]

    def restore() -> None:
        for array, before in saved:
            array[:] = before

    return restore


def _advance_until_settled(
    arguments: tuple[Any, ...], state: tables.State, guessed: np.ndarray
) -> None:
    """Run a year again until its recruits come from the spawners that its own fishing leaves.

    A lane that has settled keeps its guess, so that its result does not depend on its neighbours.
    """
    restore, parents = _saved(state), state.spawners[:, :, 0]
    for _ in range(MAX_PASSES):
        guess = parents.copy()
        kernel.advance(*arguments)
        unsettled = guessed & (np.abs(parents - guess) > SETTLED * parents)
        if not unsettled.any():
            return
        guess = np.where(unsettled, parents, guess)
        restore()
        parents[:] = guess
    kernel.advance(*arguments)


def _reach_f(mean_f_under: Callable[[Floats], Floats], wanted: Floats) -> None:
    """Try rates until they give the `wanted` mean F, (row,) or (fleet, row), or a limit binds.

    The last rates tried are the answer. A row that has settled keeps its own from then on.
    """
    others = mean_f_under(np.zeros(wanted.shape))  # fishing that no control reaches
    needed = np.maximum(wanted - others, 0)
    rates, power, before = np.minimum(needed, 0.1), np.ones(wanted.shape), np.zeros(wanted.shape)
    for _ in range(MAX_F_PASSES):
        found = np.maximum(mean_f_under(rates) - others, 1e-300)
        miss = np.log(np.where(needed > 0, np.clip(needed / found, 1e-3, 1e3), 1))
        is_off = np.atleast_2d(np.abs(miss * needed) > F_TOLERANCE).any(axis=0)
        if not is_off.any():
            return
        # F is nearly in proportion to the rates, but a pulse's overshoots, and so is damped.
        power = np.where(miss * before < 0, power * before / (before - miss + 1e-300), power)
        rates, before = np.minimum(rates * np.exp(is_off * power * miss), 1e6), miss


class KernelRun:
    """All that the procedures share in one block of OMs and replicates. Rows run OM by OM."""

    def __init__(self, members: Sequence[Member], setup: Setup) -> None:
        self.members = members
        self.populations, self.programs, self.draws, trials, *_ = zip(*members, strict=True)
        self.first, self.setup, self.noise = self.populations[0], setup, setup.noise
        self.schedule, self.years = Schedule(trials, setup.years), len(setup.years)
        self.shape = len(members), self.noise.replicates
        self.rows, self.tiles_per_om = math.prod(self.shape), math.ceil(self.shape[1] / LANES)
        self.padded_rows = (math.ceil(self.rows / LANES) + 1) * LANES  # the kernel needs spares
        om, part = np.divmod(np.arange(len(members) * self.tiles_per_om), self.tiles_per_om)
        self.tiles = np.column_stack([om, om * self.shape[1] + part * LANES])

        self.tables, self.tallies = stacked(self.programs), Tallies(self.first, setup)
        self.own = self._in_lanes([program.by_draw for program in self.programs])
        self.releases = Releases(self.first, setup)
        self.guesses_parents = self._guesses_parents()
        self.first_numbers, self.recruitment_deviation = (
            self._first_numbers(),
            self._recruitment_deviations(),
        )
        self.first_spawners, self.first_tagged = self._first_spawners(), self._first_tagged()
        self.observer = Observer(
            self.populations, self.draws, self.schedule, setup, self.releases, self.tallies
        )

    def start(self) -> Advance:
        advance, state, _ = self.start_open()

        def tried(step: int, catch: Floats | Fishing) -> Mapping[str, Floats]:
            restore = _saved(state)
            year = advance(step, catch)
            restore()
            return year

        return Undoable(advance, tried)

    def start_open(self) -> tuple[Advance, tables.State, Floats]:
        """Also gives the kernel's state and its totals (total, row), which each year rewrites."""
        stocks, releases = len(self.first.recruitment), self.releases
        first_tally = tables.FIRST_STOCK + stocks + len(self.first.indices)
        totals = first_tally + self.tallies.count + releases.count
        state, outputs = self._state(totals), aligned_zeros(totals, self.padded_rows)
        controls = aligned_zeros(1 + len(self.first.legal_fleets), self.padded_rows)
        found, by_fleet = outputs[:, : self.rows], controls[1:, : self.rows]
        year = {name: found[total] for name, total in _TOTALS.items()}
        overcatch = self.schedule.values("catch_multiplier", 1.0)
        observe = self.observer.watching(outputs, state)
        sampled = self.observer.samples_the_catch
        ages, last_row = len(self.first.ages), self.tables.years.shape[1] - 1
        survival_varies = "survival_sd" in self.schedule
        is_resampled = any(member.offsets is not None for member in self.members)

        def run_kernel(step: int, program: tables.Tables) -> None:
            layout = min(step, last_row), ages, releases.so_far(step), sampled
            own = state._replace(own=self._resampled(step)) if is_resampled else state
            arguments = program, own, *layout, controls, self.recruitment_deviation[step], outputs
            if self.guesses_parents is None:
                kernel.advance(*arguments)
            else:
                _advance_until_settled(arguments, state, self.guesses_parents)

        def steer(step: int, fishing: Fishing) -> None:
            program, wanted = stacked(self.programs, is_steered=True), fishing.value.T
            if not fishing.control.startswith("f_set"):
                by_fleet[:] = wanted
                return run_kernel(step, program)
            restore, tallied = _saved(state), found[first_tally:]

            def mean_f_under(rates: Floats) -> Floats:
                restore()
                by_fleet[:] = rates
                run_kernel(step, program)
                survivors = self.tallies.read("survivors", tallied)
                if wanted.ndim == 1:
                    return mean_f(survivors)
                return mean_f_by_fleet(survivors, self.tallies.read("deaths", tallied))

            _reach_f(mean_f_under, wanted)

        def advance(step: int, catch: Floats | Fishing) -> Mapping[str, Floats]:
            value = catch.value if isinstance(catch, Fishing) else catch
            if overcatch.ndim:
                value = (value.T * np.broadcast_to(overcatch[step], self.shape).ravel()).T
            if isinstance(catch, Fishing):
                steer(step, catch._replace(value=value))
            else:
                controls[0, : self.rows] = value
                run_kernel(step, self.tables)
            if survival_varies:
                self._vary_survival(step, state.numbers)
            if stocks > 1:
                year["spawning_biomass"] = found[tables.FIRST_STOCK :][:stocks].sum(axis=0)
            observe(step, year)
            return year

        return advance, state, found

    def _resampled(self, step: int) -> Floats:
        draws = [m.draws if m.offsets is None else m.draws + m.offsets[step] for m in self.members]
        return self._in_lanes([program.by_draw for program in self.programs], draws)

    def _vary_survival(self, step: int, numbers: Floats) -> None:
        (groups, ages), year = self.first.shape, int(self.setup.years[step])
        errors = np.ones((self.shape[0], ages, self.tiles_per_om * LANES))
        errors[..., : self.shape[1]] = survival_errors(self.schedule, step, year, ages, self.noise)
        by_tile = errors.reshape(self.shape[0], 1, ages, -1, LANES).transpose(0, 3, 1, 2, 4)
        numbers.reshape(self.shape[0], -1, groups, ages, LANES)[:] *= by_tile

    def _state(self, totals: int) -> tables.State:
        tiles, cells, _ = self.first_numbers.shape
        numbers = aligned_empty(*self.first_numbers.shape)
        spawners = aligned_empty(*self.first_spawners.shape)
        numbers[:], spawners[:] = self.first_numbers, self.first_spawners
        tagged = aligned_empty(tiles, self.releases.count, cells, LANES)
        past = self.first_tagged.shape[1]
        tagged[:, :past], tagged[:, past:] = self.first_tagged, 0
        seasons = self.tables.mortalities
        gears = int((seasons["end_gear"] - seasons["first_gear"]).max())
        work = (
            aligned_empty(4, cells, LANES),
            aligned_empty(4, gears, LANES),
            aligned_empty(totals, LANES),
        )
        return tables.State(self.tiles, self.own, numbers, tagged, spawners, *work)

    def _in_lanes(self, by_draw: Sequence[Floats], followed: Sequence[Integers] = ()) -> Floats:
        """(tile, value, lane) from each OM's (draw, value)."""
        lanes = aligned_empty(len(self.tiles), max(each.shape[1] for each in by_draw), LANES)
        by_om = lanes.reshape(len(by_draw), self.tiles_per_om, *lanes.shape[1:])
        if all(each.shape == (1, lanes.shape[1]) for each in by_draw):
            by_om[:] = np.concatenate(by_draw)[:, None, :, None]
            return lanes
        for own, values, draws in zip(by_om, by_draw, followed or self.draws, strict=True):
            by_lane = np.resize(draws * (len(values) > 1), len(own) * LANES)
            deal_draws(np.ascontiguousarray(values), by_lane, own)
        return lanes

    def _by_cell(self, values: Floats) -> Floats:
        """(draw, value) from (draw, ..., group or 1, age or 1)."""
        if values.shape[-2:] != self.first.shape:
            values = np.broadcast_to(values, (*values.shape[:-2], *self.first.shape))
        return values.reshape(len(values), -1)

    def _first_numbers(self) -> Floats:
        """(tile, cell, lane) with the year classes that the fit could not see drawn afresh."""
        numbers = self._in_lanes([self._by_cell(each.numbers) for each in self.populations])
        groups, ages = self.first.shape
        sds = [
            self._by_cell(each.uncertainty).reshape(-1, groups, ages) for each in self.populations
        ]
        uncertain = np.flatnonzero(np.concatenate(sds).any(axis=(0, 1)))
        if len(uncertain) and not self.noise.deterministic:
            young = uncertain[-1] + 1
            normal = self.noise.normal("initial_numbers", young)
            padded = np.concatenate([normal, np.zeros((young, LANES))], axis=1)
            windows = sliding_window_view(padded, LANES, axis=1).transpose(1, 0, 2)
            sd = self._in_lanes([each[..., :young].reshape(len(each), -1) for each in sds])
            sd = sd.reshape(self.shape[0], self.tiles_per_om, groups, young, LANES)
            factor = sd * (windows[: self.shape[1] : LANES, None] - sd / 2)
            numbers.reshape(*sd.shape[:3], ages, LANES)[..., :young, :] *= np.exp(
                factor, out=factor
            )
        return numbers

    def _guesses_parents(self) -> np.ndarray | None:
        """(tile, stock, 1) where recruits join before the spawning that sets their number."""
        stocks = range(len(self.first.recruitment))
        by_om = np.array(
            [[each.recruits_before_spawning(n) for n in stocks] for each in self.populations]
        )
        return by_om[self.tiles[:, 0], :, None] if by_om.any() else None

    def _first_spawners(self) -> Floats:
        """(tile, stock, years ago, lane)"""
        stocks = len(self.first.recruitment)
        lag = max(curve.lag for each in self.populations for curve in each.recruitment)
        if self.guesses_parents is not None:
            lag = max(lag, 1)
        spawners = np.zeros((len(self.tiles), stocks, lag, LANES))
        for stock in range(stocks if lag else 0):
            past = self._in_lanes(
                [each.recruitment[stock].past_output[:, :lag] for each in self.populations]
            )
            spawners[:, stock, : past.shape[1]] = past
        return spawners

    def _first_tagged(self) -> Floats:
        """(tile, release, cell, lane)"""
        shape = len(self.tiles), -1, *self.first_numbers.shape[1:]
        if not self.releases.count:
            return np.zeros((shape[0], 0, *shape[2:]))
        at_large = [self.releases.at_large(each.tags) for each in self.populations]
        return self._in_lanes([self._by_cell(each) for each in at_large]).reshape(shape)

    def _recruitment_deviations(self) -> Floats:
        """(year, stock, row) multipliers of expected recruitment."""
        recruitment_deviation = aligned_zeros(
            self.years, len(self.first.recruitment), self.padded_rows
        )
        for stock in range(recruitment_deviation.shape[1]):
            by_om = recruitment_deviation[:, stock, : self.rows].reshape(self.years, *self.shape)
            curves = [each.recruitment[stock] for each in self.populations]
            sigma, persistence, shared, multiplier = (
                by_row([getattr(curve, name) for curve in curves], self.draws, self.years)
                for name in ("sigma", "autocorrelation", "correlation", "multiplier")
            )
            last = [
                np.full((1, 1), np.nan) if c.last_deviation is None else c.last_deviation[:, None]
                for c in curves
            ]
            start = by_row(last, self.draws, 1)[0] / np.maximum(sigma[0], 1e-300)
            normal = self.noise.normal(
                f"recruitment {stock}" if stock else "recruitment", self.years
            )
            if shared.any():
                of_first = self.noise.normal("recruitment", self.years)[:, None]
                normal = shared * of_first + np.sqrt(1 - shared**2) * normal[:, None]
            setting = "recruitment_autocorrelation"
            deviations = self.schedule.deviations(normal, setting, persistence, start)
            sd = self.schedule.values("recruitment_sd", sigma)
            np.multiply(sd, deviations, out=by_om)
            usual = np.array([[curve.bias_correction] for curve in curves], dtype=float)
            correction = sd**2 / 2 * self.schedule.values("recruitment_bias_correction", usual)
            if not self.noise.deterministic:
                by_om -= correction
            elif not np.isnan(
                start
            ).all():  # the mean, given the part of the variance that is known
                rho = np.broadcast_to(self.schedule.values(setting, persistence), by_om.shape)
                by_om -= correction * np.cumprod(rho**2, axis=0) * ~np.isnan(start)
            np.exp(recruitment_deviation[:, stock], out=recruitment_deviation[:, stock])
            self._resample_and_switch(by_om, stock)
            multiplier = multiplier * self.schedule.values("recruitment_multiplier", 1.0)
            if (multiplier != 1).any():
                by_om *= multiplier
        return recruitment_deviation

    def _resample_and_switch(self, factors: Floats, stock: int) -> None:
        """Changes one stock's multipliers of recruitment (year, OM, replicate)."""
        years, noise = self.setup.years, self.noise
        if RESIDUALS in self.schedule:
            for om, (*_, draws, trials, past, _) in enumerate(self.members):
                if past:
                    put_residuals(factors[:, om], past, stock, draws, trials, years, noise)
        if "recruitment_regimes" in self.schedule:
            for om, member in enumerate(self.members):
                factors[:, om] *= regimes(member.trials, years, noise)
