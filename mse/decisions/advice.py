"""Next season's TAC from real data, by the same procedure that was tested."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.cube.layout import with_all_dimensions
from mse.cube.results import fishery_of
from mse.decisions.exceptional import Comparison, compare_with_simulations, refitted_since
from mse.decisions.records import NEVER_MISSING, AdviceData, BySeries, read_records, unused_data
from mse.engine import loop
from mse.engine.failures import RuleFailure
from mse.engine.plan import (
    MAX_SEED,
    ProcedureLike,
    as_procedure,
    calendar_of,
    procedure_caveats,
    whole_number,
)
from mse.engine.random_numbers import Streams
from mse.engine.rule_checks import require_fit_for_advice
from mse.engine.rule_units import output_taken_for_mass, require_fitting_units
from operating_models.stock.stock import Stock
from operating_models.support.arrays import Floats
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import InputError, listed, located, spans, suggest
from operating_models.support.tables import DecimalMark, split_source
from operating_models.variables import INDEX_PREFIX, kind_of
from procedures import Observations, Procedure
from procedures.errors import SeriesNeeded
from procedures.interface import BEFORE_LIMITS
from procedures.logbook import Logbook
from procedures.observations import Calendar
from procedures.runtime.interrupts import heeding_interrupts

RESCALED = 0.05  # a shift in past CPUE beyond which it is worth a warning
GUESSES = (1.0, 0.7, 1.4, 0.1, 10.0, 0.0)  # times a known value: does the rule care which it is?


@dataclass(frozen=True)
class Advice(Shown):
    """A TAC from real data, with the rule's working and all that a meeting should be told."""

    year: int
    tac: float
    last_tac: float
    working: dict[str, float]
    warnings: list[str]
    comparisons: list[Comparison]  # with the simulations, if results were given

    @property
    def exceptional(self) -> list[Comparison]:
        return [comparison for comparison in self.comparisons if comparison.outside]

    def _headline(self) -> str:
        flags = [counted(len(self.warnings), "warning")] if self.warnings else []
        flags += ["EXCEPTIONAL CIRCUMSTANCES"] if self.exceptional else []
        return "; ".join([f"Advice for {self.year}: a TAC of {self.tac:,.6g}", *flags])

    def _card(self) -> Card:
        outside = [
            f"{each.series} in {each.year} is {each.observed:.4g}, outside the simulated range of "
            f"{each.lower:.4g} to {each.upper:.4g}."
            for each in self.exceptional
        ]
        working = {label: f"{value:,.6g}" for label, value in self.working.items()}
        return Card({"Last TAC": f"{self.last_tac:,.6g}"} | working, notes=outside + self.warnings)


def advise(
    stock: Stock,
    procedure: ProcedureLike,
    data: str | Path | Sequence[str | Path],
    *,
    results: xr.Dataset | None = None,
    name: str | None = None,
    envelope: float = 0.95,
    decimal: DecimalMark | None = None,
    seed: int = 1,
) -> Advice:
    """The TAC for the year after the last in `data`.

    The rule sees what it would have in simulation: the files, and else the stock's real data.

    Args:
        stock: The stock, from `mse.load_stock`.
        procedure: A function of the observations, a `Procedure`, or a mapping like a study file's
            table.
        data: A file of real data by year, or several with different columns.
        results: Results in which the procedure was tested. Observations that lie outside its
            simulations are then flagged as exceptional.
        name: The procedure's name in `results`.
        envelope: The central share of the simulations that counts as expected.
        decimal: The files' decimal mark, "." or ",". By default it is worked out from them.
        seed: A rule that draws random numbers gets those of the first replicate of this seed.

    Returns:
        An `Advice`, with the `year`, the `tac`, the rule's `working`, any `warnings` and the
        `exceptional` observations.

    Example:
        rule = mse.Procedure("cpue_target", t=0.768, max_change=0.15)
        advice = mse.advise(mse.load_stock("pei"), rule, "latest.csv")
    """
    checked = as_procedure(procedure)
    if checked.is_reference:
        raise InputError(f"{checked.rule_name} is a reference for simulations, and gives no advice")
    models = list(stock.operating_models.values())
    require_fitting_units(checked, stock.fishery, models)
    files = [data] if isinstance(data, str | Path) else data
    if not files:
        raise InputError("data: give at least one file")
    if results is None and envelope != 0.95:
        raise InputError("envelope: there are no results to take it from")
    with located(" and ".join(str(split_source(file)[0]) for file in files)), heeding_interrupts():
        records = read_records(files, stock.fishery, decimal)
        year, tacs = records.year, records.whole["tac"]
        if year - 1 not in tacs:
            raise InputError(f"there is no tac for {year - 1}, the last year with data")
        adviser = _Adviser(checked, records, whole_number("seed", seed, 0, MAX_SEED))
        answer = adviser.answer()
        asked = answer.working.get(BEFORE_LIMITS, answer.tac)
        cause = output_taken_for_mass(asked, stock.fishery, models)
        if cause and "biomass_estimate" in answer.read:
            raise InputError(f"no advice for {year}: {cause}")
        warnings = [*adviser.warnings(answer), *_biomass_in_doubt(records, stock)]
        warnings += procedure_caveats(checked, stock.fishery, models)
    comparisons: list[Comparison] = []
    if results is not None:
        if "mean_length" in adviser.used:
            _require_same_base(results, stock)
        comparisons, notes = compare_with_simulations(
            results, name, checked, records.given, envelope
        )
        warnings += notes + refitted_since(results, stock)
    return Advice(year, answer.tac, tacs[year - 1], answer.working, warnings, comparisons)


