"""What an age-structured OM can tell beyond its totals: its parts, its past and its mean F."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from operating_models.interface import Fishing, Setup
from operating_models.population import process_error
from operating_models.population.changes import under_trials
from operating_models.population.checks import require_sound_past
from operating_models.population.description import Age, FittedPast, Population
from operating_models.population.program import Member, Steering, compile_program
from operating_models.population.tallies import (
    BIOLOGY_AT_AGE,
    GEAR_RATES,
    Tallies,
    mortality_between,
    tallied_among,
)
from operating_models.sample_design import SampleDesign
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, located, require_known
from operating_models.support.parts import for_years, in_year
from operating_models.support.settings_file import Span
from operating_models.trials import Trial
from operating_models.variables import CONTROLS, NUMBERS_AT_AGE

NO_PAST = "it does not keep its fitted past. Import or condition it again."
MAX_REPLAYED = 5e9  # bytes of its past times draws, beyond which figures do without its parts
SMALL_CATCH = 1e-7  # of the fish in the sea


@dataclass(frozen=True, eq=False)
class Structure:
    population: Population
    past: FittedPast | None
    trials: Sequence[Trial]
    draws: int
    harvest_rate_msy: Floats | None

    @cached_property
    def _known(self) -> dict[object, Any]:
        return {}

    @cached_property
    def members(self) -> dict[str, tuple[Any, ...]]:
        """By dimension."""
        population = self.population
        return {
            "fleet": population.legal_fleets,
            "stock": population.stock_names,
            "area": population.area_names,
            "age": tuple(population.ages.tolist()),
        }

    def member(self, setup: Setup, draws: Integers) -> Member:
        """Its part in a run of the kernel, compiled once for each kind of request."""
        trials = self._with(setup.process_error)
        resamples = any(trial.resample_biology or trial.resample_selectivity for trial in trials)
        resampling = None
        if resamples and not setup.noise.deterministic:
            resampling = process_error.Resampling(trials, self.draws)
        tallied = tallied_among(setup.variables)
        asked = tallied and (tallied, setup.fbar_ages, repr(setup.samples))
        if (key := ("program", asked, resampling and repr(setup.process_error))) not in self._known:
            population = self.population
            if resampling:
                population = resampling.widened(population, self._past().population)
            population = under_trials(population, self.trials)
            control = next((name for name in CONTROLS[1:] if name in setup.variables), "")
            steering = self._steering(control) if control else None
            program = compile_program(population, Tallies(population, setup), steering)
            self._known[key] = population, program
        offsets = resampling.offsets(setup.years, setup.noise) if resampling else None
        population, program = self._known[key]
        return Member(population, program, draws, trials, self.past, offsets)

    def _with(self, of_the_study: Trial | None) -> Sequence[Trial]:
        return (of_the_study, *self.trials) if of_the_study else self.trials

    def _past(self) -> FittedPast:
        """It is checked only now, because most runs never read it."""
        if self.past is None:
            raise InputError(NO_PAST)
        if "is sound" not in self._known:
            with located("its fitted past"):
                require_sound_past(self.past, self.population, self.draws)
            self._known["is sound"] = True
        return self.past

    def _steering(self, control: str) -> Steering:
        population, gears = self.population, self.population.gears
        if control.startswith("effort"):
            return Steering(True, dict(zip(population.places, self.last_rates.T, strict=True)))
        shares = np.array([gear.tac_share[0, -1] for gear in gears])
        if control.endswith("_by_fleet"):
            alike = np.array([[one.fleet == other.fleet for one in gears] for other in gears])
            shares = np.where(alike @ shares, shares, 1.0)
            shares /= alike @ shares
        if control == "tac_by_fleet":
            return Steering(False, dict(zip(population.places, shares[:, None], strict=True)))
        rates = self._rates_that_split(shares)
        return Steering(True, dict(zip(population.places, rates.T, strict=True)))

    def _rates_that_split(self, shares: Floats) -> Floats:
        """(draw, gear) the rates, 1 at most, that take these shares of a small catch."""
        from operating_models.population.tracing import traced  # Numba is slow to import

        steady = self.population.with_rows(lambda _, rows: rows[:, -1:])
        fish = np.median((steady.numbers * steady.gears[0].mass[:, 0]).sum(axis=(1, 2)))
        gears = [
            replace(gear, known_catch=SMALL_CATCH * fish * share * steady.follows_tac(gear))
            for gear, share in zip(steady.gears, shares, strict=True)
        ]
        steady = steady.with_gears([replace(gear, rate=np.nan) for gear in gears])
        rates = traced(steady, self.draws, 1, {GEAR_RATES})[GEAR_RATES][0]
        rates[rates > 0.1] = 0  # it has nothing to catch
        return rates / np.maximum(rates.max(axis=1, keepdims=True), 1e-300)

    @cached_property
    def last_rates(self) -> Floats:
        """(draw, gear) the harvest rates, or Fs, of the last fitted year: an effort of 1."""
        return self.replayed({GEAR_RATES})[GEAR_RATES][-1]

    @cached_property
    def fleets_with_effort(self) -> list[str]:
        """Those that follow the TAC and fished in the last fitted year, as far as is known."""
        population = self.population
        fleets = [gear.fleet for gear in population.gears if population.follows_tac(gear)]
        if not self.past:
            return fleets
        last = population.first_year - 1 - self.past.population.first_year
        return [
            gear.fleet
            for gear in self.past.population.gears
            if gear.fleet in fleets
            and any((in_year(rows, last) > 0).any() for rows in (gear.known_catch, gear.rate))
        ]

    def fleet_with_a_share_behind(self, variable: str) -> str:
        """The one whose CPUE this is, if it has a share of the TAC."""
        population = self.population
        fleets = [index.fleet for index in population.indices if index.variable == variable]
        sharing = (
            gear for gear in population.gears if gear.fleet in fleets and gear.tac_share.any()
        )
        return next((gear.fleet for gear in sharing if population.follows_tac(gear)), "")

    @cached_property
    def last_catch(self) -> Floats:
        return self.replayed({"catch"})["catch"][-1]

    @property
    def ages_as_the_year_ends(self) -> bool:
        """As a forecast at age assumes."""
        return isinstance(self.population.steps[-1], Age)

    @property
    def simulated_from(self) -> int | None:
        """The first year of its indices, if each replicate has a past of its own."""
        return self.past.simulated_from if self.past else None

    def replayed(
        self, names: set[str], like: Setup | None = None, draws: Integers | None = None
    ) -> dict[str, Floats]:
        """Its fitted past (year, draw, ...). With `draws`, each replicate gets its own data."""
        from operating_models.population.tracing import traced  # Numba is slow to import

        past = self._past()
        simulated = {index.name: index for index in self.population.indices}
        indices = [simulated.get(index.name, index) for index in past.population.indices]
        population = replace(past.population, indices=tuple(indices))
        years = self.population.first_year - population.first_year
        if like and draws is not None:
            like = replace(like, noise=_OfThePast(like.noise), first_projected=int(like.years[0]))
            return traced(population, draws, years, names, like, past.restarts)
        return traced(population, self.draws, years, names, like, past.restarts)

    def fitted_parts(self, names: set[str], setup: Setup) -> dict[str, Floats]:
        """(year, ...) the medians over its draws, or nothing if it does not keep its past."""
        if not (names and self.past) or self.past.bytes * self.draws > MAX_REPLAYED:
            return {}
        if (key := ("parts", frozenset(names), setup.fbar_ages)) not in self._known:
            found = self.replayed(names, setup)
            if "depletion_by_stock" in names:  # the past may have been given its recruits
                unfished = np.column_stack(np.broadcast_arrays(*self.population.unfished_by_stock))
                found["depletion_by_stock"] = found["spawning_biomass_by_stock"] / unfished
            self._known[key] = {name: np.median(found[name], axis=1) for name in names}
        return self._known[key]

    def tac_split(self, years: int) -> Floats:
        """(2, year, legal fleet): the fixed catches, which come first, and the shares."""
        population, fleets = self.population, self.population.legal_fleets
        split = np.zeros((2, years, len(fleets)))
        for gear in filter(population.follows_tac, population.gears):
            rows = [
                for_years(each, years).mean(axis=0) for each in (gear.fixed_catch, gear.tac_share)
            ]
            split[:, :, fleets.index(gear.fleet)] += rows
        return split

    def mean_f_at_msy(self, ages: Span) -> Floats:
        """(draw,) at the equilibrium whose harvest rate is that of the OM's MSY."""
        from operating_models.population.reference_points import mean_f_at  # SciPy is slow

        if self.harvest_rate_msy is None:
            return np.full(self.draws, np.nan)
        if (key := ("F at MSY", ages)) not in self._known:
            self._known[key] = mean_f_at(self.population, self.harvest_rate_msy, ages)
        return self._known[key]

    def forecast_biology(self, ages: Span) -> Floats:
        """(draw, 4, age): M, F over its mean, and the mass of catch and of spawning for each fish.

        They are those with which one group and Baranov's equation give the OM's own last year of
        parameters at F_MSY. An assessment knows nothing of a trial.
        """
        from operating_models.population.per_recruit import unfished_per_recruit
        from operating_models.population.tracing import traced

        if (key := ("forecast", ages)) in self._known:
            return self._known[key]
        steady = self.population.with_rows(lambda _, rows: rows[:, -1:])
        r0 = np.column_stack([np.resize(curve.r0, self.draws) for curve in steady.recruitment])
        per_recruit = unfished_per_recruit(steady, self.draws, 0)[0]
        steady = replace(steady, numbers=(per_recruit * r0[..., None, None]).sum(axis=1))
        at_msy = np.nan_to_num(self.mean_f_at_msy(ages), nan=0.1)
        calm = Setup(np.array([steady.first_year]), frozenset(), _OfThePast(None), ages)
        names = {BIOLOGY_AT_AGE, "f_set", "f_bar"}
        year = traced(
            steady,
            self.draws,
            1,
            names,
            calm,
            steering=self._steering("f_set"),
            fishing=Fishing("f_set", at_msy),
        )
        start, unfished, fished = np.moveaxis(year[BIOLOGY_AT_AGE][0], 1, 0)
        natural = mortality_between(start, unfished).sum(axis=1)
        fishing = mortality_between(unfished, fished).sum(axis=1)
        z, numbers = np.maximum(natural + fishing, 1e-300), start.max(axis=1) + 1e-300
        dead = numbers * fishing / z * -np.expm1(-z) + 1e-300
        masses = year["counted_at_age"][0] / dead, year["spawning_at_age"][0] / numbers
        selectivity = fishing / np.maximum(year["f_bar"][0][:, None], 1e-300)
        self._known[key] = np.stack([natural, selectivity, *masses], axis=1)
        return self._known[key]

    def past_numbers(self, recruits: Floats, draws: Integers) -> Floats:
        """(year, replicate, age) as `NUMBERS_AT_AGE`, for the years of `recruits` (year,)."""
        population = self.population
        numbers = np.full((len(recruits), self.draws, len(population.ages)), np.nan)
        numbers[:, :, 0] = recruits[:, None]
        if self.past:
            if NUMBERS_AT_AGE not in self._known:
                self._known[NUMBERS_AT_AGE] = self.replayed({NUMBERS_AT_AGE})[NUMBERS_AT_AGE]
            replayed = self._known[NUMBERS_AT_AGE][-len(recruits) :]
            numbers[-len(replayed) :] = replayed
        start = np.broadcast_to(population.numbers, (self.draws, *population.shape))
        numbers[-1, :, 1:] = start.sum(axis=1)[:, 1:]
        return numbers[:, draws]

    def resampling_doubts(self, of_the_study: Trial | None) -> Iterator[str]:
        if self.past:
            yield from process_error.shifts(self.past, self.population, self._with(of_the_study))

    # Each of these raises an InputError that says why the OM cannot do what is asked.

    def require_ages(self, ages: Span) -> None:
        own = self.population.ages
        if not own[0] <= ages[0] <= ages[1] <= own[-1]:
            raise InputError(f"its ages are {own[0]:g} to {own[-1]:g}")

    def require_sample(self, design: SampleDesign) -> None:
        population = self.population
        if design.fleet:
            require_known(design.fleet, population.legal_fleets, "legal fleet")
        else:
            names = [index.name for index in population.indices]
            require_known(design.index or "", names, "index, among those that have not ended,")
        described = [population]
        if design.simulate_past:
            with located("simulate_past"):
                described.append(self._past().population)
                self._require_fitted(design.simulate_past)
        for each in described if design.by == "length" else ():
            longest = max(rows.max() for rows in each.sampled_lengths(design.fleet, design.index))
            if not longest:
                raise InputError(
                    "it has no lengths at age. Import or condition it again, from a source that "
                    "has them. A life history needs mass_c, or a column of lengths."
                )
            if (edge := (design.bins or (0,))[:2][-1]) > longest * (
                1 + 3 * (design.length_cv or 0)
            ):
                raise InputError(
                    f"its oldest fish are {longest:.4g} long, so none would reach {edge:g}. Give "
                    "lengths in the stock's unit."
                )

    def require_process_error(self, of_the_study: Trial | None) -> None:
        trials = self._with(of_the_study)
        given = {name for trial in trials for name in trial.changes}
        for setting in (process_error.BIOLOGY, process_error.SELECTIVITY, process_error.RESIDUALS):
            for span in filter(None, (getattr(trial, setting) for trial in trials)):
                with located(setting):
                    self._require_fitted(span)
                    process_error.require_variation(self._past(), setting, span)
        lognormal = {"recruitment_sd", "recruitment_autocorrelation", "recruitment_bias_correction"}
        if process_error.RESIDUALS in given and (idle := sorted(given & lognormal)):
            raise InputError(f"{idle[0]} does not go with {process_error.RESIDUALS}")
        if "survival_correlation" in given and "survival_sd" not in given:
            raise InputError("survival_correlation does nothing without survival_sd")

    def _require_fitted(self, span: Span) -> None:
        first, last = self._past().population.first_year, self.population.first_year - 1
        if not first <= span[0] <= span[1] <= last:
            raise InputError(f"give years from {first} to {last}")

    def require_control(
        self, control: str, left_out: Sequence[str], fishing: Sequence[str]
    ) -> None:
        """A control by fleet has some fleets `left_out`, and some `fishing`."""
        population = self.population
        steered = [gear for gear in population.gears if population.follows_tac(gear)]
        for name in fishing:
            if not any(gear.fleet == name for gear in steered):
                raise InputError(f"the fleet {name} takes no control. Give it 0, or leave it out.")
        for gear in steered:
            if gear.fleet in left_out and (gear.tac_share.any() or gear.fixed_catch.any()):
                raise InputError(f"it gave nothing for the fleet {gear.fleet}. Give 0 to close it.")
        if control.startswith("effort"):
            self._past()
            fished = self.fleets_with_effort
            if (idle := [name for name in fishing if name not in fished]) or not fished:
                who = f"{idle[0]} did not fish. Give it 0" if idle else "there was no fishing"
                raise InputError(
                    f"an effort of 1 is that of {population.first_year - 1}, when {who}"
                )


@dataclass(frozen=True)
class _OfThePast:
    """Streams of its own, so that past data share no number with future ones."""

    noise: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.noise, name)

    def normal(self, stream: str, count: int) -> Floats:
        return self.noise.normal(f"past {stream}", count)

    def uniform(self, stream: str, count: int) -> Floats:
        return self.noise.uniform(f"past {stream}", count)

    def points(self, stream: str, count: int) -> Iterator[tuple[int, Floats]]:
        return self.noise.points(f"past {stream}", count)
