"""The set of figures that a run leaves."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from mse.cube.layout import with_all_dimensions
from mse.cube.results import labels, open_results
from mse.performance.headline import focus_groups
from mse.performance.trajectories import sources
from mse.plots import style
from mse.plots.indicators import available_indicators, indicator_figure
from mse.plots.worms import SERIES, worm_figure
from mse.plots.zeh import zeh_figure
from operating_models.inputs.files import safe_file_names
from operating_models.stock import POOLED

MAX_COLUMNS = 4
MAX_ROWS = 24
MIN_FOR_PROCESSES = 8
Drawing = Callable[[xr.Dataset], Figure]


def _pages(names: list[str], most: int) -> Iterator[tuple[str, list[str]]]:
    """Even shares of `names`, each with the ending of its file's name."""
    count = -(-len(names) // most)
    for page in range(count):
        share = names[page * len(names) // count : (page + 1) * len(names) // count]
        yield (f"_page{page + 1}" if count > 1 else ""), share


def gallery(results: xr.Dataset, table: pd.DataFrame) -> dict[str, Drawing]:
    """By file name, a function that draws each figure from the results."""
    results = with_all_dimensions(results)
    procedures, groups = list(table["procedure"].unique()), focus_groups(results)
    oms = [*labels(results, "om"), *([POOLED] if POOLED in groups else [])]
    focus = [group for group in groups if group != POOLED]
    zeh = partial(zeh_figure, table=table)
    figures: dict[str, Drawing] = {}
    for page, some in _pages(procedures, MAX_ROWS) if POOLED in groups else ():
        figures[f"zeh_pooled{page}"] = partial(zeh, procedures=some, oms=POOLED)
    for page, some in _pages(focus, max(MAX_ROWS // len(procedures), 1)):
        figures[f"zeh_within_oms{page}"] = partial(zeh, procedures=procedures, oms=some)
    for procedure, stem in safe_file_names(procedures).items():
        for page, some in _pages(oms, MAX_ROWS):
            figures[f"zeh_by_om{page}_{stem}"] = partial(zeh, procedures=procedure, oms=some)
        if available_indicators(results):
            figures[f"indicators_{stem}"] = partial(indicator_figure, procedure=procedure)
    if any(sources(name, results) for name in SERIES):
        for group, stem in safe_file_names(groups).items():
            for page, some in _pages(procedures, MAX_COLUMNS):
                figures[f"worms{page}_{stem}"] = partial(worm_figure, procedures=some, om=group)
    return figures


def _save(path: Path, draw: Drawing, stem: Path) -> str:
    with open_results(path) as results, style.off_screen():
        style.save(draw(with_all_dimensions(results)), stem)
    return stem.name


def start_figures(
    path: Path, table: pd.DataFrame, folder: Path, jobs: int
) -> tuple[int, Iterator[str]]:
    """The number of figures of the results at `path`, and an iterator that waits for each.

    Matplotlib holds the GIL, so several figures are drawn by other processes, starting now.
    """
    with open_results(path) as results:
        figures = list(gallery(results, table).items())[::-1]  # the slowest first
    each = [(path.resolve(), draw, folder.resolve() / name) for name, draw in figures]
    if jobs == 1 or len(each) < MIN_FOR_PROCESSES:
        return len(each), (_save(*arguments) for arguments in each)
    workers = Parallel(
        min(jobs, 4), batch_size=1, pre_dispatch="all", return_as="generator_unordered"
    )
    return len(each), workers(delayed(_save)(*arguments) for arguments in each)
