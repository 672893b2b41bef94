"""Statistics by replicate, taken from each block of a simulation while it is in memory."""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from mse.cube.evaluation import earliest_failures
from mse.cube.results import DIMENSIONS, build_cube
from mse.engine.blocks import Block, Outcome, run_block
from mse.engine.failures import Failure, Incidents
from mse.engine.plan import Plan
from mse.performance.definitions import Statistic
from mse.performance.summaries import EVENT
from mse.performance.table import apply, by_replicate, name_the_years
from mse.performance.trajectories import Trajectories, sources
from operating_models.support.errors import InputError
from procedures import Observations, Procedure


def available(plan: Plan, known: Mapping[str, Statistic]) -> list[Statistic]:
    return [s for s in known.values() if all(sources(need, plan.variables) for need in s.needs)]


def as_stored(values: np.ndarray) -> np.ndarray:
    """A function's values (OM, replicate, [year]), in the one type that the cube has for them."""
    return values.astype(np.float32 if values.ndim == 3 else float)


class Gathered:
    """Once it has every block, it can stand in for the cube as a `Source` of values."""

    def __init__(self, plan: Plan, known: Mapping[str, Statistic]) -> None:
        self.plan, self.statistics = plan, available(plan, known)
        self._values: dict[tuple[int, str], np.ndarray] = {}
        self._lock = threading.Lock()

    @cached_property
    def references(self) -> xr.Dataset:
        """The cube without its variables."""
        return build_cube(self.plan, {}, Incidents())

    @staticmethod
    def bytes_for(plan: Plan, known: Mapping[str, Statistic]) -> int:
        return 8 * len(available(plan, known)) * math.prod(plan.shape[:3])

    def add(self, outcome: Outcome) -> None:
        block, (procedures, oms, replicates) = outcome.block, outcome.block.where
        for procedure, om in earliest_failures(self.plan, outcome.incidents.failures):
            for values in outcome.values.values():
                values[procedure - procedures.start, om - oms.start] = np.nan
        piece = self.references.isel(procedure=procedures, om=oms, replicate=replicates)
        piece = piece.assign({name: (DIMENSIONS, v) for name, v in outcome.values.items()})
        for position, procedure in enumerate(block.procedures):
            run = Trajectories(piece, self.plan.fishery, position, slice(None), slice(None))
            for statistic in self.statistics:
                values = apply(statistic, run)
                values = values.reshape(len(block.oms), -1, *values.shape[1:])
                values = values if statistic.needs else as_stored(values)
                self.put(procedure, statistic, (oms, replicates), values)

    def put(
        self, procedure: int, statistic: Statistic, where: tuple[slice, slice], values: np.ndarray
    ) -> None:
        with self._lock:
            if (key := (procedure, statistic.name)) not in self._values:
                shape = *self.plan.shape[1:3], *values.shape[2:]
                self._values[key] = np.empty_like(values, shape=shape)
        self._values[key][where] = values

    def blank(self, failures: Iterable[Failure]) -> None:
        """A rule that failed in one block has no results under that OM in any."""
        for failed, om in earliest_failures(self.plan, failures):
            for statistic in self.statistics:
                values = self._values[failed, statistic.name]
                values[om] = False if values.dtype == bool else np.nan

    def __call__(self, procedure: int, group: Sequence[Statistic]) -> list[np.ndarray]:
        return [self._values[procedure, statistic.name] for statistic in group]


def _uneven(data: Observations) -> np.ndarray:
    return data.tac[:, -1] * np.linspace(0.95, 1.05, len(data.tac))


def tried(statistic: Statistic, plan: Plan) -> Statistic:
    most_draws = max(plan.models, key=lambda model: len(model.k_sp))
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
