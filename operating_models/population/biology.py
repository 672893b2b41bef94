"""Growth, maturity and survival. Every function takes NumPy or JAX arrays."""

import math

from operating_models.support.arrays import Array, namespace


def von_bertalanffy(ages: Array, linf: Array, k: Array, t0: Array) -> Array:
    return linf * (1 - namespace(ages, k, t0).exp(-k * (ages - t0)))


def mass_at_length(length: Array, c: Array, d: Array) -> Array:
    return c * length**d


def logistic(x: Array) -> Array:
    # The tanh form has finite derivatives however steep the curve is.
    return 0.5 * (1 + namespace(x).tanh(x / 2))


def maturity_ogive(ages: Array, a50: Array, a95: Array) -> Array:
    return logistic(math.log(19) * (ages - a50) / (a95 - a50))


def numbers_per_recruit(survival: Array) -> Array:
    """Equilibrium numbers at age from yearly survival at age. The last age is a plus group."""
    xp = namespace(survival)
    reaching = xp.concatenate([xp.ones(1), xp.cumprod(survival[:-1])])
    return xp.concatenate([reaching[:-1], reaching[-1:] / (1 - survival[-1])])


def grow_older(survivors: Array) -> Array:
    """Move every age up one, leaving the first empty for recruits."""
    xp = namespace(survivors)
    return xp.concatenate([xp.zeros(1), survivors[:-2], survivors[-2:-1] + survivors[-1:]])
