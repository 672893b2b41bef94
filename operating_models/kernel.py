"""One year of the age-structured stock, compiled, for every replicate at once.

Replicates are cut into tiles. A tile's numbers form an (age, lane) array that fits the
processor's cache, and each innermost loop runs over lanes, which makes it vector
arithmetic. Lanes never mix, so a replicate's result does not depend on its neighbours.

Everything compiled stays in this file, because Numba renews its cache file by file.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from operating_models.arrays import Floats, Integers
from operating_models.dynamics import Cycle

MAX_LANES = 128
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


class Parameters(NamedTuple):
    """One year's parameters. The first axis counts parameter sets: OMs, or their draws."""

    r0: Floats
    k_sp: Floats
    steepness: Floats
    natural_mortality: Floats
    mass: Floats  # (set, age)
    spawning_mass: Floats  # (set, age) mass times maturity
    selectivity: Floats  # (set, fleet, age)
    depredation: Floats  # (set, fleet)
    tac_share: Floats  # (set, fleet) of the legal catch that is left after fixed catches
    fixed_catch: Floats  # (set, fleet)
    legal: Floats  # (set, fleet) 1 or 0; illegal fleets come last
    index_mass: Floats  # (set, age) mass times the index's selectivity
    index_timing: Floats  # (set, 3) see dynamics.index_timing
    measured_length: Floats  # (set, age) mean over the length classes
    tag_releases: Floats  # those that survive release
    tag_loss: Floats
    tag_reporting: Floats


class State(NamedTuple):
    tiles: Integers  # (tile, 3) parameter set, first row, number of rows
    numbers: Floats  # (tile, age, lane) at the start of the year, before recruits arrive
    tagged: Floats  # (tile, age, lane)
    spawners: Floats  # (tile, year, lane) past spawning biomass, last year's first


