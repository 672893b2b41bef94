"""A checksum of all that settles an operating model's results, the same on every machine."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

LABELS = frozenset({"name", "description", "role", "weight", "provenance", "base", "_units"})
LABELS |= {"assessed_msy", "msy_counts_tac"}  # they act only through b_msy and harvest_rate_msy
LABELS |= {"past"}  # it ends in the history, and can be large


def checksum_of(model: Any) -> str:
    digest = hashlib.sha256(type(model).__name__.encode())
    for part in _parts(
        {f.name: getattr(model, f.name) for f in fields(model) if f.name not in LABELS}
    ):
        digest.update(part)
    return digest.hexdigest()[:16]


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        yield str(value.shape).encode()
        yield value.astype("<f4").tobytes()  # the last digits of a solver's answer may vary
    elif isinstance(value, str | int | float | None):
        yield repr(value).encode()
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield str(key).encode()
            yield from _parts(each)
    elif isinstance(value, tuple | list):
        for each in value:
            yield from _parts(each)
    elif isinstance(value, BaseModel):
        yield from _parts(value.model_dump(exclude_none=True))
    elif is_dataclass(value):
        yield from _parts({field.name: getattr(value, field.name) for field in fields(value)})
    else:  # a user's own object, whose code is compared apart
        yield getattr(value, "__qualname__", type(value).__qualname__).encode()
