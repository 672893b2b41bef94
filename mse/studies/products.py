"""Single files made from results: the report, and exports for other programs."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import xarray as xr

from mse.cube.layout import with_all_dimensions
from mse.cube.results import open_results
from mse.engine.plan import MAX_REPLICATES, whole_number
from mse.performance.table import statistics
from mse.reports.tidy import is_trajectories, write_trajectories
from mse.studies.folder import Folder
from mse.studies.publishing import CUBE, REPORT
from operating_models.support.errors import InputError, notify
from operating_models.support.files import require_replaceable, set_aside
from operating_models.support.progress import ProgressLike, watching

# Before Python 3.12, only the system's own kind of path can be subclassed.
if TYPE_CHECKING:
    SystemPath = Path
else:
    SystemPath = type(Path())


class ReportPath(SystemPath):
    """The path of a report, which a notebook shows as a link."""

    def _repr_html_(self) -> str | None:
        if self.suffix != ".html":  # such as its parent, which is of this class too
            return None
        try:
            address = quote(Path(os.path.relpath(self)).as_posix())
        except ValueError:  # it is on another drive
            address = self.resolve().as_uri()
        return (
            f'<a href="{address}" target="_blank">Open the report</a> '
            f"(<code>{escape(str(self))}</code>), or call <code>.show()</code> to see it here."
        )

    def show(self, height: int = 700) -> "Framed":
        """The whole report inside a notebook, which grows by the size of the file.

        Args:
            height: The height of the frame, in pixels.

        Returns:
            An object that a notebook shows as the page.
        """
        return Framed(self, whole_number("height", height, 100, 100_000))


class Framed:
    def __init__(self, path: Path, height: int) -> None:
        self._path, self._height = path, height

    def __repr__(self) -> str:
        return f"<The report in {self._path}>"

    def _repr_html_(self) -> str:
        # Without a base, the page's links to its own sections would lead to the notebook's address.
        text = self._path.read_text(encoding="utf-8")
        page = escape(text.replace("<head>", '<head><base href="about:srcdoc">', 1))
        return (
            f'<iframe title="Report" sandbox="allow-scripts allow-downloads allow-modals" '
            f'style="width:100%;height:{self._height}px;border:1px solid #8888" '
            f'srcdoc="{page}"></iframe>'
        )


def report(
    results: xr.Dataset | str | Path,
    out: str | Path | None = None,
    *,
    progress: ProgressLike = None,
) -> ReportPath:
    """Write the report: one HTML page that needs no network. Nothing is simulated.

    An earlier report is replaced, and any other file of that name is set aside.

    Args:
        results: The cube, which may be cut with `sel`, or the path of `results.nc` or its folder.
        out: The `.html` file to write, or a folder for `report.html`. By default that is written
            beside a stored cube that is given by its path, and otherwise in the working folder.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        The path of the page. A notebook shows it as a link, and its `show()` gives the page itself.

    Example:
        mse.report(results.sel(procedure=["A", "B"]), "shortlist.html")
    """
    from mse.reports.decision import write_report  # slow to import

    stored = None if isinstance(results, xr.Dataset) else _cube_file(results)
    path = Path(out if out is not None else stored.parent if stored else "")
    if path.is_dir() or not path.suffix:
        path /= REPORT
    if path.suffix != ".html":
        raise InputError(f"{path}: the name of the file to write must end in .html")
    with _opened(results) as cube, _place_for_report(path, stored) as place:
        table = statistics(cube, errors=True, progress=progress)
        if table.empty:
            raise InputError("every procedure failed, so there is nothing to report")
        write_report(cube, table, place)
    return ReportPath(path)


def export(
    results: xr.Dataset | str | Path,
    out: str | Path,
    *,
    variables: Sequence[str] | None = None,
    replicates: int | None = None,
    progress: ProgressLike = None,
) -> Path:
    """Write results for other programs: trajectories as tidy CSV, or a file for Slick.

    An earlier export is replaced, and any other file of that name is set aside.

    Args:
        results: The cube, which may be cut with `sel`, or the path of `results.nc` or its folder.
        out: The file to write, whose name ends in `.csv` or `.slick`.
        variables: The names of the variables to write. By default, all that the format takes.
        replicates: Write only the first so many.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        The path of the file.

    Example:
        mse.export(results, "results.slick")
    """
    out, names = Path(out), [variables] if isinstance(variables, str) else variables
    kind = out.suffix.lower()
    if kind not in (".csv", ".slick"):
        raise InputError(f"{out}: the name of the file to write must end in .csv or .slick")
    if replicates is not None:
        replicates = whole_number("replicates", replicates, 1, MAX_REPLICATES)
    with _opened(results, kind == ".slick") as cube, watching(progress, "Writing") as advance:
        if kind == ".slick":
            from mse.plots.style import COLOURS  # these are slow to import
            from mse.reports.slick import is_slick_export, write_slick

            _make_way(out, is_slick_export)
            write_slick(cube, out, COLOURS, names, replicates)
            advance(1, 1)
        else:
            _make_way(out, is_trajectories)
            write_trajectories(cube.isel(replicate=slice(replicates)), out, names, advance)
    return out


def _cube_file(results: str | Path) -> Path:
    if not isinstance(results, str | os.PathLike):
        raise InputError(f"results: give results, or their path (got {type(results).__name__})")
    return Path(results) / CUBE if Path(results).is_dir() else Path(results)


@contextmanager
def _opened(results: xr.Dataset | str | Path, every_year: bool = True) -> Iterator[xr.Dataset]:
    """Results that the caller opened are left open."""
    with ExitStack() as files:
        if not isinstance(results, xr.Dataset):
            results = files.enter_context(open_results(_cube_file(results)))
        yield with_all_dimensions(results, every_year)


@contextmanager
def _place_for_report(path: Path, stored: Path | None) -> Iterator[Path]:
    """The report in a run's folder is one of that run's outputs, and is always of its results."""
    beside = path.with_name(CUBE)
    if path.name != REPORT or not beside.exists():
        _make_way(path, _is_report)
        yield path
    elif stored and stored.samefile(beside):
        with Folder.locked(path.parent) as folder, folder.staging(keep=lambda name: True) as stage:
            yield stage / REPORT
    else:
        raise InputError(
            f"{path}: this is the place for the report on {beside}, and the files of two runs "
            "would be mixed. Choose another name, or give that file's path as the results."
        )


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return b'<meta name="generator" content="toothfish-mse' in file.read(1000)


def _make_way(out: Path, is_ours: Callable[[Path], bool]) -> None:
    require_replaceable([out])
    if out.is_file() and not is_ours(out):
        notify(f"Your own {out.name} was set aside in {set_aside(out.parent, [out.name])}.")
