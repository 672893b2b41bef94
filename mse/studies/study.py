"""A study: a stock, its OMs, the procedures to compare, and how to judge them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from mse.cube.evaluation import evaluate_plan, finished
from mse.cube.results import NOTES, describe_plan, to_json
from mse.decisions.responses import responses_attribute
from mse.decisions.searching import Found, search_plan
from mse.decisions.stressing import StressSettings, plan_probes, stress_plan
from mse.engine.plan import Plan, usable_models
from mse.engine.runner import open_workers
from mse.performance.measures import Measure
from mse.performance.replicate_values import STORED, worked_out
from mse.performance.statistic import Statistic
from mse.studies.study_file import StudyFile
from mse.studies.summarising import Summariser
from operating_models.stock.stock import Stock
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import InputError, located, require_known
from operating_models.support.progress import (
    Progress,
    ProgressLike,
    no_progress,
    watching,
    watching_stages,
)
from operating_models.support.settings_file import validate
from procedures import Procedure

if TYPE_CHECKING:
    from mse.decisions.tuning import Tuning

MAX_OBJECTIVES_SHOWN = 8


@dataclass(frozen=True)
class Study(Shown):
    """A checked study, whose procedures are already tuned. `mse.load_study` gives one.

    Args:
        path: The study file, which messages name.
        file: Its settings, as they were written.
        plan: What is to be simulated.
        statistics: The standard statistics and the study's own, by name.
        sources: The text of the user's Python files, by name.
        tunings: The tuning of each procedure that asked for one.
    """

    path: Path
    file: StudyFile
    plan: Plan
    statistics: Mapping[str, Statistic]
    sources: Mapping[str, str]
    tunings: Mapping[str, "Tuning"] = field(default_factory=dict)

    def _headline(self) -> str:
        title = self.file.title or self.stock.title or self.stock.name
        procedures, oms = len(self.procedures), len(self.plan.models)
        return f"Study of {counted(procedures, 'procedure')} under {counted(oms, 'OM')}: {title}"

    def _card(self) -> Card:
        card = self.plan._card()
        tuned = (f"{name} ({each.parameter})" for name, each in self.tunings.items())
        facts = {**card.facts, "Tuned": ", ".join(tuned)}
        for position, each in enumerate(self.file.objectives[:MAX_OBJECTIVES_SHOWN], 1):
            is_known = each.statistic in self.statistics
            words = each.sentence(self.statistics) if is_known else f"on {each.statistic}, unjudged"
            facts[f"Objective {position}"] = words
        if rest := self.file.objectives[MAX_OBJECTIVES_SHOWN:]:
            facts["Further objectives"] = str(len(rest))
        notes = [f"{n}: {warning}" for n, each in self.tunings.items() for warning in each.warnings]
        return replace(card, facts=facts, notes=notes)

    @property
    def stock(self) -> Stock:
        """The stock, with the study's trials, weights and own OMs."""
        return self.plan.stock

    @property
    def procedures(self) -> Mapping[str, Procedure]:
        """The procedures by name, with any tuned values."""
        return self.plan.procedures

    def procedure(self, name: str) -> Procedure:
        """One of the study's procedures, with any tuned value.

        Args:
            name: Its name in the study.

        Returns:
            The `Procedure`, as `mse.advise` and `mse.evaluate` take it.
        """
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

    def evaluate(self, jobs: int | None = None, *, progress: ProgressLike = None) -> xr.Dataset:
        """Run the study in memory. `mse.run_study` runs it to a folder instead.

        Args:
            jobs: The number of threads. By default, one for each core, up to eight.
            progress: True or False for a bar or none, or a function of the work done and the
                total. By default, a bar appears only in a notebook.

        Returns:
            The results cube, an xarray Dataset, with the study's objectives and any stress test.

        Example:
            results = mse.load_study("study.toml").evaluate()
        """
        with watching_stages(progress) as stages:
            if summariser := self.summariser:
                results = finished(self.plan, summariser.evaluate(jobs, stages("Simulating")))
            else:
                results = evaluate_plan(self.plan, jobs, stages("Simulating"))
            results.attrs |= self.attributes() | responses_attribute(self.plan)
            if self.file.stress:
                results.attrs |= self.stress_attribute(jobs, stages("Stressing"))
        return results.assign(self.computed_statistics(results))

    def tune(
        self,
        procedure: str,
        parameter: str,
        target: float | Sequence[float],
        *,
        bounds: tuple[float, float] | None = None,
        jobs: int | None = None,
        progress: ProgressLike = None,
        **measure: Any,
    ) -> "Tuning | list[Tuning]":
        """Like `mse.tune`, with the study's OMs, weights, replicates, seed and statistics.

        Args:
            procedure: The name of one of the study's procedures.
            parameter: The name of the parameter or limit to solve for.
            target: The value that the measure should have, or a list of them.
            bounds: The `(lower, upper)` within which to look. By default, all that the rule allows.
            jobs: The number of threads. By default, one for each core, up to eight.
            progress: True or False for a bar or none, or a function of the work done and the
                total. By default, a bar appears only in a notebook.
            **measure: `statistic`, `om`, `quantile` and `mean`, as in `mse.tune`. By default, the
                pooled median of final depletion is tuned.

        Returns:
            A `Tuning`, or a list of them for a list of targets. The study itself does not change.

        Example:
            study.tune("CMP40", "t", 0.4, om="OM10").value
        """
        from mse.decisions.tuning import for_each_target  # SciPy is slow to import

        def tune_to(each: float, advance: Progress) -> "Tuning":
            return self.tune_to(procedure, parameter, each, checked, bounds, jobs, advance)

        with located(self.path):
            checked = validate(Measure, measure)
            return for_each_target(tune_to, target, progress)

    def tune_to(
        self,
        procedure: str,
        parameter: str,
        target: float,
        measure: Measure,
        bounds: tuple[float, float] | None = None,
        jobs: int | None = None,
        progress: Progress = no_progress,
    ) -> "Tuning":
        """Like `tune`, for one target and a measure that is already checked.

        Args:
            procedure: The name of one of the study's procedures.
            parameter: The name of the parameter or limit to solve for.
            target: The value that the measure should have.
            measure: The statistic, the OM and the summary to tune.
            bounds: The `(lower, upper)` within which to look. By default, all that the rule allows.
            jobs: The number of threads. By default, one for each core, up to eight.
            progress: A function of the work done and the total, which is a guess until the end.

        Returns:
            The `Tuning`.
        """
        from mse.decisions.tuning import tune_plan  # SciPy is slow to import

        require_known(procedure, self.procedures, "procedure")
        plan = self.plan
        if measure.om in self.stock.operating_models:
            models = usable_models([self.stock[measure.om]], self.file.allow_unconverged)
            plan = replace(plan, models=models)
        return tune_plan(
            plan, procedure, parameter, target, measure, self.statistics, bounds, jobs, progress
        )

    def search(
        self,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: ProgressLike = None,
    ) -> list[Found]:
        """Run the study's `[search]`, with its objectives as constraints.

        Args:
            jobs: The number of threads. By default, one for each core, up to eight.
            scheduler: The address of a Dask scheduler, whose workers then do the simulations.
            progress: True or False for a bar or none, or a function of the work done and the
                total. By default, a bar appears only in a notebook.

        Returns:
            A list with one result, or one for each level of a front, as from `mse.search`.
        """
        file = self.file
        if file.search is None:
            raise InputError(f"{self.path}: there is no [search] table")
        with (
            open_workers(jobs, scheduler) as workers,
            located(self.path),
            watching(progress, "Searching") as advance,
        ):
            return search_plan(
                self.plan, file.search, file.objectives, self.statistics, workers, advance
            )

    def stress(
        self,
        settings: Sequence[str] | None = None,
        operating_models: Sequence[str] | None = None,
        *,
        jobs: int | None = None,
        progress: ProgressLike = None,
    ) -> pd.DataFrame:
        """Like `mse.stress`, with the study's procedures, OMs and objectives.

        Args:
            settings: The kinds of trial, in place of those of the study's `[stress]` table.
            operating_models: The names of the OMs, in place of those of that table.
            jobs: The number of threads. By default, one for each core, up to eight.
            progress: True or False for a bar or none, or a function of the work done and the
                total. By default, a bar appears only in a notebook.

        Returns:
            A table with a row for each procedure, OM, setting and direction.

        Example:
            study.stress(["illegal_catch"], ["OM01"])
        """
        with watching(progress, "Stressing") as advance, located(self.path), located("stress"):
            table = self._stress_table(settings, operating_models)
            return stress_plan(
                self.plan, table, self.file.objectives, self.statistics, jobs, advance
            )

    def check_stress(
        self, settings: Sequence[str] | None = None, operating_models: Sequence[str] | None = None
    ) -> None:
        """Raise an InputError if `stress` would refuse these arguments. Nothing is simulated.

        Args:
            settings: The kinds of trial, in place of those of the study's `[stress]` table.
            operating_models: The names of the OMs, in place of those of that table.
        """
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
        """What results keep of the stress test, if the study asks for one.

        Args:
            jobs: The number of threads. By default, one for each core, up to eight.
            progress: A function of the work done and the total.

        Returns:
            The attribute `stress`, as JSON, or nothing if the study has no `[stress]` table.
        """
        if not self.file.stress:
            return {}
        return {"stress": to_json(self.stress(jobs=jobs, progress=progress).to_dict("records"))}

    def resolved(self) -> dict[str, Any]:
        """The study file with every default and tuned value filled in.

        Returns:
            A mapping that `mse.load_study` accepts.
        """
        file = self.file
        resolved = file.model_dump(mode="json", exclude_none=True, exclude={"search"})
        resolved |= describe_plan(self.plan) | {"stock": file.stock}
        if self.plan.fishery.limit and not file.own_limit:
            del resolved["limit"]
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
            notes = table.model_dump(include={"rule", *NOTES}, exclude_defaults=True)
            tune = table.tune if name in self.tunings else None
            if tune and "tuning_target" not in notes:
                notes |= tune.as_tuning_target(self.tunings[name].target)
            resolved["procedures"][name] |= notes
        return resolved

    def attributes(self) -> dict[str, str]:
        """What a study adds to the provenance of its results.

        Returns:
            The cube's attributes by name: its title, and the rest as JSON.
        """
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
        """Statistics that are code are stored by replicate: results never run code when opened.

        Args:
            results: The cube that this study gave.

        Returns:
            A Dataset with a variable `statistic_NAME` for each of them.
        """
        own = [
            self.statistics[name] for name, each in self.file.statistics.items() if each.function
        ]
        return worked_out(results, own, STORED)
