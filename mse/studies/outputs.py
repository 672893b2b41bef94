"""Running a study to a folder."""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import fields, is_dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import xarray as xr

from mse.cube.differences import CODE, MODELS, STUDY, VERSION
from mse.cube.evaluation import simulate
from mse.cube.models import variable_attributes
from mse.cube.results import build_cube, om_checksums, open_results, to_json
from mse.cube.store import Store, require_space
from mse.decisions.responses import responses_attribute
from mse.engine.blocks import Block, Outcome, divide, refuse_missing_data
from mse.engine.failures import Incidents
from mse.engine.plan import Plan
from mse.engine.runner import THIS_THREAD, Sink, open_workers, run_plan
from mse.engine.workers import Workers, count_jobs
from mse.performance.replicate_values import Gathered
from mse.studies.folder import Folder, checksum
from mse.studies.publishing import CUBE, Onlooker, Publisher, Run
from mse.studies.study import Study
from mse.version import __version__
from operating_models.support.errors import InputError, located
from operating_models.support.files import HeldOpen
from operating_models.support.progress import (
    Progress,
    ProgressLike,
    Stages,
    no_stages,
    part_of,
    watching_stages,
)
from operating_models.variables import SAMPLES

MAX_GATHERED_BYTES = 500e6  # beyond this, statistics are read back from the cube in pieces


def run_study(
    study: Study,
    out: str | Path,
    *,
    report: bool = True,
    resume: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: ProgressLike = None,
    stages: Stages = no_stages,
    onlooker: Onlooker | None = None,
) -> Run:
    """Run a study to a folder, as `mse run` does. Earlier results stay until the new are whole.

    Args:
        study: The study, from `mse.load_study`.
        out: The folder to write to.
        report: Whether to write the report, the figures and the workbook too.
        resume: Finish a run that was interrupted in this folder.
        jobs: The number of threads. By default, one for each core, up to eight.
        scheduler: The address of a Dask scheduler, whose workers then do the simulations.
        progress: True or False for bars or none, or a function of the work done and the total,
            which starts again at each stage. By default, bars appear only in a notebook.
        stages: In place of `progress`, a function that takes the name of a stage and returns the
            function that hears of its progress.
        onlooker: An `Onlooker`, which hears when the tables and the report are ready.

    Returns:
        A `Run`, with the `folder`, the `statistics`, the `verdicts`, the `lowest_stock` of
        each procedure under each OM, and any `failures`.

    Example:
        run = mse.run_study(mse.load_study("study.toml"), "output/study")
    """
    jobs = count_jobs(jobs)
    with located(study.path):
        refuse_missing_data(study.plan)
    if stages is not no_stages and progress is not None:
        raise InputError("give `progress` or `stages`, not both")
    with (
        watching_stages(progress) if stages is no_stages else nullcontext(stages) as stages,
        open_workers(jobs, scheduler) as workers,
        Folder.locked(Path(out)) as folder,
        Publisher(folder, report, jobs, stages, onlooker) as publisher,
    ):
        path, store = folder.path / CUBE, Store(folder.unfinished, fingerprint(study))
        resumed = resume and store.resume(provenance(study))
        if resume and not resumed and _is_result_of(path, store):
            run = publisher.tables(path, is_new=False)
        else:
            if not resumed:
                create(store, study, skeleton(study, store), folder.path)
            gathered = _gatherer(study, store)
            simulate_into(store, study, workers, jobs, stages("Simulating"), gathered)
            store.add(extras(study, store.path, jobs, stages))
            try:
                run = publisher.tables(store.path, is_new=True, gathered=gathered)
            except HeldOpen as error:
                raise HeldOpen(error.filename, "run the same command with --resume") from None
            store.forget()
        publisher.the_rest(path, run)
    return run


def redraw(
    path: Path,
    folder: Folder,
    *,
    report: bool = True,
    jobs: int | None = None,
    stages: Stages = no_stages,
    onlooker: Onlooker | None = None,
) -> Run:
    """Make the tables and figures again from a stored cube."""
    if (own := folder.path / CUBE).exists() and checksum(own) != checksum(path):
        raise InputError(
            f"{folder.path}: this folder holds other results than {path}, and the files of the "
            "two would be mixed. Choose another --out."
        )
    with Publisher(folder, report, count_jobs(jobs), stages, onlooker) as publisher:
        publisher.the_rest(path, run := publisher.tables(path, is_new=False))
    return run


def stored_plan(study: Study) -> Plan:
    """With as many replicates as the cube will have."""
    return study.summariser.sample if study.summariser else study.plan


