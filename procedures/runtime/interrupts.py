"""Ctrl-C stops the work even if it lands in a user's bare `except`.

Otherwise the work would go on with whatever that `except` returned.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

_raised: list[BaseException] = []  # by signals' handlers, which run only in the main thread


@contextmanager
def heeding_interrupts() -> Iterator[None]:
    """The process's own handlers still act, and are put back afterwards."""
    replaced = {}
    if _is_main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            handler = signal.getsignal(number)
            if callable(handler) and getattr(handler, "func", None) is not _noting:
                with suppress(ValueError):  # an embedded interpreter may not set handlers
                    replaced[number] = signal.signal(number, partial(_noting, handler))
    try:
        yield
    finally:
        try:
            for number, handler in replaced.items():
                signal.signal(number, handler)
            stop_if_interrupted()
        finally:
            if replaced:
                _raised.clear()


def stop_if_interrupted() -> None:
    if _raised and _is_main_thread():
        raise _raised[0]


def _noting(handler: Callable[..., Any], *arguments: Any) -> None:
    try:
        handler(*arguments)
    except BaseException as interrupt:
        _raised.append(interrupt)
        raise


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
