"""Blocks: the pieces of a simulation that workers run, each some procedures, OMs and replicates."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mse.engine.failures import Failure, Fallback, Incidents, RuleFailure
from mse.engine.loop import closed_loop
from mse.engine.plan import Plan, calendar_of, observable
from mse.engine.streams import REPLICATES_PER_GENERATOR, Streams
from operating_models.inputs.arrays import Floats
from operating_models.inputs.errors import InputError, notify
from operating_models.interface import Advance, OperatingModel, Setup, by_replicate
from procedures.observations import Logbook, SeriesNeeded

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
    values: dict[str, Floats]  # (procedure, OM, replicate, year)
    incidents: Incidents = field(default_factory=Incidents)


def year_major(procedures: int, oms: int, replicates: int, years: int) -> Floats:
    """An empty (procedure, OM, replicate, year) array, laid out in the order the loop fills it."""
    return np.empty((procedures, years, oms, replicates)).transpose(0, 2, 3, 1)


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
    per_row = len(plan.years) * len(plan.variables)
    for oms in batches(plan.models):
        rows = min(MAX_ROWS, MAX_VALUES // per_row)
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
    shape = *map(len, block), len(plan.years)
    outcome = Outcome(block, values or {name: year_major(*shape) for name in plan.variables})
    noise = Streams(plan.seed, block.replicates.start, len(block.replicates), plan.deterministic)
    batch = _Batch(plan, [plan.models[om] for om in block.oms], noise)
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
            observable(plan.fishery) - model.variables - {"tac", *plan.fishery.ended}
            and model.variables not in tried
        ):
            tried.add(model.variables)
            run_block(plan, Block(range(len(plan.procedures)), range(om, om + 1), range(1)))


class _Batch:
    """OMs that are projected together, under each procedure in turn."""

    def __init__(self, plan: Plan, models: Sequence[OperatingModel], noise: Streams) -> None:
        self.plan, self.models, self.noise = plan, models, noise
        on_request = models[0].variables_on_request(plan.years.tolist())
        self.available = models[0].variables | {"tac", *on_request}
        self._starters: dict[frozenset[str], Callable[[], Advance]] = {}

    def run_or_blame(self, name: str, target: dict[str, Floats]) -> Incidents:
        """Fill `target` (OM, replicate, year). If the rule fails, find under which OMs."""
        try:
            counts = self._run_with_what_it_needs(name, target).tolist()
        except RuleFailure as failure:
            blamed = Incidents()
            for om, model in enumerate(self.models if len(self.models) > 1 else ()):
                alone = {variable: array[om : om + 1] for variable, array in target.items()}
                blamed += _Batch(self.plan, [model], self.noise).run_or_blame(name, alone)
            everywhere = [Failure(name, m.name, failure.year, failure.cause) for m in self.models]
            return blamed if blamed.failures else Incidents(everywhere)
        pairs = zip(self.models, counts, strict=True)
        return Incidents([], [Fallback(name, model.name, int(n)) for model, n in pairs if n])

    def _run_with_what_it_needs(self, name: str, target: dict[str, Floats]) -> Floats:
        """Simulate only what the output needs, and start again if the rule asks for more."""
        series = (
            self.available & observable(self.plan.fishery) & {"tac", "cpue", *self.plan.variables}
        )
        while True:
            try:
                return self._run(name, series, target)
            except SeriesNeeded as need:
                if index := self.plan.fishery.ended.get(need.series):
                    notify(f"Procedure {name} reads the index {index}, which has ended.")
                elif need.series not in self.available:
                    raise InputError(
                        f"procedure {name} needs {need.series}, which operating model "
                        f"{self.models[0].name} cannot simulate"
                    ) from None
                series |= {need.series}

    def _run(self, name: str, series: frozenset[str], target: dict[str, Floats]) -> Floats:
        plan, fishery, procedure = self.plan, self.plan.fishery, self.plan.procedures[name]
        shape = len(self.models), self.noise.replicates
        simulated = series | (self.available & set(plan.variables)) | {"spawning_biomass", "catch"}
        if simulated not in self._starters:
            setup = Setup(plan.years, simulated, self.noise)
            self._starters[simulated] = self.models[0].prepare(self.models, setup)
        logbook = Logbook(
            calendar_of(fishery),
            series,
            fishery.observed,
            simulated_from=fishery.first_year,
            final_year=plan.final_year,
            replicates=math.prod(shape),
        )
        # The test suite checks the built-in rules; others are checked here, on the first block.
        check = self.noise.first == 0 and not procedure.is_built_in
        advance = self._starters[simulated]()
        years = closed_loop(
            procedure, advance, logbook, fishery, plan.years, math.prod(shape), check
        )
        k_sp = by_replicate(self.models, [model.k_sp for model in self.models], self.noise)
        kept = {variable: target[variable] for variable in target.keys() & self.available}
        if "depletion" in target:  # if biomass itself is not kept, this array holds it meanwhile
            kept.setdefault("spawning_biomass", target["depletion"])
        by_year = [(variable, array.transpose(2, 0, 1)) for variable, array in kept.items()]
        for step, outcome in enumerate(years):
            for variable, array in by_year:
                array[step] = outcome[variable].reshape(shape)
        if "depletion" in target:
            np.divide(kept["spawning_biomass"], k_sp[..., None], out=target["depletion"])
        for variable in target.keys() - self.available - {"depletion"}:
            target[variable][:] = np.nan
        return logbook.fallbacks.reshape(shape).sum(axis=1)
