"""`mse run` and `mse report`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer
import xarray as xr

from mse.cli.console import progress_stages, say, show_caveats, show_stated_levels, show_table, warn
from mse.cube.layout import with_all_dimensions
from mse.cube.results import fishery_of, labels, open_results, shown_name, study_of
from mse.cube.summary import replicates_of
from mse.engine.failures import describe_failures
from mse.performance.caveats import caveats, incidents
from mse.performance.headline import focus_groups, headline_statistics, write_cells
from mse.performance.lowest_stock import WHAT_A_COLLAPSE_IS, describe_lowest
from mse.performance.objectives import unjudged_objectives
from mse.studies import products
from mse.studies.extending import add_to_run, join_runs
from mse.studies.folder import Folder
from mse.studies.outputs import redraw, run_study
from mse.studies.publishing import Onlooker, Run
from mse.studies.study import Study
from operating_models.stock.names import POOLED
from operating_models.support.errors import InputError, located, require_known
from operating_models.support.progress import Bars

EVERY_OM = "all"


class _Printer(Onlooker):
    """Shows the results while the report and the figures are still being made."""

    def __init__(self, stages: Bars, worms: Sequence[str] = ()) -> None:
        self._stages, self.worms = stages, worms

    def tables_ready(self, run: Run, results: xr.Dataset) -> None:
        self._stages.close()
        with suppress(BrokenPipeError, SystemExit):  # `mse run | head` must still write its files
            _summarise(run, results)

    def report_ready(self, path: Path) -> None:
        self._stages.close()
        warn(f"{path} is ready. The figures follow.")


def _oms_for_worms(asked: Sequence[str], weights: Mapping[str, float]) -> list[str]:
    """`weights` has every OM, with its weight in the pool."""
    pool = [POOLED] if any(weights.values()) else []
    with located("--worms"):
        for name in asked:
            require_known(name, [*weights, *pool, EVERY_OM], "operating model")
    return [om for name in asked for om in (weights if name == EVERY_OM else [name])]


def run(
    study: Study, out: Path, add: bool = False, worms: Sequence[str] = (), **options: Any
) -> None:
    if worms and not options.get("report", True):
        raise InputError(
            "--worms asks for figures, and --no-report leaves them out. Give only one."
        )
    weights = {om.name: om.weight * (om.role == "reference") for om in study.plan.models}
    worms = _oms_for_worms(worms, weights)
    if study.tunings:
        from mse.cli.decide import show_tuning

        for name, tuning in study.tunings.items():
            show_tuning(name, tuning)
    try:
        with progress_stages() as stages:
            work = add_to_run if add else run_study
            outcome = work(study, out, stages=stages, onlooker=_Printer(stages, worms), **options)
    except KeyboardInterrupt:
        warn("Interrupted. To finish, run the same command with --resume.")
        raise typer.Exit(130) from None
    _finish(outcome)
    if outcome.failures:
        raise typer.Exit(1)


def join(runs: list[Path], out: Path, report: bool) -> None:
    with progress_stages() as stages:
        outcome = join_runs(runs, out, report=report, stages=stages, onlooker=_Printer(stages))
    _finish(outcome)


def report(results: Path, out: Path | None, worms: Sequence[str] = ()) -> None:
    with open_results(results) as stored:
        cube = with_all_dimensions(stored)  # refuse bad input before making any folder
        worms = _oms_for_worms(worms, cube["weight"].to_series().to_dict())
    with progress_stages() as stages, Folder.locked(out or results.parent) as folder:
        outcome = redraw(results, folder, stages=stages, onlooker=_Printer(stages, worms))
    _finish(outcome)


def export(results: Path, out: Path, variables: list[str] | None, replicates: int | None) -> None:
    with progress_stages() as stages:
        progress = stages("Writing")
        products.export(results, out, variables=variables, replicates=replicates, progress=progress)
    say(f"Written to {out}")


def _summarise(outcome: Run, results: xr.Dataset) -> None:
    table, verdicts = outcome.statistics, outcome.verdicts
    shown, groups = headline_statistics(results), focus_groups(results)
    title = f"{results.attrs['title']}: median (5%; 95%) of {replicates_of(results):,} replicates"
    cells = write_cells(results, table[table["statistic"].isin(shown)])
    every = (
        "each objective that can be judged" if unjudged_objectives(results) else "every objective"
    )
    shown_as = {name: shown_name(results, name) for name in labels(results, "procedure")}
    narrow = ("final_depletion", "final_over_bmsy", "final_over_target", "mean_", "aav_")
    names = [name for name in shown if name.startswith(narrow)] or list(shown)
    rows = [
        (om, shown_as[procedure], *(cells.get((procedure, om, name), "failed") for name in names))
        for om in groups
        for procedure in table["procedure"].unique()
    ]
    show_table(title, ["OM", "Procedure", *(shown[name].label for name in names)], rows)
    show_stated_levels(fishery_of(results), study_of(results).get("limit"))
    for procedure in table["procedure"].unique():
        checks, verdict = verdicts[verdicts["procedure"] == procedure], f"{procedure}:"
        if len(checks):
            missed = checks[~checks["met"]].groupby("name", sort=False)["om"].agg(", ".join)
            fails = "; ".join(f"{name} ({where})" for name, where in missed.items())
            verdict = f"{procedure} fails: {fails}" if fails else f"{procedure} meets {every}"
        say(f"{verdict}\n  {describe_lowest(outcome.lowest_stock, procedure)}")
    if outcome.lowest_stock["collapses"].any():
        say(WHAT_A_COLLAPSE_IS)
    for sentence in incidents(results, table):
        say(sentence)
    show_caveats(caveats(results))


def _finish(outcome: Run) -> None:
    say(f"Written to {outcome.folder}")
    if outcome.failures:
        warn(f"error: {describe_failures(outcome.failures)}\nAll other results were kept.")
