"""From a revised study to what the page draws. Only what changed is worked out again."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.evaluation import simulate
from mse.cube.results import build_cube, failures_of, fishery_of, labels
from mse.engine.blocks import divide
from mse.engine.failures import Incidents, describe_failures
from mse.performance.caveats import caveats, incidents
from mse.performance.custom import statistics_of
from mse.performance.definitions import Statistic
from mse.performance.envelopes import MAX_REPLICATES
from mse.performance.headline import headline_statistics
from mse.performance.measures import measure_results
from mse.performance.objectives import Test, judge, tests_of
from mse.performance.table import by_replicate, pool_weights, tabulate
from mse.performance.trajectories import Trajectories, sources
from mse.reports.sketches import band_and_worms
from mse.reports.views import view_data, with_objectives
from mse.studies.study import Study
from operating_models.inputs.arrays import Floats
from operating_models.inputs.errors import InputError, collected_notices, notify

SERIES = ("depletion", "b_over_bmsy", "tac", "cpue")
RISKS = ("p_final_below_limit", "p_ever_below_limit")
MAX_BYTES = 1e9
Step = Callable[[str, float, float, int], None]  # see `Job.step`


@dataclass(frozen=True)
class Simulated:
    values: dict[str, Floats]  # (1, OM, replicate, year)
    incidents: Incidents
    notices: list[str]


@dataclass(frozen=True)
class Summed:
    table: pd.DataFrame
    measured: Floats  # (1, test, 3)
    series: dict[str, dict[str, Floats]]


def require_small(study: Study) -> None:
    if study.plan.bytes > MAX_BYTES:
        raise InputError(
            f"the live page holds at most {MAX_BYTES / 1e9:g} GB of results, and these would take "
            f"{study.plan.describe_size()}. Serve the study with fewer --replicates."
        )


class Answerer:
    """Keeps each procedure's part of the last answer. Several threads may use it at once."""

    def __init__(self) -> None:
        self._simulated: dict[str, Simulated] = {}
        self._summed: dict[str, Summed] = {}

    def __call__(self, study: Study, step: Step) -> dict[str, Any]:
        require_small(study)
        file = study.file
        keys = {name: repr((name, file.procedures[name], file.trials)) for name in study.procedures}
        runs = self._simulations(study, keys, step)
        results = _joined(study, runs)
        tests = tests_of(with_objectives(results))
        known = _statistics_shown(results, tests)
        keys = {name: repr((key, file.weights, file.limit)) for name, key in keys.items()}
        kept, sums = self._summed, []
        for position, key in enumerate(keys.values()):
            step("Summing up", 1, 1, 0)
            sums.append(kept.get(key) or _summed(results.isel(procedure=[position]), known, tests))
        self._summed = dict(zip(keys.values(), sums, strict=True))
        return _page_data(results, known, tests, sums)

    def _simulations(self, study: Study, keys: Mapping[str, str], step: Step) -> list[Simulated]:
        runs = {key: run for key, run in self._simulated.items() if key in keys.values()}
        new = [name for name, key in keys.items() if key not in runs]
        for done, name in enumerate(new):
            plan = replace(study.plan, procedures={name: study.procedures[name]})
            years = len(divide(plan)) * len(plan.years)
            step(f"Simulating {name}", done / len(new), (done + 1) / len(new), years)
            with collected_notices() as notices:
                runs[keys[name]] = Simulated(*simulate(plan, jobs=1), notices)
            self._simulated = dict(runs)  # so that it is not lost if the rest is cancelled
        for notice in (notice for run in runs.values() for notice in run.notices):
            notify(notice)
        return [runs[key] for key in keys.values()]


def _joined(study: Study, runs: Sequence[Simulated]) -> xr.Dataset:
    values = {name: np.concatenate([run.values[name] for run in runs]) for name in runs[0].values}
    results = build_cube(study.plan, values, sum((run.incidents for run in runs), Incidents()))
    results.attrs |= study.attributes()
    return results.assign(study.computed_statistics(results))


def _statistics_shown(results: xr.Dataset, tests: Sequence[Test]) -> dict[str, Statistic]:
    known = statistics_of(results)
    judged = [test.objective.statistic for test in tests]
    wanted = [*headline_statistics(results), *judged, *RISKS]
    return {name: known[name] for name in wanted if name in known}


def _summed(results: xr.Dataset, known: Mapping[str, Statistic], tests: Sequence[Test]) -> Summed:
    """`results` has one procedure."""
    values = dict(zip(known, by_replicate(results, 0, list(known.values())), strict=True))

    def source(procedure: int, group: Sequence[Statistic]) -> list[np.ndarray]:
        return [values[statistic.name] for statistic in group]

    weights = pool_weights(results)
    table = tabulate(results, known, weights, source, jobs=1)
    measured = measure_results(results, [test.objective for test in tests], known, source)
    run = Trajectories(results, fishery_of(results), 0, slice(None), slice(MAX_REPLICATES))
    shape = len(weights), -1, len(run.years)
    series = {
        name: band_and_worms(getattr(run, name).reshape(shape), weights)
        for name in SERIES
        if sources(name, results)
    }
    return Summed(table, measured, series)


def _page_data(
    results: xr.Dataset,
    known: Mapping[str, Statistic],
    tests: Sequence[Test],
    sums: Sequence[Summed],
) -> dict[str, Any]:
    measured = np.concatenate([each.measured for each in sums])
    verdicts = judge(tests, labels(results, "procedure"), measured)
    table = pd.concat([each.table for each in sums])
    series = {
        name: {kind: [each.series[name][kind] for each in sums] for kind in kinds}
        for name, kinds in sums[0].series.items()
    }
    return view_data(results, known, table, verdicts, series) | {
        "failures": describe_failures(failures_of(results)),
        "incidents": incidents(results, table),
        "caveats": caveats(results),
    }
