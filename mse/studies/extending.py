"""Folders of results that are made from finished runs: `mse join`, and `mse run --add`."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from mse.cube.differences import unequal_settings
from mse.cube.joining import write_joined
from mse.cube.matching import differences
from mse.cube.results import labels, open_results, study_of, to_json
from mse.cube.store import Store, append, require_space
from mse.engine.blocks import refuse_missing_data
from mse.engine.runner import open_workers
from mse.engine.workers import count_jobs
from mse.studies import outputs
from mse.studies.folder import Folder
from mse.studies.publishing import CUBE, Onlooker, Publisher, Run
from mse.studies.study import Study
from operating_models.support.errors import InputError, listed, located, notify
from operating_models.support.progress import Stages, no_stages


def join_runs(
    paths: Sequence[Path],
    out: Path,
    *,
    report: bool = True,
    stages: Stages = no_stages,
    onlooker: Onlooker | None = None,
) -> Run:
    with ExitStack() as files:
        runs = [files.enter_context(open_results(path)) for path in paths]
        with (
            Folder.locked(out) as folder,
            Publisher(folder, report, count_jobs(None), stages, onlooker) as publisher,
            _scratch(folder) as joined,
        ):
            write_joined(runs, joined)
            files.close()  # one of them may be about to be replaced
            publisher.the_rest(out / CUBE, run := publisher.tables(joined, is_new=True))
    return run


def add_to_run(
    study: Study,
    out: Path,
    *,
    report: bool = True,
    resume: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    stages: Stages = no_stages,
    onlooker: Onlooker | None = None,
) -> Run:
    """Simulate those of the study's procedures that the run in `out` lacks, and add them to it."""
    jobs, path = count_jobs(jobs), out / CUBE
    with open_results(path) as earlier, located(study.path):
        new = _only_new(study, earlier)
        refuse_missing_data(new.plan)
    with (
        open_workers(jobs, scheduler) as workers,
        Folder.locked(out) as folder,
        Publisher(folder, report, jobs, stages, onlooker) as publisher,
        _scratch(folder) as joined,
    ):
        store = Store(folder.unfinished, outputs.fingerprint(new))
        skeleton = outputs.skeleton(new, store)
        with open_results(path) as earlier:
            if found := differences(earlier, skeleton):
                raise InputError(f"{path} does not match {study.path}: {'; '.join(found)}.")
            with located(study.path):  # only now, as another seed or stock also moves a tuned value
                _require_unchanged(study, earlier)
            if not (resume and store.resume(skeleton.attrs)):
                require_space(out, outputs.stored_plan(study), store.size)
                outputs.create(store, new, skeleton, out)
            outputs.simulate_into(store, new, workers, jobs, stages("Simulating"))
            with open_results(store.path) as added:
                write_joined([earlier, added], joined, leader=1)
        append(joined, outputs.extras(study, joined, jobs, stages))  # the study may change them all
        run = publisher.tables(joined, is_new=True)
        store.forget()
        store.path.unlink()
        publisher.the_rest(path, run)
    return run


def _only_new(study: Study, earlier: xr.Dataset) -> Study:
    """The study without the procedures that have been run."""
    if not (new := [name for name in study.procedures if name not in labels(earlier, "procedure")]):
        _require_unchanged(study, earlier)
        raise InputError(f"there is nothing to add, as the run has {listed(study.procedures)}")
    file = study.file.model_copy(update={"procedures": {n: study.file.procedures[n] for n in new}})
    plan = replace(study.plan, procedures={name: study.procedures[name] for name in new})
    return replace(study, file=file, plan=plan)


def _require_unchanged(study: Study, earlier: xr.Dataset) -> None:
    done, now = labels(earlier, "procedure"), json.loads(to_json(study.resolved()))["procedures"]
    code = json.loads(earlier.attrs.get("user_code", "{}"))
    for name in (name for name in done if name in now):
        then = study_of(earlier)["procedures"][name]
        for change in unequal_settings(then, now[name]):
            if not _same(change.one, change.other):
                raise InputError(
                    f"{name} was run {change.with_then_and_now()}. Rename it, or run without --add."
                )
        if not study.procedures[name].is_built_in and any(
            study.sources.get(file, text) != text for file, text in code.items()
        ):
            notify(f"The study's code has changed, but {name} keeps the results of the old code.")


def _same(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return one == other


@contextmanager
def _scratch(folder: Folder) -> Iterator[Path]:
    """Half a joined cube is of no use, and may be what filled the disk."""
    folder.unfinished.mkdir(exist_ok=True)
    path = folder.unfinished / "joined.partial"
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()
