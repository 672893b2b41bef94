"""Which procedures meet a study's objectives."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr

from mse.cube.layout import with_all_dimensions
from mse.cube.results import labels, study_of
from mse.performance.custom import statistics_of
from mse.performance.headline import final_status
from mse.performance.measures import Objective, measure_results
from mse.performance.trajectories import target_symbol
from operating_models.stock.fishery import Fishery
from operating_models.stock.names import EACH, POOLED
from operating_models.support.arrays import Z_95, Floats
from operating_models.support.settings_file import validate

COLUMNS = ["procedure", "objective", "name", "om", "value", "error", "bound", "met", "within_error"]


class Test(NamedTuple):
    """One objective in one OM, or in the pool."""

    number: int
    name: str
    objective: Objective


def stand_in(fishery: Fishery) -> Objective:
    """What is judged where a study states no objectives."""
    name = f"Above {target_symbol(fishery)} at the end"
    return Objective(name=name, statistic=final_status(fishery), om=EACH, at_least=1)


def _stated(results: xr.Dataset) -> list[Objective]:
    return [validate(Objective, given) for given in study_of(results).get("objectives", ())]


def objectives_of(results: xr.Dataset) -> list[Objective]:
    """The study's objectives, as far as these results can judge them."""
    known, procedures = statistics_of(results), [None, *labels(results, "procedure")]
    oms = [*labels(results, "om"), EACH, *([POOLED] if results["weight"].any() else [])]
    return [
        each
        for each in _stated(results)
        if each.statistic in known and each.relative_to in procedures and each.om in oms
    ]


def unjudged_objectives(results: xr.Dataset) -> list[str]:
    """The statistics of the others, which need years, variables or OMs that are not there."""
    judged = objectives_of(results)
    cut = [each.statistic for each in _stated(results) if each not in judged]
    return json.loads(results.attrs.get("unjudged", "[]")) + cut


def assess(results: xr.Dataset) -> pd.DataFrame:
    """A row for each procedure, objective and OM.

    Nothing is met where a rule failed, or on a figure that has `left_out` some replicates.
    """
    results = with_all_dimensions(results)
    tests = tests_of(results)
    measures = [test.objective for test in tests]
    measured = measure_results(results, measures, statistics_of(results))
    return judge(tests, labels(results, "procedure"), measured)


def tests_of(results: xr.Dataset) -> list[Test]:
    known, oms = statistics_of(results), labels(results, "om")
    return [
        Test(number, objective.name or objective.sentence(known), part)
        for number, objective in enumerate(objectives_of(results), 1)
        for part in objective.by_om(oms)
    ]


def judge(tests: Sequence[Test], procedures: Sequence[str], measured: Floats) -> pd.DataFrame:
    """`measured` is what `measure_results` gives for the tests."""
    rows = []
    for procedure, own in zip(procedures, measured, strict=True):
        for position, (number, name, part) in enumerate(tests):
            (value, error, left_out), bound, bound_error = own[position], part.bound, 0.0
            if part.relative_to:
                theirs = measured[procedures.index(part.relative_to), position]
                (bound, bound_error), left_out = part.bound_from(theirs), max(left_out, theirs[2])
            margin = part.sign * (value - bound)
            close = (
                abs(margin) < Z_95 * math.hypot(error, bound_error)
                and procedure != part.relative_to
            )
            verdict = margin >= 0 and left_out == 0, close, left_out
            rows.append((procedure, number, name, part.om, value, error, bound, *verdict))
    return pd.DataFrame(rows, columns=[*COLUMNS, "left_out"])
