"""The real data behind advice: the user's files, and where they are silent the stock's own."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mse.engine.plan import MAX_RELEASES
from operating_models.stock.fishery import Fishery
from operating_models.stock.samples import in_bins, read_sample
from operating_models.support.errors import (
    InputError,
    listed,
    located,
    notify,
    require_known,
    spans,
)
from operating_models.support.tables import DecimalMark, Table, column_key, read_table
from operating_models.support.tables.by_age import read_by_age
from operating_models.variables import (
    CONTROLS,
    ESTIMATES,
    ESTIMATES_AT_AGE,
    RECAPTURES_PREFIX,
    SAMPLE_PREFIX,
    SINGLE,
    from_source,
    kind_of,
    recaptures_variable,
    release_year,
)
from procedures.observations import REAL_LENGTH

BySeries = Mapping[str, Mapping[int, Any]]  # a number a year, or one for each fleet, age or bin
BY_FLEET = "tac_by_fleet", "effort_by_fleet"
NEVER_MISSING = ("tac", "catch")  # a blank among these was left out, as opposed to not observed
MAX_DEPLETION, MAX_EFFORT = 4.0, 50.0
ROUNDING = 0.005  # a share by which two records of one figure may differ


def recordable(fishery: Fishery) -> list[str]:
    """The series that a manager's file may have."""
    releases = range(fishery.data_from, fishery.first_year + MAX_RELEASES)
    data = from_source(SINGLE, "record", "sample", "estimate")
    usual = fishery.observable | {name for name in data if not kind_of(name).stands_for}
    usual -= {"f_set"}
    return [*sorted(usual), *map(recaptures_variable, releases)]


@dataclass(frozen=True)
class AdviceData:
    given: BySeries  # the columns that the files have
    first_rows: Mapping[str, int]  # the first year of each column's file
    last_row: int  # the last year of any file
    other_columns: Sequence[str]
    fishery: Fishery
    implied: BySeries = field(default_factory=dict)  # by the stock, though it has no such record

    @cached_property
    def year(self) -> int:
        """The year to advise on."""
        return max(max(series, default=0) for series in self.given.values()) + 1

    @cached_property
    def whole(self) -> dict[str, dict[int, Any]]:
        samples = (SAMPLE_PREFIX + name for name in self.fishery.samples)
        return {
            name: {**self.borrowed(name), **self.given.get(name, {})}
            for name in (*recordable(self.fishery), *samples, *BY_FLEET, "numbers_estimate")
        }

    def borrowed(self, name: str) -> dict[int, float]:
        """The stock's real values for years in which the files have none."""
        own, year = self.given.get(name, {}), self.year
        return {y: v for y, v in self._real(name).items() if y < year and y not in own}

    def _real(self, name: str) -> Mapping[int, float]:
        """A model's values, which stand in for data in simulations, never set a real TAC."""
        if name in self.fishery.assumed:
            return {}
        return self.implied.get(name) or self.fishery.records.get(name, {})

    def lacking(self, name: str) -> list[int]:
        """The years that have no value, though a simulation would have given them one."""
        known, fishery = self.whole[name], self.fishery
        past = range(fishery.data_from, min(fishery.first_year, self.year))
        is_estimate = kind_of(name).source == "estimate"  # simulations have those for the past too
        seen = past if is_estimate else {*fishery.real(name), *fishery.made_up_years(name)}
        assumed = [year for year in past if year in seen and year not in known]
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
        if name in (*ESTIMATES, *ESTIMATES_AT_AGE):  # simulations have them for the past too
            return []
        years -= {*fishery.made_up_years(name), *self._real(name)}
        due = name in NEVER_MISSING
        return [
            y for y in years if y < fishery.first_year or (not due and self._is_expected(name, y))
        ]

    def contradicted(self, name: str) -> list[int]:
        """The years in which the files' mass is so unlike the stock's as to suggest a slip."""
        own, real = self.given.get(name, {}), self.fishery.real(name)
        most = max(self.fishery.real("catch").values(), default=0)
        shared = [y for y in own.keys() & real.keys() if not real[y] / 5 <= own[y] <= real[y] * 5]
        others = (year for year in own if year > max(real, default=0) and own[year] and most)
        return shared + [year for year in others if not most / 500 < own[year] < most * 20]

    def revised(self, name: str) -> list[int]:
        """The years in which the files replace the stock's own record with another value."""
        own, real = self.given.get(name, {}), self._real(name)
        shared = own.keys() & real.keys()
        return [y for y in shared if not np.allclose(own[y], real[y], ROUNDING, 0)]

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
    files: Sequence[str | Path],
    fishery: Fishery,
    decimal: DecimalMark | None,
    further: BySeries,
    implied: BySeries,
    without_a_share: Collection[str],
) -> AdviceData:
    """`further` has the series from files of their own. Fleets `without_a_share` need no column."""
    # An index may be headed by its own name, unless that is another series'.
    headings = {name: name for name in recordable(fishery)}
    headings = {column_key(name): s for name, s in fishery.index_series.items()} | headings
    columns = {
        name: {column_key(f"{name.partition('_')[0]}_{f}"): f for f in fishery.labels("fleet")}
        for name in BY_FLEET
    }
    known = ["year", *headings, *(each for own in columns.values() for each in own)]
    tables = [read_table(file, known, decimal) for file in files]
    given, holding = {name: dict(values) for name, values in further.items()}, set()
    first_rows = {name: min(values) for name, values in given.items()}
    for name, own_columns in columns.items():
        for table in (table for table in tables if any(each in table for each in own_columns)):
            if name in given:
                raise InputError(f"more than one file has columns for '{name}'")
            given[name] = _by_fleet(table, own_columns, without_a_share)
            first_rows[name] = int(table.years().min())
            holding.add(table)
    needs_tac = not (given.keys() & set(BY_FLEET) or any("effort" in table for table in tables))
    for name in recordable(fishery):
        own = {column_key(heading) for heading, series in headings.items() if series == name}
        holders = [(table, heading) for table in tables for heading in own if heading in table]
        if len(holders) + (name in given) > 1:
            raise InputError(f"there is more than one column for '{name}'")
        if holders or (name == "tac" and needs_tac):
            table, heading = holders[0] if holders else (tables[0], name)
            positive = not (name in (*NEVER_MISSING, "effort") or kind_of(name).is_count)
            given[name] = table.series(heading, minimum=0, positive=positive)
            first_rows[name] = int(table.years().min())
            holding.add(table)
            if name in NEVER_MISSING:
                table.note_other_unit(heading, fishery.mass_unit)
    if not any(given.values()):
        raise InputError("there are no values")
    for year, tacs in given.get("tac_by_fleet", {}).items():
        total = given.setdefault("tac", {}).setdefault(year, float(tacs.sum()))
        if not math.isclose(total, tacs.sum(), rel_tol=ROUNDING):
            raise InputError(f"the fleets' TACs of {year} add up to {tacs.sum():g}, not {total:g}")
    others = [name for table in tables for name in table.other_columns(known)]
    last_row = max(int(table.years().max()) for table in holding)
    records = AdviceData(given, first_rows, last_row, others, fishery, implied)
    _refuse_the_impossible(records)
    return records


