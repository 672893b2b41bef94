"""One year of the age-structured stock, compiled, for every replicate at once.

Replicates are cut into tiles. A value of type `Lanes` holds one number for each replicate of a
tile, so the equations below read as if for one replicate and run as vector instructions. In an
(age, lane) array, `get` and `put` read and write one age. Lanes never mix, so a replicate's
result does not depend on its neighbours.
"""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

from operating_models.inputs.arrays import Floats, Integers
from operating_models.population.dynamics import Cycle
from operating_models.population.lanes import (
    LANES,
    Lanes,
    any_above,
    everywhere,
    get,
    is_above,
    larger,
    put,
    smaller,
)
from operating_models.population.machine_code import SourceCache

OUTPUTS = (
    "spawning_biomass",
    "recruitment",
    "exploitable_biomass",
    "index_biomass",
    "catch",
    "removals",
    "mean_length",
    "expected_recaptures",
)
SPAWNING, RECRUITS, EXPLOITABLE, INDEX, LANDED, REMOVALS, MEAN_LENGTH, RECAPTURES = range(8)
TINY = 1e-300
MAX_RATE = 1e12  # keeps the harvest rate finite under any TAC
MAX_EXACT_POISSON = 400.0
# Every file that the machine code depends on. A test holds this to the imports above.
SOURCES = [
    *(
        Path(__file__).with_name(f"{name}.py")
        for name in ("kernel", "dynamics", "lanes", "machine_code")
    ),
    Path(__file__).parents[1] / "inputs/arrays.py",
]


class Parameters(NamedTuple):
    """One year's parameters. The first axis counts parameter sets: OMs, or their draws."""

    r0: Floats
    k_sp: Floats
    steepness: Floats
    natural_mortality: Floats
    early_survival: Floats  # from the start of the year until fishing
    survival: Floats  # over the whole year
    mass: Floats  # (set, age)
    spawning_mass: Floats  # (set, age) mass times maturity
    selectivity: Floats  # (set, fleet, age)
    selected_mass: Floats  # (set, fleet, age) mass times selectivity
    most_selected: Floats  # the highest selectivity of any fleet at any age
    depredation: Floats  # (set, fleet)
    tac_share: Floats  # (set, fleet) of the legal catch that is left after fixed catches
    fixed_catch: Floats  # (set, fleet)
    legal: Floats  # (set, fleet) 1 or 0; illegal fleets come last
    index_fleet: Floats  # its position among these fleets, or -1
    index_mass: Floats  # (set, age) mass times the index's selectivity
    index_timing: Floats  # (set, 3) see dynamics.index_timing
    measured_length: Floats  # (set, age) mean over the length classes
    tag_releases: Floats  # those that survive release
    tag_loss: Floats
    tag_reporting: Floats


class State(NamedTuple):
    tiles: Integers  # (tile, 2) parameter set and first row
    numbers: Floats  # (tile, age, lane) at the start of the year, before recruits arrive
    tagged: Floats  # (tile, age, lane)
    spawners: Floats  # (tile, year, lane) past spawning biomass, last year's first
    rates: Floats  # (fleet, lane) working space: harvest rates
    shares: Floats  # (2, age, lane) working space: taken by all fleets, and by the legal ones


def aligned_empty(*shape: int) -> Floats:
    """An array that starts on a cache line, where vector instructions read it fastest."""
    size = math.prod(shape)
    padded = np.empty(size + 8)
    start = -padded.__array_interface__["data"][0] % 64 // 8
    return padded[start : start + size].reshape(shape)


# Nothing here allocates, so Numba's costly reference counting is switched off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write a cache, not even in the user's home
        dispatcher._cache = SourceCache(function, SOURCES)
    return dispatcher


@helper
def sum_over_ages(weights: Floats, numbers: Floats) -> Lanes:
    total = everywhere(0.0)
    for age in range(len(weights)):
        if weights[age]:
            total += weights[age] * get(numbers, age)
    return total


