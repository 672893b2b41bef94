"""The progress of a long call: a bar in a notebook, and silence elsewhere unless asked for."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from typing import Any, TextIO

from operating_models.support.errors import InputError

Progress = Callable[[int, int], None]  # called with the work done and the total
ProgressLike = Progress | bool | None  # None gives a bar only in a notebook
Stages = Callable[[str], Progress]  # gives the progress callback of the stage that it names
QUIET_SECONDS = 1.5  # before a bar appears unasked
BAR = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed} gone, {remaining} left"


def no_progress(done: int, total: int) -> None:
    pass


def no_stages(name: str) -> Progress:
    return no_progress


def part_of(progress: Progress, position: int, parts: int) -> Progress:
    """The callback for one of several equal parts of a piece of work, counting from 0."""
    return lambda done, total: progress(100 * position + 100 * done // max(total, 1), 100 * parts)


class Steps:
    """Counts the steps of a solver, which cannot know how many it will take."""

    def __init__(self, progress: Progress, usual: int) -> None:
        self._progress, self._usual, self._done = progress, usual, 0

    def take(self) -> None:
        self._done += 1
        self._progress(self._done, max(self._usual, self._done + 1))

    def finish(self) -> None:
        total = max(self._usual, self._done + 1)
        self._progress(total, total)


@contextmanager
def watching_stages(progress: ProgressLike) -> Iterator[Stages]:
    """Act on a public function's `progress` argument. Each stage gets a bar of its own."""
    if callable(progress):
        yield lambda name: progress
    elif not isinstance(progress, bool | None):
        raise InputError(
            f"progress: give True, False or a function of (done, total) (got {progress!r})"
        )
    elif progress or (progress is None and _is_in_notebook()):
        # A notebook shows standard error as a warning.
        stream = sys.stdout if _is_in_notebook() else sys.stderr
        with closing(Bars(stream, delay=0 if progress else QUIET_SECONDS)) as bars:
            yield bars
    else:
        yield no_stages


@contextmanager
def watching(progress: ProgressLike, name: str) -> Iterator[Progress]:
    """Like `watching_stages`, for work that has one stage."""
    with watching_stages(progress) as stages:
        yield stages(name)


def _is_in_notebook() -> bool:
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    return get_shell is not None and hasattr(get_shell(), "kernel")


class Bars:
    """`Stages` that show one bar at a time. The options are tqdm's."""

    def __init__(self, stream: TextIO, **options: Any) -> None:
        self._options = {"file": stream, "bar_format": BAR, "miniters": 0, **options}
        self._bar: Any = None

    def __call__(self, name: str) -> Progress:
        self.close()
        bar = self._bar = _plain_tqdm()(desc=name, total=1, **self._options)

        def update(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        return update

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@cache
def _plain_tqdm() -> Any:
    """The text bar needs no widgets."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # or it would leave a thread running

    Bar.set_lock(threading.RLock())  # its own lock would fix how the host starts processes
    return Bar
