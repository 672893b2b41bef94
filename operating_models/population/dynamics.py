"""The order of events in a year, and the harvest. Functions take NumPy or JAX arrays."""

from typing import NamedTuple

from operating_models.support.arrays import Array, namespace


class Cycle(NamedTuple):
    """How the year of a fitted stock runs."""

    mortality_before_fishing: float = 0.0  # share of M: 0 is the start of the year, 0.5 the middle
    spawn_after_fishing: bool = False
    recruitment_lag: int = 0  # years from spawning to entering the first age
    harvest_limit: float = 0.9
    smooth_limit: bool = True
    continuous: bool = False  # in place of a pulse


def harvest_cap_factor(share: Array, cycle: Cycle) -> Array:
    """The factor at age by which the harvest cap cuts the fleets' summed `share` (age,)."""
    xp = namespace(share)
    limit = cycle.harvest_limit
    if not cycle.smooth_limit:
        return xp.ones_like(share) * limit / xp.maximum(share.max(), limit)
    return smooth_cap_factor(share, limit)


def smooth_cap_factor(share: Array, limit: float) -> Array:
    """The share of the fish that is taken, over the `share` that was asked for.

    This is the cap of Brandão and Butterworth's toothfish model. Above the limit c, a share x
    becomes 1 - (1 - c) exp(-(x - c) / (1 - c)).
    """
    xp = namespace(share)
    high = xp.maximum(share, limit)
    return (1 - (1 - limit) * xp.exp(-(high - limit) / (1 - limit))) / high


def shares_before(month: float, cycle: Cycle) -> tuple[float, float]:
    """Those of M and of the fishing. 1 is 1 January, and a pulse at that time has yet to come."""
    elapsed = (month - 1) / 12
    return elapsed, elapsed if cycle.continuous else float(elapsed > cycle.mortality_before_fishing)


def survival_of(natural: Array, taken: Array, cycle: Cycle) -> Array:
    """Over the year. `taken` is the share that a pulse takes, or else F."""
    return alive_after(natural, taken, 1.0, 1.0, cycle)


def alive_after(
    natural: Array, taken: Array, m_before: Array, f_before: Array, cycle: Cycle
) -> Array:
    """The share that is alive after the given shares of M and of the fishing.

    `natural` is M, per year. `taken` is F, per year, or else the share that a pulse takes.
    """
    xp = namespace(natural, taken)
    if cycle.continuous:
        return xp.exp(-natural * m_before - taken * f_before)
    return xp.exp(-natural * m_before) * xp.maximum(1 - taken * f_before, 0)


def exposed_share(natural: Array, taken: Array, cycle: Cycle) -> Array:
    """The share of the starting numbers to which the rates of fishing apply.

    Under continuous fishing it is Baranov's (1 - exp(-Z)) / Z, with Z = M + F per year.
    """
    xp = namespace(natural, taken)
    if cycle.continuous:
        return -xp.expm1(-natural - taken - 1e-12) / (natural + taken + 1e-12)
    return xp.exp(-natural * cycle.mortality_before_fishing)


def index_timing(timing: str, natural_mortality: Array, cycle: Cycle) -> tuple[Array, Array, Array]:
    """An index follows a N - b C - c C_illegal, N being the numbers that fishing meets.

    Returns (a, b, c).
    """
    if timing == "before_catch" or cycle.continuous:
        return 1.0, 0.0, 0.0
    if timing == "after_illegal":
        return 1.0, 0.0, 1.0
    if cycle.mortality_before_fishing:
        return 1.0, 0.5, 0.0
    survival = namespace(natural_mortality).exp(-natural_mortality)
    return (1 + survival) / 2, survival / 2, 0.0
