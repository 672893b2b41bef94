"""Statistics that a study defines, and the full list that goes with a cube."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from mse.performance.definitions import (
    DEFAULT_LIMIT,
    Better,
    Statistic,
    is_below,
    relative_changes,
    standard_statistics,
)
from mse.performance.trajectories import SERIES, Trajectories, sources
from mse.results import fishery_of, study_of
from operating_models.arrays import Floats
from operating_models.errors import InputError, require_known
from operating_models.settings_file import Settings, Span, validate
from operating_models.stock import Fishery

SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    "mean": partial(np.mean, axis=1),
    "min": partial(np.min, axis=1),
    "max": partial(np.max, axis=1),
    "sum": partial(np.sum, axis=1),
    "last": lambda values: values[:, -1],
    "aav": lambda values: relative_changes(values).mean(axis=1),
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
        if self.variable:
            require_known(self.variable, SERIES, "variable")
        return self

    def define(self, name: str, fishery: Fishery, final_year: int) -> Statistic:
        label = self.label or name
        if not self.variable:
            sentence = self.description or f"Computed by {self.function}."
            return Statistic(name, _not_stored, label, sentence, (), self.better, self.probability)
        first, last = self.years or (fishery.summary_from, final_year)
        if first < fishery.first_year or last > final_year:
            raise InputError(f"years: must lie within {fishery.first_year} to {final_year}")
        if self.summary == "aav" and first == last:
            raise InputError("years: aav needs two or more")
        sentence = f"the {self.summary} of {self.variable} from {first} to {last}"
        event = self.below is not None or self.above is not None
        if event:
            side, level = ("below", self.below) if self.above is None else ("above", self.above)
            sentence = f"the chance that {sentence} is {side} {level:g}"
        sentence = self.description or f"T{sentence[1:]}."
        formula = partial(self._evaluate, self.variable, first, last)
        return Statistic(name, formula, label, sentence, (self.variable,), self.better, event)

    def _evaluate(self, variable: str, first: int, last: int, run: Trajectories) -> Floats:
        values = SUMMARIES[self.summary](run.between(variable, first, last))
        if self.above is not None:
            return is_below(-values, -self.above)
        return values if self.below is None else is_below(values, self.below)


def _not_stored(run: Trajectories) -> Floats:
    raise LookupError("its values are not in these results")


def statistics_of(results: xr.Dataset) -> dict[str, Statistic]:
    """The standard statistics and the study's own, as far as the cube's variables allow."""
    study: Mapping[str, Any] = study_of(results)
    fishery, final_year = fishery_of(results), int(results["year"][-1])
    known = standard_statistics(fishery, final_year, study.get("limit", DEFAULT_LIMIT))
    for name, given in study.get("statistics", {}).items():
        custom = validate(CustomStatistic, given)
        cut_short = final_year < (custom.years or (0, study["final_year"]))[1]
        if not cut_short and (custom.variable or f"statistic_{name}" in results):
            known[name] = custom.define(name, fishery, final_year)
    return {n: s for n, s in known.items() if all(sources(need, results) for need in s.needs)}