def create(store: Store, study: Study, cube: xr.Dataset, folder: Path) -> None:
    if study.summariser:
        study.summariser.require_memory()
    require_space(folder, stored_plan(study), store.size)
    store.create(stored_plan(study), cube)


def extras(study: Study, cube: Path, jobs: int, stages: Stages) -> xr.Dataset:
    """What is added to a cube after the simulation."""
    stress = study.stress_attribute(jobs, stages("Stressing")) if study.file.stress else {}
    if not any(custom.function for custom in study.file.statistics.values()):
        return xr.Dataset(attrs=stress)
    with open_results(cube) as results:
        return study.computed_statistics(results).assign_attrs(stress)


def _gatherer(study: Study, store: Store) -> Gathered | None:
    """None where the statistics cannot all be taken from the blocks that are still to run."""
    is_large = Gathered.bytes_for(study.plan, study.statistics) > MAX_GATHERED_BYTES
    if study.summariser or store.done or is_large:
        return None
    return Gathered(study.plan, study.statistics)


def simulate_into(
    store: Store,
    study: Study,
    workers: Workers,
    jobs: int,
    progress: Progress,
    gathered: Gathered | None = None,
) -> None:
    plan, summariser = study.plan, study.summariser
    blocks = summariser.blocks if summariser else divide(plan)
    remaining = [block for block in blocks if str(block) not in store.done]
    sinks: list[Sink] = [gathered.add, store.write] if gathered else [store.write]
    simulate: Callable[[Block], Outcome] | None = summariser.run if summariser else None
    # A cluster's workers each summarise a whole procedure. Threads share one at a time.
    is_shared = bool(summariser and workers.share_memory)

    def summarise_together(block: Block) -> Outcome:
        assert summariser
        return summariser.run(block, jobs, part_of(progress, len(store.done), len(blocks)))

    def checkpoint(*_: int) -> None:
        store.checkpoint(force=is_shared)
        if not is_shared:
            progress(len(store.done), len(blocks))

    if is_shared:
        workers, simulate = THIS_THREAD, summarise_together
    else:
        progress(len(store.done), len(blocks))
    with store.writing():
        run_plan(plan, sinks, workers, checkpoint, blocks=remaining, simulate=simulate)
    store.finish(stored_plan(study))


def skeleton(study: Study, store: Store) -> xr.Dataset:
    """Everything in the cube but the simulated variables."""
    plan = study.plan
    cube = build_cube(stored_plan(study), {}, Incidents())
    cube = study.summariser.with_room(cube) if study.summariser else cube
    cube.attrs |= {
        **provenance(study),
        **responses_attribute(plan),
        "fingerprint": to_json(store.fingerprint),
    }
    cube.attrs["created"] = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    observed = [name for name in SAMPLES if any(name in m.variables for m in plan.models)]
    calm = replace(plan, replicates=1, deterministic=True, variables=tuple(observed))
    if observed:
        for name, values in simulate(calm, jobs=1)[0].items():
            attributes = variable_attributes(name, plan.fishery)
            attributes["long_name"] += ", with no noise"
            dims = "procedure", "om", "year"
            cube[f"deterministic_{name}"] = dims, np.array(values[:, :, 0]), attributes
    return cube


def provenance(study: Study) -> dict[str, str]:
    return {**study.attributes(), **om_checksums(study.plan), "package_version": __version__}


def fingerprint(study: Study) -> dict[str, str]:
    def of_text(value: object) -> str:
        return hashlib.sha256(to_json(value).encode()).hexdigest()

    def stated(value: Any) -> Any:
        """Without what a run works out and keeps on an object."""
        if is_dataclass(value):
            return [stated(getattr(value, f.name)) for f in fields(value) if f.name != "trials"]
        return list(map(stated, value)) if isinstance(value, tuple) else value

    # An installed version's number does not change when its source is edited, but its rules may.
    built_in = sorted(Path(__file__).parents[2].glob("procedures/**/*.py"))
    return {
        STUDY: of_text(study.resolved()),
        CODE: of_text([study.sources, [path.read_text("utf-8") for path in built_in]]),
        MODELS: of_text([study.plan.fishery.model_dump(), joblib.hash(stated(study.plan.models))]),
        VERSION: __version__,
    }


def _is_result_of(path: Path, store: Store) -> bool:
    try:
        with open_results(path) as results:
            return results.attrs.get("fingerprint") == to_json(store.fingerprint)
    except InputError:
        return False
