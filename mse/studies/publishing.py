"""From a finished cube to the files of its folder, with what a meeting waits for first."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.cube.layout import with_all_dimensions
from mse.cube.results import failures_of, fishery_of, open_results
from mse.decisions.stress_table import stress_of
from mse.engine.failures import Failure
from mse.engine.processes import Helpers
from mse.performance.custom import statistics_of
from mse.performance.lowest_stock import describe_lowest, lowest_stock
from mse.performance.objectives import assess
from mse.performance.replicate_values import Gathered, without_gathered
from mse.performance.table import ERROR_COLUMNS, pool_weights, tabulate
from mse.studies.folder import Folder
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import listed
from operating_models.support.files import write_csv
from operating_models.support.progress import Stages

CUBE, REPORT = "results.nc", "report.html"
FIRST = (CUBE, "statistics.csv", "monte_carlo_errors.csv", "stress.csv", REPORT)
MAX_TIDY_ROWS = 250_000  # larger studies get trajectories.csv only from `mse export`
MAX_HELPERS = 3
SMALL_BYTES = 4e6  # of a variable that is read once and for all
Writer = Callable[[xr.Dataset], object]


@dataclass(frozen=True)
class Run(Shown):
    folder: Path
    statistics: pd.DataFrame
    failures: list[Failure]
    verdicts: pd.DataFrame  # on each procedure, objective and OM
    lowest_stock: pd.DataFrame  # of each procedure under each OM

    def _headline(self) -> str:
        failures = f", with {counted(len(self.failures), 'failure')}" if self.failures else ""
        return f"Run written to {self.folder}{failures}"

    def _card(self) -> Card:
        rows = [
            (
                str(name),
                f"{own['met'].sum()} of {len(own)}",
                listed(own["om"][~own["met"]].unique(), 4),
            )
            for name, own in self.verdicts.groupby("procedure", sort=False)
        ]
        facts = {"Statistics": counted(len(self.statistics), "row")}
        header = "Procedure", "Checks of objectives met", "Fails under"
        lowest = self.lowest_stock
        notes = [
            f"{name}: {describe_lowest(lowest, name)}" for name in lowest["procedure"].unique()
        ]
        notes.sort(key=lambda note: "collapses" not in note)
        return Card(facts, header, rows, [*map(str, self.failures), *notes])


class Onlooker:
    """Hears of results as soon as there are any, and may ask for more figures."""

    worms: Sequence[str] = ()  # OMs that get a figure of trajectories besides those in focus

    def tables_ready(self, run: Run, results: xr.Dataset) -> None:
        pass

    def report_ready(self, path: Path) -> None:
        pass


class Publisher(ExitStack):
    """Use it in a `with`, which ends its helpers."""

    def __init__(
        self, folder: Folder, report: bool, jobs: int, stages: Stages, onlooker: Onlooker | None
    ) -> None:
        super().__init__()
        self.folder, self.report, self.jobs, self.stages = folder, report, jobs, stages
        self.onlooker = onlooker or Onlooker()
        self.helpers: Helpers | None = None

    def tables(self, cube: Path, is_new: bool, gathered: Gathered | None = None) -> Run:
        """Publish the tables and the report. A new cube moves in, and all earlier outputs go."""
        staging = self.folder.staging(
            also={CUBE: cube} if is_new else {}, keep=lambda name: not is_new
        )
        with staging as stage:
            with _opened(cube, gathered) as results:
                run = self._tabulated(results, stage)
            if self.report and not run.statistics.empty:
                # They get ready to draw while the report is written. On Windows they would inherit
                # any cube that was open as they started, and then it could not be moved.
                count = min(self.jobs - 1, MAX_HELPERS)
                self.helpers = self.enter_context(Helpers(count, _import_for_drawing))
                from mse.reports import decision  # slow to import

                with _opened(cube, gathered) as results:
                    decision.write_report(results, run.statistics, stage / REPORT, run.verdicts)
        return run

    def _tabulated(self, results: xr.Dataset, stage: Path) -> Run:
        known, pool = statistics_of(results), pool_weights(results)
        table = tabulate(results, known, pool, self.jobs, self.stages("Statistics"))
        verdicts, lowest = assess(results), lowest_stock(results, table)
        run = Run(self.folder.path, table, failures_of(results), verdicts, lowest)
        self.onlooker.tables_ready(run, without_gathered(results))
        write_csv(stage / "statistics.csv", table.drop(columns=ERROR_COLUMNS))
        write_csv(stage / "monte_carlo_errors.csv", table)
        if (breaks := stress_of(results)) is not None:
            write_csv(stage / "stress.csv", breaks)
        return run

    def the_rest(self, cube: Path, run: Run) -> None:
        """Publish the figures, the workbook and the trajectories."""
        if not self.helpers:
            return
        self.onlooker.report_ready(self.folder.path / REPORT)
        progress = self.stages("Figures")
        with (
            self.folder.staging(keep=lambda name: name in FIRST) as stage,
            _opened(cube) as results,
        ):
            writers = _writers(results, run, stage.resolve(), self.onlooker.worms)
            self.helpers.map(_Scribe(cube.resolve(), results), writers, progress)


def _writers(results: xr.Dataset, run: Run, stage: Path, worms: Sequence[str]) -> list[Writer]:
    """The slowest first, so that all hands finish together."""
    from mse.plots import gallery  # these are slow to import
    from mse.reports import tidy

    drawings = gallery.gallery(results, run.statistics, worms)
    if (breaks := stress_of(results)) is not None:
        drawings["stress"] = partial(gallery.of_stress, breaks, fishery_of(results).mass_unit)
    writers: list[Writer] = [
        partial(gallery.save, draw, stage / "figures" / name) for name, draw in drawings.items()
    ]
    writers.append(partial(_write_workbook, run, stage / "tables.xlsx"))
    if tidy.count_rows(results) <= MAX_TIDY_ROWS:
        writers.append(partial(tidy.write_trajectories, path=stage / "trajectories.csv"))
    return writers[::-1]


def _write_workbook(run: Run, path: Path, results: xr.Dataset) -> None:
    from mse.reports.workbook import write_workbook  # slow to import

    write_workbook(results, run.statistics, path, run.verdicts, run.lowest_stock)


@contextmanager
def _opened(cube: Path, gathered: Gathered | None = None) -> Iterator[xr.Dataset]:
    with open_results(cube) as stored:
        results = _checked(stored)
        yield gathered.results(failures_of(results), results) if gathered else results


def _checked(stored: xr.Dataset) -> xr.Dataset:
    for variable in stored.variables.values():
        if variable.nbytes <= SMALL_BYTES:
            variable.load()
    return with_all_dimensions(stored)


class _Scribe:
    """Calls writers with the results. In another process it opens them again, and keeps them."""

    def __init__(self, cube: Path, results: xr.Dataset | None = None) -> None:
        self.cube = cube
        self.results = _checked(open_results(cube)) if results is None else results

    def __call__(self, write: Writer) -> None:
        write(self.results)

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return _Scribe, (self.cube,)


def _import_for_drawing() -> None:
    import mse.plots.gallery
    import mse.reports.workbook  # noqa: F401
