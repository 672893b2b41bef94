"""The real data behind advice: the user's files, and where they are silent the stock's own."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mse.engine.plan import MAX_RELEASES
from operating_models.stock.fishery import Fishery
from operating_models.support.errors import InputError, listed, spans
from operating_models.support.tables import DecimalMark, column_key, read_table
from operating_models.variables import (
    ESTIMATES,
    RECAPTURES_PREFIX,
    SINGLE,
    from_source,
    kind_of,
    recaptures_variable,
    release_year,
)
from procedures.observations import REAL_LENGTH

BySeries = Mapping[str, Mapping[int, float]]
NEVER_MISSING = ("tac", "catch")  # a blank among these was left out, as opposed to not observed
MAX_DEPLETION = 4.0
ROUNDING = 0.005  # a share by which two records of one figure may differ


def recordable(fishery: Fishery) -> list[str]:
    """The series that a manager's file may have."""
    releases = range(fishery.data_from, fishery.first_year + MAX_RELEASES)
    data = from_source(SINGLE, "record", "sample", "estimate")
    usual = fishery.observable | {name for name in data if not kind_of(name).stands_for}
    return [*sorted(usual), *map(recaptures_variable, releases)]


@dataclass(frozen=True)
class AdviceData:
    given: BySeries  # the columns that the files have
    first_rows: Mapping[str, int]  # the first year of each column's file
    last_row: int  # the last year of any file
    other_columns: Sequence[str]
    fishery: Fishery

    @cached_property
    def year(self) -> int:
        """The year to advise on."""
        return max(max(series, default=0) for series in self.given.values()) + 1

    @cached_property
    def whole(self) -> dict[str, dict[int, float]]:
        return {
            name: {**self.borrowed(name), **self.given.get(name, {})}
            for name in recordable(self.fishery)
        }

    def borrowed(self, name: str) -> dict[int, float]:
        """The stock's real values for years in which the files have none."""
        own, year = self.given.get(name, {}), self.year
        return {y: v for y, v in self._real(name).items() if y < year and y not in own}

    def _real(self, name: str) -> Mapping[int, float]:
        """A model's values, which stand in for data in simulations, never set a real TAC."""
        return {} if name in self.fishery.assumed else self.fishery.real(name)

    def lacking(self, name: str) -> list[int]:
        """The years that have no value, though a simulation would have given them one."""
        known, fishery = self.whole[name], self.fishery
        past = range(fishery.data_from, min(fishery.first_year, self.year))
        assumed = [year for year in past if year in fishery.real(name) and year not in known]
        return assumed + [
            year
            for year in range(fishery.first_year, self.year)
            if year not in known and (name in NEVER_MISSING or not self._is_expected(name, year))
        ]

    def unsupplied(self, name: str) -> list[int]:
        """Those of the lacking years that the files do not show to be gaps."""
        first_row = self.year if name in NEVER_MISSING else self.first_rows.get(name, self.year)
        return [year for year in self.lacking(name) if year < first_row]

    def untested(self, name: str) -> list[int]:
        """The years for which the files have a value and the simulations had none."""
        fishery, years = (
            self.fishery,
            self.given.get(name, {}).keys() - self.fishery.real(name).keys(),
        )
        if name in ESTIMATES:  # simulations have them for the past too
            return []
        due = name in NEVER_MISSING
        return [
            y for y in years if y < fishery.first_year or (not due and self._is_expected(name, y))
        ]

    def contradicted(self, name: str) -> list[int]:
        """The years in which the files' mass is so unlike the stock's as to suggest a slip."""
        own, real = self.given.get(name, {}), self.fishery.real(name)
        return [y for y in own.keys() & real.keys() if not real[y] / 5 <= own[y] <= real[y] * 5]

    def revised(self, name: str) -> list[int]:
        """The years in which the files replace the stock's own record with another value."""
        own, real = self.given.get(name, {}), self._real(name)
        shared = own.keys() & real.keys()
        return [y for y in shared if not math.isclose(own[y], real[y], rel_tol=ROUNDING)]

    def rescaling(self, index: str) -> float:
        """The files' values of an index over the stock's, in the years that both have."""
        own, real = self.given.get(index, {}), self.fishery.real(index)
        shared = own.keys() & real.keys()
        return sum(own[y] for y in shared) / sum(real[y] for y in shared) if shared else 1.0

    def _is_expected(self, name: str, year: int) -> bool:
        """Whether a simulation would have this gap too."""
        fishery, given = self.fishery, self.given
        closed = any(
            given.get(each, {}).get(year, fishery.real(each).get(year)) == 0
            for each in NEVER_MISSING
        )
        if name.startswith(RECAPTURES_PREFIX):
            is_total = year in fishery.real("tag_recaptures")
            return is_total or year <= release_year(name) or fishery.is_gap("tag_recaptures", year)
        return fishery.is_gap(name, year) or (fishery.needs_fishing(name) and closed)


