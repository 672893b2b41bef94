"""Tables and progress. Results go to standard output and everything else to standard error."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table

from operating_models.support.files import writing

if TYPE_CHECKING:
    from operating_models.stock.fishery import Fishery

OUTPUT = "standard output"
Callback = Callable[[int, int], None]
LOG_SECONDS = 3.0  # between lines of progress, when there is no terminal to draw a bar on


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def say(text: str = "") -> None:
    with writing(OUTPUT):
        _console().print(text, soft_wrap=True)


def warn(text: str) -> None:
    _console(stderr=True).print(text, soft_wrap=True)


def show_caveats(caveats: Sequence[str]) -> None:
    if caveats:
        say("\nCaveats\n" + "".join(f"- {caveat}\n" for caveat in caveats))


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*row)
    say(title)
    with writing(OUTPUT):
        _console().print(table)
    say()


class ProgressStages:
    """Call it to start a named stage, and get that stage's progress callback."""

    def __init__(self) -> None:
        self._console, self._last_line = _console(stderr=True), time.monotonic()
        self._bars: Progress | None = None

    def __call__(self, name: str) -> Callback:
        if not self._console.is_terminal:
            return partial(self._log, name)
        if self._bars is None:
            columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
            self._bars = Progress(
                *columns, console=self._console, transient=True, redirect_stdout=False
            )
            self._bars.start()
        bars, task = self._bars, self._bars.add_task(name, total=None)
        return lambda done, total: bars.update(task, completed=done, total=total)

    def _log(self, name: str, done: int, total: int) -> None:
        if time.monotonic() - self._last_line > LOG_SECONDS:
            self._console.print(f"{name}: {done} of {total}")
            self._last_line = time.monotonic()

    def clear(self) -> None:
        """Take the bars away, so that something else can be printed."""
        if self._bars is not None:
            self._bars.stop()
        self._bars = None


@contextmanager
def progress_stages() -> Iterator[ProgressStages]:
    try:
        yield (stages := ProgressStages())
    finally:
        stages.clear()


def show_stated_levels(fishery: "Fishery", limit: float | None = None) -> None:
    """`limit` is a study's own, which replaces a stated one."""
    points = {"Target": fishery.target, "Limit": None if limit else fishery.limit}
    if stated := [p.label(role, fishery.spawning_in) for role, p in points.items() if p]:
        say(". ".join(stated) + ".")