@helper
def sum_caught(weights: Floats, numbers: Floats, share: Floats) -> Lanes:
    total = everywhere(0.0)
    for age in range(len(weights)):
        total += weights[age] * get(numbers, age) * get(share, age)
    return total


@helper
def exp_of_minus(x: Lanes) -> Lanes:
    """exp(-x) on [0, 1] to 1e-12, as a Padé ratio: the library's exp takes one number at a time."""
    square = x * x
    even = 665280.0 + square * (75600.0 + square * (840.0 + square))
    odd = x * (332640.0 + square * (10080.0 + square * 42.0))
    return (even - odd) / (even + odd)


@helper
def beverton_holt(spawners: Lanes, r0: float, k_sp: float, steepness: float) -> Lanes:
    denominator = 0.2 * k_sp * (1 - steepness) + (steepness - 0.2) * spawners
    return 0.8 * steepness * r0 * spawners / larger(denominator, TINY)


@helper
def set_harvest_rates(
    p: Parameters, s: int, catch: Lanes, numbers: Floats, indexed: Lanes, rates: Floats
) -> tuple[Lanes, Lanes]:
    """Split the legal catch among fleets, and add illegal catch and depredation.

    Returns the total, and the fleets' exploitable biomass weighted by their shares of the TAC.
    `indexed` is the exploitable biomass of the index's fleet, which is already known.
    """
    reserved = 0.0
    for fleet in range(len(rates)):
        reserved += p.legal[s, fleet] * p.fixed_catch[s, fleet]
    set_aside, total, available = smaller(catch, reserved), everywhere(0.0), everywhere(0.0)
    for fleet in range(len(rates)):
        fixed, legal = p.fixed_catch[s, fleet], p.legal[s, fleet]
        landed = p.tac_share[s, fleet] * (catch - set_aside) + (1 - legal) * fixed
        landed += legal * fixed / max(reserved, TINY) * set_aside
        removals = p.depredation[s, fleet] * landed
        exploitable = indexed
        if fleet != p.index_fleet[s]:
            exploitable = p.early_survival[s] * sum_over_ages(p.selected_mass[s, fleet], numbers)
        put(rates, fleet, smaller(removals / larger(exploitable, TINY), MAX_RATE))
        total += removals
        available += p.tac_share[s, fleet] * exploitable
    return total, available


@helper
def set_shares(p: Parameters, s: int, rates: Floats, share: Floats, legal_share: Floats) -> Lanes:
    """The share of each age that the fleets ask for. Returns a bound on the largest."""
    selectivity, total_rate = p.selectivity[s], get(rates, 0)
    for age in range(len(share)):
        put(share, age, selectivity[0, age] * total_rate)
    if not p.legal[s, -1]:
        for age in range(len(share)):
            put(legal_share, age, p.legal[s, 0] * get(share, age))
    for fleet in range(1, len(rates)):
        rate = get(rates, fleet)
        total_rate += rate
        for age in range(len(share)):
            put(share, age, get(share, age) + selectivity[fleet, age] * rate)
            if p.legal[s, fleet]:
                put(legal_share, age, get(share, age))
    return p.most_selected[s] * total_rate


@helper
def smoothly_capped(share: Lanes, limit: float) -> Lanes:
    """Below the limit, the share itself; above it, a curve that rises towards 1."""
    left = exp_of_minus(smaller(larger(share - limit, 0.0) * (1 / (1 - limit) / 64), 1.0))
    for _ in range(6):  # to the power 64
        left *= left
    return smaller(smaller(share, limit) + (1 - limit) * (1 - left), 1.0)


