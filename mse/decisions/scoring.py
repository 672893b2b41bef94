"""Simulating and measuring a search's candidates, on every core."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mse.cube.evaluation import earliest_failures
from mse.engine.blocks import divide
from mse.engine.failures import Failure
from mse.engine.plan import Plan
from mse.engine.processes import Helpers
from mse.engine.runner import run_plan
from mse.engine.workers import Threads, Workers, count_jobs
from mse.performance.definitions import Statistic
from mse.performance.measures import Measure, measure_results
from mse.performance.replicate_values import Gathered
from operating_models.support.arrays import Floats
from procedures import Procedure

CANDIDATES_PER_TASK = 4  # which share their noise
BYTES_PER_TASK = 100e6
WORTH_HELPERS = 5e7  # replicate-years in all: a few seconds, which a helper takes to start
Scores = tuple[Floats, list[Failure]]  # (candidate, measure, 3), all NaN for one that failed


class Task(NamedTuple):
    candidates: Mapping[str, Procedure]
    seed: int
    replicates: range | None = None  # a part of them, whose values are wanted unmeasured


@dataclass(frozen=True)
class Measurer:
    plan: Plan  # with only the OMs and variables that the measures need
    measures: Sequence[Measure]
    known: Mapping[str, Statistic]

    def __call__(self, task: Task) -> Any:
        gathered, part = self.gatherer(task), task.replicates or range(self.plan.replicates)
        blocks = [
            block._replace(replicates=part[block.where[2]])
            for block in divide(replace(gathered.plan, replicates=len(part)))
        ]
        failures = list(run_plan(gathered.plan, [gathered.add], blocks=blocks).failures)
        if task.replicates is None:
            return self.scores(gathered, failures)
        return [
            each[:, part.start : part.stop] for each in gathered(0, gathered.statistics)
        ], failures

    def gatherer(self, task: Task) -> Gathered:
        plan = replace(self.plan, procedures=task.candidates, seed=task.seed)
        return Gathered(
            plan, {each.statistic: self.known[each.statistic] for each in self.measures}
        )

    def scores(self, gathered: Gathered, failures: list[Failure]) -> Scores:
        gathered.blank(failures)
        found = measure_results(gathered.references, self.measures, self.known, gathered)
        failed = {failure.procedure for failure in failures}
        found[[name in failed for name in gathered.plan.procedures]] = np.nan
        return found, list(earliest_failures(gathered.plan, failures).values())

    def itself(self) -> Callable[[Task], Any]:
        return self


@dataclass(frozen=True)
class Scorer:
    """Each worker takes whole candidates, because threads gain little on one small rule."""

    measurer: Measurer
    workers: Workers
    helpers: Helpers

    @classmethod
    @contextmanager
    def of(cls, measurer: Measurer, workers: Workers, candidates: int) -> Iterator["Scorer"]:
        is_long = candidates * math.prod(measurer.plan.shape[1:]) > WORTH_HELPERS
        count = count_jobs(workers.jobs) - 1 if isinstance(workers, Threads) and is_long else 0
        is_own_code = not all(each.is_built_in for each in measurer.plan.procedures.values())
        is_own_code |= not all(measurer.known[m.statistic].needs for m in measurer.measures)
        with Helpers(count, measurer.itself, is_own_code) as helpers:
            yield cls(measurer, workers, helpers)

    def __call__(self, procedures: Sequence[Procedure], seed: int) -> Scores:
        named = [(f"{n}: {procedure!r}", procedure) for n, procedure in enumerate(procedures)]
        hands, plan = self.helpers.ready + 1, self.measurer.plan
        if len(named) == 1 and 1 < hands <= plan.replicates:
            return self._in_parts(Task(dict(named), seed), hands)
        tasks = [Task(dict(some), seed) for some in self._shares(named, hands)]
        found = self._run(tasks)
        return np.concatenate([scores for scores, _ in found]), [f for _, own in found for f in own]

    def _shares(self, named: list[Any], hands: int) -> Iterator[list[Any]]:
        """As many for each hand, and few enough at a time to fit in memory."""
        each = 8 * len(self.measurer.measures) * self.measurer.plan.replicates
        most = int(np.clip(BYTES_PER_TASK // each, 1, CANDIDATES_PER_TASK))
        count = min(hands * math.ceil(len(named) / most / hands), len(named))
        for share in range(count):
            yield named[share * len(named) // count : (share + 1) * len(named) // count]

    def _in_parts(self, task: Task, hands: int) -> Scores:
        """A refinement tries one candidate at a time, so there each hand takes some replicates."""
        total = self.measurer.plan.replicates
        parts = [range(n * total // hands, (n + 1) * total // hands) for n in range(hands)]
        found = self._run([task._replace(replicates=part) for part in parts])
        gathered = self.measurer.gatherer(task)
        for part, (values, _) in zip(parts, found, strict=True):
            for statistic, own in zip(gathered.statistics, values, strict=True):
                gathered.put(0, statistic, (slice(None), slice(part.start, part.stop)), own)
        return self.measurer.scores(gathered, [failure for _, own in found for failure in own])

    def _run(self, tasks: Sequence[Task]) -> list[Any]:
        run = self.helpers.share if self.workers.share_memory else self.workers.run
        return [result for _, result in sorted(run(self.measurer, tasks), key=lambda pair: pair[0])]
