"""What runs inside a helper process, which is ours to set up as we like."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from typing import Any

from operating_models.inputs.errors import Notice

_prepared: list[Any] = []  # the function that does its tasks


def prepare(packed: bytes, is_own_code: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops it
    warnings.simplefilter("ignore", Notice)  # and gives the notices
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(200_000)
    if not is_own_code:  # xarray would spend a second importing Dask, where that is installed
        sys.modules.update(dict.fromkeys(("dask", "distributed")))  # type: ignore[arg-type]
    _prepared[:] = [pickle.loads(packed)()]
    gc.freeze()  # so that it ends quickly


def _end_with_parent() -> None:
    """A parent that is killed cannot stop its helpers."""
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def do(task: Any) -> Any:
    return _prepared[0](task)
