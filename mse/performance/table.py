"""From a cube to the table of statistics, a piece at a time."""

from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mse.cube.layout import with_all_dimensions
from mse.cube.results import REFERENCE, failures_of, labels, references_of
from mse.cube.summary import stored_summary, summary_array, summary_of
from mse.engine.workers import Threads, count_jobs
from mse.performance.custom import statistics_of
from mse.performance.replicate_values import by_replicate, in_groups, name_the_years
from mse.performance.statistic import Statistic
from mse.performance.summaries import Sample, quantiles_by_om, sample_of
from mse.performance.trajectories import Trajectories
from operating_models.stock.names import POOLED
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, notify, require_known
from operating_models.support.progress import Progress, ProgressLike, no_progress, watching

COLUMNS = ["procedure", "om", "statistic", "median", "lower", "upper"]
ERROR_COLUMNS = ["median_error", "lower_error", "upper_error", "replicates"]
FIGURES = [*COLUMNS[3:], *ERROR_COLUMNS]
POINTS = 0.5, 0.05, 0.95
MAX_JOBS = 2  # each holds a group in memory, and the file is read by one at a time anyway

Formula = Callable[[Trajectories], ArrayLike]


def statistics(
    results: xr.Dataset,
    extra: Mapping[str, Formula] | Iterable[Statistic] = (),
    *,
    weights: Mapping[str, float] | None = None,
    errors: bool = False,
    jobs: int | None = None,
    progress: ProgressLike = None,
) -> pd.DataFrame:
    """The median and the 5% and 95% points of each statistic, by procedure and OM, and pooled.

    Args:
        results: The cube, from `mse.evaluate` or `mse.open_results`.
        extra: Your own statistics: `Statistic` objects, or their formulas by name.
        weights: New pooling weights, by the name of the OM. Other OMs keep theirs.
        errors: Add Monte Carlo standard errors, and the number of replicates behind each row.
        jobs: The most threads to use. More than two are never used.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        A table with the columns `procedure`, `om`, `statistic`, `median`, `lower` and `upper`. A
        probability stands in `median`. A procedure has no rows for an OM under which it failed, or
        for a pool that includes one. A `note` column says if a figure is a reference rule's, leaves
        out replicates or sums up years.

    Example:
        mse.statistics(results).query("om == 'pooled' and statistic == 'final_depletion'")
    """
    results = with_all_dimensions(results)
    known = statistics_of(results)
    if isinstance(extra, Mapping):
        extra = [Statistic(name, formula) for name, formula in extra.items()]
    added = set()
    for statistic in extra:
        if statistic.name in known and not known.pop(statistic.name).gives_way:
            raise InputError(f"there is already a statistic named '{statistic.name}'")
        known[statistic.name] = statistic
        added.add(statistic.name)
    pool = pool_weights(results, weights)
    with watching(progress, "Statistics") as advance:
        table = tabulate(results, known, pool, jobs, advance, added)
    return table if errors else table.drop(columns=ERROR_COLUMNS)


def tabulate(
    results: xr.Dataset,
    known: Mapping[str, Statistic],
    pool: np.ndarray,
    jobs: int | None = None,
    progress: Progress = no_progress,
    added: Collection[str] = (),
) -> pd.DataFrame:
    """The table with its errors, from a run's summary where it has one."""
    procedures, oms, names = labels(results, "procedure"), labels(results, "om"), list(known)
    figures = np.full((len(procedures), len(oms) + 1, len(known), len(FIGURES)), np.nan)
    stored = _take_from_summary(results, pool, names, added, figures)
    # A standard statistic's name says which year it is for.
    yearly = {name for name in stored if known[name].over_years}

    def summarise(task: tuple[int, list[Statistic]]) -> None:
        procedure, group = task
        for statistic, values in zip(group, by_replicate(results, procedure, group), strict=True):
            found = figures_of(results, procedure, statistic, values, pool)
            figures[procedure, :, names.index(statistic.name)] = found
            if values.ndim == 3 and (statistic.over_years or statistic.name in added):
                yearly.add(statistic.name)

    groups = list(in_groups(results, (known[name] for name in names if name not in stored)))
    tasks = [(procedure, group) for procedure in range(len(procedures)) for group in groups]
    small = results.sizes["om"] * results.sizes["replicate"] < 50_000
    threads = 1 if small else min(count_jobs(jobs), MAX_JOBS)
    Threads(threads).map(summarise, tasks, progress)
    keys = pd.MultiIndex.from_product([procedures, [*oms, POOLED], names], names=COLUMNS[:3])
    table = pd.DataFrame(figures.reshape(len(keys), -1), keys, FIGURES)
    table = table[table["replicates"].notna()].reset_index()
    table["replicates"] = table["replicates"].astype(int)
    years = {name: name_the_years(known[name]) for name in names if name in yearly}
    return _with_notes(results, table, years)


