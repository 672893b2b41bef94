"""One request's work, on a thread of its own, with progress and a way to stop it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from mse.engine.failures import ProcedureFailed
from mse.engine.watching import watched_by
from operating_models.inputs.errors import InputError, collected_notices

MAX_RUNNING = 4  # so that a rule that never returns does not stop the page
MAX_SECONDS = 600


class Cancelled(BaseException):
    """Not an Exception, which the loop would take for the failure of a rule."""


class Job:
    def __init__(self) -> None:
        self.outcome: Future[dict[str, Any]] = Future()
        self._cancelled, self._began = threading.Event(), time.monotonic()
        self._step: tuple[str, float, float, int] = "Waiting for earlier work to stop", 0, 0, 0
        self._years = 0

    @property
    def progress(self) -> dict[str, Any]:
        """The share that is done is None where the work has no known length."""
        words, start, end, years = self._step
        if start == end == 0:
            return {"words": words.format(run=self._years // (years or 1) + 1), "share": None}
        return {"words": words, "share": start + (end - start) * min(self._years / (years or 1), 1)}

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self._began > MAX_SECONDS

    def step(self, words: str, start: float, end: float, years: int) -> None:
        """The next `years` simulated years take the work from the share `start` to `end`.

        If both are 0, `words` may count the runs of that many years as `{run}`.
        """
        self._step, self._years = (words, start, end, years), 0
        self._stop_if_cancelled()

    def cancel(self) -> None:
        self._cancelled.set()

    def start(self, work: Callable[["Job"], dict[str, Any]], room: threading.Semaphore) -> None:
        self.outcome.set_running_or_notify_cancel()
        threading.Thread(target=self._run, args=(work, room), daemon=True).start()

    def do(self, work: Callable[["Job"], dict[str, Any]]) -> dict[str, Any]:
        """On this thread."""
        with watched_by(self._next_year), collected_notices() as notices:
            return work(self) | {"notices": list(dict.fromkeys(notices))}

    def _run(self, work: Callable[["Job"], dict[str, Any]], room: threading.Semaphore) -> None:
        try:
            while not room.acquire(timeout=0.05):
                self._stop_if_cancelled()
            try:
                outcome = {"result": self.do(work)}
            finally:
                room.release()
        except (InputError, ProcedureFailed) as error:
            self.outcome.set_result({"error": str(error)})
        except BaseException as error:  # whatever a user's code raises, the page goes on
            self.outcome.set_result({"error": f"{type(error).__name__}: {error}"})
        else:
            self.outcome.set_result(outcome)

    def _next_year(self) -> None:
        self._years += 1
        self._stop_if_cancelled()

    def _stop_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise Cancelled
