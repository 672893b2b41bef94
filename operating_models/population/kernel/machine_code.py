"""Compiling the kernel."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Every file that the machine code depends on. A test holds this to the kernel's imports.
SOURCES = [
    Path(__file__).parents[2] / "support/arrays.py",
    Path(__file__).parents[1] / "recruitment.py",
    *sorted(Path(__file__).parent.glob("*.py")),
]

# Nothing in the kernel allocates, so Numba's costly reference counting is switched off.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}
helper = numba.njit(forceinline=True, **_INNER)
routine = numba.njit(**_INNER)  # too long to copy into each caller


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that Python calls."""
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write a cache, not even in the user's home
        try:
            from operating_models.population.kernel.cache import SourceCache

            dispatcher._cache = SourceCache(function, SOURCES)
        except (ImportError, AttributeError, TypeError):  # Numba's private classes have changed
            dispatcher.enable_caching()
    return dispatcher
