"""From a cube to the table of statistics, a piece at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mse.cube.layout import with_all_dimensions
from mse.cube.results import REFERENCE, failures_of, fishery_of, labels, references_of
from mse.engine.workers import Progress, count_jobs, in_threads, no_progress
from mse.performance.custom import statistics_of, stored_in_cube
from mse.performance.definitions import YEARS_IN_WORDS, Statistic
from mse.performance.summaries import EVENT, Sample, sample_of
from mse.performance.trajectories import Trajectories, sources
from operating_models.inputs.errors import InputError, located, notify, require_known
from operating_models.interface import OBSERVED
from operating_models.stock import POOLED

COLUMNS = ["procedure", "om", "statistic", "median", "lower", "upper"]
ERROR_COLUMNS = ["median_error", "lower_error", "upper_error", "replicates"]
POINTS = 0.5, 0.05, 0.95
VALUES_PER_PIECE = 1_000_000  # of one variable, read at once
VALUES_PER_GROUP = 16_000_000  # of statistics by replicate, held at once
MAX_JOBS = 2  # each holds a group in memory, and the file is read by one at a time anyway

Formula = Callable[[Trajectories], ArrayLike]


def statistics(
    results: xr.Dataset,
    extra: Mapping[str, Formula] | Iterable[Statistic] = (),
    *,
    weights: Mapping[str, float] | None = None,
    errors: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """The median and the 5% and 95% points of each statistic, by procedure and OM, and pooled.

    A probability stands in `median`. `extra` adds statistics of your own, `weights` replaces the
    pooling weights of the OMs that it names, and `errors` adds Monte Carlo standard errors.
    A procedure has no rows for an OM under which it failed, or for a pool that includes one.
    A `note` column says if a figure is a reference rule's, leaves out replicates or sums up years.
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
    pool, procedures = pool_weights(results, weights), labels(results, "procedure")
    references = references_of(results)

    def summarise(task: tuple[int, list[Statistic]]) -> Iterator[tuple[object, ...]]:
        procedure, group = task
        for statistic, values in zip(group, by_replicate(results, procedure, group), strict=True):
            # A standard statistic's name says which year it is for.
            is_own = statistic.over_years or statistic.name in added
            years = name_the_years(statistic) if values.ndim == 3 and is_own else ""
            for om, sample in samples(results, procedure, statistic, values, pool):
                figures, note = _summary(statistic, sample, errors), years
                if sample.is_remnant and sample.replicates:
                    note = f"from {sample.replicates:,} of {values.shape[1]:,} replicates"
                if procedures[procedure] in references:
                    note = f"{REFERENCE}; {note}" if note else REFERENCE
                yield procedures[procedure], om, statistic.name, *figures, note

    groups = list(in_groups(results, known.values()))
    tasks = [(procedure, group) for procedure in range(len(procedures)) for group in groups]
    rows: list[tuple[object, ...]] = []
    small = results.sizes["om"] * results.sizes["replicate"] < 50_000
    threads = 1 if small else min(count_jobs(jobs), MAX_JOBS)
    for done, some in enumerate(in_threads(lambda task: list(summarise(task)), tasks, threads), 1):
        rows += some
        progress(done, len(tasks))
    orders = [procedures, [*labels(results, "om"), POOLED], list(known)]
    ranks = [{name: rank for rank, name in enumerate(order)} for order in orders]
    rows.sort(key=lambda row: [rank[str(key)] for rank, key in zip(ranks, row, strict=False)])
    table = pd.DataFrame(rows, columns=[*COLUMNS, *ERROR_COLUMNS * errors, "note"])
    return table if (table["note"] != "").any() else table.drop(columns="note")


def name_the_years(statistic: Statistic) -> str:
    """Words for how a yearly event was summed up. A user who did not choose is told."""
    words = YEARS_IN_WORDS[statistic.year_reported]
    if statistic.over_years is None and statistic.better == "neither":
        notify(
            f"{statistic.name} is a yearly event, and its chance is given {words}. To choose, give "
            'the statistic over_years = "all", "lowest" or "highest".'
        )
    return f"the chance {words}"


def pool_weights(results: xr.Dataset, changes: Mapping[str, float] | None = None) -> np.ndarray:
    oms, weights = labels(results, "om"), results["weight"].to_numpy().astype(float)
    with located("weights"):
        for name, weight in (changes or {}).items():
            require_known(name, oms, "operating model")
            weights[oms.index(name)] = weight
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError("each must be finite and 0 or more")
    return weights


