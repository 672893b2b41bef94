"""Helper processes, for work that holds the interpreter and so gains little from threads."""

import pickle
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from mse.engine import helper

Task = TypeVar("Task")
Result = TypeVar("Result")
# As the command line does for itself, ask glibc to keep freed memory for reuse.
ENVIRONMENT = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TOP_PAD_": str(128 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(384 * 2**20),
    "OPENBLAS_NUM_THREADS": "1",
    "MPLBACKEND": "agg",
}


class Helpers:
    """They take tasks from the same queue as the caller, who never waits for one to start."""

    def __init__(
        self, count: int, make_work: Callable[[], Callable[[Any], Any]], is_own_code: bool = False
    ) -> None:
        """Each helper calls `make_work` once, for the function that it applies to its tasks.

        If they cannot be started, as when a user's rule cannot be sent, the caller works alone.
        """
        self._pools: list[Any] = []
        self._started: list[Future[Any]] = []
        with suppress(OSError, TypeError, pickle.PicklingError, RuntimeError, AssertionError):
            for _ in range(count):
                from joblib.externals.loky import ProcessPoolExecutor
                from joblib.externals.loky.backend.reduction import dumps

                pool = ProcessPoolExecutor(1, env=ENVIRONMENT)
                self._started.append(
                    pool.submit(helper.prepare, bytes(dumps(make_work)), is_own_code)
                )
                self._pools.append(pool)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *details: object) -> None:
        for pool, started in zip(self._pools, self._started, strict=True):
            with warnings.catch_warnings(action="ignore"):  # of how it was killed
                pool.shutdown(kill_workers=bool(error) or not started.done())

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

        def feed(pool: Any, started: Future[Any]) -> None:
            while not started.exception() and (position := _next(waiting)) is not None:
                try:
                    returned.put((position, [pool.submit(helper.do, tasks[position]).result()]))
                except Exception:
                    return returned.put((position, []))

        for pair in zip(self._pools, self._started, strict=True):
            threading.Thread(target=feed, args=pair, daemon=True).start()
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
