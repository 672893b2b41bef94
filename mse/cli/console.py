"""Tables and progress. Results go to standard output and everything else to standard error."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table

Callback = Callable[[int, int], None]
LOG_SECONDS = 3.0  # between lines of progress, when there is no terminal to draw a bar on


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def say(text: str = "") -> None:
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
    _console().print(table)
    say()


@contextmanager
def progress_stages() -> Iterator[Callable[[str], Callback]]:
    """Yields a function that starts a named stage and returns its progress callback."""
    console = _console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bars = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    last_line = time.monotonic()

    def start(name: str) -> Callback:
        task = bars.add_task(name, total=None)

        def update(done: int, total: int) -> None:
            nonlocal last_line
            bars.update(task, completed=done, total=total)
            if not console.is_terminal and time.monotonic() - last_line > LOG_SECONDS:
                console.print(f"{name}: {done} of {total}")
                last_line = time.monotonic()

        return update

    with bars if console.is_terminal else nullcontext():
        yield start
