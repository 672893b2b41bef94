"""The arrays that a stock's settings and files give in place of formulas."""

from collections.abc import Iterator

import numpy as np

from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.integrated.stock_settings import Deviations, Selectivity
from operating_models.conditioning.stock_file import StockFile
from operating_models.population.biology import maturity_ogive
from operating_models.population.dynamics import shares_before
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, listed, located, notify, spans

RECENT_YEARS = 3
LIMITS = {"maturity": 1, "f_before_spawning": 1, "m_before_spawning": 1, "natural_mortality": 20}
MASS_RATIO = 5  # between a catch's masses and the stock's, beyond which a unit is wrong


def chosen_years(
    given: tuple[int, int] | None, years: Integers, last_year: int, name: str
) -> Floats:
    """(year,) weights that take the mean over `given`, by default the last fitted years."""
    first, last = given or (max(last_year - RECENT_YEARS + 1, years[0]), last_year)
    if first < years[0] or last > last_year:
        raise InputError(f"{name}: must lie within {years[0]} to {last_year}")
    return ((years >= first) & (years <= last)) / (last - first + 1)


class TabulatedInputs:
    def __init__(
        self, stock: StockFile, settings: IntegratedSettings, years: Integers, last_year: int
    ) -> None:
        self.stock, self.settings, self.years, self.last_year = stock, settings, years, last_year
        self.ages = np.arange(settings.biology.recruitment_age, settings.biology.max_age + 1.0)

    def read(self, removals: Floats) -> dict[str, Floats]:
        settings, tables = self.settings, dict(self._biology())
        if not settings.cycle.recruitment_lag:
            if tables["maturity"][..., 0].max() > 0.01:
                notify(f"With no recruitment_lag, age {self.ages[0]:g} is taken to be immature.")
            tables["maturity"][..., 0] = 0.0  # recruits cannot be their own parents
            if any(np.any(tables.get(f"{each}_before_spawning", 0)) for each in "fm"):
                raise InputError(
                    "spawning within the year needs a biology.recruitment_lag of 1 or more"
                )
        if not np.atleast_2d(tables["maturity"]).any(axis=1).all():
            raise InputError("biology: no age is mature")
        for name in (name for name in tables if name.startswith("catch_mass") and "mass" in tables):
            ratio = tables[name].mean() / tables["mass"].mean()
            if not 1 / MASS_RATIO < ratio < MASS_RATIO:
                raise InputError(
                    f"biology: the catch's masses are {ratio:.3g} times the stock's. Use one unit."
                )
        for name, curve in settings.selectivity.items():
            with located(None if curve.file else f"selectivity.{name}"):
                tables |= self._selectivity(f"selectivity.{name}", curve)
        if not (seen := np.array([self._seen_by(name) for name in settings.fleets])).all():
            tables["fleet_ages"] = seen
        if settings.start.f or settings.start.depletion:
            first = removals[removals.any(axis=1)][0]
            tables["start_fleets"] = first / first.sum()
        return tables

    def _biology(self) -> Iterator[tuple[str, Floats]]:
        biology, timing = self.settings.biology, self.settings.timing
        for name, column in biology.at_age or ():
            if column and name not in ("file", "mass_multiplier"):
                assert biology.at_age
                scale = biology.at_age.mass_multiplier if "mass" in name else 1
                values = self._at_age(biology.at_age.file, column, LIMITS.get(name, np.inf))
                yield name, values * scale
        for name, file in biology.by_year or ():
            if isinstance(file, str):
                yield name, self._by_year(file, name)
        for n, name in enumerate(self.settings.fleets):
            if file := self.settings.gear(name).catch_mass:
                yield f"catch_mass.{n}", self._by_year(file, "catch_mass")
        if biology.maturity_age and biology.maturity_age_95:
            ogive = maturity_ogive(self.ages, biology.maturity_age, biology.maturity_age_95)
            yield "maturity", ogive
        elif biology.maturity_age:
            yield "maturity", (self.ages >= biology.maturity_age).astype(float)
        if timing.spawning_month:
            shares = map(np.array, shares_before(timing.spawning_month, self.settings.cycle))
            yield from zip(("m_before_spawning", "f_before_spawning"), shares, strict=True)

    def _at_age(self, file: str, column: str, maximum: float = np.inf) -> Floats:
        table = self.stock.table(file, "age", column)
        given = table.numbers("age", gaps=False)
        values = table.numbers(column, gaps=False, minimum=0)
        table.require_unique([f"age {age:g}" for age in given])
        if values.max() > maximum:
            raise table.error(int(values.argmax()), f"must be at most {maximum:g}", column)
        if lacking := np.setdiff1d(self.ages, given).tolist():
            raise InputError(f"{table.path}: no row for age {lacking[0]:g}")
        if spare := [f"{age:g}" for age in np.setdiff1d(given, self.ages)]:
            notify(f"{table.path}: ages outside the model's were not used: {listed(spare)}.")
        return values[[given.tolist().index(age) for age in self.ages]]

    def _by_year(self, file: str, name: str) -> Floats:
        """(year, age). Years before the table's take its first row."""
        table, biology = self.stock.by_age(file), self.settings.biology
        fitted = np.maximum(self.years[self.years <= self.last_year], table.years[0])
        if lacking := np.setdiff1d(self.ages, table.ages).tolist():
            raise InputError(f"{table.source}: it has no age {lacking[0]:g}")
        if missing := set(fitted) - set(table.years) or {self.last_year} - set(table.years):
            raise InputError(f"{table.source}: it has no row for {spans(missing)}")
        if spare := np.setdiff1d(table.ages, self.ages).astype(int).tolist():
            notify(f"{table.source}: ages outside the model's were not used: {spans(spare)}.")
        if earlier := self.years[self.years < table.years[0]].tolist():
            notify(f"{table.source}: its first row also stands for {spans(earlier)}.")
        if later := table.years[table.years > self.last_year].tolist():
            notify(f"{table.source}: the reference years' mean stands for {spans(later)}.")
        values = table.at(fitted, self.ages)
        most = LIMITS.get(name, np.inf)
        for year, age in np.argwhere(~((values >= 0) & (values <= most)))[:1]:
            limit = f"from 0 to {most}" if name in LIMITS else "of 0 or more"
            raise InputError(
                f"{table.source}: {fitted[year]}, age {self.ages[age]:g}: it needs a value {limit}"
            )
        weights = chosen_years(
            biology.reference_years, self.years, self.last_year, "biology.reference_years"
        )
        future = [weights[: len(values)] @ values] * (len(self.years) - len(values))
        scale = biology.by_year.mass_multiplier if biology.by_year and "mass" in name else 1
        return np.vstack([values, *future]) * scale

    def _within(self, given: tuple[int, int] | None, name: str) -> Floats:
        first, last = given or self.ages[[0, -1]]
        if first < self.ages[0] or last > self.ages[-1]:
            raise InputError(f"{name}: must lie within {self.ages[0]:g} to {self.ages[-1]:g}")
        return np.arange(first, last + 1.0)

    def _selectivity(self, name: str, curve: Selectivity) -> dict[str, Floats]:
        tables = {}
        if curve.file and curve.column:
            tables[name] = self._at_age(curve.file, curve.column, maximum=1)
        if curve.form == "free":
            ages = np.minimum(self.ages, self._within(curve.ages, "ages")[-1])
            levels = curve.free_ages(self.ages)
            if others := curve.age.keys() - set(levels):
                raise InputError(f"age.{min(others)}: it must lie within ages, outside full_ages")
            is_full = np.isin(ages, self._within(curve.full_ages, "full_ages"))
            tables[name] = np.array([*(ages == age for age in levels), is_full], dtype=float)
        if curve.deviations:
            own = self._within(curve.deviations.ages, "deviations.ages")
            followed = np.minimum(self.ages, (curve.ages or self.ages)[-1])
            if curve.form == "free":  # a change at every age would be only a change in F
                own = np.intersect1d(own, curve.free_ages(self.ages))
            if not len(own):
                raise InputError("deviations.ages: none is among the curve's free ages")
            tables[f"{name}.deviations.ages"] = (followed == own[:, None]).astype(float)
            tables[f"{name}.deviations.years"] = self._years_of(curve.deviations)
        return tables

    def _years_of(self, deviations: Deviations) -> Floats:
        """(year, deviation) what each year's shift is the sum of."""
        is_walk = deviations.kind == "random_walk"
        span = deviations.years or (int(self.years[0]) + is_walk, self.last_year)
        own = self.years[chosen_years(span, self.years, self.last_year, "deviations.years") > 0]
        rows = (self.years[:, None] >= own if is_walk else self.years[:, None] == own).astype(float)
        recent = chosen_years(None, self.years, self.last_year, "")
        rows[self.years > self.last_year] = recent @ rows
        return rows

    def _seen_by(self, name: str) -> Floats:
        """As given. A survey in Lowestoft format sees the ages of its file."""
        settings, given = self.settings, self.settings.gear(name).ages
        if not (given or settings.fleets[name].has_catch):
            files = [
                each.file for own, each in settings.indices.items() if (each.fleet or own) == name
            ]
            files += [each.file for each in settings.compositions.values() if each.fleet == name]
            for table in filter(None, map(self.stock.lowestoft, files)):
                return np.isin(self.ages, table.ages).astype(float)
        return np.isin(self.ages, self._within(given, f"fleets.{name}.ages")).astype(float)
