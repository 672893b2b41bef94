"""Evaluating procedures, with the results held in memory."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from mse.cube.results import build_cube, failures_of, om_checksums
from mse.engine.blocks import Block, Outcome, divide, refuse_missing_data, run_block, year_major
from mse.engine.failures import Failure, Incidents, ProcedureFailed
from mse.engine.plan import Plan, ProcedureLike, make_plan
from mse.engine.runner import run_plan
from mse.engine.workers import Threads
from operating_models.stock.stock import Stock
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError
from operating_models.support.progress import Progress, ProgressLike, no_progress, watching


def evaluate(
    stock: Stock,
    procedures: Mapping[str, ProcedureLike],
    *,
    operating_models: Iterable[str] | None = None,
    replicates: int = 100,
    seed: int = 1,
    final_year: int | None = None,
    variables: Iterable[str] | None = None,
    deterministic: bool = False,
    data_lag: int | None = None,
    tac_interval: int | None = None,
    allow_unconverged: bool = False,
    jobs: int | None = None,
    progress: ProgressLike = None,
) -> xr.Dataset:
    """Run each procedure in closed loop on each OM, and return the results cube.

    Args:
        stock: The stock, from `mse.load_stock`.
        procedures: The procedures by name. Each is a function of the observations, a `Procedure`,
            or a mapping like a study file's table.
        operating_models: The names of the OMs. By default, every reference and robustness OM.
        replicates: The number of simulations of each procedure under each OM.
        seed: The seed of the random numbers, which all procedures and OMs share.
        final_year: The last year of the projection. By default, the stock's.
        variables: The names of the variables to keep. By default, all the usual ones, for which
            "usual" stands in a list.
        deterministic: Run one replicate, with no noise.
        data_lag: The age of the latest data, where 1 means last year's, for each procedure that
            does not set its own.
        tac_interval: The years between decisions, for each procedure that does not set its own.
        allow_unconverged: Use an OM even if its fit did not converge.
        jobs: The number of threads. By default, one for each core, up to eight.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        An xarray Dataset with each variable by `procedure`, `om`, `replicate` and `year`.

    Raises:
        ProcedureFailed: A rule failed. The error holds all the other results.

    Example:
        rules = {"steady": mse.Procedure("constant_catch", catch=500)}
        results = mse.evaluate(mse.load_stock("pei"), rules, operating_models=["OM01"])
    """
    plan = make_plan(
        stock,
        procedures,
        operating_models=operating_models,
        replicates=replicates,
        seed=seed,
        final_year=final_year,
        variables=variables,
        deterministic=deterministic,
        data_lag=data_lag,
        tac_interval=tac_interval,
        allow_unconverged=allow_unconverged,
    )
    with watching(progress, "Simulating") as advance:
        return evaluate_plan(plan, jobs, advance)


def evaluate_plan(
    plan: Plan, jobs: int | None = None, progress: Progress = no_progress
) -> xr.Dataset:
    return finished(plan, build_cube(plan, *simulate(plan, jobs, progress)))


def finished(plan: Plan, results: xr.Dataset) -> xr.Dataset:
    results.attrs |= om_checksums(plan)
    if failures := failures_of(results):
        raise ProcedureFailed(failures, results)
    return results


def simulate(
    plan: Plan, jobs: int | None = None, progress: Progress = no_progress
) -> tuple[dict[str, Floats], Incidents]:
    """Each variable as (procedure, OM, replicate, year), and what went wrong."""
    remedy = "Keep fewer variables, or stream them to disk with `mse run`."
    require_memory(plan.bytes, f"the results would take {plan.describe_size()}", remedy)
    blocks = divide(plan)
    if len(blocks) > 1:
        refuse_missing_data(plan)
    values = year_major(plan, *plan.shape[:3])
    if len(blocks) > 1:
        # Every block touches every page. Claim the pages first, or all threads would do so at once.
        parts = [array[procedure] for array in values.values() for procedure in range(len(array))]
        Threads(jobs).map(_claim_pages, parts)

    def in_place(block: Block) -> Outcome:
        return run_block(plan, block, {name: array[block.where] for name, array in values.items()})

    found = run_plan(plan, (), Threads(jobs), progress, blocks=blocks, simulate=in_place)
    return values, blank_failures(plan, values, found)


def blank_failures(plan: Plan, values: Mapping[str, Floats], found: Incidents) -> Incidents:
    """Make NaN of each procedure and OM that failed, and keep only its first failure."""
    earliest = earliest_failures(plan, found.failures)
    for array in values.values():
        for pair in earliest:
            array[pair] = np.nan
    return replace(found, failures=list(earliest.values()))


def earliest_failures(plan: Plan, failures: Iterable[Failure]) -> dict[tuple[int, int], Failure]:
    """The first failure of each procedure under each OM, by their positions in the cube."""
    procedures, oms = list(plan.procedures), [model.name for model in plan.models]
    latest_first = sorted(failures, key=lambda failure: (failure.year, failure.cause), reverse=True)
    earliest = {(procedures.index(f.procedure), oms.index(f.om)): f for f in latest_first}
    return dict(sorted(earliest.items()))


def _claim_pages(array: Floats) -> None:
    array.ravel(order="K")[::512] = 0


def require_memory(needed: int, what: str, remedy: str) -> None:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows, which refuses an allocation that is too large
        return
    if needed > 0.7 * memory:
        raise InputError(f"{what}, and this machine has {memory / 1e9:.0f} GB of memory. {remedy}")