class Scratch(NamedTuple):
    """Working space for one tile."""

    out: Floats  # (output, lane)
    rates: Floats  # (fleet, lane)
    rows: Floats  # (3, lane)
    shares: Floats  # (2, age, lane) taken by all fleets, and by the legal ones
    at_age: Floats  # (age,)
    every_fleet: Floats  # (fleet,) ones


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, where vector instructions read them fastest."""
    size = math.prod(shape)
    padded = np.zeros(size + 8)
    start = -padded.ctypes.data % 64 // 8
    return padded[start : start + size].reshape(shape)


def scratch_for(fleets: int, ages: int, lanes: int) -> Scratch:
    shapes = (len(OUTPUTS), lanes), (fleets, lanes), (3, lanes), (2, ages, lanes)
    out, rates, rows, shares = (aligned_zeros(*shape) for shape in shapes)
    return Scratch(out, rates, rows, shares, np.zeros(ages), np.ones(fleets))


# Nothing here allocates, so Numba's costly reference counting is switched off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write a cache, not even in the user's home
        return numba.njit(nogil=True, **_OPTIONS)(function)


@helper
def copy(source: Floats, target: Floats) -> None:
    """Copy, and put zeros in any lanes of `target` that are left over."""
    for lane in range(len(source)):
        target[lane] = source[lane]
    for lane in range(len(source), len(target)):
        target[lane] = 0.0


@helper
def sum_over_ages(weights: Floats, scale: float, numbers: Floats, total: Floats) -> None:
    for lane in range(len(total)):
        total[lane] = 0.0
    for age in range(len(weights)):
        weight = weights[age] * scale
        if weight != 0.0:
            for lane in range(len(total)):
                total[lane] += weight * numbers[age, lane]


@helper
def subtract_caught(
    weights: Floats, scale: float, numbers: Floats, share: Floats, total: Floats
) -> None:
    if scale != 0.0:
        for age in range(len(weights)):
            weight = weights[age] * scale
            for lane in range(len(total)):
                total[lane] -= weight * numbers[age, lane] * share[age, lane]


@helper
def beverton_holt(spawners: float, r0: float, k_sp: float, steepness: float) -> float:
    denominator = 0.2 * k_sp * (1 - steepness) + (steepness - 0.2) * spawners
    return 0.8 * steepness * r0 * spawners / max(denominator, TINY)


@helper
def allocate(p: Parameters, s: int, catch: Floats, wanted: Floats, out: Floats) -> None:
    """Split the legal catch among fleets, add illegal catch, and raise both for depredation."""
    reserved = 0.0
    for fleet in range(len(wanted)):
        reserved += p.legal[s, fleet] * p.fixed_catch[s, fleet]
    for lane in range(len(catch)):
        out[LANDED, lane] = catch[lane]
        out[REMOVALS, lane] = 0.0
    for fleet in range(len(wanted)):
        fixed, legal = p.fixed_catch[s, fleet], p.legal[s, fleet]
        tac_share, depredation = p.tac_share[s, fleet], p.depredation[s, fleet]
        reserved_share = legal * fixed / max(reserved, TINY)
        for lane in range(len(catch)):
            set_aside = min(catch[lane], reserved)
            landed = tac_share * (catch[lane] - set_aside) + reserved_share * set_aside
            wanted[fleet, lane] = depredation * (landed + (1 - legal) * fixed)
            out[REMOVALS, lane] += wanted[fleet, lane]


@helper
def share_at_age(selectivity: Floats, counted: Floats, rates: Floats, share: Floats) -> None:
    """The share of each age that the counted fleets take, before the cap."""
    for age in range(len(share)):
        selected = selectivity[0, age] * counted[0]
        for lane in range(share.shape[1]):
            share[age, lane] = selected * rates[0, lane]
        for fleet in range(1, len(rates)):
            selected = selectivity[fleet, age] * counted[fleet]
            for lane in range(share.shape[1]):
                share[age, lane] += selected * rates[fleet, lane]


@helper
def cap_harvest(
    p: Parameters,
    s: int,
    cycle: Cycle,
    lane: int,
    numbers: Floats,
    rates: Floats,
    share: Floats,
    legal_share: Floats,
    out: Floats,
) -> None:
    """Cut one replicate's shares to the cap, and its catch to what is then taken."""
    limit, highest = cycle.harvest_limit, 0.0
    for age in range(len(share)):
        highest = max(highest, share[age, lane])
    if highest <= limit:
        return
    survival = math.exp(-p.natural_mortality[s] * cycle.mortality_before_fishing)
    out[LANDED, lane] = out[REMOVALS, lane] = 0.0
    for age in range(len(share)):
        asked, legal = share[age, lane], legal_share[age, lane]
        taken = asked
        if not cycle.smooth_limit:
            taken = limit * (asked / highest)
        elif asked > limit:
            taken = 1 - (1 - limit) * math.exp(-(asked - limit) / (1 - limit))
        relief = taken / max(asked, TINY)
        legal_share[age, lane] = legal * relief
        share[age, lane] = taken
        biomass = p.mass[s, age] * numbers[age, lane] * survival
        for fleet in range(len(rates)):
            removed = biomass * p.selectivity[s, fleet, age] * rates[fleet, lane] * relief
            out[REMOVALS, lane] += removed
            out[LANDED, lane] += p.legal[s, fleet] * removed / p.depredation[s, fleet]


@helper
def sample_catch(
    lengths: Floats, numbers: Floats, share: Floats, caught: Floats, mean_length: Floats
) -> None:
    """The number of fish caught and their mean length, which is NaN when there are none."""
    for lane in range(len(caught)):
        caught[lane] = mean_length[lane] = 0.0
    for age in range(len(lengths)):
        length = lengths[age]
        for lane in range(len(caught)):
            fish = numbers[age, lane] * share[age, lane]
            caught[lane] += fish
            mean_length[lane] += length * fish
    for lane in range(len(caught)):
        mean_length[lane] /= caught[lane]


@helper
def exp_of_minus(share: float) -> float:
    """exp(-share) on [0, 1] to 1e-13, as a Padé ratio: the library's exp does not vectorise."""
    square = share * share
    even = 665280.0 + square * (75600.0 + square * (840.0 + square))
    odd = share * (332640.0 + square * (10080.0 + square * 42.0))
    return (even - odd) / (even + odd)


