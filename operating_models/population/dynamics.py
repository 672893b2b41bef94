"""The order of events in a year, and the harvest. Functions take NumPy or JAX arrays."""

from typing import NamedTuple

from operating_models.inputs.arrays import Array, namespace


class Cycle(NamedTuple):
    """How the year of a fitted stock runs."""

    mortality_before_fishing: float = 0.0  # share of M: 0 is the start of the year, 0.5 the middle
    spawn_after_fishing: bool = False
    recruitment_lag: int = 0  # years from spawning to entering the first age
    harvest_limit: float = 0.9
    smooth_limit: bool = True


def harvest_relief(share: Array, cycle: Cycle) -> Array:
    """The factor at age by which the harvest cap cuts the fleets' summed `share` (age,)."""
    xp = namespace(share)
    limit = cycle.harvest_limit
    if not cycle.smooth_limit:
        return xp.ones_like(share) * limit / xp.maximum(share.max(), limit)
    return smooth_relief(share, limit)


def smooth_relief(share: Array, limit: float) -> Array:
    xp = namespace(share)
    high = xp.maximum(share, limit)
    return (1 - (1 - limit) * xp.exp(-(high - limit) / (1 - limit))) / high


def index_timing(timing: str, natural_mortality: Array, cycle: Cycle) -> tuple[Array, Array, Array]:
    """An index follows a N - b C - c C_illegal, N being the numbers as fishing starts.

    Returns (a, b, c).
    """
    if timing == "before_catch":
        return 1.0, 0.0, 0.0
    if timing == "after_illegal":
        return 1.0, 0.0, 1.0
    if cycle.mortality_before_fishing:
        return 1.0, 0.5, 0.0
    survival = namespace(natural_mortality).exp(-natural_mortality)
    return (1 + survival) / 2, survival / 2, 0.0