def read_records(
    files: Sequence[str | Path], fishery: Fishery, decimal: DecimalMark | None
) -> AdviceData:
    # An index may be headed by its own name, unless that is another series'.
    headings = {name: name for name in recordable(fishery)}
    headings = {column_key(name): s for name, s in fishery.index_series.items()} | headings
    tables = [read_table(file, ["year", *headings], decimal) for file in files]
    given, first_rows, holding = {}, {}, set()
    for name in recordable(fishery):
        own = {column_key(heading) for heading, series in headings.items() if series == name}
        holders = [(table, heading) for table in tables for heading in own if heading in table]
        if len(holders) > 1:
            raise InputError(f"there is more than one column for '{name}'")
        if holders or name == "tac":
            table, heading = holders[0] if holders else (tables[0], name)
            positive = not (name in NEVER_MISSING or kind_of(name).is_count)
            given[name] = table.series(heading, minimum=0, positive=positive)
            first_rows[name] = int(table.years().min())
            holding.add(table)
            if name in NEVER_MISSING:
                table.note_other_unit(heading, fishery.mass_unit)
    if not any(given.values()):
        raise InputError("there are no values")
    others = [name for table in tables for name in table.other_columns(["year", *headings])]
    last_row = max(int(table.years().max()) for table in holding)
    records = AdviceData(given, first_rows, last_row, others, fishery)
    _refuse_the_impossible(records)
    return records


def _refuse_the_impossible(records: AdviceData) -> None:
    for year, value in records.given.get("depletion_estimate", {}).items():
        if value > MAX_DEPLETION:
            raise InputError(
                f"depletion_estimate is {value:g} in {year}. Give a share, not a percentage."
            )
    for name in (name for name in records.given if name.startswith(RECAPTURES_PREFIX)):
        year, found = release_year(name), sum(records.given[name].values())
        if found > (released := records.whole["tag_releases"].get(year, math.inf)):
            raise InputError(f"{name} adds up to {found:g}, but {released:g} tags were released")
        if early := [y for y, value in records.given[name].items() if y < year and value]:
            raise InputError(f"{name} has recaptures in {early[0]}, before the release")


def unused_data(records: AdviceData, read: Collection[str], data_lag: int) -> Iterator[str]:
    """`read` has the series that the rule asked for. Its working shows which years it took."""
    given = {name: values for name, values in records.given.items() if values}
    for name in (name for name in given if name in read and name != "tac"):
        if late := [year for year in given[name] if year > records.year - data_lag]:
            yield f"{name} for {spans(late)} was not used, as the data_lag is {data_lag} years."
        if name.startswith(RECAPTURES_PREFIX) and given[name].get(year := release_year(name)):
            yield f"{name} for {year} was not used: recaptures count from the year after release."
    if "mean_length" in read and REAL_LENGTH not in read:
        first, last = records.fishery.mean_length_base
        if early := [year for year in records.whole["mean_length"] if year < first]:
            yield (
                f"mean_length for {spans(early)} was not used. As in simulation, a rule sees "
                f"relative lengths only from their base period on, which is {first} to {last}."
            )
    if unread := [name for name in given if name not in read]:
        yield f"The rule did not read these columns: {listed(unread, len(unread))}."
    if others := records.other_columns:
        yield f"These columns were not used: {listed(others, len(others))}."
    if empty := range(records.year, records.last_row + 1):
        yield f"No series has a value for {spans(empty)}, so the advice is for {records.year}."