def in_groups(results: xr.Dataset, wanted: Iterable[Statistic]) -> Iterator[list[Statistic]]:
    """Statistics that read the same variables, as many at a time as fit in memory."""
    size = max(VALUES_PER_GROUP // (results.sizes["om"] * results.sizes["replicate"]), 1)
    by_source: dict[frozenset[str], list[Statistic]] = {}
    for statistic in wanted:
        read = frozenset().union(*(sources(name, results) or () for name in statistic.needs))
        by_source.setdefault(read, []).append(statistic)
    for group in by_source.values():
        yield from (group[first : first + size] for first in range(0, len(group), size))


def by_replicate(
    results: xr.Dataset, procedure: int, group: Sequence[Statistic]
) -> list[np.ndarray]:
    """Each statistic's values as (OM, replicate) or, for yearly events, (OM, replicate, year)."""
    oms, replicates, fishery = results.sizes["om"], results.sizes["replicate"], fishery_of(results)
    step = max(VALUES_PER_PIECE // (oms * results.sizes["year"]), 1)
    pieces: list[list[np.ndarray]] = [[] for _ in group]
    for first in range(0, replicates, step):
        piece = slice(first, first + step)
        run = Trajectories(results, fishery, procedure, slice(None), piece)
        for statistic, parts in zip(group, pieces, strict=True):
            if statistic.formula is stored_in_cube:
                values = results.variables[f"statistic_{statistic.name}"][
                    procedure, :, piece
                ].values
            else:
                values = apply(statistic, run)
                values = values.reshape(oms, -1, *values.shape[1:])
            parts.append(values)
    return [np.concatenate(pieces.pop(0), axis=1) for _ in group]


def apply(statistic: Statistic, run: Trajectories) -> np.ndarray:
    run.series_read.clear()
    try:
        given = statistic.formula(run)
        values = np.array(given)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"statistic '{statistic.name}' failed: {cause}") from error
    yearly = values.ndim == 2 and values.dtype == bool
    if isinstance(given, np.ma.MaskedArray):
        values = np.ma.filled(given.astype(EVENT if values.dtype == bool else float), np.nan)
    elif values.dtype == EVENT:
        values = values.astype(float)
    elif values.dtype == bool and not statistic.needs:
        for name in sorted(each for each in run.series_read if each.startswith(OBSERVED)):
            series = getattr(run, name)
            if np.isnan(series[~np.isnan(series).all(axis=1)]).any():
                notify(
                    f"{statistic.name} reads {name}, which has gaps, and a comparison with a gap "
                    f"is false. To leave gaps out, use np.ma.masked_invalid(run.{name})."
                )
    if (
        values.shape[:1] != (len(run),)
        or values.dtype.kind not in "fiub"
        or values.ndim > 1 + yearly
    ):
        raise InputError(
            f"statistic '{statistic.name}' must give one number for each replicate, shape "
            f"({len(run)},), but gave {values.dtype} of shape {values.shape}"
        )
    if statistic.over_years and not yearly:
        raise InputError(
            f"statistic '{statistic.name}' has over_years, so it must give true or false by "
            "replicate and year"
        )
    if statistic.probability and ((values < 0) | (values > 1)).any():
        raise InputError(f"statistic '{statistic.name}' is a probability, but is not from 0 to 1")
    return values


def samples(
    results: xr.Dataset, procedure: int, statistic: Statistic, values: np.ndarray, pool: np.ndarray
) -> Iterator[tuple[str, Sample]]:
    """The sample of each OM under which the procedure ran to the end, and of the pool."""
    name, oms = labels(results, "procedure")[procedure], labels(results, "om")
    failed = {failure.om for failure in failures_of(results) if failure.procedure == name}
    for position, om in enumerate(oms):
        if om not in failed:
            yield om, sample_of(values[position : position + 1], [1], statistic.year_reported)
    if pool.any() and not any(pool[oms.index(om)] for om in failed & set(oms)):
        yield POOLED, sample_of(values, pool, statistic.year_reported)


def _summary(statistic: Statistic, sample: Sample, errors: bool) -> tuple[float, ...]:
    if statistic.probability or sample.is_event:
        share, error = sample.mean()
        values, standard_errors = [share, np.nan, np.nan], [error, np.nan, np.nan]
    else:
        values = sample.quantiles(POINTS).tolist()
        standard_errors = sample.quantile_errors(POINTS).tolist() if errors else []
    return (*values, *standard_errors, sample.replicates) if errors else tuple(values)