def _by_fleet(
    table: Table, fleets: Mapping[str, str], without_a_share: Collection[str]
) -> dict[int, Any]:
    """`fleets` are by their columns. A year has a value in all of those, or in none."""
    absent = [column for column in fleets if column not in table]
    if needed := [column for column in absent if fleets[column] not in without_a_share]:
        raise InputError(f"it needs a column '{needed[0]}' too. Write 0 if that fleet is closed.")
    if absent:
        notify(f"{table.path}: it has no {listed(absent)}, so those fleets are taken as closed.")
    each = {name: table.series(name, minimum=0) for name in fleets if name in table}
    years = sorted(set().union(*each.values()))
    for name, series in each.items():
        if lacking := [year for year in years if year not in series]:
            raise InputError(f"{name} has no value for {spans(lacking)}. Write 0 if it was closed.")
    return {y: np.array([each[n][y] if n in each else 0.0 for n in fleets]) for y in years}


def read_samples(
    files: Mapping[str, str | Path], fishery: Fishery, decimal: DecimalMark | None
) -> BySeries:
    found = {}
    for name, file in files.items():
        require_known(name, fishery.samples, "sample")
        design = fishery.samples[name]
        real = read_sample(file, design, decimal)
        with located(file):
            found[SAMPLE_PREFIX + name] = in_bins(real, design)
    return found


def read_numbers(file: str | Path, fishery: Fishery, decimal: DecimalMark | None) -> BySeries:
    """From numbers at age as each year starts. The last year's recruits are not yet estimated."""
    table, ages = read_by_age(file, decimal), fishery.labels("age")
    with located(file):
        if not ages:
            raise InputError("the study has no [assessment] of age-structured operating models")
        if tuple(table.ages.tolist()) != ages:
            raise InputError(f"it must have the stock's ages, {ages[0]:g} to {ages[-1]:g}")
        if (
            len(table.years) < 2
            or np.isnan(table.values[:, 1:]).any()
            or np.isnan(table.values[:-1]).any()
        ):
            raise InputError("it needs two years or more, with no gap but the last year's recruits")
    rows = list(zip(table.years.tolist(), table.values, strict=True))
    return {
        "recruitment_estimate": {year: float(row[0]) for year, row in rows[:-1]},
        "numbers_estimate": {year - 1: np.append(0.0, row[1:]) for year, row in rows[1:]},
    }


def _refuse_the_impossible(records: AdviceData) -> None:
    for name in ("effort", "effort_by_fleet"):
        for year, value in records.given.get(name, {}).items():
            if np.max(value) > MAX_EFFORT:
                raise InputError(
                    f"an effort is {np.max(value):g} in {year}. Give it as a multiple of that of "
                    f"{records.fishery.first_year - 1}."
                )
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
    for name in (name for name in given if name in read and name not in CONTROLS):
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
