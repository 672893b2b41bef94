"""The set of figures that a run leaves."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.cube.layout import with_all_dimensions
from mse.cube.results import labels
from mse.performance.headline import focus_groups, headline_statistics
from mse.performance.trajectories import further_series, sources
from mse.plots import style
from mse.plots.decisions import stress_figure
from mse.plots.indicators import available_indicators, indicator_figure
from mse.plots.worms import SERIES, worm_figure
from mse.plots.zeh import zeh_figure
from operating_models.stock.names import POOLED
from operating_models.support.errors import notify
from operating_models.support.files import safe_file_names

MAX_COLUMNS, MAX_SERIES = 4, 6
MAX_ROWS = 24
MAX_ROWS_UNSPLIT = 40
MAX_DETAILED = 8
ELSEWHERE = "The report has them all, and so does mse.plots."
Drawing = Callable[[xr.Dataset], Figure]


def _pages(names: list[str], most: int) -> Iterator[tuple[str, list[str]]]:
    """Even shares of `names`, each with the ending of its file's name."""
    count = -(-len(names) // most)
    for page in range(count):
        share = names[page * len(names) // count : (page + 1) * len(names) // count]
        yield (f"_page{page + 1}" if count > 1 else ""), share


def gallery(
    results: xr.Dataset, table: pd.DataFrame, worms: Sequence[str] = ()
) -> dict[str, Drawing]:
    """By file name, a function that draws each figure from the results.

    The OMs in `worms` get a figure of trajectories, as those in focus do.
    """
    results = with_all_dimensions(results)
    procedures, groups = list(table["procedure"].unique()), focus_groups(results)
    focus = [group for group in groups if group != POOLED]
    detailed, oms = procedures[:MAX_DETAILED], _oms_to_show(results, table, focus)
    if len(procedures) > len(detailed):
        notify(f"Only the first {MAX_DETAILED} procedures get figures of their own. {ELSEWHERE}")
    if len(oms) < results.sizes["om"]:
        notify(f"Figures by OM show the focus and the extremes, {len(oms)} in all. {ELSEWHERE}")
    figures: dict[str, Drawing] = {}

    def zeh(procedures: list[str], oms: list[str]) -> Drawing:
        rows = table[table["procedure"].isin(procedures) & table["om"].isin(oms)]
        return partial(zeh_figure, procedures=procedures, oms=oms, table=rows)

    if POOLED in groups:
        for page, some in _pages(procedures, MAX_ROWS):
            figures[f"zeh_pooled{page}"] = zeh(some, [POOLED])
    for page, some in _pages(focus, max(MAX_ROWS // len(procedures), 1)):
        for part, few in _pages(procedures, MAX_ROWS_UNSPLIT):
            figures[f"zeh_within_oms{page}{part}"] = zeh(few, some)
    for procedure, stem in safe_file_names(detailed).items():
        for page, some in _pages([*oms, *([POOLED] if POOLED in groups else [])], MAX_ROWS):
            figures[f"zeh_by_om{page}_{stem}"] = zeh([procedure], some)
        if available_indicators(results):
            figures[f"indicators_{stem}"] = partial(indicator_figure, procedure=procedure)
    if any(sources(name, results) for name in SERIES):
        for group, stem in safe_file_names(dict.fromkeys([*groups, *worms])).items():
            for page, some in _pages(detailed, MAX_COLUMNS):
                figures[f"worms{page}_{stem}"] = partial(worm_figure, procedures=some, om=group)
                for part, rows in _pages(further_series(results), MAX_SERIES):
                    drawing = partial(worm_figure, procedures=some, om=group, series=rows)
                    figures[f"parts{part}{page}_{stem}"] = drawing
    elif worms:
        notify("No worms were drawn, because the results hold no TAC, CPUE or biomass.")
    return figures


def _oms_to_show(results: xr.Dataset, table: pd.DataFrame, focus: list[str]) -> list[str]:
    """All that fit on two pages, or else a page of those in focus and the most unlike."""
    oms = labels(results, "om")
    if len(oms) < 2 * MAX_ROWS:
        return oms
    first = table[table["statistic"] == next(iter(headline_statistics(results)))]
    ranked = first.groupby("om")["median"].mean().reindex(oms).sort_values().index.tolist()
    from_both_ends = [om for pair in zip(ranked, ranked[::-1], strict=True) for om in pair]
    chosen = list(dict.fromkeys([*focus, *from_both_ends]))[: MAX_ROWS - 1]
    return [om for om in oms if om in chosen]


def of_stress(table: pd.DataFrame, unit: str, results: xr.Dataset) -> Figure:
    return stress_figure(table, unit)


def save(draw: Drawing, stem: Path, results: xr.Dataset) -> None:
    with style.off_screen():
        style.save(draw(results), stem)
