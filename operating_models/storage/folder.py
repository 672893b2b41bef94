"""Conditioned stocks on disk: `stock.json` and one NetCDF file for each operating model."""

import hashlib
import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from operating_models.interface import OperatingModel
from operating_models.stock.fishery import Fishery
from operating_models.stock.stock import Stock
from operating_models.storage.migrations import (
    fishery_from_format_1,
    model_from_format_1,
    model_from_format_2,
)
from operating_models.storage.netcdf import KINDS, decode, encode, read
from operating_models.support.errors import InputError, located, suggest
from operating_models.support.files import (
    MAX_INPUT_BYTES,
    atomic,
    read_bytes,
    read_text,
    require_replaceable,
    safe_file_names,
)
from operating_models.support.settings_file import validate

FORMAT_VERSION = 3
BUNDLED = Path(__file__).parents[1] / "stocks"
MANIFEST = "stock.json"


def bundled_stocks() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob("*/stock.toml"))


def load_stock(stock: str | Path) -> Stock:
    """Open a stock and its operating models.

    Args:
        stock: The name of a bundled stock, or a folder that `mse condition`, `mse import` or
            `mse.save_stock` wrote.

    Returns:
        The `Stock`.

    Example:
        stock = mse.load_stock("pei")
        stock["OM01"].summary()
    """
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
                loaded = loaded.with_model(_load_model(folder / file, sha, loaded.fishery))
            if manifest["format_version"] == 1:
                models = list(loaded.operating_models.values())
                return replace(loaded, fishery=fishery_from_format_1(loaded.fishery, models))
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
    """Store a stock, so that `mse.load_stock` and study files can open it.

    Every file is written in full before any replaces an earlier one.

    Args:
        stock: The stock. It may not hold trials or OMs of your own kind, which live in a study.
        folder: Where to write `stock.json` and a NetCDF file for each OM.
    """
    folder = Path(folder)
    for name, model in stock.operating_models.items():
        if model.trials or type(model) not in KINDS.values():
            raise InputError(f"{name} cannot be stored: trials and your own models live in a study")
    names = safe_file_names(stock.operating_models)
    contents = {
        f"{names[name]}.nc": encode(om, FORMAT_VERSION)
        for name, om in stock.operating_models.items()
    }
    for file, content in contents.items():
        if len(content) > MAX_INPUT_BYTES:
            limit = f"{MAX_INPUT_BYTES // 2**20} MB"
            raise InputError(f"{file} would be over the limit of {limit}. Keep fewer draws.")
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


def _load_model(path: Path, sha: str, fishery: Fishery) -> OperatingModel:
    content = read_bytes(path)
    if hashlib.sha256(content).hexdigest() != sha:
        raise InputError(
            f"{path.name} has changed since it was written. Run `mse condition` again."
        )
    with located(path.name):
        version, attributes, arrays = read(content)
        check_format(version, FORMAT_VERSION)
        if version == 1:
            return model_from_format_1(attributes, arrays, fishery)
        model = decode(attributes, arrays)
        return model_from_format_2(model) if version == 2 else model