def _take_from_summary(
    results: xr.Dataset, pool: np.ndarray, names: list[str], added: Collection[str], figures: Floats
) -> list[str]:
    """Fill in what the summary of all the replicates has, and give those statistics' names."""
    summary, whole = summary_of(results), stored_summary(results)
    stored = []
    if summary and pool.tolist() == summary.weights:
        stored = [name for name in names if name in summary.statistics and name not in added]
        theirs = [summary.statistics.index(name) for name in stored]
        ours = [names.index(name) for name in stored]
        figures[:, :, ours] = summary_array(results, "summary_figures")[:, :, theirs]
    if whole and len(stored) < len(names):
        notify(
            f"This run kept {results.sizes['replicate']:,} of its {whole.replicates:,} replicates. "
            "New statistics, new weights and a cut cube are worked out from those alone."
        )
    return stored


def _with_notes(results: xr.Dataset, table: pd.DataFrame, years: Mapping[str, str]) -> pd.DataFrame:
    whole = stored_summary(results)
    total, references = (
        whole.replicates if whole else results.sizes["replicate"],
        references_of(results),
    )
    notes = []
    for procedure, name, count in table[["procedure", "statistic", "replicates"]].to_numpy():
        note = (
            f"from {count:,} of {total:,} replicates" if 0 < count < total else years.get(name, "")
        )
        notes.append("; ".join(filter(None, [REFERENCE * (procedure in references), note])))
    return table.assign(note=notes) if any(notes) else table


def pool_weights(results: xr.Dataset, changes: Mapping[str, float] | None = None) -> np.ndarray:
    oms, weights = labels(results, "om"), results["weight"].to_numpy().astype(float)
    with located("weights"):
        for name, weight in (changes or {}).items():
            require_known(name, oms, "operating model")
            weights[oms.index(name)] = weight
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError("each must be finite and 0 or more")
    return weights


def groups_with_results(results: xr.Dataset, procedure: int, pool: np.ndarray) -> np.ndarray:
    """For each OM and then the pool, whether the procedure ran to the end there."""
    name = labels(results, "procedure")[procedure]
    failed = [failure.om for failure in failures_of(results) if failure.procedure == name]
    ran = ~np.isin(labels(results, "om"), failed) if failed else np.ones(len(pool), dtype=bool)
    return np.append(ran, pool.any() and not pool[~ran].any())


def sample_at(position: int, statistic: Statistic, values: np.ndarray, pool: np.ndarray) -> Sample:
    """Of one OM or, after the last of them, of the pool."""
    if position == len(pool):
        return sample_of(values, pool, statistic.year_reported)
    return sample_of(values[position : position + 1], [1], statistic.year_reported)


def figures_of(
    results: xr.Dataset, procedure: int, statistic: Statistic, values: np.ndarray, pool: np.ndarray
) -> Floats:
    """(OM and then the pool, figure), all NaN where the procedure has no results."""
    figures = np.full((len(pool) + 1, len(FIGURES)), np.nan)
    wanted = groups_with_results(results, procedure, pool)
    is_number = values.dtype == float and values.ndim == 2 and not statistic.probability
    if is_number and wanted[:-1].all() and np.isfinite(values).all():
        figures[:-1, :-1] = np.hstack(quantiles_by_om(values, POINTS))
        figures[:-1, -1], wanted[:-1] = values.shape[1], False
    for position in np.flatnonzero(wanted).tolist():
        sample = sample_at(position, statistic, values, pool)
        if statistic.probability or sample.is_event:
            figures[position, [0, 3]] = sample.mean()
        else:
            figures[position, :-1] = np.hstack(sample.quantiles_with_errors(POINTS))
        figures[position, -1] = sample.replicates
    return figures
