"""Conditioned stocks on disk: `stock.json` and one NetCDF file for each operating model."""

import hashlib
import io
import json
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from operating_models.inputs.errors import InputError, located, suggest
from operating_models.inputs.files import (
    atomic,
    read_bytes,
    read_text,
    require_replaceable,
    safe_file_names,
)
from operating_models.inputs.settings_file import validate
from operating_models.inputs.soundness import arrays_of
from operating_models.interface import History, OperatingModel
from operating_models.migrations import from_format_1
from operating_models.population.age_structured import AgeStructured
from operating_models.population.dynamics import Cycle
from operating_models.production import Production
from operating_models.stock import Fishery, Stock

FORMAT_VERSION = 2
BUNDLED = Path(__file__).parent / "stocks"
MANIFEST = "stock.json"
KINDS: dict[str, type[OperatingModel]] = {
    kind.__name__: kind for kind in (AgeStructured, Production)
}


def bundled_stocks() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob("*/stock.toml"))


def load_stock(stock: str | Path) -> Stock:
    """Open a bundled stock by name, or a folder that `mse condition` wrote."""
    folder = BUNDLED / stock / "conditioned" if stock in bundled_stocks() else Path(stock)
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"stock '{stock}' is neither bundled nor a folder that `mse condition` wrote. "
            + suggest(folder.name, bundled_stocks())
        )
    with located(path):
        try:
            manifest = json.loads(read_text(path))
            check_format(manifest["format_version"], FORMAT_VERSION)
            loaded = Stock(
                name=str(manifest["name"]),
                title=str(manifest["title"]),
                caveats=tuple(map(str, manifest["caveats"])),
                fishery=validate(Fishery, manifest["fishery"]),
                operating_models={},
            )
            for file, sha in manifest["files"].items():
                if Path(file).name != file:
                    raise InputError(f"{file} is outside the folder")
                loaded = loaded.with_model(_load_model(folder / file, sha))
            return loaded
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, OSError, MemoryError) as error:
            raise InputError(f"damaged ({error!r}). Run `mse condition` again.") from None


def check_format(found: Any, supported: int) -> None:
    if not isinstance(found, int | np.integer):
        raise InputError(f"format_version must be a whole number (got {found!r})")
    if found > supported:
        raise InputError(
            f"written in format {found}, but this version of toothfish-mse reads up to format "
            f"{supported}. Upgrade it."
        )


def save_stock(stock: Stock, folder: str | Path) -> None:
    """Write every file in full before any replaces an earlier one; the manifest goes last."""
    folder = Path(folder)
    for name, model in stock.operating_models.items():
        if model.trials or type(model) not in KINDS.values():
            raise InputError(f"{name} cannot be stored: trials and your own models live in a study")
    names = safe_file_names(stock.operating_models)
    contents = {f"{names[name]}.nc": _encode(om) for name, om in stock.operating_models.items()}
    manifest = {
        "format_version": FORMAT_VERSION,
        "name": stock.name,
        "title": stock.title,
        "caveats": stock.caveats,
        "files": {file: hashlib.sha256(content).hexdigest() for file, content in contents.items()},
        "fishery": stock.fishery.model_dump(mode="json"),
    }
    contents = {MANIFEST: (json.dumps(manifest, indent=1) + "\n").encode(), **contents}
    require_replaceable(folder / file for file in contents)
    with ExitStack() as files:
        for file, content in contents.items():
            files.enter_context(atomic(folder / file)).write_bytes(content)


def _encode(model: OperatingModel) -> bytes:
    content = io.BytesIO()
    file = netcdf_file(content, "w", version=2)

    def put(name: str, dims: tuple[str, ...], values: np.ndarray) -> None:
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        file.createVariable(name, "i4" if name == "year" else "f8", dims)[:] = values

    arrays = dict(arrays_of(model))
    for name, dimensions in arrays.items():
        put(name, dimensions, getattr(model, name))
    apart = (*arrays, "history", "provenance", "trials")
    scalars = {f.name: getattr(model, f.name) for f in fields(model) if f.name not in apart}
    put("year", ("year",), model.history.years)
    put("spawning_biomass", ("draw", "year"), model.history.spawning_biomass)
    for name, series in model.history.series.items():
        put(f"history_{name}", ("year",), series)
    file.format_version, file.kind = FORMAT_VERSION, type(model).__name__
    file.model, file.provenance = json.dumps(scalars), json.dumps(model.provenance)
    file.flush()
    return content.getvalue()


def _load_model(path: Path, sha: str) -> OperatingModel:
    content = read_bytes(path)
    if hashlib.sha256(content).hexdigest() != sha:
        raise InputError(
            f"{path.name} has changed since it was written. Run `mse condition` again."
        )
    with netcdf_file(io.BytesIO(content)) as file:
        values: dict[str, Any] = {
            name: np.array(variable[:], dtype=float) for name, variable in file.variables.items()
        }
        kind, scalars = file.kind.decode(), json.loads(file.model)
        provenance = json.loads(file.provenance)
        check_format(version := file.format_version, FORMAT_VERSION)
    series = [name for name in values if name.startswith("history_")]
    history = History(
        years=values.pop("year").astype(np.int64),
        spawning_biomass=values.pop("spawning_biomass"),
        series={name.removeprefix("history_"): values.pop(name) for name in series},
    )
    scalars = {name: tuple(v) if isinstance(v, list) else v for name, v in scalars.items()}
    if "cycle" in scalars:
        scalars["cycle"] = Cycle(*scalars["cycle"])
    model = KINDS[kind](history=history, provenance=dict(provenance), **scalars, **values)
    if version == 1:
        with located(model.name):
            model.require_sound()
        return from_format_1(model)
    return model
