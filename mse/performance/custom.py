"""Statistics that a study defines, and the full list that goes with a cube."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from mse.cube.results import fishery_of, study_of
from mse.engine.variables import is_variable
from mse.performance.definitions import (
    DEFAULT_LIMIT,
    LARGE_CUT,
    YEARS_IN_WORDS,
    Better,
    Statistic,
    aav,
    carried_forward,
    is_below,
    standard_statistics,
)
from mse.performance.summaries import OverYears
from mse.performance.trajectories import RATIOS, SERIES, Trajectories, sources
from operating_models.inputs.arrays import Floats
from operating_models.inputs.errors import InputError, require_known
from operating_models.inputs.settings_file import Settings, Span, validate
from operating_models.stock import Fishery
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
    """Either a `summary` of a `variable` over `years`, or a `function` in a file."""

    variable: str | None = None
    summary: Literal["mean", "min", "max", "sum", "last", "aav"] = "mean"
    years: Span | None = None
    below: float | None = None
    above: float | None = None
    function: str | None = None
    probability: bool = False  # of a function; found by trying it
    over_years: OverYears | None = None  # of a function that gives yearly events
    label: str = ""
    description: str = ""
    better: Better = "neither"

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        formula_keys = self.model_fields_set & {"variable", "summary", "years", "below", "above"}
        if formula_keys if self.function else not self.variable:
            raise ValueError("give either a `variable` with its `summary`, or a `function`")
        if self.below is not None and self.above is not None:
            raise ValueError("give `below` or `above`, not both")
        if self.variable and self.over_years:
            raise ValueError("`over_years` goes only with a `function`")
        if self.variable and not is_variable(self.variable):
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
        ratio = self.summary == "aav" or self.variable in RATIOS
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
    study: Mapping[str, Any] = study_of(results)
    fishery, final_year = fishery_of(results), int(results["year"][-1])
    levels = study.get("limit", DEFAULT_LIMIT), study.get("large_cut", LARGE_CUT)
    known = standard_statistics(fishery, final_year, *levels)
    if not np.isfinite(results["harvest_rate_msy"]).any():
        known = {n: s for n, s in known.items() if s.needs[0] not in ("f_over_fmsy", "kobe_green")}
    for name, given in study.get("statistics", {}).items():
        custom = validate(CustomStatistic, given)
        known.pop(name, None)
        cut_short = final_year < (custom.years or (0, study["final_year"]))[1]
        if not cut_short and (custom.variable or f"statistic_{name}" in results):
            known[name] = custom.define(name, fishery, final_year)
    return {n: s for n, s in known.items() if all(sources(need, results) for need in s.needs)}
