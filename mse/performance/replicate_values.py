"""Statistics by replicate, on which every table, verdict and tuning stands.

They are variables of the results, whether they were stored with them, gathered from the blocks of
a simulation, or worked out from trajectories.
"""

import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.evaluation import earliest_failures
from mse.cube.results import DIMENSIONS, build_cube, fishery_of, to_json
from mse.engine.blocks import Block, Outcome, run_block
from mse.engine.failures import Failure, Incidents
from mse.engine.plan import Plan
from mse.performance.custom import stored_in_cube
from mse.performance.statistic import YEARS_IN_WORDS, Statistic
from mse.performance.summaries import EVENT
from mse.performance.trajectories import Trajectories, parts_of, sources
from operating_models.support.errors import InputError, notify
from operating_models.variables import OBSERVED
from procedures import Observations, Procedure
from procedures.runtime.interrupts import heeding_interrupts

# The prefixes of their names. Only those of users' functions are ever written to disk.
STORED, GATHERED = "statistic_", "gathered_"
VALUES_PER_PIECE = 1_000_000  # of one variable, read at once
VALUES_PER_GROUP = 16_000_000  # of statistics by replicate, held at once


def available(plan: Plan, known: Mapping[str, Statistic]) -> list[Statistic]:
    return [s for s in known.values() if all(sources(need, plan.variables) for need in s.needs)]


