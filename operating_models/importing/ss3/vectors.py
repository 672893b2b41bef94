"""The report's vectors at age and at length, for any years. Arrays are (year, group, class)."""

import bisect
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np

from operating_models.importing.ss3.layout import FISH, FleetRow, Group, Layout
from operating_models.importing.ss3.report import RERUN, ReportTable
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

ByYear = dict[int, Floats]
ZERO_IS_ABSENT = "fecund", "asel2", "bodywt"
BY_SEX = "asel", "aret", "amort"  # these have one row for all seasons and morphs of a sex
EMPIRICAL = 0.01  # how far a fleet's mass at age can be from what its lengths give


def _is_factor(words: list[str]) -> bool:
    return len(words) > 5 and words[2].isdecimal() and not words[0][0].isdigit()


class Vectors:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.report = layout, layout.report
        table = self.report.table("AGE_SELEX", "Factor", is_row=_is_factor)
        table.require_whole_rows()
        factors = [word.lower() for word in table.text("Factor")]
        columns = table.text("Fleet"), table.whole("Seas"), table.whole("Sex"), table.whole("Morph")
        keys = [
            (factor, fleet, sex) if factor in BY_SEX else (factor, fleet, season, morph)
            for factor, fleet, season, sex, morph in zip(factors, *columns, strict=True)
        ]
        self._at_age = _gathered(table, keys, table.whole("Yr"), len(layout.ages))
        for key, rows in self._at_age.items():
            if key[0] in ZERO_IS_ABSENT and any(map(np.any, rows.values())):  # type: ignore[index]
                self._at_age[key] = {year: row for year, row in rows.items() if row.any()}

    def at_age(self, factor: str, fleet: FleetRow, season: int, years: Sequence[int]) -> Floats:
        def rows(group: Group) -> ByYear | None:
            return self._at_age.get(self._key(factor, fleet, season, group))

        return self._in_force(rows, years, f"AGE_SELEX has no {factor} for {fleet.name}")

    def has(self, factor: str, fleet: FleetRow, season: int, year: int | None = None) -> bool:
        rows = self._at_age.get(self._key(factor, fleet, season, self.layout.groups[0]), {})
        return bool(rows) if year is None else year in rows

    def one_year(self, factor: str, fleet: FleetRow, season: int) -> Floats:
        """For the factors that are printed for a single year."""
        year = max(self._at_age.get(self._key(factor, fleet, season, self.layout.groups[0]), [0]))
        return self.at_age(factor, fleet, season, [year])

    def fecundity_rows(self, morph: int) -> ByYear:
        """The report's own, which the caller may mend."""
        keys = (k for k in self._at_age if k[0] == "fecund" and k[-1] == morph)  # type: ignore[index]
        return next((self._at_age[key] for key in keys), {})

    def output(self, years: Sequence[int], females: float) -> Floats:
        """The spawning output of one fish, if the share `females` of them count."""
        males = {self.layout.first_year: np.zeros(len(self.layout.ages))}

        def rows(group: Group) -> ByYear:
            return self.fecundity_rows(group.morph) if group.sex == 1 else males

        return self._in_force(rows, years, "AGE_SELEX has no Fecund") * females / FISH

    def natural_mortality(self, season: int, years: Sequence[int]) -> Floats:
        def rows(group: Group) -> ByYear | None:
            birth = group.settlement if self._mortality[0] else group.birth_season
            keys = ((area, group.pattern, group.sex, birth, season) for area in (group.area, 1))
            return next((self._mortality[1][k] for k in keys if k in self._mortality[1]), None)

        return self._in_force(rows, years, "Natural_Mortality has no row")

    def at_length(self, factor: str, fleet: FleetRow, years: Sequence[int]) -> Floats:
        def rows(group: Group) -> ByYear | None:
            return self._at_length.get((factor.lower(), fleet.number, group.sex))

        return self._in_force(rows, years, f"LEN_SELEX has no {factor} for {fleet.name}")

    def retains_by_length(self, fleet: FleetRow) -> bool:
        return self.has_lengths and ("keep", fleet.number, 1) in self._at_length

    def over_lengths(self, by_length: Floats, season: int, sub_season: int | None = None) -> Floats:
        """The mean at each age, by default in mid-season."""
        keys = [(season, sub_season or self.mid_season, g.morph) for g in self.layout.groups]
        for key in keys:
            if key not in self._age_length_keys:
                raise InputError(
                    f"AGE_LENGTH_KEY has no block for season {season}, morph {key[2]}. {RERUN}"
                )
        chances = np.array([self._age_length_keys[key] for key in keys])
        return (by_length.transpose(1, 0, 2) @ chances).transpose(1, 0, 2)

    @cached_property
    def mid_season(self) -> int:
        return int([*self.report.numbers("N_sub_seasons"), 2][0]) // 2 + 1

    @cached_property
    def has_lengths(self) -> bool:
        """Whether the tables by length are there, and mean anything."""
        return not self.is_empirical and self._has_length_tables

    @cached_property
    def is_empirical(self) -> bool:
        if len(stated := self.report.numbers("Empirical_wt_at_age(0,1)")):
            return bool(stated[0])
        if not self._has_length_tables:
            return False
        fleet, years = self.layout.fishing[0], [self.layout.last_year]
        selected = self.at_length("Lsel", fleet, years)
        mass, chosen = (self.over_lengths(selected * each, 1) for each in (self.mass_at_length, 1))
        printed = self.at_age("bodywt", fleet, 1, years)
        return bool((np.abs(printed * chosen - mass) > EMPIRICAL * mass + 1e-12)[..., 2:].any())

    @cached_property
    def mass_at_length(self) -> Floats:
        table = self.report.table("BIOLOGY", "GP")
        table.require_whole_rows()
        by_group = []
        for group in self.layout.groups:
            own, sex = table.where(table.whole("GP") == group.pattern), "FM"[group.sex > 1]
            if len(own) != len(self.lengths):
                raise InputError(
                    f"BIOLOGY needs {len(self.lengths)} lengths for each pattern. {RERUN}"
                )
            by_group.append(own.numbers(f"Wt_{sex}", f"Wt_len_{sex}"))
        return np.array(by_group)[None]

    @property
    def fecundity_is_mass(self) -> bool:
        """By length. Where fecundity is read at age, BIOLOGY has a placeholder for it."""
        if not self.has_lengths or "Fecundity" not in (table := self.report.table("BIOLOGY", "GP")):
            return False
        mass = table.numbers("Wt_F", "Wt_len_F", "Wt_len", gaps=True)
        return np.allclose(table.numbers("Fecundity", gaps=True), mass, rtol=0.02, atol=0)

    @cached_property
    def lengths(self) -> Floats:
        """The middle of each class."""
        return self._length_table.classes()

    @cached_property
    def _has_length_tables(self) -> bool:
        report = self.report
        # A report that has come as far as its selectivities by length goes on to the key.
        left_out = any(
            report.lines[n].split()[1:2] == ["AGE_LENGTH_KEY"] for n in report.lines_starting("N")
        )
        if report.has("LEN_SELEX") and report.has("BIOLOGY") and not left_out:
            report.start_of("AGE_LENGTH_KEY")
        tables = "LEN_SELEX", "BIOLOGY", "AGE_LENGTH_KEY"
        return all(map(report.has, tables)) and bool(self._age_length_keys)

    @cached_property
    def _length_table(self) -> ReportTable:
        return self.report.table("LEN_SELEX", "Factor", is_row=_is_factor)

    @cached_property
    def _at_length(self) -> dict[Hashable, ByYear]:
        table = self._length_table
        factors = [word.lower() for word in table.text("Factor")]
        keys = zip(factors, table.whole("Fleet"), table.whole("Sex"), strict=True)
        return _gathered(table, keys, table.whole("Yr"), len(self.lengths))

    @cached_property
    def _age_length_keys(self) -> dict[tuple[int, ...], Floats]:
        """By season, sub-season and morph: (length, age), from the shortest class up."""
        found = {}
        for start in self.report.lines_starting("Seas"):
            title = re.fullmatch(
                r"Seas: (\d+) (?:Sub_Seas: (\d+) )?Morph: (\d+)",
                " ".join(self.report.lines[start].split()),
            )
            if title and start > self.report.start_of("AGE_LENGTH_KEY"):
                header = next((n for n in self.report.lines_starting("Age") if n > start), start)
                table = self.report.table_at(header, "AGE_LENGTH_KEY")
                if len(table) != len(self.lengths):
                    raise InputError(
                        f"line {start + 1}: AGE_LENGTH_KEY needs {len(self.lengths)} rows here"
                    )
                key = tuple(int(n or 2) for n in title.groups())
                found[key] = table.by_class(len(self.layout.ages))[::-1]
        return found

    @cached_property
    def _mortality(self) -> tuple[bool, dict[Hashable, ByYear]]:
        """Whether its rows go by settlement, and those rows. Only one platoon is printed."""
        layout, found = self.layout, dict[Hashable, ByYear]()
        dated = {"": layout.first_year, "_Bmark": layout.benchmark_year, "_endyr": layout.last_year}
        for suffix, year in dated.items():
            if suffix and not self.report.has(f"Natural_Mortality{suffix}"):
                continue
            table = self.report.table(f"Natural_Mortality{suffix}", "Area", "Bio_Pattern")
            table = table.where(table.by_class(len(layout.ages)).any(axis=1))
            ones = np.ones(len(table), dtype=int)
            areas = table.whole("Area") if "Area" in table else ones
            births = table.whole("Settlement", "BirthSeas")
            patterns, sexes, seasons = map(table.whole, ("Bio_Pattern", "Sex", "Seas"))
            keys = zip(areas, patterns, sexes, births, seasons, strict=True)
            years = table.whole("Yr") if "Yr" in table else ones * year
            for key, rows in _gathered(table, keys, years, len(layout.ages)).items():
                found[key] = found.get(key, {}) | rows
        return "Settlement" in table, found

    @staticmethod
    def _key(factor: str, fleet: FleetRow, season: int, group: Group) -> Hashable:
        factor = factor.lower()
        own = (group.sex,) if factor in BY_SEX else (season, group.morph)
        return factor, str(fleet.number), *own

    def _in_force(
        self, rows_of: Callable[[Group], ByYear | None], years: Sequence[int], lacking: str
    ) -> Floats:
        """Each year takes the latest row up to it. The benchmark's stands for no real year."""
        layout, by_group = self.layout, []
        for group in layout.groups:
            rows = rows_of(group) or {}
            real = sorted(year for year in rows if year >= layout.first_year)
            if not real:
                raise InputError(f"{lacking}, {group}. {RERUN}")
            wanted = [
                layout.last_year if y < layout.first_year and y not in rows else y for y in years
            ]
            latest = (y if y in rows else real[max(bisect.bisect(real, y) - 1, 0)] for y in wanted)
            by_group.append([rows[year] for year in latest])
        return np.array(by_group).transpose(1, 0, 2)


def _gathered(
    table: ReportTable, keys: Iterable[Hashable], years: Iterable[int], classes: int
) -> dict[Hashable, ByYear]:
    found: dict[Hashable, ByYear] = {}
    for key, year, values in zip(keys, years, table.by_class(classes), strict=True):
        found.setdefault(key, {})[int(year)] = values
    return found
