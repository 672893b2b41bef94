"""Blocks: the pieces of a simulation that workers run, each some procedures, OMs and replicates."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mse.engine.batch import Batch
from mse.engine.failures import Incidents
from mse.engine.plan import Plan
from mse.engine.random_numbers import REPLICATES_PER_GENERATOR, Streams
from operating_models.interface import OperatingModel
from operating_models.support.arrays import Floats

MAX_ROWS = 12_288  # OMs times replicates: enough to hide Python's overhead, and still in cache
MAX_OMS = 32
MAX_VALUES = 12_000_000  # about 100 MB of results


class Block(NamedTuple):
    procedures: range
    oms: range
    replicates: range

    @property
    def where(self) -> tuple[slice, ...]:
        """Its place in a (procedure, OM, replicate, year) array."""
        return tuple(slice(part.start, part.stop) for part in self)


@dataclass
class Outcome:
    block: Block
    values: dict[str, Floats]  # (procedure, OM, replicate, year, ...)
    incidents: Incidents = field(default_factory=Incidents)
    summary: dict[str, Floats] = field(default_factory=dict)  # of one procedure's replicates


def year_major(plan: Plan, procedures: int, oms: int, replicates: int) -> dict[str, Floats]:
    """Empty (procedure, OM, replicate, year, ...) arrays, laid out as the loop fills them."""
    shape = procedures, len(plan.years), oms, replicates
    arrays = {name: np.empty((*shape, *plan.further_sizes(name))) for name in plan.variables}
    return {name: each.transpose(0, 2, 3, 1, *range(4, each.ndim)) for name, each in arrays.items()}


def batches(models: Sequence[OperatingModel]) -> Iterator[range]:
    """Runs of neighbouring OMs that can be projected together."""
    first = 0
    for end in range(1, len(models) + 1):
        last = end == len(models) or end - first == MAX_OMS
        if last or models[end].batch_key != models[first].batch_key:
            yield range(first, end)
            first = end


def divide(plan: Plan) -> list[Block]:
    """Blocks depend on the plan alone, so a run can resume with any number of workers."""
    blocks = []
    per_row = len(plan.years) * plan.values_a_year
    bins = sum(len(design.bins or ()) for design in plan.fishery.samples.values())
    logged = (plan.final_year + 1 - plan.fishery.data_from) * bins  # by one procedure at a time
    for oms in batches(plan.models):
        rows = min(MAX_ROWS, MAX_VALUES // max(per_row, logged))
        size = max(rows // len(oms) // REPLICATES_PER_GENERATOR, 1) * REPLICATES_PER_GENERATOR
        together = max(MAX_VALUES // (per_row * len(oms) * min(size, plan.replicates)), 1)
        blocks += [
            Block(procedures, oms, replicates)
            for replicates in _ranges(plan.replicates, size)
            for procedures in _ranges(len(plan.procedures), together)
        ]
    return blocks


def _ranges(total: int, size: int) -> list[range]:
    return [range(n * size, min((n + 1) * size, total)) for n in range(math.ceil(total / size))]


def run_block(plan: Plan, block: Block, values: dict[str, Floats] | None = None) -> Outcome:
    """Simulate `block` into `values`, or into new arrays."""
    outcome = Outcome(block, values or year_major(plan, *map(len, block)))
    noise = Streams(plan.seed, block.replicates.start, len(block.replicates), plan.deterministic)
    batch = Batch(plan, [plan.models[om] for om in block.oms], noise)
    names = list(plan.procedures)
    for position, procedure in enumerate(block.procedures):
        target = {name: array[position] for name, array in outcome.values.items()}
        outcome.incidents += batch.run_or_blame(names[procedure], target)
    return outcome


def refuse_missing_data(plan: Plan) -> None:
    """Try each rule on any OM that lacks some kind of data, before the real run starts."""
    tried: set[Hashable] = set()
    for om, model in enumerate(plan.models):
        if (
            plan.fishery.observable - model.variables - {"tac", *plan.fishery.ended}
            and model.variables not in tried
        ):
            tried.add(model.variables)
            run_block(plan, Block(range(len(plan.procedures)), range(om, om + 1), range(1)))