def in_groups(results: xr.Dataset, wanted: Iterable[Statistic]) -> Iterator[list[Statistic]]:
    """Statistics that read the same variables, as many at a time as fit in memory."""
    size = max(VALUES_PER_GROUP // (results.sizes["om"] * results.sizes["replicate"]), 1)
    by_source: dict[frozenset[str], list[Statistic]] = {}
    for statistic in wanted:
        read = frozenset().union(*(sources(name, results) or () for name in statistic.needs))
        by_source.setdefault(read, []).append(statistic)
    for group in by_source.values():
        yield from (group[first : first + size] for first in range(0, len(group), size))


def by_replicate(
    results: xr.Dataset, procedure: int, group: Sequence[Statistic]
) -> list[np.ndarray]:
    """Each statistic's values as (OM, replicate) or, for yearly events, (OM, replicate, year).

    Those that `results` does not hold are worked out from its trajectories, a piece at a time.
    """
    found = {}
    for statistic in group:
        prefix = STORED if statistic.formula is stored_in_cube else GATHERED
        if (held := results.variables.get(prefix + statistic.name)) is not None:
            found[statistic.name] = held[procedure].values
    if wanted := {each.name: each for each in group if each.name not in found}:
        oms, fishery = results.sizes["om"], fishery_of(results)
        step = max(VALUES_PER_PIECE // (oms * results.sizes["year"]), 1)
        pieces: dict[str, list[np.ndarray]] = {name: [] for name in wanted}
        for first in range(0, results.sizes["replicate"], step):
            run = Trajectories(results, fishery, procedure, slice(None), slice(first, first + step))
            for name, statistic in wanted.items():
                pieces[name].append(_by_om(apply(statistic, run), oms))
        found |= {name: np.concatenate(pieces.pop(name), axis=1) for name in wanted}
    return [found[statistic.name] for statistic in group]


def _by_om(values: np.ndarray, oms: int) -> np.ndarray:
    return values.reshape(oms, -1, *values.shape[1:])


def worked_out(
    results: xr.Dataset, statistics: Sequence[Statistic], prefix: str = GATHERED
) -> xr.Dataset:
    """These statistics of every procedure. Results that are given them need no formula."""
    each = [by_replicate(results, n, statistics) for n in range(results.sizes["procedure"])]
    arrays = {
        statistic.name: np.array([_in_lasting_type(statistic, own[n]) for own in each])
        for n, statistic in enumerate(statistics)
    }
    return xr.Dataset(_as_variables(arrays, prefix))


def without_gathered(results: xr.Dataset) -> xr.Dataset:
    """For a user, who may cut its years or give a statistic another formula."""
    return results.drop_vars([name for name in results if str(name).startswith(GATHERED)])


def _as_variables(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, Any]:
    return {
        prefix + name: ((*DIMENSIONS[:3], f"year_{prefix}{name}")[: values.ndim], values)
        for name, values in arrays.items()
    }


def _in_lasting_type(statistic: Statistic, values: np.ndarray) -> np.ndarray:
    """A user's function may give one type here and another there, and the cube has only one."""
    if statistic.needs and values.dtype.kind in "bf":
        return values
    return values.astype(np.float32 if values.ndim == 3 else float)


def apply(statistic: Statistic, run: Trajectories) -> np.ndarray:
    run.series_read.clear()
    try:
        with heeding_interrupts():
            given = statistic.formula(run)
        if run.series_lacking:
            raise AttributeError(f"the results hold no '{run.series_lacking[0]}'")
        values = np.array(given)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"statistic '{statistic.name}' failed: {cause}") from error
    yearly = values.ndim == 2 and values.dtype == bool
    if isinstance(given, np.ma.MaskedArray):
        values = np.ma.filled(given.astype(EVENT if values.dtype == bool else float), np.nan)
    elif values.dtype == EVENT:
        values = values.astype(float)
    elif values.dtype == bool and not statistic.needs:
        for name in sorted(each for each in run.series_read if each.startswith(OBSERVED)):
            series = getattr(run, name)
            series = series.reshape(len(series), -1)
            if np.isnan(series[~np.isnan(series).all(axis=1)]).any():
                notify(
                    f"{statistic.name} reads {name}, which has gaps, and a comparison with a gap "
                    f"is false. To leave gaps out, use np.ma.masked_invalid(run.{name})."
                )
    if len(run) == 1:
        values = np.atleast_1d(values)  # R has no other vector of length 1
    if (
        values.shape[:1] != (len(run),)
        or values.dtype.kind not in "fiub"
        or values.ndim > 1 + yearly
    ):
        raise InputError(
            f"statistic '{statistic.name}' must give one number for each replicate, shape "
            f"({len(run)},), but gave {values.dtype} of shape {values.shape}"
        )
    if statistic.over_years and not yearly:
        raise InputError(
            f"statistic '{statistic.name}' has over_years, so it must give true or false by "
            "replicate and year"
        )
    if statistic.probability and ((values < 0) | (values > 1)).any():
        raise InputError(f"statistic '{statistic.name}' is a probability, but is not from 0 to 1")
    return values


def name_the_years(statistic: Statistic) -> str:
    """Words for how a yearly event was summed up. A user who did not choose is told."""
    words = YEARS_IN_WORDS[statistic.year_reported]
    if statistic.over_years is None and statistic.better == "neither":
        notify(
            f"{statistic.name} is a yearly event, and its chance is given {words}. To choose, give "
            'the statistic over_years = "all", "lowest" or "highest".'
        )
    return f"the chance {words}"


class Gathered:
    """A sink that takes statistics from each block of a simulation while it is in memory."""

    def __init__(self, plan: Plan, known: Mapping[str, Statistic]) -> None:
        self.plan, self.statistics = plan, available(plan, known)
        self.arrays: dict[str, np.ndarray] = {}  # (procedure, OM, replicate, [year])
        self._references, self._lock = build_cube(plan, {}, Incidents()), threading.Lock()

    @staticmethod
    def bytes_for(plan: Plan, known: Mapping[str, Statistic]) -> int:
        return 8 * len(available(plan, known)) * math.prod(plan.shape[:3])

    def add(self, outcome: Outcome) -> None:
        block, (procedures, oms, replicates) = outcome.block, outcome.block.where
        for procedure, om in earliest_failures(self.plan, outcome.incidents.failures):
            for values in outcome.values.values():
                values[procedure - procedures.start, om - oms.start] = np.nan
        for position, procedure in enumerate(block.procedures):
            own = {name: values[position] for name, values in outcome.values.items()}
            run = Trajectories(self._references, self.plan.fishery, procedure, oms, replicates, own)
            for statistic in self.statistics:
                values = _in_lasting_type(statistic, _by_om(apply(statistic, run), len(block.oms)))
                self._put(statistic.name, (procedure, oms, replicates), values)

    def _put(self, name: str, where: tuple[int, slice, slice], values: np.ndarray) -> None:
        with self._lock:
            if name not in self.arrays:  # years run slowest, as they do in a block
                procedures, *rows = self.plan.shape[:3]
                room = np.zeros((procedures, *values.shape[2:], *rows), values.dtype)
                self.arrays[name] = np.moveaxis(room, 1, -1) if values.ndim == 3 else room
            wide_enough = np.result_type(self.arrays[name], values)  # a later block may have gaps
            self.arrays[name] = self.arrays[name].astype(wide_enough, copy=False)
            self.arrays[name][where] = values

    def results(self, failures: Iterable[Failure], cube: xr.Dataset | None = None) -> xr.Dataset:
        """The statistics in `cube`, or else in one that has no trajectories."""
        # A rule that failed in one block has no results under that OM in any.
        earliest = earliest_failures(self.plan, failures)
        for values in self.arrays.values():
            for pair in earliest:
                values[pair] = False if values.dtype == bool else np.nan
        results = (self._references if cube is None else cube).assign(
            _as_variables(self.arrays, GATHERED)
        )
        results.attrs = results.attrs | {"failures": to_json(list(earliest.values()))}
        return results


def _uneven(data: Observations) -> np.ndarray:
    return data.tac[:, -1] * np.linspace(0.95, 1.05, len(data.tac))


def tried(statistic: Statistic, plan: Plan) -> Statistic:
    most_draws = max(plan.models, key=lambda model: len(model.k_sp))
    own = plan.fishery.under([most_draws])
    plan = replace(plan, variables=tuple(name for name in plan.variables if parts_of(name, own)))
    small = replace(plan, models=(most_draws,), procedures={"": Procedure(_uneven)}, replicates=2)
    block = Block(range(1), range(1), range(1, 3))  # past the first, where rules are checked
    cube = build_cube(small, run_block(small, block).values, Incidents())
    values = by_replicate(cube, 0, [statistic])[0]
    alone = [by_replicate(cube.isel(replicate=[n]), 0, [statistic])[0][0, 0] for n in range(2)]
    if not np.allclose(alone, values[0], equal_nan=True):
        raise InputError("its value for one replicate depends on the others. Use axis=1.")
    if values.ndim == 3:
        name_the_years(statistic)
        return replace(statistic, probability=True, over_years=statistic.year_reported)
    return replace(statistic, probability=statistic.probability or values.dtype in (bool, EVENT))
