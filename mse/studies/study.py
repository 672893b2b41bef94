"""A study: a stock, its OMs, the procedures to compare, and how to judge them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.evaluation import evaluate_plan, finished
from mse.cube.results import describe_plan, to_json
from mse.decisions.searching import Found, search_plan
from mse.decisions.stressing import StressSettings, plan_probes, stress_plan
from mse.engine.plan import Plan, usable_models
from mse.engine.workers import Progress, no_progress, open_workers
from mse.performance.definitions import Statistic
from mse.performance.gathering import as_stored
from mse.performance.measures import Measure
from mse.performance.table import by_replicate
from mse.studies.study_file import StudyFile
from mse.studies.summarising import Summariser
from operating_models.inputs.errors import InputError, located, require_known
from operating_models.inputs.settings_file import validate
from operating_models.stock import Stock
from procedures import Procedure

if TYPE_CHECKING:
    from mse.decisions.tuning import Tuning


@dataclass(frozen=True)
class Study:
    path: Path
    file: StudyFile
    plan: Plan
    statistics: Mapping[str, Statistic]  # the standard ones and the study's own
    sources: Mapping[str, str]  # of the user's Python files
    tunings: Mapping[str, "Tuning"] = field(default_factory=dict)

    @property
    def stock(self) -> Stock:
        return self.plan.stock

    @property
    def procedures(self) -> Mapping[str, Procedure]:
        return self.plan.procedures

    def procedure(self, name: str) -> Procedure:
        with located(self.path):
            require_known(name, self.procedures, "procedure")
        return self.procedures[name]

    @property
    def summariser(self) -> Summariser | None:
        """For a study that keeps the trajectories of only some of its replicates."""
        kept = self.file.keep_replicates or self.plan.replicates
        if kept >= self.plan.replicates:
            return None
        return Summariser(self.plan, kept, self.statistics, self.file.objectives)

    def evaluate(self, jobs: int | None = None) -> xr.Dataset:
        """Run the study in memory."""
        if summariser := self.summariser:
            results = finished(self.plan, summariser.evaluate(jobs))
        else:
            results = evaluate_plan(self.plan, jobs)
        results.attrs |= self.attributes() | self.stress_attribute(jobs)
        return results.assign(self.computed_statistics(results))

    def tune(
        self,
        procedure: str,
        parameter: str,
        target: float | Sequence[float],
        *,
        bounds: tuple[float, float] | None = None,
        jobs: int | None = None,
        **measure: Any,
    ) -> "Tuning | list[Tuning]":
        """Like `mse.tune`, with the study's OMs, weights, replicates, seed and statistics."""
        with located(self.path):
            checked = validate(Measure, measure)
            tunings = [
                self.tune_to(procedure, parameter, each, checked, bounds, jobs)
                for each in np.ravel(target).tolist()
            ]
        return tunings if np.ndim(target) else tunings[0]

    def tune_to(
        self,
        procedure: str,
        parameter: str,
        target: float,
        measure: Measure,
        bounds: tuple[float, float] | None = None,
        jobs: int | None = None,
    ) -> "Tuning":
        from mse.decisions.tuning import tune_plan  # SciPy is slow to import

        require_known(procedure, self.procedures, "procedure")
        plan = self.plan
        if measure.om in self.stock.operating_models:
            models = usable_models([self.stock[measure.om]], self.file.allow_unconverged)
            plan = replace(plan, models=models)
        return tune_plan(plan, procedure, parameter, target, measure, self.statistics, bounds, jobs)

    def search(
        self,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
    ) -> list[Found]:
        """Run the study's [search], with its objectives as constraints."""
        file = self.file
        if file.search is None:
            raise InputError(f"{self.path}: there is no [search] table")
        with open_workers(jobs, scheduler) as workers, located(self.path):
            file.search.check(self.plan, self.statistics)
            for objective in file.objectives:
                objective.check(self.plan, self.statistics)
            return search_plan(
                self.plan, file.search, file.objectives, self.statistics, workers, progress
            )

    def stress(
        self,
        settings: Sequence[str] | None = None,
        operating_models: Sequence[str] | None = None,
        *,
        jobs: int | None = None,
        progress: Progress = no_progress,
    ) -> pd.DataFrame:
        """Like `mse.stress`, on the study. The first two arguments replace those of [stress]."""
        with located(self.path), located("stress"):
            table = self._stress_table(settings, operating_models)
            return stress_plan(
                self.plan, table, self.file.objectives, self.statistics, jobs, progress
            )

    def check_stress(
        self, settings: Sequence[str] | None = None, operating_models: Sequence[str] | None = None
    ) -> None:
        with located("stress"):
            table = self._stress_table(settings, operating_models)
            plan_probes(self.plan, table, self.file.objectives, self.statistics)

    def _stress_table(
        self, settings: Sequence[str] | None, operating_models: Sequence[str] | None
    ) -> StressSettings:
        given = {"settings": settings, "operating_models": operating_models}
        changes = {
            k: [v] if isinstance(v, str) else list(v) for k, v in given.items() if v is not None
        }
        return validate(
            StressSettings, (self.file.stress or StressSettings()).model_dump() | changes
        )

    def stress_attribute(
        self, jobs: int | None = None, progress: Progress = no_progress
    ) -> dict[str, str]:
        """What results keep of the stress test, if the study asks for one."""
        if not self.file.stress:
            return {}
        return {"stress": to_json(self.stress(jobs=jobs, progress=progress).to_dict("records"))}

    def resolved(self) -> dict[str, Any]:
        """The study file with every default and tuned value filled in. `load_study` accepts it."""
        file = self.file
        resolved = file.model_dump(mode="json", exclude_none=True, exclude={"search"})
        resolved |= describe_plan(self.plan) | {"stock": file.stock}
        resolved["models"] = {
            name: table.model_dump(mode="json", exclude_unset=True)
            for name, table in file.models.items()
        }
        resolved["statistics"] = {}
        for name, custom in file.statistics.items():
            if known := self.statistics.get(name):
                found = {"probability": known.probability, "over_years": known.over_years}
                settled = custom.model_copy(update=found if custom.function else {})
                resolved["statistics"][name] = settled.model_dump(
                    mode="json", exclude_defaults=True
                )
        resolved["objectives"] = [
            o for o in resolved["objectives"] if o["statistic"] in self.statistics
        ]
        for name, table in file.procedures.items():
            notes = table.model_dump(
                include={"rule", "description", "tuning_target"}, exclude_defaults=True
            )
            if name in self.tunings and table.tune and table.tune.statistic == "final_depletion":
                notes.setdefault("tuning_target", self.tunings[name].target)
            resolved["procedures"][name] |= notes
        return resolved

    def attributes(self) -> dict[str, str]:
        """What a study adds to the provenance of its results."""
        tunings = {
            n: {k: v for k, v in vars(t).items() if k != "procedure"}
            for n, t in self.tunings.items()
        }
        return {
            "title": self.file.title or self.stock.title or self.stock.name,
            "study": to_json(self.resolved()),
            "user_code": to_json(self.sources),
            "tunings": to_json(tunings),
            "unjudged": to_json(
                [o.statistic for o in self.file.objectives if o.statistic not in self.statistics]
            ),
        }

    def computed_statistics(self, results: xr.Dataset) -> xr.Dataset:
        """Statistics that are code are stored by replicate: results never run code when opened."""
        variables = {}
        for name, custom in self.file.statistics.items():
            if custom.function:
                statistic, procedures = self.statistics[name], range(results.sizes["procedure"])
                values = np.array(
                    [as_stored(by_replicate(results, p, [statistic])[0]) for p in procedures]
                )
                dims = ("procedure", "om", "replicate", f"year_statistic_{name}")[: values.ndim]
                variables[f"statistic_{name}"] = dims, values
        return xr.Dataset(variables)
