"""Tables and progress. Results go to standard output and everything else to standard error."""

import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from operating_models.support.files import writing
from operating_models.support.progress import Bars, Progress

if TYPE_CHECKING:
    from operating_models.stock.fishery import Fishery

OUTPUT = "standard output"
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


class _Lines(Bars):
    """In a log, where no bar can be drawn, there is a line every few seconds."""

    def __call__(self, name: str) -> Progress:
        last_line = time.monotonic()

        def log(done: int, total: int) -> None:
            nonlocal last_line
            if time.monotonic() - last_line > LOG_SECONDS:
                warn(f"{name}: {done} of {total}")
                last_line = time.monotonic()

        return log


def progress_stages() -> "closing[Bars]":
    """Closing a bar takes it away, so that something else can be printed."""
    kind = Bars if _console(stderr=True).is_terminal else _Lines
    return closing(kind(sys.stderr, leave=False))


def show_stated_levels(fishery: "Fishery", limit: float | None = None) -> None:
    """`limit` is a study's own, which replaces a stated one."""
    points = {"Target": fishery.target, "Limit": None if limit else fishery.limit}
    if stated := [p.label(role, fishery.spawning_in) for role, p in points.items() if p]:
        say(". ".join(stated) + ".")
