"""Keeps a command's start short."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from operating_models.errors import InputError
from operating_models.files import read_text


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
