"""A study on the table, and the three things that the page can ask of it."""

from pathlib import Path
from typing import Any

from mse.engine.blocks import divide
from mse.performance.measures import narrowed
from mse.reports.page import render_page
from mse.studies.loading import Loader
from mse.studies.study import Study
from mse.workbench.answering import Answerer, require_small
from mse.workbench.changes import Changes, TuneRequest
from mse.workbench.controls import describe_controls, dials_of
from mse.workbench.jobs import Job
from mse.workbench.revising import Table, as_toml, pinned, revised, stamp
from operating_models.support.errors import located, notify, require_known


class Meeting:
    def __init__(self, path: str | Path, **overrides: Any) -> None:
        """`overrides` replace keys of the study, as in `load_study`."""
        overrides = {key: value for key, value in overrides.items() if value is not None}
        self._loader, self._answerer = Loader(path), Answerer()
        study = self._study = self._loader.load(**overrides)
        self._settings = pinned(study, self._loader.given | overrides)
        self._tuning_notes = [f"{n}: {w}" for n, t in study.tunings.items() for w in t.warnings]
        for table in ("search", "stress"):
            if table in self._settings:
                notify(f"The live page does not run [{table}]. A study that it saves keeps it.")
        with located(path):
            require_small(study)
            self._dials = {name: dials_of(study.plan, name) for name in study.procedures}
            first = Job().do(lambda job: self.answer(Changes(), job))
        first["controls"] = describe_controls(study, self._dials)
        self.page = render_page("live.html", first, home=Path(__file__).parent)

    def answer(self, changes: Changes, job: Job) -> dict[str, Any]:
        study = self._shown(changes)
        data = self._answerer(study, job.step)
        return data | {
            "stamp": stamp(changes, study),
            "rejudged": any(changes.model_dump(exclude={"procedures"}).values()),
            "incidents": self._tuning_notes + data["incidents"],
        }

    def tune(self, request: TuneRequest, job: Job) -> dict[str, Any]:
        """On the study's own replicates, as `mse tune` does, so the page shows it on target."""
        study, to, name = self._shown(request.changes), request.to, request.procedure
        require_small(study)
        require_known(name, study.procedures, "procedure")
        base = next((each.base for each in request.changes.procedures if each.name == name), name)
        require_known(to.parameter, self._dials[base], "numeric setting")
        measure = to.measure
        measure.check(study.plan, study.statistics)
        plan = narrowed(study.plan, [measure], study.statistics)
        blocks = sum(block.procedures.start == 0 for block in divide(plan))
        job.step("Tuning: simulation {run}", 0, 0, blocks * len(plan.years))
        tuning = study.tune_to(name, to.parameter, to.target, measure, jobs=1)
        return {key: value for key, value in vars(tuning).items() if key != "procedure"}

    def save(self, changes: Changes, job: Job) -> dict[str, Any]:
        settings = self._revised(changes)
        self._loader.checked(settings)
        return {"text": as_toml(settings, self._loader.path)}

    def _revised(self, changes: Changes) -> Table:
        return revised(self._settings, self._study, self._dials, changes)

    def _shown(self, changes: Changes) -> Study:
        return self._loader.checked(self._revised(changes) | {"stress": None})