@helper
def cap_harvest(
    p: Parameters,
    s: int,
    cycle: Cycle,
    numbers: Floats,
    rates: Floats,
    share: Floats,
    legal_share: Floats,
) -> tuple[Lanes, Lanes, Lanes]:
    """Cut the shares to the cap. Returns 1 where it binds, and the landings and removals left."""
    limit, highest = cycle.harvest_limit, everywhere(0.0)
    for age in range(len(share)):
        highest = larger(highest, get(share, age))
    binds, hard_relief = is_above(highest, limit), limit / larger(highest, limit)
    landed, removals = everywhere(0.0), everywhere(0.0)
    for age in range(len(share)):
        asked = get(share, age)
        taken = smoothly_capped(asked, limit) if cycle.smooth_limit else asked * hard_relief
        relief = larger(taken, TINY) / larger(asked, TINY)
        put(legal_share, age, get(legal_share, age) * relief)
        put(share, age, taken)
        for fleet in range(len(rates)):
            exposed = p.early_survival[s] * p.selected_mass[s, fleet, age] * get(numbers, age)
            removed = exposed * get(rates, fleet) * relief
            removals += removed
            landed += p.legal[s, fleet] / p.depredation[s, fleet] * removed
    return binds, landed, removals


@helper
def index_biomass(
    p: Parameters, s: int, exploitable: Lanes, numbers: Floats, share: Floats, legal_share: Floats
) -> Lanes:
    """Exploitable biomass at the time of year that the index reflects."""
    whole, caught, illegal = p.index_timing[s, 0], p.index_timing[s, 1], p.index_timing[s, 2]
    if not (caught or illegal):
        return whole * exploitable
    every_catch = p.early_survival[s] * sum_caught(p.index_mass[s], numbers, share)
    legal_catch = p.early_survival[s] * sum_caught(p.index_mass[s], numbers, legal_share)
    return whole * exploitable - caught * every_catch - illegal * (every_catch - legal_catch)


@helper
def number_caught(numbers: Floats, share: Floats) -> Lanes:
    total = everywhere(0.0)
    for age in range(len(numbers)):
        total += get(numbers, age) * get(share, age)
    return total


@helper
def recapture_and_release(
    p: Parameters, s: int, numbers: Floats, share: Floats, legal_share: Floats, tagged: Floats
) -> Lanes:
    """Expect recaptures from earlier releases, tag fish like this year's catch, and age them."""
    other_losses = p.natural_mortality[s] + p.tag_loss[s]
    other_survival = math.exp(-other_losses)
    tagging_rate = p.tag_releases[s] / larger(number_caught(numbers, legal_share), 1e-9)
    recaptures, younger = everywhere(0.0), everywhere(0.0)
    for age in range(len(tagged)):
        fishing, legal, pool = get(share, age), get(legal_share, age), get(tagged, age)
        survival = other_survival * exp_of_minus(fishing)
        recaptures += legal / (other_losses + fishing) * (1 - survival) * pool
        put(tagged, age, younger)
        younger = (pool + tagging_rate * legal * get(numbers, age)) * survival
    put(tagged, len(tagged) - 1, get(tagged, len(tagged) - 1) + younger)
    return p.tag_reporting[s] * recaptures


@helper
def survive_and_age(numbers: Floats, share: Floats, survival: float) -> None:
    """Take the catch and natural deaths, and move each age up. The last is a plus group."""
    younger = everywhere(0.0)
    for age in range(len(numbers)):
        survivors = get(numbers, age) * survival * (1 - get(share, age))
        put(numbers, age, younger)
        younger = survivors
    put(numbers, len(numbers) - 1, get(numbers, len(numbers) - 1) + younger)


