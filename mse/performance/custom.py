"""Statistics that a study defines, and the full list that goes with a cube."""

import json
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from mse.cube.results import has_f_msy
from mse.performance.definitions import LARGE_CUT, standard_statistics
from mse.performance.statistic import (
    YEARS_IN_WORDS,
    Better,
    Statistic,
    aav,
    carried_forward,
    is_below,
)
from mse.performance.summaries import OverYears
from mse.performance.trajectories import RATIOS, SERIES, Trajectories, parts_of, sources
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, require_known
from operating_models.support.settings_file import Settings, Span, validate
from operating_models.variables import is_variable, whole_of
from procedures.observations import mean_of_present


def _sum_of_present(values: Floats) -> Floats:
    return np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))


# Each uses the years that have a value, so that a gap costs no replicate.
SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    "mean": mean_of_present,
    "min": partial(np.fmin.reduce, axis=1),
    "max": partial(np.fmax.reduce, axis=1),
    "sum": _sum_of_present,
    "last": lambda values: carried_forward(values)[:, -1],
}


class CustomStatistic(Settings):
    """A statistic of the study's own is either a `summary` of a `variable` over `years`, or a
    `function` in a file."""

    variable: str | None = None
    """Any variable of the results, or `b_over_bmsy`, `b_over_target`, `b_over_last`,
    `f_over_fmsy`, `f_bar_over_fmsy` or `kobe_green`. Of a variable by fleet, stock or area, name
    one part, as in `"catch_by_fleet[trawl]"`."""
    summary: Literal["mean", "min", "max", "sum", "last", "aav"] = "mean"
    """How each replicate's years become one number. It uses the years that have a value, so a gap
    costs no replicate. `last` is the latest value, and `aav` includes the change into the first
    year, as `aav_N` does."""
    years: Span | None = None
    """The years to sum up, which must lie within the projection. By default, from the first whose
    catch is not known to the final year."""
    below: float | None = None
    """Makes the statistic the chance that the summary is below this level. Give this or `above`,
    not both."""
    above: float | None = None
    """Makes the statistic the chance that the summary is above this level."""
    function: str | None = None
    """A function in a file, as in `"mine.py:years_above_bmsy"`, in place of `variable`. It returns
    a number for each replicate, or true and false for a probability. Its values are stored, so
    opening results never runs code."""
    probability: bool = False
    """Report the mean of the `function`'s values as a probability. A function that returns true and
    false is taken as one without this setting."""
    over_years: OverYears | None = None
    """Which chance to report for a `function` that returns true or false for each replicate and
    year: the share of `all` replicates and years, or the share in the year when it is `lowest` or
    `highest`. By default, `lowest` if `better` is `higher`, `highest` if it is `lower`, and
    otherwise `all`."""
    label: str = ""
    """The statistic's label in tables and figures. By default, its name."""
    description: str = ""
    """A sentence that explains it. By default, one made from its other settings."""
    better: Better = "neither"
    """Which way is better."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        formula_keys = self.model_fields_set & {"variable", "summary", "years", "below", "above"}
        if formula_keys if self.function else not self.variable:
            raise ValueError("give either a `variable` with its `summary`, or a `function`")
        if self.below is not None and self.above is not None:
            raise ValueError("give `below` or `above`, not both")
        if self.variable and self.over_years:
            raise ValueError("`over_years` goes only with a `function`")
        if self.variable and not is_variable(whole_of(self.variable)):
            require_known(self.variable, SERIES, "variable")
        return self

    def define(self, name: str, fishery: Fishery, final_year: int) -> Statistic:
        label = self.label or name
        if not self.variable:
            sentence = self.description or f"Computed by {self.function}."
            if self.over_years:
                words = YEARS_IN_WORDS[self.over_years]
                label, sentence = f"{label}, {words}", f"{sentence} This is the chance {words}."
            kind = self.better, self.probability, self.over_years
            return Statistic(name, stored_in_cube, label, sentence, (), *kind)
        whole = whole_of(self.variable)
        if is_variable(whole):
            with located("variable"):
                require_known(self.variable, parts_of(whole, fishery) or [whole], "series")
        first, last = self.years or (fishery.summary_from, final_year)
        if first < fishery.first_year or last > final_year:
            raise InputError(f"years: must lie within {fishery.first_year} to {final_year}")
        sentence = f"the {self.summary} of {self.variable} from {first} to {last}"
        event = self.below is not None or self.above is not None
        if event:
            side, level = ("below", self.below) if self.above is None else ("above", self.above)
            sentence = f"the chance that {sentence} is {side} {level:g}"
        sentence = self.description or f"T{sentence[1:]}."
        formula = partial(self._evaluate, self.variable, first, last)
        ratio = self.summary == "aav" or whole in RATIOS
        needs = (self.variable,)
        return Statistic(name, formula, label, sentence, needs, self.better, event, ratio=ratio)

    def _evaluate(self, variable: str, first: int, last: int, run: Trajectories) -> Floats:
        if self.summary == "aav":
            values = aav(variable, first, last, run)
        else:
            values = SUMMARIES[self.summary](run.between(variable, first, last))
        if self.above is not None:
            return is_below(-values, -self.above)
        return values if self.below is None else is_below(values, self.below)


def stored_in_cube(run: Trajectories) -> Floats:
    """Stands for a user's function, which opening a cube never runs."""
    raise LookupError("its values are stored by replicate")


def statistics_of(results: xr.Dataset) -> dict[str, Statistic]:
    """The standard statistics and the study's own, as far as the cube's variables allow."""
    attributes, variables = results.attrs, results.variables
    final_year = int(variables["year"].values[-1])
    texts = attributes["study"], attributes["fishery"]
    return dict(_statistics(*texts, final_year, has_f_msy(results), frozenset(variables)))


@lru_cache(8)  # a report or the live page asks a dozen times over
def _statistics(
    study_json: str, fishery_json: str, final_year: int, with_f_msy: bool, stored: frozenset[str]
) -> Mapping[str, Statistic]:
    study, fishery = json.loads(study_json), Fishery.model_validate_json(fishery_json)
    levels = study.get("limit"), study.get("large_cut", LARGE_CUT)
    known = standard_statistics(fishery, final_year, *levels)
    if not with_f_msy:
        known = {n: s for n, s in known.items() if s.needs[0] not in ("f_over_fmsy", "kobe_green")}
    for name, given in study.get("statistics", {}).items():
        custom = validate(CustomStatistic, given)
        known.pop(name, None)
        cut_short = final_year < (custom.years or (0, study["final_year"]))[1]
        if not cut_short and (custom.variable or f"statistic_{name}" in stored):
            known[name] = custom.define(name, fishery, final_year)
    return {n: s for n, s in known.items() if all(sources(need, stored) for need in s.needs)}
