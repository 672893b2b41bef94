"""Finding every setting that a file may have."""

from typing import get_args

import numpy as np
from pydantic import BaseModel

from operating_models.variables import STANDARD


def settings_of(table, prefix="", leaves=()):
    """Dotted names, without the names that users give their own tables."""
    for name, field in table.model_fields.items():
        inner = [each for each in tables_in(field.annotation) if each not in leaves]
        if not inner:
            yield prefix + name
        for each in inner:
            yield from settings_of(each, f"{prefix}{name}.", leaves)


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for each in get_args(annotation) for table in tables_in(each)]


def nested(name, value):
    for key in reversed(name.split(".")):
        value = {key: value}
    return value


def differ(one, other):
    """Whether two parts of a cube differ by more than rounding."""
    return any(
        not np.allclose(one[name], other[name], rtol=1e-9, atol=0, equal_nan=True)
        for name in STANDARD
        if name in one
    )


def level_cases(prefix, share_of_k, biomass):
    """Cases for each setting of a reference point."""
    return {
        f"{prefix}share_of_k": (share_of_k, {}),
        f"{prefix}biomass": (biomass, {}),
        f"{prefix}spawning_output": (biomass, {}),
        f"{prefix}name": ("B_ours", nested(f"{prefix}share_of_k", share_of_k)),
    }
