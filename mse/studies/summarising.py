"""Runs that keep their statistics, but the trajectories of only their first replicates.

Exact quantiles need every replicate's value, so one procedure at a time is held in memory.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mse.cube.evaluation import blank_failures, require_memory
from mse.cube.results import build_cube, to_json
from mse.cube.summary import DIMENSIONS as STORED
from mse.cube.summary import Summary
from mse.engine.blocks import Block, Outcome, year_major
from mse.engine.failures import Incidents
from mse.engine.plan import Plan
from mse.engine.runner import run_plan
from mse.engine.workers import Threads
from mse.performance.measures import Objective, measure_results
from mse.performance.objectives import stand_in
from mse.performance.replicate_values import Gathered, available, by_replicate
from mse.performance.statistic import Statistic
from mse.performance.table import FIGURES, figures_of, pool_weights
from mse.reports.sketches import MOST_POINTS, longest_event, reference_positions, sketch_statistics
from operating_models.support.progress import Progress, no_progress, part_of


@dataclass(frozen=True)
class Summariser:
    plan: Plan
    kept: int
    known: Mapping[str, Statistic]
    objectives: Sequence[Objective]

    @property
    def sample(self) -> Plan:
        return replace(self.plan, replicates=self.kept)

    @property
    def blocks(self) -> list[Block]:
        """Of the sample: one for each procedure."""
        procedures, oms = self.plan.shape[:2]
        return [Block(range(n, n + 1), range(oms), range(self.kept)) for n in range(procedures)]

    @property
    def _statistics(self) -> list[Statistic]:
        return available(self.plan, self.known)

    @property
    def _measures(self) -> list[Objective]:
        names = {each.name for each in self._statistics}
        every = [*self.objectives, stand_in(self.plan.fishery)]
        oms = [model.name for model in self.plan.models]
        return [part for each in every if each.statistic in names for part in each.by_om(oms)]

    def require_memory(self) -> None:
        needed = Gathered.bytes_for(self.plan, self.known) // len(self.plan.procedures)
        what = f"the statistics of one procedure would take {needed / 1e9:,.1f} GB"
        require_memory(needed, what, "Keep fewer variables, or do without keep_replicates.")

    def with_room(self, cube: xr.Dataset) -> xr.Dataset:
        """The cube of the sample, with empty arrays for the summary."""
        plan, names = self.plan, [each.name for each in self._statistics]
        oms, keys = [model.name for model in plan.models], [each.key for each in self._measures]
        weights = pool_weights(cube).tolist()
        summary = Summary(plan.replicates, self.kept, plan.final_year, oms, weights, names, keys)
        sizes = {
            "procedure": len(plan.procedures),
            "summary_om": len(oms) + 1,
            "summary_statistic": len(names),
            "summary_figure": len(FIGURES),
            "summary_measure": len(keys) or 1,  # NetCDF has no empty dimensions
            "summary_part": 3,
            "summary_pool": len(reference_positions(cube)) or 1,
            "summary_point": min(MOST_POINTS, plan.replicates),
            "summary_year": longest_event(cube),
        }
        dims = {name: ("procedure", *own) for name, own in STORED.items()}
        room = {n: (own, np.full([sizes[d] for d in own], np.nan)) for n, own in dims.items()}
        return cube.assign(room).assign_attrs(summary=to_json(summary._asdict()))

    def run(self, block: Block, jobs: int | None = 1, progress: Progress = no_progress) -> Outcome:
        """Simulate all of a procedure's replicates."""
        name = list(self.plan.procedures)[block.procedures.start]
        plan = replace(self.plan, procedures={name: self.plan.procedures[name]})
        sample, gathered = replace(plan, replicates=self.kept), Gathered(plan, self.known)
        values = year_major(plan, *sample.shape[:3])

        def keep_sample(outcome: Outcome) -> None:
            for variable, array in outcome.values.items():
                room = values[variable][outcome.block.where]
                room[:] = array[:, :, : room.shape[2]]

        incidents = run_plan(plan, [gathered.add, keep_sample], Threads(jobs), progress)
        incidents = blank_failures(plan, values, incidents)
        summary = self._summary(gathered.results(incidents.failures), jobs)
        return Outcome(block, values, incidents, summary)

    def _summary(self, results: xr.Dataset, jobs: int | None) -> dict[str, np.ndarray]:
        statistics, pool = self._statistics, pool_weights(results)

        def figures(statistic: Statistic) -> np.ndarray:
            (values,) = by_replicate(results, 0, [statistic])
            return figures_of(results, 0, statistic, values, pool)

        points = min(MOST_POINTS, self.plan.replicates)
        quantiles, present, means = sketch_statistics(results, 0, statistics, points)
        return {
            "summary_figures": np.stack(Threads(jobs).map(figures, statistics), axis=1),
            "summary_measures": measure_results(results, self._measures, self.known)[0],
            "summary_quantiles": quantiles,
            "summary_present": present,
            "summary_means": means,
        }

    def evaluate(self, jobs: int | None, progress: Progress = no_progress) -> xr.Dataset:
        """All the procedures, in memory."""
        self.require_memory()
        blocks = self.blocks
        outcomes = [
            self.run(block, jobs, part_of(progress, position, len(blocks)))
            for position, block in enumerate(blocks)
        ]
        incidents = sum((each.incidents for each in outcomes), Incidents())
        values = {n: np.concatenate([o.values[n] for o in outcomes]) for n in self.plan.variables}
        cube = self.with_room(build_cube(self.sample, values, incidents))
        for position, outcome in enumerate(outcomes):
            for name in (name for name, array in outcome.summary.items() if array.size):
                cube[name][position] = outcome.summary[name]
        return cube
