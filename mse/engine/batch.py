"""Operating models that are projected together, under each procedure in turn."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import cast

import numpy as np

from mse.engine.failures import Failure, Fallback, Incidents, RuleFailure
from mse.engine.loop import closed_loop
from mse.engine.perfect_information import NEEDS, Foresight
from mse.engine.plan import MAX_RELEASES, Plan, calendar_of, made_by_the_loop
from mse.engine.random_numbers import Streams
from mse.engine.rule_units import output_taken_for_mass
from mse.engine.stages import Stages, Started
from operating_models.implementation_error import implementation_settings, with_implementation
from operating_models.interface import Advance, OperatingModel, Setup, by_replicate
from operating_models.observation.assessment_error import BiomassObserver
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, notify
from operating_models.variables import ESTIMATES, RECAPTURES_PREFIX, from_source
from procedures.errors import SeriesNeeded
from procedures.estimators.interface import StandIn
from procedures.interface import BEFORE_LIMITS
from procedures.logbook import Logbook
from procedures.observations import BIOMASS_WITH_ERROR, REAL_LENGTH, TRUTH
from procedures.runtime.interrupts import heeding_interrupts
from procedures.runtime.random_numbers import Source


class Batch:
    def __init__(self, plan: Plan, models: Sequence[OperatingModel], noise: Streams) -> None:
        self.plan, self.models, self.noise = plan, models, noise
        self.on_request = frozenset(models[0].variables_on_request(plan.years.tolist()))
        self.of_the_loop = {"tac", *made_by_the_loop(plan.fishery, plan.models)}
        self.available = models[0].variables | self.on_request | self.of_the_loop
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
                counts = self._run(name, target).tolist()
        except SeriesNeeded as need:
            why_not = self._why_not(need.series)
            raise InputError(f"procedure {name} needs {need.series}, {why_not}") from None
        except RuleFailure as failure:
            blamed = Incidents()
            for om, model in enumerate(self.models if len(self.models) > 1 else ()):
                alone = {variable: array[om : om + 1] for variable, array in target.items()}
                blamed += Batch(self.plan, [model], self.noise).run_or_blame(name, alone)
            everywhere = [Failure(name, m.name, failure.year, failure.cause) for m in self.models]
            return blamed if blamed.failures else Incidents(everywhere)
        pairs = zip(self.models, counts, strict=True)
        return Incidents([], [Fallback(name, model.name, int(n)) for model, n in pairs if n])

    def _to_supply(self, name: str, series: str) -> set[str]:
        """What to simulate for a procedure that reads `series`."""
        if index := self.plan.fishery.ended.get(series):
            notify(f"Procedure {name} reads the index {index}, which has ended.")
        elif series.startswith(RECAPTURES_PREFIX) and self.on_request:
            if len(self.on_request) > MAX_RELEASES:
                raise InputError(f"procedure {name} follows over {MAX_RELEASES} years of release")
            return {series, *self.on_request}
        elif series not in self.available:
            raise SeriesNeeded(series)
        return {series, BIOMASS_WITH_ERROR} if series in ESTIMATES else {series}

    def _why_not(self, series: str) -> str:
        if series == REAL_LENGTH:
            return (
                f"but operating model {self.anchored[0]} was anchored, so the level of its "
                "lengths means nothing. Use the relative mean_length."
            )
        if series in ESTIMATES:
            return "so declare its error: [assessment] in a study, or stock.with_assessment"
        if series == TRUTH:
            return "which only the reference rules may see"
        return f"which operating model {self.models[0].name} cannot simulate"

    def _start(self, name: str, series: frozenset[str]) -> Started:
        plan, fishery, models, noise = self.plan, self.plan.fishery, self.models, self.noise
        simulated = series | (self.available & set(plan.variables)) | {"spawning_biomass", "catch"}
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
        return Started(advance, truth, observer, StandIn(observer.unfished))

    def _open(self, name: str) -> tuple[Stages, Logbook]:
        """Simulate only what the output needs, until the rule asks for more."""
        plan, fishery = self.plan, self.plan.fishery
        series = self.available & fishery.observable & {"tac", "cpue", *plan.variables}
        if from_source(plan.variables, "estimate"):
            series |= {BIOMASS_WITH_ERROR}
        stages = Stages(partial(self._start, name), fishery, plan.years)

        def truth(multiple: float) -> Floats:
            if stages.started.truth is None:
                raise SeriesNeeded(TRUTH)
            return stages.started.truth(multiple)

        logbook = Logbook(
            self.calendar,
            (),
            fishery.observed,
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
        if (simulated := simulated - self.of_the_loop - {BIOMASS_WITH_ERROR}) not in self._starters:
            setup = Setup(self.plan.years, simulated, self.noise)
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

    def _run(self, name: str, target: dict[str, Floats]) -> Floats:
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
        by_year = [(variable, array.transpose(2, 0, 1)) for variable, array in kept.items()]
        for step, outcome in enumerate(years):
            for variable, array in by_year:
                array[step] = outcome[variable].reshape(shape)
            if working:
                if BEFORE_LIMITS in working and "biomass_estimate" in logbook.fetched:
                    self._require_tac_in_mass(working[BEFORE_LIMITS], fishery.first_year + step)
                working.clear()
        if "depletion" in target:
            np.divide(kept["spawning_biomass"], k_sp[..., None], out=target["depletion"])
        for variable in target.keys() - self.available - {"depletion"}:
            target[variable][:] = np.nan
        return logbook.fallbacks.reshape(shape).sum(axis=1)
