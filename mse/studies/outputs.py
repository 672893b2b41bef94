"""Running a study to a folder: the cube, the tables and the figures."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.evaluation import simulate
from mse.cube.layout import with_all_dimensions
from mse.cube.results import (
    build_cube,
    failures_of,
    fishery_of,
    om_checksums,
    open_results,
    to_json,
    variable_attributes,
)
from mse.cube.store import Store, require_space
from mse.decisions.stressing import stress_of
from mse.engine.blocks import Block, Outcome, divide, refuse_missing_data, run_block
from mse.engine.failures import Failure, Incidents
from mse.engine.plan import Plan
from mse.engine.workers import Progress, Workers, count_jobs, no_progress, open_workers
from mse.performance.objectives import assess
from mse.performance.table import ERROR_COLUMNS, statistics
from mse.studies.folder import Folder, checksum
from mse.studies.study import Study
from mse.version import __version__
from operating_models.inputs.errors import InputError, located
from operating_models.inputs.files import HeldOpen, write_csv
from operating_models.interface import OperatingModel

CUBE = "results.nc"
INDICATORS = ("cpue", "mean_length", "tag_recaptures")
MAX_TIDY_ROWS = 250_000  # larger studies get trajectories.csv only from `mse export`
Stages = Callable[[str], Progress]  # gives the progress callback of the stage that it names


def no_stages(name: str) -> Progress:
    return no_progress


@dataclass(frozen=True)
class Run:
    folder: Path
    statistics: pd.DataFrame
    failures: list[Failure]
    verdicts: pd.DataFrame  # on each procedure, objective and OM


def run_study(
    study: Study,
    out: str | Path,
    *,
    report: bool = True,
    resume: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    stages: Stages = no_stages,
) -> Run:
    """Do what `mse run` does. Earlier results in `out` stay until the new ones are whole."""
    jobs = count_jobs(jobs)
    with located(study.path):
        refuse_missing_data(study.plan)
    with open_workers(jobs, scheduler) as workers, Folder.locked(Path(out)) as folder:
        path, store = folder.path / CUBE, Store(folder.unfinished, fingerprint(study))
        resumed = resume and store.resume()
        if resume and not resumed and _is_result_of(path, store):
            return redraw(path, folder, report=report, jobs=jobs, stages=stages)
        if not resumed:
            require_space(folder.path, study.plan, store.size)
            store.create(study.plan, skeleton(study, store))
        simulate_into(store, study.plan, workers, stages("Simulating"))
        with open_results(store.path) as results:
            computed = study.computed_statistics(results)
        computed.attrs = (
            study.stress_attribute(jobs, stages("Stressing")) if study.file.stress else {}
        )
        store.add(computed)
        try:
            with folder.staging(also={CUBE: store.path}) as stage:
                found = write_outputs(store.path, stage, report, jobs, stages)
        except HeldOpen as error:
            raise HeldOpen(error.filename, "run the same command with --resume") from None
        store.forget()
    return Run(folder.path, *found)


def redraw(
    path: Path,
    folder: Folder,
    *,
    report: bool = True,
    jobs: int | None = None,
    stages: Stages = no_stages,
) -> Run:
    """Make the tables and figures again from a stored cube."""
    if (own := folder.path / CUBE).exists() and checksum(own) != checksum(path):
        raise InputError(
            f"{folder.path}: this folder holds other results than {path}, and the files of the "
            "two would be mixed. Choose another --out."
        )
    with folder.staging(keep=lambda name: name == CUBE or not report) as stage:
        found = write_outputs(path, stage, report, count_jobs(jobs), stages)
    return Run(folder.path, *found)


def simulate_into(store: Store, plan: Plan, workers: Workers, progress: Progress) -> None:
    blocks = divide(plan)
    remaining = [block for block in blocks if str(block) not in store.done]
    progress(len(store.done), len(blocks))

    def run_and_write(block: Block) -> Outcome | None:
        store.write(run_block(plan, block))
        return None

    with store.writing():
        # A thread writes its own block, so that finished blocks cannot pile up in memory.
        work = run_and_write if workers.share_memory else partial(run_block, plan)
        for _, outcome in workers.run(work, remaining):
            if outcome is not None:
                store.write(outcome)
            store.checkpoint()
            progress(len(store.done), len(blocks))
    store.finish(plan)


def write_outputs(
    cube: Path, stage: Path, report: bool, jobs: int, stages: Stages
) -> tuple[pd.DataFrame, list[Failure], pd.DataFrame]:
    with open_results(cube) as results:
        table = statistics(results, errors=True, jobs=jobs, progress=stages("Statistics"))
        failures, verdicts = failures_of(results), assess(results)
        if (breaks := stress_of(results)) is not None:
            figure = stage / "figures" / "stress" if report else None
            write_stress(breaks, fishery_of(results).mass_unit, stage, figure)
    write_csv(stage / "statistics.csv", table.drop(columns=ERROR_COLUMNS))
    write_csv(stage / "monte_carlo_errors.csv", table)
    if report and not table.empty:
        _write_report(cube, table, verdicts, stage, jobs, stages("Report and figures"))
    return table, failures, verdicts


def write_stress(table: pd.DataFrame, unit: str, folder: Path, figure: Path | None) -> None:
    write_csv(folder / "stress.csv", table)
    if figure:
        from mse.plots import breaks, style  # slow to import

        with style.off_screen():
            style.save(breaks.stress_figure(table, unit), figure)


def _write_report(
    cube: Path,
    table: pd.DataFrame,
    verdicts: pd.DataFrame,
    stage: Path,
    jobs: int,
    progress: Progress,
) -> None:
    from mse.plots.gallery import start_figures  # these are slow to import
    from mse.reports import decision, tidy, workbook

    count, figures = start_figures(cube, table, stage / "figures", jobs)
    with open_results(cube) as stored:
        results = with_all_dimensions(stored)
        decision.write_report(results, table, stage / "report.html", verdicts)
        workbook.write_workbook(results, table, stage / "tables.xlsx", verdicts)
        if tidy.count_rows(results) <= MAX_TIDY_ROWS:
            tidy.write_trajectories(results, stage / "trajectories.csv")
    for done, _ in enumerate(figures, 1):
        progress(done, count)


def skeleton(study: Study, store: Store) -> xr.Dataset:
    """Everything in the cube but the simulated variables."""
    plan = study.plan
    cube = build_cube(plan, {}, Incidents())
    cube.attrs |= {
        **study.attributes(),
        **om_checksums(plan),
        "fingerprint": to_json(store.fingerprint),
    }
    cube.attrs["created"] = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    observed = [name for name in INDICATORS if any(name in m.variables for m in plan.models)]
    calm = replace(plan, replicates=1, deterministic=True, variables=tuple(observed))
    for name, values in simulate(calm, jobs=1)[0].items() if observed else ():
        attributes = variable_attributes(name, plan.fishery)
        attributes["long_name"] += ", with no noise"
        dims = "procedure", "om", "year"
        cube[f"deterministic_{name}"] = dims, np.array(values[:, :, 0]), attributes
    return cube


def fingerprint(study: Study) -> dict[str, str]:
    def of_text(value: object) -> str:
        return hashlib.sha256(to_json(value).encode()).hexdigest()

    def of_model(model: OperatingModel) -> list[object]:
        return [joblib.hash(getattr(model, f.name)) for f in fields(model) if f.name != "trials"]

    # An installed version's number does not change when its source is edited, but its rules may.
    built_in = sorted(Path(__file__).parents[2].glob("procedures/**/*.py"))
    return {
        "the study": of_text(study.resolved()),
        "a rule's code": of_text([study.sources, [path.read_text("utf-8") for path in built_in]]),
        "the operating models": of_text(
            [study.plan.fishery.model_dump(), *map(of_model, study.plan.models)]
        ),
        "the version of toothfish-mse": __version__,
    }


def _is_result_of(path: Path, store: Store) -> bool:
    try:
        with open_results(path) as results:
            return results.attrs.get("fingerprint") == to_json(store.fingerprint)
    except InputError:
        return False
