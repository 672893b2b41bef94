"""One request's work, on a thread of its own, with progress and a way to stop it."""

import ctypes
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from mse.engine.failures import ProcedureFailed
from mse.engine.loop import watched_by
from operating_models.support.errors import InputError, collected_notices

MAX_RUNNING = 4
MAX_SECONDS = 600
STALL_SECONDS = 3.0  # without a simulated year or a new step, after which a rule may have hung


class Cancelled(BaseException):
    """Not an Exception, which the loop would take for the failure of a rule."""


class Room:
    """Turns for a few jobs at a time. One that has stalled keeps no other waiting."""

    def __init__(self) -> None:
        self._jobs: list[Job] = []
        self._lock = threading.Lock()

    def admit(self, job: "Job") -> bool:
        with self._lock:
            self._jobs = [each for each in self._jobs if not each.outcome.done()]
            if sum(not each.has_stalled for each in self._jobs) >= MAX_RUNNING:
                return False
            self._jobs.append(job)
            return True


class Job:
    def __init__(self) -> None:
        self.outcome: Future[dict[str, Any]] = Future()
        self._cancelled, self._began = threading.Event(), time.monotonic()
        self._step: tuple[str, float, float, int] = "Waiting for earlier work to stop", 0, 0, 0
        self._years, self._last_heard = 0, self._began
        self._worker: int | None = None  # its thread, while that may be interrupted
        self._lock = threading.Lock()  # over `_worker`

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

    @property
    def has_stalled(self) -> bool:
        return time.monotonic() - self._last_heard > STALL_SECONDS

    def step(self, words: str, start: float, end: float, years: int) -> None:
        """The next `years` simulated years take the work from the share `start` to `end`.

        If both are 0, `words` may count the runs of that many years as `{run}`.
        """
        self._step, self._years = (words, start, end, years), 0
        self._stop_if_cancelled()

    def cancel(self) -> None:
        """The work stops before its next year, or is interrupted if that does not come."""
        self._cancelled.set()
        if not self.outcome.done():
            timer = threading.Timer(STALL_SECONDS, self._interrupt)
            timer.daemon = True
            timer.start()

    def start(self, work: Callable[["Job"], dict[str, Any]], room: Room | None) -> None:
        """With no `room`, it does not wait for a turn."""
        self.outcome.set_running_or_notify_cancel()
        threading.Thread(target=self._run, args=(work, room), daemon=True).start()

    def do(self, work: Callable[["Job"], dict[str, Any]]) -> dict[str, Any]:
        """On this thread."""
        with watched_by(self._next_year), collected_notices() as notices:
            return work(self) | {"notices": list(dict.fromkeys(notices))}

    def _run(self, work: Callable[["Job"], dict[str, Any]], room: Room | None) -> None:
        try:
            while room and not room.admit(self):
                time.sleep(0.05)
                self._stop_if_cancelled()
            try:
                self._worker = threading.get_ident()
                outcome = {"result": self.do(work)}
            finally:
                with self._lock:
                    self._worker = None
        except (InputError, ProcedureFailed) as error:
            self.outcome.set_result({"error": str(error)})
        except BaseException as error:  # whatever a user's code raises, the page goes on
            self.outcome.set_result({"error": f"{type(error).__name__}: {error}"})
        else:
            self.outcome.set_result(outcome)

    def _interrupt(self) -> None:
        """As Ctrl-C would. A rule in an endless loop would otherwise slow all later work."""
        with self._lock:
            if self._worker is not None:
                thread, error = ctypes.c_ulong(self._worker), ctypes.py_object(Cancelled)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)

    def _next_year(self) -> None:
        self._years += 1
        self._stop_if_cancelled()

    def _stop_if_cancelled(self) -> None:
        self._last_heard = time.monotonic()
        if self._cancelled.is_set():
            raise Cancelled
