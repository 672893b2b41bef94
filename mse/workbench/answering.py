"""From a revised study to what the page draws. Only what changed is worked out again."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.evaluation import simulate
from mse.cube.results import build_cube, failures_of, fishery_of, labels, study_of
from mse.engine.blocks import divide
from mse.engine.failures import Incidents, describe_failures
from mse.performance.caveats import caveats, incidents
from mse.performance.custom import statistics_of
from mse.performance.envelopes import projected
from mse.performance.headline import headline_statistics
from mse.performance.lowest_stock import LOWEST, lowest_stock
from mse.performance.measures import measure_results
from mse.performance.objectives import Test, judge, tests_of
from mse.performance.replicate_values import worked_out
from mse.performance.statistic import Statistic
from mse.performance.table import pool_weights, tabulate
from mse.performance.trajectories import parts_of, sources
from mse.reports.sketches import band_and_worms
from mse.reports.views import view_data, with_objectives
from mse.studies.study import Study
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, collected_notices, notify

SERIES = ("depletion", "tac", "cpue")
RISKS = ("p_final_below_limit", "p_ever_below_limit", LOWEST)
MAX_BYTES = 1e9
Step = Callable[[str, float, float, int], None]  # see `Job.step`
Bands = dict[str, dict[str, Floats]]  # what `band_and_worms` gives, by series
Part = TypeVar("Part")


@dataclass(frozen=True)
class Simulated:
    values: dict[str, Floats]  # (1, OM, replicate, year)
    incidents: Incidents
    notices: list[str]


@dataclass(frozen=True)
class Summed:
    table: pd.DataFrame
    measured: Floats  # (test, 3)


class Kept(Generic[Part]):
    """One kind of part, for each procedure of the last answer. Threads may share it."""

    def __init__(self) -> None:
        self._parts: dict[str, Part] = {}

    def parts(self, keys: Sequence[str], make: Callable[[list[int]], Iterable[Part]]) -> list[Part]:
        """A key holds all that its part depends on. `make` is given the new ones' positions."""
        parts = {key: part for key, part in self._parts.items() if key in keys}
        if new := [position for position, key in enumerate(keys) if key not in parts]:
            for position, part in zip(new, make(new), strict=True):
                parts[keys[position]] = part
                self._parts = dict(parts)  # so that it is not lost if the rest is cancelled
        return [parts[key] for key in keys]


def require_small(study: Study) -> None:
    if study.plan.bytes > MAX_BYTES:
        raise InputError(
            f"the live page holds at most {MAX_BYTES / 1e9:g} GB of results, and these would take "
            f"{study.plan.describe_size()}. Serve the study with fewer --replicates."
        )


class Answerer:
    def __init__(self) -> None:
        self._runs, self._bands, self._sums = Kept[Simulated](), Kept[Bands](), Kept[Summed]()

    def __call__(self, study: Study, step: Step) -> dict[str, Any]:
        require_small(study)
        file = study.file
        keys = [repr((name, file.procedures[name], file.trials)) for name in study.procedures]
        runs = self._runs.parts(keys, partial(_simulated, study, step))
        for notice in (notice for run in runs for notice in run.notices):
            notify(notice)
        step("Summing up", 1, 1, 0)
        results = _joined(study, runs)
        tests = tests_of(with_objectives(results))
        known = _statistics_shown(results, tests)
        keys = [repr((key, file.weights)) for key in keys]
        bands = self._bands.parts(keys, lambda new: (_bands(results, n) for n in new))
        step("Summing up", 1, 1, 0)
        keys = [repr((key, file.own_limit)) for key in keys]
        sums = self._sums.parts(
            keys, lambda new: _summed(results.isel(procedure=new), known, tests)
        )
        return _page_data(results, known, tests, sums, bands)


def _simulated(study: Study, step: Step, positions: list[int]) -> Iterator[Simulated]:
    names = [list(study.procedures)[position] for position in positions]
    for done, name in enumerate(names):
        plan = replace(study.plan, procedures={name: study.procedures[name]})
        years = len(divide(plan)) * len(plan.years)
        step(f"Simulating {name}", done / len(names), (done + 1) / len(names), years)
        with collected_notices() as notices:
            values, happened = simulate(plan, jobs=1)
        yield Simulated(values, happened, notices)


def _joined(study: Study, runs: Sequence[Simulated]) -> xr.Dataset:
    values = {name: np.concatenate([run.values[name] for run in runs]) for name in runs[0].values}
    results = build_cube(study.plan, values, sum((run.incidents for run in runs), Incidents()))
    results.attrs |= study.attributes()
    return results.assign(study.computed_statistics(results))


def _statistics_shown(results: xr.Dataset, tests: Sequence[Test]) -> dict[str, Statistic]:
    known = statistics_of(results)
    judged = [test.objective.statistic for test in tests]
    wanted = [*headline_statistics(results), *judged, *RISKS, *study_of(results)["statistics"]]
    return {name: known[name] for name in wanted if name in known}


def _bands(results: xr.Dataset, procedure: int) -> Bands:
    own, weights = labels(results, "procedure")[procedure], pool_weights(results)
    return {
        name: band_and_worms(projected(results, name, own, np.arange(len(weights))), weights)
        for name in (*SERIES, *parts_of("depletion_by_stock", fishery_of(results)))
        if sources(name, results)
    }


def _summed(
    results: xr.Dataset, known: Mapping[str, Statistic], tests: Sequence[Test]
) -> list[Summed]:
    results = results.assign(worked_out(results, list(known.values())))  # both steps read them
    table = tabulate(results, known, pool_weights(results), jobs=1)
    measured = measure_results(results, [test.objective for test in tests], known)
    return [
        Summed(table[table["procedure"] == name], own)
        for name, own in zip(labels(results, "procedure"), measured, strict=True)
    ]


def _page_data(
    results: xr.Dataset,
    known: Mapping[str, Statistic],
    tests: Sequence[Test],
    sums: Sequence[Summed],
    bands: Sequence[Bands],
) -> dict[str, Any]:
    verdicts = judge(tests, labels(results, "procedure"), np.stack([s.measured for s in sums]))
    table = pd.concat([each.table for each in sums])
    series = {
        name: {kind: [each[name][kind] for each in bands] for kind in kinds}
        for name, kinds in bands[0].items()
    }
    return view_data(results, known, table, verdicts, lowest_stock(results, table), series) | {
        "failures": describe_failures(failures_of(results)),
        "incidents": incidents(results, table),
        "caveats": caveats(results),
    }
