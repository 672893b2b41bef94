"""What a rule keeps from one decision to the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from procedures.errors import AdviceError

Memory = dict[str, Any]
EACH = "each replicate's own"  # the key under which a rule for one replicate has its dicts


def to_keep(memory: Mapping[str, Any], replicates: int) -> Memory:
    """A copy that the rule cannot alter later. A plain number holds for every replicate."""
    kept = {}
    for key, value in memory.items():
        array = np.array(value)
        is_numeric = array.dtype.kind in "fiub" or key == EACH
        if not is_numeric or array.shape[:1] not in ((), (replicates,)):
            raise AdviceError(
                f"memory[{key!r}] must be numbers with a row for each replicate, shape "
                f"({replicates}, ...), but is {array.dtype} of shape {array.shape}"
            )
        kept[key] = array if array.ndim else array[()]
    return kept


def rows_of(memory: Mapping[str, Any], rows: Any) -> Memory:
    return {key: value[rows] if np.ndim(value) else value for key, value in memory.items()}


def first_difference(one: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    """The first key under which two memories of the same replicates differ."""
    for key in (key for key in one if key in other and key != EACH):
        shapes = {np.shape(one[key]), np.shape(other[key])}
        alike = len(shapes) == 1 or shapes == {(), (1,)}  # one replicate's may be a plain number
        if not (alike and np.allclose(one[key], other[key], 1e-6, 0, equal_nan=True)):
            return key
    return None