@helper
def recapture_and_release(
    p: Parameters,
    s: int,
    numbers: Floats,
    share: Floats,
    legal_share: Floats,
    caught: Floats,
    tagged: Floats,
    moving: Floats,
    recaptures: Floats,
) -> None:
    """Expect recaptures from earlier releases, tag fish like this year's catch, and age them."""
    other_losses = p.natural_mortality[s] + p.tag_loss[s]
    other_survival, reporting = math.exp(-other_losses), p.tag_reporting[s]
    for lane in range(len(caught)):
        recaptures[lane] = moving[lane] = 0.0
        caught[lane] = p.tag_releases[s] / caught[lane] if caught[lane] > 1e-9 else 0.0
    for age in range(len(tagged)):
        for lane in range(len(caught)):
            fishing, legal, pool = share[age, lane], legal_share[age, lane], tagged[age, lane]
            survival = other_survival * exp_of_minus(fishing)
            recaptures[lane] += reporting * legal / (other_losses + fishing) * (1 - survival) * pool
            survivors = (pool + caught[lane] * legal * numbers[age, lane]) * survival
            tagged[age, lane], moving[lane] = moving[lane], survivors
    for lane in range(len(caught)):
        tagged[-1, lane] += moving[lane]


@helper
def survive_and_age(numbers: Floats, share: Floats, survival: float, moving: Floats) -> None:
    """Take the catch and natural deaths, and move each age up. The last is a plus group."""
    for lane in range(len(moving)):
        moving[lane] = 0.0
    for age in range(len(numbers)):
        for lane in range(len(moving)):
            survivors = numbers[age, lane] * (1 - share[age, lane]) * survival
            numbers[age, lane], moving[lane] = moving[lane], survivors
    for lane in range(len(moving)):
        numbers[-1, lane] += moving[lane]


@helper
def recruit(
    p: Parameters, s: int, lag: int, luck: Floats, numbers: Floats, spawners: Floats, out: Floats
) -> None:
    """Find the spawning biomass at the start of the year and add the recruits."""
    sum_over_ages(p.spawning_mass[s], 1.0, numbers, out[SPAWNING])
    parents = spawners[lag - 1] if lag else out[SPAWNING]
    r0, k_sp, steepness, first_mass = p.r0[s], p.k_sp[s], p.steepness[s], p.spawning_mass[s, 0]
    for lane in range(len(luck)):
        numbers[0, lane] = beverton_holt(parents[lane], r0, k_sp, steepness) * luck[lane]
    for lane in range(len(luck)):
        out[RECRUITS, lane] = numbers[0, lane]
        out[SPAWNING, lane] += first_mass * numbers[0, lane]


@helper
def remember(spawning_biomass: Floats, spawners: Floats) -> None:
    for year in range(len(spawners) - 1, -1, -1):
        copy(spawners[year - 1] if year else spawning_biomass, spawners[year])


@helper
def harvest(
    p: Parameters,
    s: int,
    cycle: Cycle,
    catch: Floats,
    numbers: Floats,
    legal_share: Floats,
    scratch: Scratch,
) -> None:
    """Turn the catch into each fleet's harvest rate, and those into capped shares at age."""
    rates, share, total = scratch.rates, scratch.shares[0], scratch.rows[2]
    early_survival = math.exp(-p.natural_mortality[s] * cycle.mortality_before_fishing)
    allocate(p, s, catch, rates, scratch.out)
    most_selected = 0.0
    for fleet in range(len(rates)):
        for age in range(len(numbers)):
            scratch.at_age[age] = p.mass[s, age] * p.selectivity[s, fleet, age]
            most_selected = max(most_selected, p.selectivity[s, fleet, age])
        sum_over_ages(scratch.at_age, early_survival, numbers, total)
        for lane in range(len(catch)):
            rates[fleet, lane] = min(rates[fleet, lane] / max(total[lane], TINY), MAX_RATE)
    share_at_age(p.selectivity[s], scratch.every_fleet, rates, share)
    if not p.legal[s, -1]:
        share_at_age(p.selectivity[s], p.legal[s], rates, legal_share)
    sum_over_ages(scratch.every_fleet, most_selected, rates, total)
    for lane in range(len(catch)):
        if total[lane] > cycle.harvest_limit:
            cap_harvest(p, s, cycle, lane, numbers, rates, share, legal_share, scratch.out)


