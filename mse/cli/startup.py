"""Sets up the process that the command line owns."""

import ctypes
import os
import sys
import warnings
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from typer.core import TyperCommand

from operating_models.support.errors import InputError, Notice
from operating_models.support.files import read_text

MB = 2**20
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # from malloc.h


def keep_freed_memory() -> None:
    """Every block allocates and frees the same arrays.

    By default glibc hands them back to the system each time, and taking them again costs as much as
    simulating. Other systems are left as they are.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 * MB)
        mallopt(_TOP_PAD, 128 * MB)
        mallopt(_TRIM_THRESHOLD, 384 * MB)


class _FinderWithoutDask(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, *arguments: Any, **options: Any) -> ModuleSpec | None:
        if fullname in ("dask", "distributed"):
            return None
        return super().find_spec(fullname, *arguments, **options)


def _may_run_user_code(study: Path) -> bool:
    try:
        return ".py" in read_text(study)
    except InputError:
        return False


def do_without_dask(study: Path | None = None) -> None:
    """Where Dask is installed, xarray spends a second importing it. Make it look uninstalled.

    A user's own code might need it, so it stays in view if `study` names a Python file.
    """
    if "dask" not in sys.modules and not (study and _may_run_user_code(study)):
        sys.meta_path[:] = [
            _FinderWithoutDask if each is PathFinder else each for each in sys.meta_path
        ]


def write_any_name() -> None:
    """Redirected output on Windows has a code page that may lack Greek, so it becomes UTF-8."""
    as_utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8" if as_utf8 else None, errors="replace")


def drop_unwritable_output() -> None:
    """Or Python would try to write it again as it exits, and complain in its own way."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_notices() -> None:
    """Show each of the library's notices once, as a plain sentence."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, Notice):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Note: {message}", file=sys.stderr)  # noqa: T201

    warnings.showwarning = show
    warnings.simplefilter("always", Notice)


class EachOptionOnce(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = [word.partition("=")[0] for word in args]
        for parameter in self.params:
            repeatable = parameter.multiple or getattr(parameter, "is_flag", False)
            for name in parameter.opts:
                # No result depends on --jobs, and scripts may well override their own default.
                if (
                    name.startswith("--")
                    and given.count(name) > 1
                    and not repeatable
                    and name != "--jobs"
                ):
                    raise InputError(f"{name} is given more than once, but takes a single value")
        return super().parse_args(ctx, args)
