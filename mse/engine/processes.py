"""Helper processes, for work that holds the interpreter and so gains little from threads."""

import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO, Self, cast

from joblib.externals.loky.backend.reduction import dumps  # it can send a user's functions

from mse.engine import helper
from mse.engine.workers import Result, Task, Workers


class _Helper:
    """A process, and the one thread that talks to it.

    A pool from a library would add processes that track its locks, and its workers could not
    notice that their owner was killed before they had started.
    """

    def __init__(self) -> None:
        # In a group of its own it does not hear Ctrl-C, which is for its owner to act on.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        self._process = subprocess.Popen(
            helper.command(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=helper.environment(),
            **apart,
        )
        self._requests = cast(BinaryIO, self._process.stdin)
        self._answers = cast(BinaryIO, self._process.stdout)
        self.thread = ThreadPoolExecutor(1)
        self._work: object = None

    def do(self, work: Callable[[Task], Result], task: Task) -> Result:
        """The work may be large, so it is sent only when it changes."""
        known, self._work = self._work, None  # after a failure it is sent again
        result = self.ask((None if work is known else work, task))
        self._work = work
        return result

    def ask(self, request: object) -> Any:
        """Raises an error if the helper fails at it, or has died."""
        pickle.dump(bytes(dumps(request)), self._requests)
        self._requests.flush()
        (result,) = pickle.load(self._answers)
        return result

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self.thread.shutdown(cancel_futures=True)
        self._answers.close()
        with suppress(OSError):  # part of a request may be unsent
            self._requests.close()


class Helpers(Workers):
    """They take tasks from the same queue as the caller, who never waits for one to start."""

    def __init__(
        self, count: int, warm_up: Callable[[], object], is_own_code: bool = False
    ) -> None:
        """Each helper first calls `warm_up`, which should import what the work will need.

        If they cannot be started, as when a user's rule cannot be sent, the caller works alone.
        """
        self._helpers: list[_Helper] = []
        self._started: list[Future[Any]] = []
        with suppress(OSError, TypeError, pickle.PicklingError, RuntimeError, AssertionError):
            for _ in range(count):
                setup = bytes(dumps(warm_up)), is_own_code
                new = _Helper()
                self._started.append(new.thread.submit(new.ask, setup))
                self._helpers.append(new)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        for each in self._helpers:
            each.end()

    @property
    def ready(self) -> int:
        return sum(each.done() and not each.exception() for each in self._started)

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """The caller also does any that a helper fails at, so that errors are raised here."""
        waiting, returned = deque(range(len(tasks))), SimpleQueue[tuple[int, list[Result]]]()

        def feed(hand: _Helper, started: Future[Any]) -> None:
            while not started.exception() and (position := _next(waiting)) is not None:
                try:
                    returned.put((position, [hand.do(work, tasks[position])]))
                except Exception:
                    return returned.put((position, []))

        for hand, started in zip(self._helpers, self._started, strict=True):
            hand.thread.submit(feed, hand, started)
        try:
            for _ in tasks:
                own = _next(waiting) if returned.empty() else None
                position, result = returned.get() if own is None else (own, [])
                yield position, result[0] if result else work(tasks[position])
        finally:
            waiting.clear()


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
