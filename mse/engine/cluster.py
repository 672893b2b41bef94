"""Running tasks on a Dask cluster. Everything travels with the task: no disk is shared."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mse.engine.workers import Result, Task, Workers
from mse.version import __version__
from operating_models.support.errors import InputError

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError(
        'a scheduler needs Dask. From the clone, run: pip install ".[cluster]"'
    ) from None

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 120
MAX_IN_FLIGHT = 64


class ClusterError(OSError):
    """The cluster failed, as opposed to the study."""


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {address}: cannot connect: {error}") from None
    with client:
        yield Cluster(client, address)


class Cluster(Workers):
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Dask runs a task again if its worker dies. Few are sent at once, to bound memory."""
        packed_work, version = cloudpickle.dumps(work), __version__

        def call(packed_task: bytes) -> Any:
            """Defined here so that it travels by value, and can report a missing install."""
            import pickle

            try:
                from mse.version import __version__ as theirs
            except ImportError:
                theirs = "none"
            if theirs != version:
                raise OSError(f"a worker has toothfish-mse version {theirs}, not {version}")
            return pickle.loads(packed_work)(pickle.loads(packed_task))

        waiting = iter(enumerate(tasks))
        running: dict[Any, int] = {}
        try:
            while True:
                room = min(2 * self._threads(), MAX_IN_FLIGHT) - len(running)
                for position, task in itertools.islice(waiting, max(room, 0)):
                    running[self._client.submit(call, cloudpickle.dumps(task), pure=False)] = (
                        position
                    )
                if not running:
                    return
                for future in _finished(list(running)):
                    try:
                        result = future.result(timeout=30)
                    except TimeoutError:  # its worker died with the result; Dask makes it again
                        continue
                    yield running.pop(future), result
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise ClusterError(f"scheduler {self._address}: {error}") from None

    def _threads(self) -> int:
        deadline = time.monotonic() + WAIT_FOR_WORKERS_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() > deadline:
                raise OSError(f"there have been no workers for {WAIT_FOR_WORKERS_SECONDS} s")
            time.sleep(0.5)
        return threads


def _finished(futures: list[Any]) -> list[Any]:
    """Those that are done, after waiting a second at most for the first."""
    deadline = time.monotonic() + 1
    while not (done := [f for f in futures if f.done()]) and time.monotonic() < deadline:
        time.sleep(0.005)
    return done