@helper
def index_biomass(
    p: Parameters,
    s: int,
    early_survival: float,
    numbers: Floats,
    share: Floats,
    legal_share: Floats,
    out: Floats,
) -> None:
    """Exploitable biomass before the catch, and at the time of year that the index reflects."""
    mass, timing = p.index_mass[s], p.index_timing[s]
    sum_over_ages(mass, early_survival, numbers, out[EXPLOITABLE])
    for lane in range(out.shape[1]):
        out[INDEX, lane] = timing[0] * out[EXPLOITABLE, lane]
    subtract_caught(mass, (timing[1] + timing[2]) * early_survival, numbers, share, out[INDEX])
    subtract_caught(mass, -timing[2] * early_survival, numbers, legal_share, out[INDEX])


@compiled
def advance(
    p: Parameters,
    cycle: Cycle,
    state: State,
    scratch: Scratch,
    catch: Floats,
    recruitment_luck: Floats,
    with_lengths: bool,
    with_tags: bool,
    outputs: Floats,
) -> None:
    """Run one year in place. `catch` and `recruitment_luck` are (row,); `outputs` (output, row)."""
    out, share = scratch.out, scratch.shares[0]
    asked, luck, spare = scratch.rows[0], scratch.rows[1], scratch.rows[2]
    for tile in range(len(state.tiles)):
        s, first, rows = state.tiles[tile, 0], state.tiles[tile, 1], state.tiles[tile, 2]
        numbers, spawners = state.numbers[tile], state.spawners[tile]
        legal_share = share if p.legal[s, -1] else scratch.shares[1]
        early_survival = math.exp(-p.natural_mortality[s] * cycle.mortality_before_fishing)
        copy(catch[first : first + rows], asked)
        copy(recruitment_luck[first : first + rows], luck)

        recruit(p, s, cycle.recruitment_lag, luck, numbers, spawners, out)
        harvest(p, s, cycle, asked, numbers, legal_share, scratch)
        index_biomass(p, s, early_survival, numbers, share, legal_share, out)
        if with_lengths or with_tags:
            sample_catch(p.measured_length[s], numbers, legal_share, asked, out[MEAN_LENGTH])
        if with_tags:
            recapture_and_release(
                p, s, numbers, share, legal_share, asked, state.tagged[tile], spare, out[RECAPTURES]
            )
        if cycle.spawn_after_fishing:
            sum_over_ages(p.spawning_mass[s], early_survival, numbers, out[SPAWNING])
            subtract_caught(p.spawning_mass[s], early_survival, numbers, share, out[SPAWNING])
        remember(out[SPAWNING], spawners)
        survive_and_age(numbers, share, math.exp(-p.natural_mortality[s]), spare)

        for output in range(len(OUTPUTS)):
            copy(out[output, :rows], outputs[output, first : first + rows])


@compiled
def poisson_quantiles(
    means: Floats, normal: Floats, uniform: Floats, work: Floats, counts: Floats
) -> None:
    """Fill `counts` (OM, replicate) with the quantiles at `uniform` (replicate,) = Phi(`normal`).

    Inverting the distribution, instead of sampling it, lets procedures share random numbers.
    `work` is (3, lane).
    """
    for om in range(len(means)):
        for first in range(0, len(uniform), work.shape[1]):
            rows = min(work.shape[1], len(uniform) - first)
            mean, term, remaining = work[0, :rows], work[1, :rows], work[2, :rows]
            count = counts[om, first : first + rows]
            for lane in range(rows):
                given = means[om, first + lane]
                mean[lane] = given if given <= MAX_EXACT_POISSON else 0.0
                term[lane] = math.exp(-mean[lane])
                remaining[lane] = min(uniform[first + lane], 1 - 1e-12) - term[lane]
                count[lane] = 0.0
            k, unfinished = 0, 1
            while unfinished:
                k, unfinished = k + 1, 0
                inverse = 1.0 / k
                for lane in range(rows):
                    below = remaining[lane] > 0
                    unfinished += below
                    count[lane] += below
                    term[lane] *= mean[lane] * inverse
                    remaining[lane] -= term[lane]
            for lane in range(rows):
                large, z = means[om, first + lane], normal[first + lane]
                if large > MAX_EXACT_POISSON:  # the Cornish-Fisher expansion
                    count[lane] = np.floor(large + math.sqrt(large) * z + (z * z + 2) / 6)
