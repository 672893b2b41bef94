"""Simulating and measuring a search's candidates, on every core."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mse.engine.blocks import divide
from mse.engine.plan import Plan
from mse.engine.processes import Helpers
from mse.engine.runner import run_plan
from mse.engine.workers import Threads, Workers, count_jobs
from mse.performance.measures import Measure, Measurer, Scores
from mse.performance.statistic import Statistic
from procedures import Procedure

CANDIDATES_PER_TASK = 4  # which share their noise
BYTES_PER_TASK = 100e6
WORTH_HELPERS = 5e7  # replicate-years in all: a few seconds, which a helper takes to start


class Task(NamedTuple):
    candidates: Mapping[str, Procedure]
    seed: int
    replicates: range | None = None  # a part of them, whose values are wanted unmeasured


@dataclass(frozen=True)
class Goal:
    """What every candidate is measured by. Workers call it with their tasks."""

    plan: Plan  # with only the OMs and variables that the measures need
    measures: Sequence[Measure]
    known: Mapping[str, Statistic]

    def __call__(self, task: Task) -> Any:
        measurer, part = self.measurer(task), task.replicates or range(self.plan.replicates)
        blocks = [
            block._replace(replicates=part[block.where[2]])
            for block in divide(replace(measurer.plan, replicates=len(part)))
        ]
        failures = run_plan(measurer.plan, [measurer.add], blocks=blocks).failures
        if task.replicates is None:
            return measurer.scores(failures)
        own = slice(part.start, part.stop)
        return {name: values[:, :, own] for name, values in measurer.arrays.items()}, failures

    def measurer(self, task: Task) -> Measurer:
        plan = replace(self.plan, procedures=task.candidates, seed=task.seed)
        return Measurer(plan, self.measures, self.known)

    def arrive(self) -> None:
        """Merely receiving this makes a helper import all that it needs."""


@dataclass(frozen=True)
class Scorer:
    """Each worker takes whole candidates, because threads gain little on one small rule."""

    goal: Goal
    workers: Workers

    @classmethod
    @contextmanager
    def of(cls, goal: Goal, workers: Workers, candidates: int) -> Iterator["Scorer"]:
        if not isinstance(workers, Threads):
            yield cls(goal, workers)
            return
        is_long = candidates * math.prod(goal.plan.shape[1:]) > WORTH_HELPERS
        is_own_code = not all(each.is_built_in for each in goal.plan.procedures.values())
        is_own_code |= not all(goal.known[each.statistic].needs for each in goal.measures)
        count = count_jobs(workers.jobs) - 1 if is_long else 0
        with Helpers(count, goal.arrive, is_own_code) as helpers:
            yield cls(goal, helpers)

    def __call__(self, procedures: Sequence[Procedure], seed: int) -> Scores:
        named = [(f"{n}: {procedure!r}", procedure) for n, procedure in enumerate(procedures)]
        hands = 1 + (self.workers.ready if isinstance(self.workers, Helpers) else 0)
        if len(named) == 1 and 1 < hands <= self.goal.plan.replicates:
            return self._in_parts(Task(dict(named), seed), hands)
        tasks = [Task(dict(some), seed) for some in self._shares(named, hands)]
        found = self.workers.map(self.goal, tasks)
        return np.concatenate([scores for scores, _ in found]), [f for _, own in found for f in own]

    def _shares(self, named: list[Any], hands: int) -> Iterator[list[Any]]:
        """As many for each hand, and few enough at a time to fit in memory."""
        each = 8 * len(self.goal.measures) * self.goal.plan.replicates
        most = int(np.clip(BYTES_PER_TASK // each, 1, CANDIDATES_PER_TASK))
        count = min(hands * math.ceil(len(named) / most / hands), len(named))
        for share in range(count):
            yield named[share * len(named) // count : (share + 1) * len(named) // count]

    def _in_parts(self, task: Task, hands: int) -> Scores:
        """A refinement tries one candidate at a time, so there each hand takes some replicates."""
        total = self.goal.plan.replicates
        parts = [range(n * total // hands, (n + 1) * total // hands) for n in range(hands)]
        found = self.workers.map(self.goal, [task._replace(replicates=part) for part in parts])
        measurer = self.goal.measurer(task)
        for name in found[0][0]:
            measurer.arrays[name] = np.concatenate([arrays[name] for arrays, _ in found], axis=2)
        return measurer.scores([failure for _, own in found for failure in own])
