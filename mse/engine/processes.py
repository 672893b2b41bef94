"""Helper processes, for work that holds the interpreter and so gains little from threads."""

import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO, Self, TypeVar, cast

from joblib.externals.loky.backend.reduction import dumps  # it can send a user's functions

from mse.engine import helper

Task = TypeVar("Task")
Result = TypeVar("Result")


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


class Helpers:
    """They take tasks from the same queue as the caller, who never waits for one to start."""

    def __init__(
        self, count: int, make_work: Callable[[], Callable[[Any], Any]], is_own_code: bool = False
    ) -> None:
        """Each helper calls `make_work` once, for the function that it applies to its tasks.

        If they cannot be started, as when a user's rule cannot be sent, the caller works alone.
        """
        self._helpers: list[_Helper] = []
        self._started: list[Future[Any]] = []
        with suppress(OSError, TypeError, pickle.PicklingError, RuntimeError, AssertionError):
            for _ in range(count):
                setup = bytes(dumps(make_work)), is_own_code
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

    def share(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result. The caller does its own with `work`.

        It also does any that a helper fails at, so that errors are raised here, as they are.
        """
        waiting, returned = deque(range(len(tasks))), SimpleQueue[tuple[int, list[Result]]]()

        def feed(hand: _Helper, started: Future[Any]) -> None:
            while not started.exception() and (position := _next(waiting)) is not None:
                try:
                    returned.put((position, [hand.ask(tasks[position])]))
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
