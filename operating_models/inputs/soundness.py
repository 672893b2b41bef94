"""Checks on an OM's arrays. The kernel does not check bounds, so a bad shape would crash it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Annotated, Any, get_args, get_origin

import numpy as np

from operating_models.inputs.errors import InputError

Limits = Mapping[str, tuple[float, float]]
POSITIVE, ANY = (1e-300, math.inf), (-math.inf, math.inf)


def arrays_of(model: Any) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The fields whose annotations name their dimensions."""
    for field in fields(model):
        if get_origin(field.type) is Annotated and isinstance(get_args(field.type)[1], tuple):
            yield field.name, get_args(field.type)[1]


def require_sound_arrays(model: Any, limits: Limits, may_be_nan: bool, unused: set[str]) -> None:
    """Sizes must agree, and values lie within their `limits` or else be 0 or more."""
    sizes: dict[str, int] = {}
    for name, dimensions in arrays_of(model):
        values = getattr(model, name)
        if values is None and name in unused:
            continue
        shape = np.shape(values)
        expected = tuple(sizes.setdefault(d, n) for d, n in zip(dimensions, shape, strict=False))
        if len(shape) != len(dimensions) or shape != expected or 0 in shape:
            raise InputError(f"{name} must be by {' and '.join(dimensions)}, like the other arrays")
        if name not in unused:
            require_within(name, values, *limits.get(name, (0, math.inf)), may_be_nan)


def require_within(name: str, values: Any, lower: float, upper: float, may_be_nan: bool) -> None:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers")
    finite = array[np.isfinite(array)]
    rounding = 1e-12 * np.abs(finite).max(initial=0) * (lower == 0)
    outside = finite[(finite < lower - rounding) | (finite > upper)]
    if outside.size or (finite.size < array.size and not may_be_nan):
        example = outside[0] if outside.size else array[~np.isfinite(array)][0]
        raise InputError(f"{name} cannot be {example:g}")
