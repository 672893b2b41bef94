"""Fishing: pulses under a harvest cap, and Baranov's catch equation."""

from typing import NamedTuple

import numpy as np

from operating_models.population.kernel import tables
from operating_models.population.kernel.lanes import (
    Lanes,
    any_above,
    everywhere,
    get,
    is_above,
    larger,
    put,
    smaller,
)
from operating_models.population.kernel.machine_code import helper, routine
from operating_models.population.kernel.vectors import (
    Row,
    TileParameters,
    add,
    at,
    number,
    surviving,
    vector,
    weighted_sum,
)
from operating_models.support.arrays import Floats

TINY = 1e-300
MAX_RATE = 1e12  # keeps a harvest rate finite under any TAC
F_TOLERANCE, MAX_F_ITERATIONS = 1e-12, 2000
ALL, ILLEGAL, LANDED = np.arange(3)  # for each plain int, Numba would compile afresh


class Harvest(NamedTuple):
    """Working space for one step of mortality. The first four are by cell, the others by gear."""

    share: Floats  # that all fleets kill; under continuous fishing, their F over the step
    cap_factor: Floats  # the factor by which the smooth cap cut that share
    exposed: Floats  # the numbers to which the gears' rates apply
    some: Floats  # the part of `share` that is illegal, or that is landed legally
    wanted: Floats  # catch
    rate: Floats
    available: Floats  # the catch that a rate of 1 would take
    met: Floats  # the share of the wanted catch that is taken


@helper
def share_out(p: TileParameters, gear: Row, catch: Lanes, reserved: Lanes) -> Lanes:
    """The catch that a gear wants. Legal fixed catches come out of the TAC first."""
    set_aside = smaller(catch, reserved)
    of_tac = number(p, gear.of_reserved) * set_aside + number(p, gear.of_rest) * (catch - set_aside)
    return of_tac + number(p, gear.amount)


@routine
def sum_rates(p: TileParameters, gears: Row, rates: Floats, which: int, share: Floats) -> None:
    """Each cell's share that ALL gears or the ILLEGAL ones kill, or that is LANDED legally."""
    started = False
    for g in range(len(gears)):
        gear, rate = gears[g], get(rates, g)
        if which == ALL or gear.legal == (which == LANDED):
            taken = vector(p, gear.retained if which == LANDED else gear.killed)
            if started:
                for cell in range(taken.first, taken.end):
                    add(share, cell, at(taken, cell) * rate)
            else:
                for cell in range(len(share)):
                    put(share, cell, at(taken, cell) * rate)
            started = True
    for cell in range(0 if started else len(share)):
        put(share, cell, 0.0)


@helper
def pulse(p: TileParameters, gears: Row, numbers: Floats, h: Harvest) -> Lanes:
    """Each gear's rate is its catch over what is available. Returns a bound on every share."""
    bound = everywhere(0.0)
    for g in range(len(gears)):
        gear, inflation = gears[g], number(p, gears[g].inflation)
        available = weighted_sum(p, gear.quota, numbers)
        if gear.by_rate:
            rate = get(h.wanted, g)
            wanted = rate * available / inflation
        else:
            wanted = smaller(get(h.wanted, g), MAX_RATE * available / inflation)
            rate = smaller(get(h.wanted, g) * inflation / larger(available, TINY), MAX_RATE)
        put(h.wanted, g, wanted)
        put(h.available, g, available)
        put(h.rate, g, rate)
        bound += gear.most_killed * rate
    return bound


@helper
def smoothly_capped(share: Lanes, limit: float) -> Lanes:
    """Below the limit, the share itself; above it, a curve that rises towards 1."""
    left = surviving(larger(share - limit, 0.0) * (1 / (1 - limit)))
    return smaller(smaller(share, limit) + (1 - limit) * (1 - left), 1.0)


@routine
def cap_smoothly(p: TileParameters, gears: Row, limit: float, numbers: Floats, h: Harvest) -> None:
    """Each cell is capped on its own."""
    for cell in range(len(numbers)):
        asked = get(h.share, cell)
        taken = smoothly_capped(asked, limit)
        cap_factor = larger(taken, TINY) / larger(asked, TINY)
        put(h.share, cell, taken)
        put(h.cap_factor, cell, cap_factor)
        put(h.exposed, cell, get(numbers, cell) * cap_factor)
    for g in range(len(gears)):
        left = weighted_sum(p, gears[g].quota, h.exposed)
        put(h.met, g, larger(left, TINY) / larger(get(h.available, g), TINY))


@routine
def cap_hard(p: TileParameters, gears: Row, h: Harvest) -> None:
    """Each gear is scaled down by how far the groups that it fishes are over its limit."""
    for g in range(len(gears)):
        reach, limit = vector(p, gears[g].reach), number(p, gears[g].limit)
        highest = everywhere(0.0)
        for cell in range(reach.first, reach.end):
            highest = larger(highest, at(reach, cell) * get(h.share, cell))
        put(h.met, g, limit / larger(highest, limit))
        put(h.rate, g, get(h.rate, g) * get(h.met, g))
    sum_rates(p, gears, h.rate, ALL, h.share)


@helper
def mean_alive(mortality: Lanes) -> Lanes:
    """(1 - exp(-Z)) / Z, by its series where the subtraction would lose digits."""
    z, is_large = smaller(mortality, 0.01), is_above(mortality, 0.01)
    series = 1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120))))
    return is_large * (1 - surviving(mortality)) / larger(mortality, 0.01) + (1 - is_large) * series