@compiled
def advance(
    p: Parameters,
    cycle: Cycle,
    state: State,
    catches: Floats,
    luck: Floats,
    with_lengths: bool,
    with_tags: bool,
    out: Floats,
) -> None:
    """Run one year in place, given each row's legal catch and multiplier of recruitment.

    `catches`, `luck` and `out` (output, row) have LANES spare rows at the end. A tile that is not
    full spills into the rows after it, which the next tile then overwrites.
    """
    lag, rates, share = cycle.recruitment_lag, state.rates, state.shares[0]
    for tile in range(len(state.tiles)):
        s, row = state.tiles[tile, 0], state.tiles[tile, 1]
        numbers, past = state.numbers[tile], state.spawners[tile]
        legal_share = share if p.legal[s, -1] else state.shares[1]

        spawners = sum_over_ages(p.spawning_mass[s], numbers)
        parents = get(past, lag - 1) if lag else spawners
        recruits = beverton_holt(parents, p.r0[s], p.k_sp[s], p.steepness[s]) * get(luck, row)
        put(numbers, 0, recruits)
        spawners += p.spawning_mass[s, 0] * recruits

        landed = get(catches, row)
        indexed = p.early_survival[s] * sum_over_ages(p.index_mass[s], numbers)
        removals, exploitable = set_harvest_rates(p, s, landed, numbers, indexed, rates)
        if any_above(set_shares(p, s, rates, share, legal_share), cycle.harvest_limit):
            binds, kept, removed = cap_harvest(p, s, cycle, numbers, rates, share, legal_share)
            landed = binds * kept + (1 - binds) * landed
            removals = binds * removed + (1 - binds) * smaller(removals, 1e308)

        put(out[INDEX], row, index_biomass(p, s, indexed, numbers, share, legal_share))
        if with_lengths:  # NaN when nothing is caught
            total_length = sum_caught(p.measured_length[s], numbers, legal_share)
            put(out[MEAN_LENGTH], row, total_length / number_caught(numbers, legal_share))
        if with_tags:
            recaptures = recapture_and_release(
                p, s, numbers, share, legal_share, state.tagged[tile]
            )
            put(out[RECAPTURES], row, recaptures)

        if cycle.spawn_after_fishing:
            spawners -= sum_caught(p.spawning_mass[s], numbers, share)
            spawners = p.early_survival[s] * larger(spawners, 0.0)
        for years_ago in range(lag - 1, -1, -1):
            put(past, years_ago, get(past, years_ago - 1) if years_ago else spawners)
        survive_and_age(numbers, share, p.survival[s])

        put(out[SPAWNING], row, spawners)
        put(out[RECRUITS], row, recruits)
        put(out[EXPLOITABLE], row, exploitable)
        put(out[LANDED], row, landed)
        put(out[REMOVALS], row, removals)


@compiled
def poisson_quantiles(means: Floats, normal: Floats, uniform: Floats, counts: Floats) -> None:
    """Fill `counts` with Poisson quantiles at `uniform` = Phi(`normal`); all are (row + LANES,).

    Inverting the distribution, instead of sampling it, lets procedures share random numbers.
    """
    for row in range(0, len(means) - LANES, LANES):
        mean = get(means, row)
        large = is_above(mean, MAX_EXACT_POISSON)
        mean *= 1 - large
        term = exp_of_minus(mean * (1 / 1024))
        for _ in range(10):  # to the power 1024
            term *= term
        remaining, count, k = smaller(get(uniform, row), 1 - 1e-9) - term, everywhere(0.0), 0
        while any_above(remaining, 0.0):
            k += 1
            count += is_above(remaining, 0.0)
            term *= mean * (1 / k)
            remaining -= term
        put(counts, row, count)
        for each in range(row, row + LANES * any_above(large, 0.0)):
            if means[each] > MAX_EXACT_POISSON:  # the Cornish-Fisher expansion
                z = normal[each]
                counts[each] = np.floor(means[each] + math.sqrt(means[each]) * z + (z * z + 2) / 6)


def parameters(cycle: Cycle, **given: Floats) -> Parameters:
    """Parameters, with those that follow from the others filled in."""
    mortality, selectivity = given["natural_mortality"], given["selectivity"]
    return Parameters(
        early_survival=np.exp(-mortality * cycle.mortality_before_fishing),
        survival=np.exp(-mortality),
        selected_mass=selectivity * given["mass"][:, None],
        most_selected=selectivity.max(axis=(1, 2)),
        **given,
    )
