"""The shape of a Stock Synthesis model: its seasons, fleets, years and morphs."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from operating_models.importing.assessment import MAX_YEARS
from operating_models.importing.ss3.report import RERUN, Report, ReportTable
from operating_models.population.checks import MAX_CELLS
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError

FISHERY, BYCATCH, SURVEY = 1, 2, 3
FISH = 1000  # in each of the report's numbers. Its masses are in kg, so their product is tonnes.


class FleetRow(NamedTuple):
    number: int
    name: str
    kind: int
    timing: float  # -1 if it is observed throughout the season
    area: int
    catch_units: int
    survey_units: int


class Group(NamedTuple):
    area: int
    morph: int
    pattern: int
    sex: int
    birth_season: int
    settlement: int

    def __str__(self) -> str:
        return f"area {self.area}, morph {self.morph}"


class Layout:
    """Arrays by year run from the first year to the end of the forecast."""

    years: Integers
    spawning: Floats
    numbers: Floats

    def __init__(self, report: Report) -> None:
        self.report, self.durations = report, report.numbers("Season_Durations")
        if not len(self.durations) or (self.durations <= 0).any():
            raise InputError(f"DEFINITIONS lacks Season_Durations. {RERUN}")
        if abs(self.durations.sum() - 1) > 1e-4:
            raise InputError("seasons that are used as years are not supported")
        self.durations = self.durations / self.durations.sum()
        self.seasons = range(1, len(self.durations) + 1)
        self.fleets = _fleets(report)
        self.fishing = [fleet for fleet in self.fleets if fleet.kind in (FISHERY, BYCATCH)]
        self.gears = [(fleet, season) for season in self.seasons for fleet in self.fishing]
        if not any(fleet.kind == FISHERY for fleet in self.fleets):
            raise InputError("DEFINITIONS lists no fleet that fishes")
        self._read_time_series(report.table("TIME_SERIES", "Area"))
        self._read_numbers(report.table("NUMBERS_AT_AGE", "Area"))
        timing = report.fact("Spawn_timing*", "spawntiming")[-1:] or ["0"]
        self.spawn_time = float(timing[0]) if re.fullmatch(r"[01](\.\d*)?", timing[0]) else np.nan
        if not 0 <= self.spawn_time <= self.durations[self.spawn_season - 1] + 1e-5:
            raise InputError("DEFINITIONS: the time of spawning does not lie within its season")

    @property
    def benchmark_year(self) -> int:
        return self.first_year - 3

    def drop_forecast(self) -> None:
        kept = self.years <= self.last_year
        self.years = self.years[kept]
        self.spawning = self.spawning[kept]
        self.numbers = self.numbers[kept]

    def catch(self, column: str, fleet: FleetRow, season: int) -> Floats:
        """(year,) a column of TIME_SERIES, such as `retain(B)`."""
        if (fleet.area, season) not in self._series:
            raise InputError(
                f"TIME_SERIES has no rows for area {fleet.area}, where {fleet.name} fishes"
            )
        rows = self._series[fleet.area, season]
        values = rows.numbers(f"{column}:_{fleet.number}")[: len(self.years)]
        for n in np.flatnonzero(values < -1e-9):
            raise rows.error(n, f"{column} of {fleet.name} is negative")
        return np.maximum(values, 0)

    def rate(self, fleet: FleetRow, season: int) -> Floats:
        return self.catch("Hrate" if self.is_pope else "F", fleet, season)

    def _read_time_series(self, table: ReportTable) -> None:
        era = table.text("Era")
        past, rows = table.where(era == "TIME"), table.where((era == "TIME") | (era == "FORE"))
        if not len(past):
            raise InputError(f"TIME_SERIES has no years. {RERUN}")
        past.require_whole_rows()
        self.first_year, self.last_year = int(past.whole("Yr").min()), int(past.whole("Yr").max())
        year, area, season = (rows.whole(name) for name in ("Yr", "Area", "Seas"))
        if not 3 <= self.first_year <= year.max() < min(self.first_year + MAX_YEARS, 3000):
            raise InputError(f"TIME_SERIES must have at most {MAX_YEARS:,} years, before 3000")
        years, self._series = np.arange(self.first_year, year.max() + 1), {}
        for key in itertools.product(np.unique(area).tolist(), self.seasons):
            self._series[key] = own = rows.where((area == key[0]) & (season == key[1]))
            if not np.array_equal(own.whole("Yr"), years):
                raise InputError(
                    f"TIME_SERIES needs one row a year for area {key[0]}, season {key[1]}"
                )
        spawning = {key: own.numbers("SpawnBio", gaps=True) for key, own in self._series.items()}
        seasons = sorted({key[1] for key, values in spawning.items() if values[0] > 0})
        if len(seasons) != 1:
            raise InputError("TIME_SERIES must give SpawnBio in one season")
        self.spawn_season = seasons[0]
        total = np.sum([own for key, own in spawning.items() if key[1] == seasons[0]], axis=0)
        self.years = years[: np.argmin(np.append(total > 0, False))]  # a forecast may not have run
        if len(self.years) <= self.last_year - self.first_year:
            raise InputError(f"TIME_SERIES has no spawning output for {years[len(self.years)]}")
        self.spawning = total[: len(self.years)]
        self.is_pope = any("hrate" in c for c in table.header)

    def _read_numbers(self, table: ReportTable) -> None:
        table.require_whole_rows()
        table, self.ages = table.where(table.text("Beg/Mid") == "B"), table.classes()
        if len(self.ages) < 2 or not np.array_equal(self.ages, np.arange(len(self.ages))):
            raise InputError("the header of NUMBERS_AT_AGE must end with the ages from 0")
        values = table.by_class(len(self.ages)) * FISH
        columns = [table.whole(n) for n in ("Area", "Morph", "Bio_Pattern", "Sex", "BirthSeas")]
        columns.append(table.whole("Settlement", "BirthSeas"))
        of_row = [Group(*row) for row in np.transpose(columns).tolist()]
        self.groups = sorted({g for g, own in zip(of_row, values, strict=True) if own.any()})
        if not 0 < len(self.groups) * len(self.ages) <= MAX_CELLS:
            raise InputError(f"areas × morphs × ages must be from 1 to {MAX_CELLS:,}")
        position, first = {group: n for n, group in enumerate(self.groups)}, self.first_year - 2
        shape = len(self.years) + 2, len(self.seasons), len(self.groups), len(self.ages)
        numbers = np.full(shape, np.nan)
        keys = zip(of_row, table.whole("Yr") - first, table.whole("Seas"), strict=True)
        for n, (group, year, season) in enumerate(keys):
            if group in position and 0 <= year < shape[0] and season in self.seasons:
                numbers[year, season - 1, position[group]] = values[n]
        for year, season, group, _ in np.argwhere(np.isnan(numbers))[:1]:
            raise InputError(
                f"NUMBERS_AT_AGE has no row for {first + year}, season {season + 1}, "
                f"{self.groups[group]}. {RERUN}"
            )
        # By (season, group, age), and the last by year too.
        self.virgin, self.initial, self.numbers = numbers[0], numbers[1], numbers[2:]


def _fleets(report: Report) -> list[FleetRow]:
    try:
        fleets = _old_fleets(report) if report.is_old else _listed_fleets(report)
    except (ValueError, IndexError, OverflowError) as error:
        cause = error if isinstance(error, InputError) else "the list of fleets cannot be read"
        raise InputError(f"DEFINITIONS: {cause}") from None
    if [fleet.number for fleet in fleets] != list(range(1, len(fleets) + 1)):
        raise InputError("DEFINITIONS: the list of fleets lacks one, or repeats one")
    names = [fleet.name for fleet in fleets]
    return [
        f._replace(name=f"{f.name}_{f.number}") if names.count(f.name) > 1 else f for f in fleets
    ]


def _listed_fleets(report: Report) -> list[FleetRow]:
    headers = [n for n in report.lines_starting("Fleet") if "fleet_type" in report.lines[n].lower()]
    if headers and headers[0] < report.start_of("TIME_SERIES"):
        table = report.table_at(headers[0], "the list of fleets")
        table.require_whole_rows()
        columns = (
            table.whole(n).tolist()
            for n in ("Fleet", "fleet_type", "area", "catch_units", "survey_units")
        )
        rows = zip(
            *columns,
            table.numbers("timing").tolist(),
            table.text_at(len(table.header) - 1),
            strict=True,
        )
        return [FleetRow(n, name, kind, timing, *rest) for n, kind, *rest, timing, name in rows]  # type: ignore[call-arg]
    unnumbered = report.table_at(report.lines_starting("#_rows")[0], "the list of fleets").rows
    names = report.fact("fleet_names")
    fleets = []
    for n, row in enumerate(unnumbered, start=1):
        name = names[n - 1] if names else f"fleet_{n}"
        kind, area, catch_units, survey_units = (int(row[column]) for column in (0, 2, 3, 5))
        fleets.append(FleetRow(n, name, kind, float(row[1]), area, catch_units, survey_units))
    return fleets


def _old_fleets(report: Report) -> list[FleetRow]:
    """Those that fish come first. Only the data file says when in the season each is observed."""
    areas, catch_units, survey_units = (
        report.numbers(name).astype(int).tolist()
        for name in ("fleet_area", "Catch_units*", "Survey_units*")
    )
    names = report.fact("fleet_names") or [f"fleet_{n + 1}" for n in range(len(areas))]
    rows, fleets = zip(names, _old_timings(report, names), areas, survey_units, strict=True), []
    for n, (name, timing, area, units) in enumerate(rows):
        kind, caught_as = (FISHERY, catch_units[n]) if n < len(catch_units) else (SURVEY, 1)
        fleets.append(FleetRow(n + 1, name, kind, timing, area, caught_as, units))
    return fleets


def _old_timings(report: Report, names: list[str]) -> list[float]:
    """Mid-season, if no data file lies beside the report. An index that then misses is left out."""
    stated = [name.replace("\\", "/").rpartition("/")[2] for name in report.fact("Data_File")]
    for path in (report.path.parent / name for name in (*stated, "data.ss_new")):
        if path.is_file():
            with path.open(encoding="latin-1") as file:
                words = re.sub(r"#.*", "", file.read(2**17)).split()
            if "%".join(names) in words:
                return [
                    float(word) for word in words[words.index("%".join(names)) + 1 :][: len(names)]
                ]
    return [0.5] * len(names)