@routine
def solve_baranov(p: TileParameters, step: Row, gears: Row, numbers: Floats, h: Harvest) -> None:
    """Solve Baranov's catch equation, C = F sum(v N (1 - exp(-Z)) / Z), for each gear's F.

    F and Z are totals over the step, N is in fish, and v is what one fish counts towards the catch
    C. A gear's next F is its catch over what it meets under the last guess, starting from 0.
    """
    natural = vector(p, step.natural)
    for g in range(len(gears)):
        put(h.rate, g, get(h.wanted, g) * (gears[g].by_rate != tables.BY_CATCH))
        if gears[g].by_rate == tables.STEERED_RATE:
            put(h.rate, g, smaller(get(h.rate, g), number(p, gears[g].limit)))
    for iteration in range(MAX_F_ITERATIONS + 1):
        sum_rates(p, gears, h.rate, ALL, h.share)
        for cell in range(len(numbers)):
            alive = mean_alive(at(natural, cell) + get(h.share, cell))
            put(h.exposed, cell, get(numbers, cell) * alive)
        unsettled = everywhere(0.0)
        for g in range(len(gears)):
            gear, rate = gears[g], get(h.rate, g)
            put(h.available, g, weighted_sum(p, gear.quota, h.exposed))
            needed = (
                get(h.wanted, g) * number(p, gear.inflation) / larger(get(h.available, g), TINY)
            )
            guess = rate if gear.by_rate else smaller(needed, number(p, gear.limit))
            unsettled = larger(unsettled, is_above(abs(guess - rate), F_TOLERANCE * guess))
            put(h.met, g, guess)
        if iteration == MAX_F_ITERATIONS or not any_above(unsettled, 0.0):
            break
        for g in range(len(gears)):  # a lane that has settled waits, unchanged, for the others
            put(h.rate, g, unsettled * get(h.met, g) + (1 - unsettled) * get(h.rate, g))
    for g in range(len(gears)):
        wanted = get(h.wanted, g)
        taken = get(h.rate, g) * get(h.available, g) / number(p, gears[g].inflation)
        is_short = everywhere(1.0) if gears[g].by_rate else is_above(wanted, taken * (1 + 1e-10))
        put(h.wanted, g, is_short * taken + (1 - is_short) * wanted)
        put(h.met, g, 1.0)


@helper
def count_catches(
    p: TileParameters,
    gears: Row,
    numbers: Floats,
    exposed: Floats,
    is_pulse: bool,
    h: Harvest,
    totals: Floats,
) -> None:
    """A catch that is met is reported as it was asked for, to the last digit."""
    for g in range(len(gears)):
        gear, rate = gears[g], get(h.rate, g)
        taken, inflation = get(h.wanted, g) * get(h.met, g), number(p, gear.inflation)
        if gear.dead_mass == gear.quota:
            add(totals, tables.REMOVALS, taken * inflation)
        else:
            add(totals, tables.REMOVALS, rate * weighted_sum(p, gear.dead_mass, exposed))
        if not gear.legal:
            continue
        depredation = number(p, gear.depredation)
        if gear.retained_mass == gear.quota:
            add(totals, tables.LANDED, taken * (inflation / depredation))
        else:
            retained = rate * weighted_sum(p, gear.retained_mass, exposed)
            add(totals, tables.LANDED, retained / depredation)
        if is_pulse and gear.selected_mass == gear.quota:
            exploitable = get(h.available, g)
        else:
            exploitable = weighted_sum(p, gear.selected_mass, numbers)
        add(totals, tables.EXPLOITABLE, number(p, gear.tac_share) * exploitable)


@routine
def tally_gear(
    p: TileParameters, measure: Row, ages: int, exposed: Floats, h: Harvest, totals: Floats
) -> None:
    rate = get(h.rate, measure.gear)
    if measure.form == tables.RATE:
        add(totals, measure.total, rate)
    elif measure.form == tables.CAUGHT:
        add(totals, measure.total, rate * weighted_sum(p, measure.weights, exposed))
    else:
        weights = vector(p, measure.weights)
        for youngest in range(0, len(exposed), ages):
            for cell in range(max(youngest, weights.first), min(youngest + ages, weights.end)):
                taken = rate * at(weights, cell) * get(exposed, cell)
                add(totals, measure.total + cell - youngest, taken)


@routine
def part_of_share(
    p: TileParameters, gears: Row, which: int, is_smoothly_capped: bool, h: Harvest
) -> None:
    sum_rates(p, gears, h.rate, which, h.some)
    for cell in range(len(h.some) if is_smoothly_capped else 0):
        put(h.some, cell, get(h.some, cell) * get(h.cap_factor, cell))


@routine
def measure_within(
    p: TileParameters, measure: Row, has_illegal: bool, numbers: Floats, h: Harvest
) -> Lanes:
    """Spawning output or an index's abundance, after some of the step's catch."""
    weights, total = vector(p, measure.weights), everywhere(0.0)
    for cell in range(weights.first, weights.end):
        caught = measure.legal * get(h.share, cell)
        if has_illegal:
            caught += (measure.illegal - measure.legal) * get(h.some, cell)
        if measure.form == tables.AFTER_SHARE:
            left = larger(1 - caught, 0.0)
        elif measure.form == tables.AFTER_RATE:
            left = surviving(larger(caught, 0.0))
        else:
            left = larger(1 - get(h.share, cell), 0.0) ** measure.legal
        total += at(weights, cell) * get(numbers, cell) * left
    return total
