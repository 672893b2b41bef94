"""Applying a procedure to real records, and finding by trial which of them it depends on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mse.decisions.records import NEVER_MISSING, AdviceData, BySeries, unused_data
from mse.engine import loop
from mse.engine.controls import Fleets, NotFollowed
from mse.engine.failures import RuleFailure
from mse.engine.plan import calendar_of
from mse.engine.random_numbers import Streams
from mse.engine.rule_checks import require_fit_for_advice
from operating_models.interface import OperatingModel
from operating_models.population.age_structured import structure_of
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, listed, spans, suggest
from operating_models.variables import CONTROLS, INDEX_PREFIX, SAMPLE_PREFIX, kind_of
from procedures import Observations, Procedure
from procedures.control import Decision
from procedures.errors import SeriesNeeded
from procedures.logbook import Logbook
from procedures.observations import FORECAST_BIOLOGY, Calendar

RESCALED = 0.05  # a shift in past CPUE beyond which it is worth a warning
GUESSES = (1.0, 0.7, 1.4, 0.1, 10.0, 0.0)  # times a known value: does the rule care which it is?


def _not_a_column(series: str, fishery: Fishery) -> str:
    if series.startswith(SAMPLE_PREFIX):
        name = series.removeprefix(SAMPLE_PREFIX)
        return f"the sample {name}. Give it as --sample {name}=FILE, or as `samples`."
    if series in ("numbers_estimate", "recruitment_estimate"):
        return "an assessment's numbers at age. Give them as --numbers FILE, or as `numbers`."
    if series.endswith("_by_fleet"):
        kind = series.partition("_")[0]
        return f"the columns {listed(f'{kind}_{fleet}' for fleet in fishery.labels('fleet'))}"
    return ""


class _MemoryNeeded(Exception):
    """The rule looked in a memory that had not been rebuilt."""


class _Answer(NamedTuple):
    decision: Decision
    working: dict[str, float]
    fell_back: bool = False
    failure: str = ""  # why there is no TAC
    read: frozenset[str] = frozenset()  # the series that the rule asked for

    @property
    def tac(self) -> float:
        """Or its effort, as a sum over the fleets."""
        return float(self.decision.value.sum())

    def agrees_with(self, other: "_Answer") -> bool:
        """The working counts too, because a limit may hide a difference from the TAC."""
        ours, theirs = (
            [*each.decision.value.flat, *each.working.values()] for each in (self, other)
        )
        return len(ours) == len(theirs) and np.allclose(ours, theirs, 1e-12, 0, equal_nan=True)


class Adviser:
    def __init__(
        self, procedure: Procedure, records: AdviceData, seed: int, models: Sequence[OperatingModel]
    ) -> None:
        self.models, self.forecast_like = models, ""
        self.noise, self.remembers, self.is_random = Streams(seed, 0, 1), False, False
        self.procedure, self.records, self.known = procedure, records, records.whole
        self.year, self.used = records.year, ["tac"]
        first = min(min(series) for series in self.known.values() if series)
        tested = calendar_of(records.fishery)
        self.calendar = replace(tested, data_from=min(first, tested.data_from))

    def answer(self) -> _Answer:
        answer = self._apply(self.known, check=not self.procedure.is_built_in)
        if answer.decision.series.startswith("f_set"):
            raise InputError("the rule sets the true F, so it is a reference, and gives no advice")
        try:
            Fleets(self.records.fishery, self.models[:1], 1, 1).fishing(answer.decision)
        except NotFollowed as error:
            raise InputError(f"the rule {error}") from None
        self._require_all_supplied(answer)
        if answer.failure:
            cause = answer.failure
            if self._fails_for_gaps():
                cause = "too few years, or a gap that the rule cannot bridge"
                for name, years in self._gaps(self.year - 10).items():
                    if years and (name != "tac" or len(self.used) == 1):
                        cause += f"; {name} has no value for {spans(years)}"
                cause += f". With these gaps: {answer.failure}"
            raise InputError(f"no advice for {self.year}: {cause}")
        # A step that has no value even with the gaps filled has none in simulation either.
        filled = self._apply(self._guessed({n: self.records.lacking(n) for n in self.used}, 1.0))
        for label, value in answer.working.items():
            if np.isnan(value) and not np.isnan(filled.working.get(label, 0.0)):
                raise InputError(
                    f"no advice for {self.year}: a gap that the rule cannot bridge leaves "
                    f"'{label}' without a value. Simulations leave such a term out, but in real "
                    "life that is for people to decide."
                )
        return answer

    def _fails_for_gaps(self) -> bool:
        return not self._apply(self._guessed(self._gaps(self.calendar.data_from), 1.0)).failure

    def _gaps(self, since: int) -> dict[str, list[int]]:
        years = range(since, self.year)
        return {name: [y for y in years if y not in self.known[name]] for name in self.used}

    def _require_all_supplied(self, answer: _Answer) -> None:
        unsupplied = {name: self.records.unsupplied(name) for name in self.used}
        base = self.calendar.mean_length_base
        # Together too: with several series short, filling one may not be enough to tell.
        for names in (*([name] for name in self.used), self.used):
            years = {name: unsupplied[name] for name in names if unsupplied[name]}
            if not self._depends_on(years, answer):
                continue
            name = next(iter(years))
            if name not in self.records.given:
                if elsewhere := _not_a_column(name, self.records.fishery):
                    raise InputError(f"the rule needs {elsewhere}")
                others = self.records.other_columns
                name = name.removeprefix(INDEX_PREFIX)
                hint = suggest(name, others).replace("Choose from", "It has") if others else ""
                raise InputError(f"the rule needs a column '{name}'. {hint}".strip())
            short = " and ".join(f"{name} for {spans(each)}" for name, each in years.items())
            if "mean_length" in years:
                short += f" (the base period of mean_length is {base[0]} to {base[1]})"
            raise InputError(
                f"too few years: the tested procedure would have seen {short}, which is in "
                "neither the file nor the stock's data. Add what it uses, with NA for a true gap."
            )
        if "mean_length" in self.used and not self.known["mean_length"]:
            raise InputError("the rule needs a column 'mean_length', with its base period")

    def warnings(self, answer: _Answer) -> Iterator[str]:
        records, year = self.records, self.year
        for name in self.used:
            ratio = records.rescaling(name) if kind_of(name).is_index else 1.0
            label = "CPUE" if name == "cpue" else name
            theirs = "assume" if name in records.fishery.assumed else "were fitted to"
            rescaled = f"Past {label} in this file is {ratio:.2f} times what the OMs {theirs}."
            gaps = [y for y in records.lacking(name) if self._depends_on({name: [y]}, answer, 2)]
            if gaps:
                yield f"{name} has no value for {spans(gaps)}; the rule did without."
            taken = [y for y in records.borrowed(name) if self._depends_on({name: [y]}, answer, 3)]
            if taken and abs(ratio - 1) > RESCALED:
                raise InputError(
                    f"{rescaled} The rule also needs {spans(taken)}, which the stock has only on "
                    "the old scale. Give those years too."
                )
            if taken:
                yield f"{name} for {spans(taken)} was taken from the stock's own data."
            if self._depends_on({name: records.untested(name)}, answer):
                yield (
                    f"The rule used {name} from among {spans(records.untested(name))}, years for "
                    "which the simulations had none."
                )
            if abs(ratio - 1) > RESCALED:
                yield (
                    f"{rescaled} If the index was standardised again, rescale it: a target holds "
                    "only on the old scale."
                )
            elif name in answer.read and (revised := records.revised(name)):
                yield (
                    f"{name} for {spans(revised)} differs from the stock's own data, which the "
                    "simulations used. The rule was given the file's."
                )
        for name in NEVER_MISSING:
            if years := records.contradicted(name):
                yield (
                    f"{name} for {spans(years)} is far from the stock's own record. Is the file "
                    f"in {records.fishery.mass_unit}?"
                )
        if (agreed := records.fishery.real("tac").get(year)) is not None:
            yield f"The simulations used an agreed TAC of {agreed:g} for {year}, not the rule's."
        if empty := [label for label, value in answer.working.items() if np.isnan(value)]:
            yield f"As in simulation, the rule did without: {listed(empty)}."
        elif answer.fell_back:
            yield "The rule could not do its usual work, and fell back as it does in simulation."
        if self.remembers and year > self.calendar.first_decision:
            since = self.calendar.first_decision
            yield f"The rule's memory was rebuilt by making its decisions again from {since} on."
        if self.forecast_like:
            yield f"The forecast has the M, selectivity and masses of {self.forecast_like}."
        if self.is_random:
            yield f"The rule drew random numbers, and this TAC holds for seed {self.noise.seed}."
        if self._depends_on_first_year():
            yield (
                "The TAC depends on the year in which the data start. That is "
                f"{self.calendar.data_from} here, but was {records.fishery.data_from} in "
                "simulation."
            )
        yield from unused_data(records, answer.read, self.procedure.data_lag)

    def _depends_on_first_year(self) -> bool:
        """An early row of any column moves the first column of every series."""
        tested = calendar_of(self.records.fishery)
        if tested.data_from == self.calendar.data_from:
            return False
        later = {
            name: {year: value for year, value in values.items() if year >= tested.data_from}
            for name, values in self.known.items()
        }
        tacs = self._apply(later).tac, self._apply(later, calendar=tested).tac
        return not np.isclose(*tacs, rtol=1e-9, atol=0, equal_nan=True)

    def _depends_on(
        self, years: dict[str, list[int]], answer: _Answer, tries: int = len(GUESSES)
    ) -> bool:
        return any(years.values()) and not all(
            self._apply(self._guessed(years, factor)).agrees_with(answer)
            for factor in GUESSES[:tries]
        )

    def _guessed(self, years: dict[str, list[int]], factor: float) -> BySeries:
        """The records with made-up values in `years`."""
        guessed = dict(self.known)
        for name, which in years.items():
            level: Any = np.max(np.broadcast_arrays(*self.known[name].values(), 0.0), axis=0)
            level = np.where(level, level, 1.0)
            if sizes := self.calendar.further_sizes(name):  # so that their proportions change too
                level = level * factor ** np.linspace(0, 1, sizes[0])
            guessed[name] = self.known[name] | dict.fromkeys(which, level * factor)
        return guessed

    def _apply(
        self, series: BySeries, check: bool = False, calendar: Calendar | None = None
    ) -> _Answer:
        while True:
            try:
                return self._apply_with(series, calendar or self.calendar, check)
            except SeriesNeeded as need:
                raise InputError(f"the rule needs {need.series}, which no file has") from None
            except _MemoryNeeded:
                self.remembers = True
            except RuleFailure as failure:
                return _Answer(Decision("tac", np.full(1, np.nan)), {}, failure=failure.cause)

    def _supply(self, logbook: Logbook, name: str) -> None:
        if name == FORECAST_BIOLOGY:
            return logbook.put(name, self._forecast_biology())
        if name not in self.known:
            raise SeriesNeeded(name)
        if name not in self.used:
            self.used.append(name)
        logbook.keep([name])

    def _forecast_biology(self) -> Floats:
        model, ages = self.models[0], self.records.fishery.fbar_ages
        if not (ages and (structure := structure_of(model))):
            raise InputError("the rule forecasts F at age, so give fbar_ages")
        self.forecast_like = model.name
        return structure.forecast_biology(ages)[model.draws(Streams(0, 0, 1, True))][None]

    def _draw(self, stream: str, count: int) -> Floats:
        self.is_random = True
        return self.noise.draw(stream, count)

    def _decide(
        self, logbook: Logbook, working: dict[str, Floats]
    ) -> tuple[Decision, Observations]:
        """With the data as the rule found them. A rule with a memory first relives it."""
        procedure, agreed = self.procedure, self.records.fishery.real("tac")
        if self.remembers:
            for year in range(self.calendar.first_decision, self.year):
                try:
                    if year not in agreed:
                        loop.decide(procedure, logbook.seen_for(year, procedure.data_lag), logbook)
                except RuleFailure as failure:
                    cause = f"its memory needs the decision for {year}: {failure.cause}"
                    raise RuleFailure(self.year, cause) from None
        elif (self.year - self.calendar.first_decision) % procedure.tac_interval:
            given = (c for c in CONTROLS[1:] if self.year - 1 in self.records.given.get(c, ()))
            logbook.is_steered_by(next(given, "tac"))  # what is held, between two decisions
        logbook.fallbacks[:] = 0
        data = logbook.seen_for(self.year, procedure.data_lag, working)
        try:
            decision = loop.decide(procedure, data, logbook)
        except RuleFailure:
            self._require_memory_rebuilt(data)
            raise
        self._require_memory_rebuilt(data)
        return decision, data

    def _require_memory_rebuilt(self, data: Observations) -> None:
        if data.used_memory and not self.remembers:
            raise _MemoryNeeded

    def _apply_with(self, series: BySeries, calendar: Calendar, check: bool) -> _Answer:
        year = self.year
        logbook = Logbook(
            calendar,
            ["tac"],
            series,
            simulated_from=year,
            final_year=year - 1,
            replicates=1,
            random=self._draw,
            supply=self._supply,
        )
        working: dict[str, Floats] = {}
        with np.errstate(all="ignore"):
            decision, data = self._decide(logbook, working)
            fell_back, read = bool(logbook.fallbacks.any()), frozenset({"tac", *logbook.fetched})
            if check:
                try:
                    require_fit_for_advice(self.procedure, data, decision)
                except RuleFailure as failure:
                    raise InputError(f"no advice for {year}: {failure.cause}") from None
        steps = {label: float(v.ravel()[0]) for label, v in working.items() if v.size}
        return _Answer(decision, steps, fell_back, read=read)
