"""What runs inside a helper process, which is ours to set up as we like.

Its owner holds the only other end of its standard input. However and whenever the owner ends, the
system closes that pipe, and so the helper ends too.
"""

import gc
import os
import pickle
import signal
import sys
import threading
import warnings
from queue import SimpleQueue
from typing import Any, BinaryIO

from operating_models.support.errors import Notice

START = "import sys; sys.path[:] = sys.argv[1:]; from mse.engine.helper import main; main()"
# As the command line does for itself, ask glibc to keep freed memory for reuse.
ENVIRONMENT = {
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TOP_PAD_": str(128 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(384 * 2**20),
    "OPENBLAS_NUM_THREADS": "1",
    "MPLBACKEND": "agg",
}
PR_SET_PDEATHSIG = 1


def command() -> list[str]:
    return [sys.executable, "-u", "-c", START, *map(str, sys.path)]


def environment() -> dict[str, str]:
    return os.environ | ENVIRONMENT


def main() -> None:
    """Answer each request with a list that holds its result, or is empty if it failed."""
    try:
        requests, answers = _take_pipes()
        inbox = SimpleQueue[bytes]()
        threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
        _end_with_owner_on_linux()
        _serve(inbox, answers)
    finally:
        os._exit(1)  # quietly, because the owner does whatever a helper cannot


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Out of the reach of a user's code, whose `print` goes to standard error instead."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, answers


def _listen(requests: BinaryIO, inbox: SimpleQueue[bytes]) -> None:
    """On a thread of its own, so that the end of the pipe is noticed in the middle of a task."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(1)


def _end_with_owner_on_linux() -> None:
    """Even in compiled code that never lets `_listen` run."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _serve(inbox: SimpleQueue[bytes], answers: BinaryIO) -> None:
    warnings.simplefilter("ignore", Notice)  # the owner gives the notices
    gc.set_threshold(200_000)
    packed, is_own_code = pickle.loads(inbox.get())
    if not is_own_code:  # xarray would spend a second importing Dask, where that is installed
        sys.modules.update(dict.fromkeys(("dask", "distributed")))  # type: ignore[arg-type]
    pickle.loads(packed)()
    gc.freeze()
    work: Any = None
    answer = pickle.dumps([None])
    while True:
        answers.write(answer)
        answers.flush()
        request = inbox.get()
        try:
            new_work, task = pickle.loads(request)
            work = new_work or work
            answer = pickle.dumps([work(task)])
        except Exception:
            answer = pickle.dumps([])
