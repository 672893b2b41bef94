"""A life history by age, from curves or from a table, and its stock for one recruit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from operating_models.importing.assessment import plain_index
from operating_models.importing.life_history.settings import MOST_TONNES_AT_UNIT_LENGTH, LifeHistory
from operating_models.importing.settings import Choices, refuse_idle
from operating_models.population.biology import mass_at_length, maturity_ogive, von_bertalanffy
from operating_models.population.description import (
    Age,
    Fleet,
    Gear,
    Moment,
    Mortality,
    Observe,
    Population,
    Recruit,
    Recruitment,
    Spawn,
)
from operating_models.population.per_recruit import unfished_per_recruit
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, listed, notify
from operating_models.support.files import beside
from operating_models.support.tables import DecimalMark, read_table

F_LIMIT, MAX_AGE = 4.0, 300
GROWTH, MASS_AT_LENGTH = ("linf", "k", "t0"), ("mass_c", "mass_d")
# Each column of a table, and the settings that give it where there is no such column.
CURVES = {
    "natural_mortality": ("natural_mortality",),
    "maturity": ("maturity_a50", "maturity_ato95"),
    "selectivity": ("selectivity_a50", "selectivity_ato95"),
    "index_selectivity": ("index_a50", "index_ato95"),
    "length": GROWTH,
    "mass": MASS_AT_LENGTH,
}


class Biology:
    def __init__(
        self, given: LifeHistory, folder: Path, decimal: DecimalMark | None, choices: Choices
    ) -> None:
        self._given = given
        self._table = _read(beside(folder, given.table), decimal) if given.table else {}
        self.idle = self._idle_settings()
        if self._table:
            refuse_idle("life_history.max_age", given.max_age, "the table gives the ages")
            self.ages = self._table["age"]
        else:
            assert given.natural_mortality
            oldest = min(int(np.ceil(-np.log(0.01) / given.natural_mortality[0])), MAX_AGE)
            reason = "a plus group; 1% of unfished recruits reach it"
            last = choices.pick("life_history.max_age", given.max_age, max(oldest, 2), reason)
            self.ages = np.arange(last + 1.0)
        last = self.ages[-1]
        halfway = (ends[1] for ends in (given.maturity_a50, given.selectivity_a50) if ends)
        if max(halfway, default=0) > last or given.t0[1] >= last:
            raise InputError(
                f"life_history: fish must grow, mature and be selected by age {last:g}"
            )

    @property
    def has_survey(self) -> bool:
        return "index_selectivity" in self._table or self._given.index_a50 is not None

    def _idle_settings(self) -> set[str]:
        """Those that the table leaves nothing to do. It checks that all the others are given."""
        given, table = self._given, self._table
        idle = {name for column in table.keys() & CURVES.keys() for name in CURVES[column]}
        if "mass" in table and not given.linf:
            idle.update(GROWTH)
            if given.mass_c and "length" not in table:
                idle.difference_update(MASS_AT_LENGTH)
        if not given.index_a50:
            idle.update(CURVES["index_selectivity"])
        for name in (name for names in CURVES.values() for name in names):
            if name in idle and name in given.model_fields_set:
                raise InputError(f"life_history.{name}: the other settings leave it no effect")
            if name not in idle and getattr(given, name) is None:
                raise InputError(f"life_history.{name}: this setting is required")
        if "mass" not in table and given.mass_c and given.mass_c[1] > MOST_TONNES_AT_UNIT_LENGTH:
            raise InputError("life_history.mass_c: it gives tonnes, so give from 1e-12 to 1e-05")
        if self.has_survey and not given.past:
            raise InputError("life_history: only a simulated past has a survey of its own")
        return idle

    def _logistic(self, column: str, p: Mapping[str, Floats]) -> Floats:
        if column in self._table:
            return self._table[column]
        halfway, further = (p[name] for name in CURVES[column])
        return maturity_ogive(self.ages, halfway, halfway + further)

    def _size(self, p: Mapping[str, Floats], within_year: float) -> tuple[Floats, Floats]:
        """Length and mass. The length is 0 if nothing gives it."""
        table = self._table
        if "length" in table:
            length = table["length"]
        elif "linf" in p:
            length = np.maximum(
                von_bertalanffy(self.ages + within_year, p["linf"], p["k"], p["t0"]), 0
            )
        elif "mass_c" in p:
            length = (table["mass"] / p["mass_c"]) ** (1 / p["mass_d"])
        else:
            length = np.zeros(1)
        return length, table["mass"] if "mass" in table else mass_at_length(
            length, p["mass_c"], p["mass_d"]
        )

    def one_recruit(
        self, draws: Mapping[str, Floats], first_year: int, catches: Floats, indices: Sequence[str]
    ) -> Population:
        """The unfished stock, with an R0 of 1."""
        given, ages = self._given, self.ages
        p = {name: values[:, None, None, None] for name, values in draws.items()}
        (length, mass), selectivity = self._size(p, 0.5), self._logistic("selectivity", p)
        gear = Gear(
            fleet="fishery",
            selectivity=selectivity,
            mass=mass,
            length=length,
            known_catch=catches,
            tac_share=1,
        )
        observe = Observe(index="", selectivity=selectivity, worth=mass, when=Moment(form="mean"))
        if self.has_survey:
            seen = self._logistic("index_selectivity", p)
            observe = Observe(index="", selectivity=seen, worth=self._size(p, 0)[1])
        fished = given.f_before_spawning
        spawn = Spawn(
            output=self._logistic("maturity", p) * self._size(p, 0)[1] * (ages > 0),
            when=Moment(natural=given.m_before_spawning, legal=fished, illegal=fished),
        )
        is_within, recruit = (
            bool(given.m_before_spawning or fished),
            Recruit(shares=ages == ages[0]),
        )
        mortality = Mortality(
            natural_mortality=self._table.get("natural_mortality", p.get("natural_mortality")),
            gears=(gear,),
            fishing="continuous",
            f_limit=F_LIMIT,
            measures=(*(replace(observe, index=name) for name in indices), *[spawn] * is_within),
        )
        opening = [recruit] if is_within else [recruit, spawn] if ages[0] else [spawn, recruit]
        curve = Recruitment(
            r0=1, unfished=1, steepness=draws["steepness"][:, None], lag=int(ages[0])
        )
        population = Population(
            first_year=first_year,
            ages=ages,
            numbers=0,
            recruitment=(curve,),
            fleets=(Fleet(name="fishery"),),
            steps=(*opening, mortality, Age()),
            indices=tuple(
                plain_index(name, "mass", "" if self.has_survey else "fishery") for name in indices
            ),
        )
        numbers, spawning = unfished_per_recruit(population, len(p["steepness"]), 0)
        curve = replace(curve, unfished=spawning[:, 0])
        unfished = replace(population, numbers=numbers[:, 0], recruitment=(curve,))
        return with_past_output(unfished, spawning[:, 0, 0])


def with_past_output(population: Population, spawning: Floats) -> Population:
    """With this `spawning` (draw,) in every year before the first."""
    curve = population.recruitment[0]
    earlier = spawning[:, None].repeat(max(curve.lag, 1), axis=1)
    return replace(population, recruitment=(replace(curve, past_output=earlier),))


def scaled(population: Population, r0: Floats) -> Population:
    curve = population.recruitment[0]
    own = {name: getattr(curve, name) * r0[:, None] for name in ("unfished", "past_output")}
    curve = replace(curve, r0=r0[:, None], **own)
    return replace(population, numbers=population.numbers * r0[:, None, None], recruitment=(curve,))


def _read(source: Path, decimal: DecimalMark | None) -> dict[str, Floats]:
    headings = {"age": "age", "m": "natural_mortality"} | {name: name for name in CURVES}
    table = read_table(source, list(headings), decimal)
    if "m" in table and "natural_mortality" in table:
        raise InputError(f"{table.path}: it has both m and natural_mortality")
    if others := table.other_columns(list(headings)):
        notify(f"{table.path}: these columns are not used: {listed(others, len(others))}.")
    columns = {}
    for heading in (each for each in headings if each == "age" or each in table):
        name = headings[heading]
        values = table.numbers(heading, minimum=0, positive=name == "natural_mortality")
        for row in np.flatnonzero(np.isnan(values)).tolist():
            raise table.error(row, "a value is missing", heading)
        for row in np.flatnonzero((values > 1 + 1e-6) & (name == "maturity")).tolist():
            raise table.error(row, "it must be from 0 to 1", heading)
        if not values.any():
            raise InputError(f"{table.path}: {heading} is 0 at every age")
        columns[name] = values / values.max() if name.endswith("selectivity") else values
    order = np.argsort(columns["age"])
    ages = columns["age"][order]
    if len(ages) < 2 or ages[0] % 1 or (np.diff(ages) != 1).any() or ages[-1] > MAX_AGE:
        raise InputError(
            f"{table.path}: it needs one row for each age, up to {MAX_AGE} at most. Pick one "
            "stock's rows as in file.csv#stock=NAME."
        )
    return {name: values[order] for name, values in columns.items()}
