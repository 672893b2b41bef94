"""Operating models that are projected together, under each procedure in turn."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import cast

import numpy as np

from mse.engine.controls import Fleets, NotFollowed
from mse.engine.declared import further_variables, setup_of
from mse.engine.failures import Controlled, Failure, Fallback, Incidents, RuleFailure
from mse.engine.loop import closed_loop
from mse.engine.past import OwnPast
from mse.engine.perfect_information import NEEDS, Foresight
from mse.engine.plan import MAX_RELEASES, Plan, calendar_of, made_by_the_loop
from mse.engine.random_numbers import Streams
from mse.engine.rule_units import output_taken_for_mass
from mse.engine.stages import Stages, Started, Year
from operating_models.implementation_error import implementation_settings, with_implementation
from operating_models.interface import Advance, OperatingModel, by_replicate
from operating_models.observation.assessment_error import BiomassObserver
from operating_models.population.age_structured import structure_of
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, notify
from operating_models.variables import (
    CONTROLS,
    ESTIMATES,
    ESTIMATES_AT_AGE,
    NUMBERS_AT_AGE,
    RECAPTURES_PREFIX,
    from_source,
    kind_of,
)
from procedures.errors import SeriesNeeded
from procedures.estimators.interface import StandIn
from procedures.interface import BEFORE_LIMITS
from procedures.logbook import Logbook
from procedures.observations import (
    BIOMASS_WITH_ERROR,
    FORECAST_BIOLOGY,
    NUMBERS_WITH_ERROR,
    REAL_LENGTH,
    TRUTH,
)
from procedures.runtime.interrupts import heeding_interrupts
from procedures.runtime.random_numbers import Source

# The loop makes these from what the OMs simulate.
_MADE = {*CONTROLS, *ESTIMATES_AT_AGE, BIOMASS_WITH_ERROR, NUMBERS_WITH_ERROR, FORECAST_BIOLOGY}
_AT_AGE = frozenset({*ESTIMATES_AT_AGE, BIOMASS_WITH_ERROR, NUMBERS_WITH_ERROR})


class Batch:
    def __init__(self, plan: Plan, models: Sequence[OperatingModel], noise: Streams) -> None:
        self.plan, self.models, self.noise = plan, models, noise
        self.on_request = frozenset(models[0].variables_on_request(plan.years.tolist()))
        self.of_the_loop = {"tac", *made_by_the_loop(plan.fishery, plan.models)}
        self.available = models[0].variables | self.on_request | self.of_the_loop
        self.available |= further_variables(models[0], plan.fishery)
        self.fleets = Fleets(plan.fishery, models, len(plan.years), noise.replicates)
        setup = setup_of(plan.fishery, plan.years, frozenset(), noise)
        self.past = OwnPast(plan.fishery, models, setup)
        self.anchored = [model.name for model in models if model.provenance.get("anchored")]
        self.calendar = calendar_of(plan.fishery, has_real_lengths=not self.anchored)
        self.is_imperfect = "reported_catch" in self.of_the_loop or bool(
            implementation_settings(plan.fishery, models)
        )
        self._starters: dict[frozenset[str], Callable[[], Advance]] = {}

    def run_or_blame(self, name: str, target: dict[str, Floats]) -> Incidents:
        """Fill `target` (OM, replicate, year). If the rule fails, find under which OMs."""
        try:
            with heeding_interrupts():
                counts, control = self._run(name, target)
        except SeriesNeeded as need:
            why_not = self._why_not(need.series)
            raise InputError(f"procedure {name} needs {need.series}, {why_not}") from None
        except NotFollowed as error:
            raise InputError(f"procedure {name} {error}") from None
        except RuleFailure as failure:
            blamed = Incidents()
            for om, model in enumerate(self.models if len(self.models) > 1 else ()):
                alone = {variable: array[om : om + 1] for variable, array in target.items()}
                blamed += Batch(self.plan, [model], self.noise).run_or_blame(name, alone)
            everywhere = [Failure(name, m.name, failure.year, failure.cause) for m in self.models]
            return blamed if blamed.failures else Incidents(everywhere)
        pairs = zip(self.models, counts.tolist(), strict=True)
        fallbacks = [Fallback(name, model.name, int(n)) for model, n in pairs if n]
        if control.startswith("f_set"):
            notify("A rule sets the true F, as no manager could, so it is only a reference.")
        return Incidents([], fallbacks, [] if control == "tac" else [Controlled(name, control)])

    def _to_supply(self, name: str, series: str) -> set[str]:
        """What to simulate for a procedure that reads `series`."""
        if index := self.plan.fishery.ended.get(series):
            notify(f"Procedure {name} reads the index {index}, which has ended.")
        elif series.startswith(RECAPTURES_PREFIX) and self.on_request:
            if len(self.on_request) > MAX_RELEASES:
                raise InputError(f"procedure {name} follows over {MAX_RELEASES} years of release")
            return {series, *self.on_request}
        elif series == FORECAST_BIOLOGY:
            if not self.plan.fishery.fbar_ages:
                raise InputError(f"procedure {name} forecasts F at age, so give fbar_ages")
        elif series not in self.available:
            raise SeriesNeeded(series)
        elif series in ESTIMATES_AT_AGE:
            return set(_AT_AGE)
        return {series, BIOMASS_WITH_ERROR} if series in ESTIMATES else {series}

    def _why_not(self, series: str) -> str:
        if series == REAL_LENGTH:
            return (
                f"but operating model {self.anchored[0]} was anchored, so the level of its "
                "lengths means nothing. Use the relative mean_length."
            )
        if series in (*ESTIMATES, *ESTIMATES_AT_AGE) and not self.plan.fishery.assessment:
            return "so declare its error: [assessment] in a study, or stock.with_assessment"
        if series in ESTIMATES_AT_AGE:
            structure, name = structure_of(self.models[0]), self.models[0].name
            cause = "lacks some of the other OMs' ages" if structure else "has no ages"
            if structure and not structure.ages_as_the_year_ends:
                cause = "has fish that get older within the year"
            return f"but {name} {cause}. ices_msy can do without, given natural_mortality."
        if series == TRUTH:
            return "which only the reference rules may see"
        return f"which operating model {self.models[0].name} cannot simulate"

    def _start(self, name: str, series: frozenset[str], control: str) -> Started:
        plan, fishery, models, noise = self.plan, self.plan.fishery, self.models, self.noise
        simulated = series | (self.available & set(plan.variables)) | {"spawning_biomass", "catch"}
        simulated = simulated - _MADE | {control}
        if NUMBERS_WITH_ERROR in series:
            simulated |= {NUMBERS_AT_AGE}
        truth = None
        if plan.procedures[name].rule_name == "true_fmsy" and plan.procedures[name].is_reference:
            ahead = Foresight(self._starter(simulated | NEEDS), self._harvest_rate_msy(name))
            advance, truth = cast(Advance, ahead.advance), ahead.tac
        else:
            advance = self._starter(simulated)()
        if self.is_imperfect:
            advance = with_implementation(advance, fishery, models, plan.years, noise)
        if not (fishery.assessment and BIOMASS_WITH_ERROR in series):
            return Started(advance, truth, None, None)
        past, future = fishery.first_year - fishery.data_from, len(plan.years)
        observer = BiomassObserver(fishery.assessment, models, past, future, noise)
        return Started(
            advance, truth, observer, StandIn(observer.unfished, NUMBERS_WITH_ERROR in series)
        )

    def _open(self, name: str) -> tuple[Stages, Logbook]:
        """Simulate only what the output needs, until the rule asks for more."""
        plan, fishery = self.plan, self.plan.fishery
        wanted = self.available & {"tac", "cpue", *plan.variables}
        series = wanted & {*fishery.observable, "tac_by_fleet"}
        if from_source(wanted, "estimate"):
            series |= _AT_AGE if wanted.intersection(ESTIMATES_AT_AGE) else {BIOMASS_WITH_ERROR}
        stages = Stages(partial(self._start, name), fishery, plan.years, self.fleets, self.past)

        def truth(multiple: float) -> Floats:
            if stages.started.truth is None:
                raise SeriesNeeded(TRUTH)
            return stages.started.truth(multiple)

        logbook = Logbook(
            self.calendar,
            (),
            fishery.records,
            simulated_from=fishery.first_year,
            final_year=plan.final_year,
            replicates=len(self.models) * self.noise.replicates,
            random=self._rules_numbers,
            truth=truth,
            supply=lambda book, wanted: stages.widen(self._to_supply(name, wanted), book),
        )
        stages.widen(series, logbook)
        return stages, logbook

    def _starter(self, simulated: frozenset[str]) -> Callable[[], Advance]:
        if (simulated := simulated - self.of_the_loop) not in self._starters:
            setup = setup_of(self.plan.fishery, self.plan.years, simulated, self.noise)
            self._starters[simulated] = self.models[0].prepare(self.models, setup)
        return self._starters[simulated]

    def _harvest_rate_msy(self, name: str) -> Floats:
        """(row,)"""
        rates = []
        for model in self.models:
            if model.harvest_rate_msy is None or not model.variables >= NEEDS:
                raise InputError(f"procedure {name} needs F_MSY, which {model.name} does not give")
            rates.append(model.harvest_rate_msy[model.draws(self.noise)])
        return np.concatenate(rates)

    @cached_property
    def _rules_numbers(self) -> Source:
        """The same under every OM. A rule for one replicate asks for each stream many times."""
        noise, oms = self.noise, len(self.models)
        return lru_cache(8)(lambda stream, count: np.tile(noise.draw(stream, count), oms))

    def _require_tac_in_mass(self, tac: Floats, year: int) -> None:
        if cause := output_taken_for_mass(tac.max(), self.plan.fishery, self.models):
            raise RuleFailure(year, cause)

    def _run(self, name: str, target: dict[str, Floats]) -> tuple[Floats, str]:
        """Gives the fallbacks by OM, and the series of the rule's decisions."""
        procedure, shape = self.plan.procedures[name], (len(self.models), self.noise.replicates)
        (stages, logbook), fishery = self._open(name), self.plan.fishery
        # The test suite checks the built-in rules; others are checked here, on the first block.
        check = self.noise.first == 0 and not procedure.is_built_in
        # Built-in rules had their units checked by their settings, and a tuning may take them far.
        may_mistake_units = fishery.spawning_unit and not procedure.is_built_in
        working: dict[str, Floats] | None = {} if may_mistake_units else None
        years = closed_loop(procedure, stages, logbook, check, working)
        k_sp = by_replicate(self.models, [model.k_sp for model in self.models], self.noise)
        kept = {variable: target[variable] for variable in target.keys() & self.available}
        if "depletion" in target:  # if biomass itself is not kept, this array holds it meanwhile
            kept.setdefault("spawning_biomass", target["depletion"])
        by_year = {v: array.transpose(2, 0, 1, *range(3, array.ndim)) for v, array in kept.items()}
        further = {v: by_year.pop(v) for v in kept if kind_of(v).dimension or v in CONTROLS[1:]}
        for step, outcome in enumerate(years):
            outcome.setdefault("tac", outcome["catch"])  # there is none under an effort or an F
            for variable, array in by_year.items():
                array[step] = outcome[variable].reshape(shape)
            for variable, array in further.items():
                array[step] = self._further(variable, outcome, array.shape[1:])
            if working:
                if BEFORE_LIMITS in working and "biomass_estimate" in logbook.fetched:
                    self._require_tac_in_mass(working[BEFORE_LIMITS], fishery.first_year + step)
                working.clear()
        if "depletion" in target:
            np.divide(kept["spawning_biomass"], k_sp[..., None], out=target["depletion"])
        for variable in target.keys() - self.available - {"depletion"}:
            target[variable][:] = np.nan
        return logbook.fallbacks.reshape(shape).sum(axis=1), stages.control

    def _further(self, variable: str, outcome: Year, shape: tuple[int, ...]) -> Floats | float:
        if variable not in outcome:  # a control that the rule does not set
            return np.nan
        is_by_part = kind_of(variable).source == "truth"
        values = outcome[variable]
        return (self.fleets.in_the_run(variable, values) if is_by_part else values).reshape(shape)
