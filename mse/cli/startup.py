"""Keeps a command's start short."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _FinderWithoutDask(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, *arguments: Any, **options: Any) -> ModuleSpec | None:
        if fullname in ("dask", "distributed"):
            return None
        return super().find_spec(fullname, *arguments, **options)


def do_without_dask() -> None:
    """Where Dask is installed, xarray spends a second importing it. Make it look uninstalled."""
    if "dask" not in sys.modules:
        sys.meta_path[:] = [
            _FinderWithoutDask if each is PathFinder else each for each in sys.meta_path
        ]