def _require_same_base(results: xr.Dataset, stock: Stock) -> None:
    then = fishery_of(with_all_dimensions(results)).mean_length_base
    if then != (now := stock.fishery.mean_length_base):
        raise InputError(
            f"the results tested mean_length_base = {list(then)}, but it is now {list(now)}"
        )


def _biomass_in_doubt(records: AdviceData, stock: Stock) -> Iterator[str]:
    unfished = [float(np.median(model.k_sp)) for model in stock.operating_models.values()]
    estimates = records.given.get("biomass_estimate", {})
    if years := [
        y for y, b in estimates.items() if not min(unfished) / 200 < b < 5 * max(unfished)
    ]:
        yield (
            f"biomass_estimate for {spans(years)} is far from the OMs' unfished level of about "
            f"{np.median(unfished):,.0f}. Is it in their unit?"
        )


class _MemoryNeeded(Exception):
    """The rule looked in a memory that had not been rebuilt."""


class _Answer(NamedTuple):
    tac: float
    working: dict[str, float]
    fell_back: bool = False
    failure: str = ""  # why there is no TAC
    read: frozenset[str] = frozenset()  # the series that the rule asked for

    def agrees_with(self, other: "_Answer") -> bool:
        """The working counts too, because a limit may hide a difference from the TAC."""
        ours, theirs = ([each.tac, *each.working.values()] for each in (self, other))
        return len(ours) == len(theirs) and np.allclose(ours, theirs, 1e-12, 0, equal_nan=True)


class _Adviser:
    """Applies a procedure to records, and finds by trial which of them it depends on."""

    def __init__(self, procedure: Procedure, records: AdviceData, seed: int) -> None:
        self.noise, self.remembers, self.is_random = Streams(seed, 0, 1), False, False
        self.procedure, self.records, self.known = procedure, records, records.whole
        self.year, self.used = records.year, ["tac"]
        first = min(min(series) for series in self.known.values() if series)
        tested = calendar_of(records.fishery)
        self.calendar = replace(tested, data_from=min(first, tested.data_from))

    def answer(self) -> _Answer:
        answer = self._apply(self.known, check=not self.procedure.is_built_in)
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
            rescaled = (
                f"Past {label} in this file is {ratio:.2f} times what the OMs were fitted to."
            )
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
            level = max(self.known[name].values(), default=1.0) or 1.0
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
                return _Answer(np.nan, {}, failure=failure.cause)

    def _supply(self, logbook: Logbook, name: str) -> None:
        if name not in self.known:
            raise SeriesNeeded(name)
        if name not in self.used:
            self.used.append(name)
        logbook.keep([name])

    def _draw(self, stream: str, count: int) -> Floats:
        self.is_random = True
        return self.noise.draw(stream, count)

    def _decide(self, logbook: Logbook, working: dict[str, Floats]) -> tuple[float, Observations]:
        """The TAC, and the data as the rule found them. A rule with a memory first relives it."""
        procedure, agreed = self.procedure, self.records.fishery.real("tac")
        if self.remembers:
            for year in range(self.calendar.first_decision, self.year):
                try:
                    if year not in agreed:
                        loop.decide(procedure, logbook.seen_for(year, procedure.data_lag), logbook)
                except RuleFailure as failure:
                    cause = f"its memory needs the decision for {year}: {failure.cause}"
                    raise RuleFailure(self.year, cause) from None
        logbook.fallbacks[:] = 0
        data = logbook.seen_for(self.year, procedure.data_lag, working)
        try:
            tac = float(loop.decide(procedure, data, logbook).value[0])
        except RuleFailure:
            self._require_memory_rebuilt(data)
            raise
        self._require_memory_rebuilt(data)
        return tac, data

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
            tac, data = self._decide(logbook, working)
            fell_back, read = bool(logbook.fallbacks.any()), frozenset({"tac", *logbook.fetched})
            if check:
                try:
                    require_fit_for_advice(self.procedure, data, tac)
                except RuleFailure as failure:
                    raise InputError(f"no advice for {year}: {failure.cause}") from None
        steps = {label: float(v.ravel()[0]) for label, v in working.items() if v.size}
        return _Answer(tac, steps, fell_back, read=read)
