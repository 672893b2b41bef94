"""Growth, maturity and survival. Every function takes NumPy or JAX arrays."""

import math

from operating_models.support.arrays import Array, namespace


def von_bertalanffy(ages: Array, linf: Array, k: Array, t0: Array) -> Array:
    """Length at age by von Bertalanffy's curve, in the unit of `linf`.

    `ages` and `t0` are in years, and `k` is per year.
    """
    return linf * (1 - namespace(ages, k, t0).exp(-k * (ages - t0)))


def mass_at_length(length: Array, c: Array, d: Array) -> Array:
    """The allometric mass of one fish. `c` carries the units of both length and mass."""
    return c * length**d


def logistic(x: Array) -> Array:
    # The tanh form has finite derivatives however steep the curve is.
    return 0.5 * (1 + namespace(x).tanh(x / 2))


def maturity_ogive(ages: Array, a50: Array, a95: Array) -> Array:
    """The share that is mature: a logistic curve through 50% at `a50` and 95% at `a95` years."""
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
