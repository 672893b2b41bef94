"""Opening a cube's file with the NetCDF library that can reach it."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

# netCDF4 must not be in two threads at once, so our own calls hold the lock that xarray's do.
LIBRARY_LOCK = NETCDF4_PYTHON_LOCK


def engine_for(path: Path) -> Literal["netcdf4", "h5netcdf"]:
    """netCDF4, unless it cannot open the path.

    On Windows it opens only ASCII. Elsewhere it needs UTF-8, and takes a backslash for a slash.
    """
    name = str(path.absolute())
    is_openable = name.isascii() if sys.platform == "win32" else _is_plain_utf8(name)
    return "netcdf4" if is_openable else "h5netcdf"


def _is_plain_utf8(name: str) -> bool:
    return "\\" not in name and name.encode(errors="replace").decode() == name


def open_file(path: Path, mode: Literal["r", "a"]) -> Any:
    """A `Dataset` of netCDF4, or one with the same interface. Hold LIBRARY_LOCK to use it."""
    if engine_for(path) == "netcdf4":
        from netCDF4 import Dataset
    else:
        from h5netcdf.legacyapi import Dataset  # type: ignore[no-redef]
    return Dataset(str(path.absolute()), mode)


@contextmanager
def opened(path: Path, mode: Literal["r", "a"]) -> Iterator[Any]:
    with LIBRARY_LOCK, open_file(path, mode) as file:
        yield file


def write_layout(
    path: Path,
    skeleton: xr.Dataset,
    dimensions_of: Callable[[str], tuple[str, ...]],
    attributes: Mapping[str, Mapping[str, str]],
) -> None:
    """Write `skeleton`, with room for each variable in `attributes`, which is not filled."""
    no_fill = {name: {"_FillValue": None} for name in skeleton.data_vars}
    skeleton.drop_encoding().to_netcdf(path, engine=engine_for(path), encoding=no_fill)
    with opened(path, "a") as file:
        if engine_for(path) == "netcdf4":
            file.set_fill_off()  # or the whole cube would be written twice
        for name, own in attributes.items():
            dimensions = dimensions_of(name)
            variable = file.createVariable(name, "f8", dimensions)
            for key, value in own.items():
                variable.setncattr(key, value)
            variable[(-1,) * len(dimensions)] = np.nan  # fixes the variable's place in the file
