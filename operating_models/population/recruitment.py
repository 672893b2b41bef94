"""Stock-recruit curves, as Stock Synthesis defines them.

They use arithmetic alone, so that the fit, the reference points and the kernel can all share them.
Each gives `r0` recruits, in numbers of fish, when `spawners` equals `unfished`. Those two are
spawning output, in any one unit. `steepness` and `shape` have no unit.
"""

import math

from operating_models.support.arrays import Array, namespace


def beverton_holt(
    spawners: Array, r0: Array, unfished: Array, steepness: Array, shape: Array = 1.0
) -> Array:
    """Stock Synthesis's function 3: `steepness` times `r0` at 20% of the unfished output."""
    denominator = 0.2 * unfished * (1 - steepness) + (steepness - 0.2) * spawners
    return 0.8 * steepness * r0 * spawners / (denominator + 1e-300)


def capped_beverton_holt(
    spawners: Array, r0: Array, unfished: Array, steepness: Array, shape: Array
) -> Array:
    """Function 6: Beverton and Holt's curve, flat above the unfished output."""
    capped = spawners - (spawners - unfished + abs(spawners - unfished)) / 2  # at `unfished`
    denominator = 0.2 * unfished * (1 - steepness) + (steepness - 0.2) * capped
    return 0.8 * steepness * r0 * capped / (denominator + 1e-300)


def ricker(spawners: Array, r0: Array, unfished: Array, steepness: Array, shape: Array) -> Array:
    """Function 2. Here `steepness` is the log of the compensation ratio."""
    depletion = spawners / unfished
    return r0 * depletion * math.e ** (steepness * (1 - depletion))


def ricker_power(
    spawners: Array, r0: Array, unfished: Array, steepness: Array, shape: Array
) -> Array:
    """Function 9: Ricker's curve with its exponent raised to the power `shape`."""
    depletion = spawners / unfished
    room = (1 - depletion + abs(1 - depletion)) / 2
    capped = depletion - (depletion - 1 + abs(depletion - 1)) / 2
    return r0 * capped * (5 * steepness) ** ((room / 0.8) ** shape)


def survival(spawners: Array, r0: Array, unfished: Array, steepness: Array, shape: Array) -> Array:
    """Function 7, for fish with few young. At most, their mortality falls by `steepness` of it."""
    depletion = spawners / unfished
    return r0 * depletion * (unfished / r0) ** (steepness * (1 - depletion**shape))


def constant(spawners: Array, r0: Array, unfished: Array, steepness: Array, shape: Array) -> Array:
    """Function 4: recruits do not depend on the spawners."""
    return r0 + 0 * spawners


def with_steepness(curve: str, steepness: Array) -> Array:
    """A curve's `steepness` argument, from the share of r0 given by 20% of unfished output."""
    return namespace(steepness).log(5 * steepness) / 0.8 if curve == "ricker" else steepness


CURVES = {
    curve.__name__: curve
    for curve in (beverton_holt, capped_beverton_holt, ricker, ricker_power, survival, constant)
}
