"""Array types, and the choice between NumPy and JAX for equations that serve both."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Array = Any  # a float, a NumPy array or a JAX array
Z_95 = 1.959964  # standard errors either side of a 95% interval


def namespace(*values: Array) -> Any:
    """`jax.numpy` if any value belongs to JAX, otherwise NumPy."""
    for value in values:
        if not isinstance(value, int | float | np.ndarray | np.generic):
            return value.__array_namespace__()
    return np
