"""One OM as the bytes of a NetCDF file: its structure as JSON, which points at its arrays."""

import io
import json
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from operating_models.interface import History, OperatingModel
from operating_models.population.age_structured import AgeStructured
from operating_models.population.surplus_production import Production
from operating_models.support.parts import Part, arrays_of

KINDS: dict[str, type[OperatingModel]] = {k.__name__: k for k in (AgeStructured, Production)}
# Opening a file makes only these classes, and never runs code.
_RECORDS: list[type] = [History, *Part.__subclasses__()]
_APART = "provenance", "_units"  # an attribute holds the first, and the stock the second
_CLASSES = {kind.__name__: kind for kind in _RECORDS}


def encode(model: OperatingModel, version: int) -> bytes:
    content = io.BytesIO()
    file = netcdf_file(content, "w", version=2)

    def put(values: np.ndarray, place: str, dimensions: tuple[str, ...]) -> str:
        sized = [
            f"{name}_{size}"
            for name, size in zip(dimensions or ("n",) * values.ndim, values.shape, strict=True)
        ]
        for dimension, size in zip(sized, values.shape, strict=True):
            if dimension not in file.dimensions:
                file.createDimension(dimension, size)
        name = re.sub(r"[^A-Za-z0-9_.]", "_", place)
        name += f".{len(file.variables)}" if name in file.variables else ""
        file.createVariable(name, "i4" if values.dtype.kind == "i" else "f8", sized)[:] = values
        return name

    def tree(value: Any, place: str = "", dimensions: tuple[str, ...] = ()) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": put(value, place.lstrip("."), dimensions)}
        if is_dataclass(value):
            names = [field.name for field in fields(value) if field.name not in _APART]
            known = arrays_of(value)
            own = {n: tree(getattr(value, n), f"{place}.{n}", known.get(n, ())) for n in names}
            return {"class": type(value).__name__, "fields": own}
        if isinstance(value, Mapping):
            return {"mapping": {key: tree(each, f"{place}.{key}") for key, each in value.items()}}
        if isinstance(value, tuple):
            return [tree(each, f"{place}.{n}") for n, each in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    file.model, file.provenance = json.dumps(tree(model)), json.dumps(model.provenance)
    file.format_version, file.kind = version, type(model).__name__
    file.flush()
    return content.getvalue()


def read(content: bytes) -> tuple[Any, dict[str, str], dict[str, np.ndarray]]:
    """The format version, the other attributes and the arrays, of a file of any format."""
    with netcdf_file(io.BytesIO(content)) as file:
        arrays = {
            name: np.array(each[:], dtype=np.int64 if each.typecode() == "i" else float)
            for name, each in file.variables.items()
        }
        texts = {name: getattr(file, name).decode() for name in ("kind", "model", "provenance")}
        return file.format_version, texts, arrays


def decode(attributes: Mapping[str, str], arrays: Mapping[str, np.ndarray]) -> OperatingModel:
    def build(tree: Any) -> Any:
        if isinstance(tree, list):
            return tuple(map(build, tree))
        if not isinstance(tree, dict):
            return tree
        if "array" in tree:
            return arrays[tree["array"]]
        if "mapping" in tree:
            return {key: build(each) for key, each in tree["mapping"].items()}
        return _CLASSES[tree["class"]](**build({"mapping": tree["fields"]}))

    own = build({"mapping": json.loads(attributes["model"])["fields"]})
    return KINDS[attributes["kind"]](**own, provenance=dict(json.loads(attributes["provenance"])))
