"""Selectivity at age. No curve is rescaled. Every function takes NumPy or JAX arrays."""

from collections.abc import Callable

from operating_models.population import biology
from operating_models.support.arrays import Array, namespace


def logistic(ages: Array, a50: Array, delta: Array) -> Array:
    """One half at `a50` years. `delta`, in years, is the scale of its rise."""
    return biology.logistic((ages - a50) / delta)


def domed(ages: Array, a50: Array, delta: Array, omega: Array, decline_age: Array) -> Array:
    """Brandão and Butterworth's logistic curve, falling at `omega` a year above `decline_age`."""
    xp = namespace(ages, omega, decline_age)
    return logistic(ages, a50, delta) * xp.exp(-omega * xp.maximum(ages - decline_age, 0))


def plateau(ages: Array, peak: Array, width: Array, left: Array, right: Array) -> Array:
    """1 from `peak` to `peak + width`; one half at `left` years before and `right` years after."""
    xp = namespace(ages, peak, width)
    before = xp.minimum(ages - peak, 0) / left
    after = xp.maximum(ages - peak - width, 0) / right
    return 2.0 ** -(before**2 + after**2)


def double_normal(ages: Array, peak: Array, left: Array, right: Array) -> Array:
    """Casal2's form: 1 at `peak`, and one half at `left` years before and `right` years after."""
    return plateau(ages, peak, 0.0, left, right)


FORMS: dict[str, Callable[..., Array]] = {
    "logistic": logistic,
    "domed": domed,
    "double_normal": double_normal,
    "plateau": plateau,
}
