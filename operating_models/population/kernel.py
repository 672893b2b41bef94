"""One year of a population, compiled, for every replicate at once.

Replicates are cut into tiles. A value of type `Lanes` holds one number for each replicate of a
tile, so the equations below read as if for one replicate and run as vector instructions. A cell is
a group and an age. `get` and `put` read and write one cell of the state, and `at` reads one of a
parameter. Lanes never mix, so a replicate's result does not depend on its neighbours.

`advance`, at the end, is the year. The equations stand above it in the order in which it uses them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from operating_models.population import recruitment, tables
from operating_models.population.lanes import (
    LANES,
    Lanes,
    any_above,
    everywhere,
    get,
    is_above,
    larger,
    product,
    put,
    smaller,
)
from operating_models.population.machine_code import compiled, helper, routine
from operating_models.population.tables import State, Tables, VectorId
from operating_models.support.arrays import Floats, Integers

TINY = 1e-300
MAX_RATE = 1e12  # keeps a harvest rate finite under any TAC
F_TOLERANCE, MAX_F_ITERATIONS = 1e-12, 2000
MAX_EXACT_POISSON = 400.0
ALL, ILLEGAL, LANDED = np.arange(3)  # for each plain int, Numba would compile afresh
Row = Any  # a record from `tables`


class Parameters(NamedTuple):
    """Those of one tile."""

    vectors: np.ndarray
    shared: Floats
    own: Floats


class Vector(NamedTuple):
    """A parameter by cell. It is 0 outside `first` to `end`."""

    p: Parameters
    shared: int
    own: int
    stride: int
    first: int
    end: int


class Harvest(NamedTuple):
    """Working space for one step of mortality. The first four are by cell, the others by gear."""

    share: Floats  # that all fleets kill; under continuous fishing, their F over the step
    relief: Floats  # the factor by which the smooth cap cut that share
    exposed: Floats  # the numbers to which the gears' rates apply
    some: Floats  # the part of `share` that is illegal, or that is landed legally
    wanted: Floats  # catch
    rate: Floats
    available: Floats  # the catch that a rate of 1 would take
    met: Floats  # the share of the wanted catch that is taken


@helper
def vector(p: Parameters, which: VectorId) -> Vector:
    row = p.vectors[np.uint64(which)]
    return Vector(p, row.shared, row.own, row.stride, row.first, row.end)


@helper
def at(v: Vector, cell: int) -> Lanes:
    shared = v.p.shared[np.uint64(v.shared + cell)]
    return shared * get(v.p.own, v.own + cell * v.stride) if v.own >= 0 else everywhere(shared)


@helper
def by_cell(p: Parameters, values: Floats) -> Vector:
    """Working space, to be read as a parameter is. The first shared vector is all ones."""
    return Vector(Parameters(p.vectors, p.shared, values), 0, 0, 1, 0, len(values))


@helper
def number(p: Parameters, which: VectorId) -> Lanes:
    return at(vector(p, which), np.int64(0))


@helper
def add(array: Floats, position: int, amount: Lanes) -> None:
    put(array, position, get(array, position) + amount)


@helper
def weighted_sum(p: Parameters, which: VectorId, numbers: Floats) -> Lanes:
    weights, total = vector(p, which), everywhere(0.0)
    for cell in range(weights.first, weights.end):
        total += at(weights, cell) * get(numbers, cell)
    return total


@helper
def exp_of_minus(x: Lanes) -> Lanes:
    """exp(-x) on [0, 1] to 1e-12, as a Padé ratio: the library's exp takes one number at a time."""
    square = x * x
    even = 665280.0 + square * (75600.0 + square * (840.0 + square))
    odd = x * (332640.0 + square * (10080.0 + square * 42.0))
    return (even - odd) / (even + odd)


@helper
def surviving(mortality: Lanes) -> Lanes:
    """exp(-mortality), for any mortality of 0 or more."""
    share = exp_of_minus(smaller(mortality * (1 / 64), 1.0))
    for _ in range(6):  # to the power 64
        share *= share
    return share


# Recruitment

beverton_holt, capped_beverton_holt, ricker, ricker_power, survival, constant = map(
    helper, recruitment.CURVES.values()
)


@helper
def recruit(p: Parameters, step: Row, parents: Lanes, luck: Lanes, numbers: Floats) -> Lanes:
    """Add this step's share of the year's recruits, and return their number."""
    curve = (
        parents + step.offset,
        number(p, step.r0),
        number(p, step.unfished),
        number(p, step.steepness),
        number(p, step.shape),
    )
    if step.curve == 0:
        expected = beverton_holt(curve[0], curve[1], curve[2], curve[3], curve[4])
    elif step.curve == 1:
        expected = capped_beverton_holt(curve[0], curve[1], curve[2], curve[3], curve[4])
    elif step.curve == 2:
        expected = ricker(curve[0], curve[1], curve[2], curve[3], curve[4])
    elif step.curve == 3:
        expected = ricker_power(curve[0], curve[1], curve[2], curve[3], curve[4])
    elif step.curve == 4:
        expected = survival(curve[0], curve[1], curve[2], curve[3], curve[4])
    else:
        expected = constant(curve[0], curve[1], curve[2], curve[3], curve[4])
    shares = vector(p, step.shares)
    for cell in range(shares.first, shares.end):
        add(numbers, cell, at(shares, cell) * expected * luck)
    return number(p, step.total_share) * expected * luck


# Fishing


@helper
def share_out(p: Parameters, gear: Row, catch: Lanes, reserved: Lanes) -> Lanes:
    """The catch that a gear wants. Legal fixed catches come out of the TAC first."""
    set_aside = smaller(catch, reserved)
    of_tac = number(p, gear.of_reserved) * set_aside + number(p, gear.of_rest) * (catch - set_aside)
    return of_tac + number(p, gear.amount)


@routine
def sum_rates(p: Parameters, gears: Row, rates: Floats, which: int, share: Floats) -> None:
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
def pulse(p: Parameters, gears: Row, numbers: Floats, h: Harvest) -> Lanes:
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
def cap_smoothly(p: Parameters, gears: Row, limit: float, numbers: Floats, h: Harvest) -> None:
    """Each cell is relieved on its own."""
    for cell in range(len(numbers)):
        asked = get(h.share, cell)
        taken = smoothly_capped(asked, limit)
        relief = larger(taken, TINY) / larger(asked, TINY)
        put(h.share, cell, taken)
        put(h.relief, cell, relief)
        put(h.exposed, cell, get(numbers, cell) * relief)
    for g in range(len(gears)):
        left = weighted_sum(p, gears[g].quota, h.exposed)
        put(h.met, g, larger(left, TINY) / larger(get(h.available, g), TINY))


@routine
def cap_hard(p: Parameters, gears: Row, h: Harvest) -> None:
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
def solve_baranov(p: Parameters, step: Row, gears: Row, numbers: Floats, h: Harvest) -> None:
    """A gear's F is its catch over what it meets under the last guess, starting from F = 0."""
    natural = vector(p, step.natural)
    for g in range(len(gears)):
        put(h.rate, g, get(h.wanted, g) * gears[g].by_rate)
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
    p: Parameters,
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


# Observations


@routine
def part_of_share(p: Parameters, gears: Row, which: int, is_relieved: bool, h: Harvest) -> None:
    sum_rates(p, gears, h.rate, which, h.some)
    for cell in range(len(h.some) if is_relieved else 0):
        put(h.some, cell, get(h.some, cell) * get(h.relief, cell))


@routine
def measure_within(
    p: Parameters, measure: Row, has_illegal: bool, numbers: Floats, h: Harvest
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


@helper
def recapture_and_release(
    p: Parameters,
    step: Row,
    ages: int,
    landed: Floats,
    met: Floats,
    tagging: Lanes,
    share: Floats,
    tagged: Floats,
) -> Lanes:
    """Expect recaptures from one release, add new tags at the rate `tagging`, and let tags die.

    `landed` is the share of the `met` fish that is in the legal catch. A pulse counts as a rate.
    """
    losses, others_survive = vector(p, step.tag_losses), vector(p, step.tag_survival)
    early, recaptures = vector(p, step.early_survival), everywhere(0.0)
    is_pulse = step.fishing != tables.CONTINUOUS
    for youngest in range(0, len(tagged), ages):
        younger = everywhere(0.0)
        for cell in range(youngest, youngest + ages):
            fishing, seen, pool = get(share, cell), get(landed, cell), get(tagged, cell)
            uncaught = exp_of_minus(fishing) if is_pulse else surviving(fishing)
            alive = at(others_survive, cell) * uncaught
            recaptures += seen / (at(losses, cell) + fishing) * (1 - alive) * pool
            survivors = (pool + tagging * seen * at(early, cell) * get(met, cell)) * alive
            put(tagged, cell, younger if step.then_age else survivors)
            younger = survivors
        add(tagged, youngest + ages - 1, younger * step.then_age)
    return number(p, step.tag_reporting) * recaptures


@routine
def sample_catch(
    p: Parameters,
    step: Row,
    gears: Row,
    ages: int,
    numbers: Floats,
    exposed: Floats,
    is_relieved: bool,
    h: Harvest,
    tagged: Floats,
    totals: Floats,
) -> None:
    """Measure the legal catch, and look for tags in it. New tags join the last release."""
    measured = everywhere(0.0)
    for g in range(len(gears)):
        if gears[g].legal:
            measured += get(h.rate, g) * weighted_sum(p, gears[g].measured, exposed)
            add(totals, tables.LENGTHS, get(h.rate, g) * weighted_sum(p, gears[g].lengths, exposed))
    add(totals, tables.MEASURED, measured)
    if len(tagged) and not step.all_landed:
        part_of_share(p, gears, LANDED, is_relieved, h)
    landed = h.share if step.all_landed else h.some
    met = exposed if step.fishing == tables.CONTINUOUS else numbers
    tagging = number(p, step.tag_releases) / larger(measured, 1e-9)
    for release in range(len(tagged)):
        new = tagging * (release == len(tagged) - 1)
        recaptures = recapture_and_release(
            p, step, ages, landed, met, new, h.share, tagged[release]
        )
        add(totals, len(totals) - 1 - release, recaptures)


# Death, age and movement


@helper
def survive(
    p: Parameters, step: Row, ages: int, numbers: Floats, killed: Vector, rate: Lanes
) -> None:
    """Take the catch and natural deaths. If ageing comes next, it is done in the same pass."""
    natural = vector(p, step.survival)
    if step.then_age and step.fishing != tables.CONTINUOUS:
        for youngest in range(0, len(numbers), ages):
            younger = everywhere(0.0)
            for cell in range(youngest, youngest + ages):
                unfished = product(get(numbers, cell), at(natural, cell))
                put(numbers, cell, younger)
                younger = unfished - unfished * product(at(killed, cell), rate)
            add(numbers, youngest + ages - 1, younger)
        return
    for cell in range(len(numbers)):
        fishing = product(at(killed, cell), rate)
        uncaught = surviving(fishing) if step.fishing == tables.CONTINUOUS else 1 - fishing
        put(numbers, cell, get(numbers, cell) * at(natural, cell) * uncaught)
    if step.then_age:
        grow_older(numbers, ages)


@routine
def grow_older(numbers: Floats, ages: int) -> None:
    """The last age of each group is a plus group."""
    for youngest in range(0, len(numbers), ages):
        younger = everywhere(0.0)
        for cell in range(youngest, youngest + ages):
            same_age = get(numbers, cell)
            put(numbers, cell, younger)
            younger = same_age
        add(numbers, youngest + ages - 1, younger)


@routine
def move(p: Parameters, flows: Row, ages: int, numbers: Floats, before: Floats) -> None:
    for cell in range(len(numbers)):
        put(before, cell, get(numbers, cell))
    for flow in flows:
        share = vector(p, flow.share)
        for age in range(share.first, share.end):
            moving = at(share, age) * get(before, flow.source + age)
            put(numbers, flow.source + age, larger(get(numbers, flow.source + age) - moving, 0.0))
            add(numbers, flow.target + age, moving)


@helper
def fish_and_die(
    p: Parameters,
    step: Row,
    gears: Row,
    measures: Row,
    ages: int,
    sampled: bool,
    numbers: Floats,
    tagged: Floats,
    h: Harvest,
    totals: Floats,
) -> None:
    """One step of mortality, given the catch that each gear wants."""
    is_pulse = step.fishing != tables.CONTINUOUS
    is_capped = is_pulse and any_above(pulse(p, gears, numbers, h), step.limit)
    is_relieved = is_capped and step.fishing == tables.SMOOTH_PULSE
    killed, rate = by_cell(p, h.share), everywhere(1.0)
    if not is_pulse:
        solve_baranov(p, step, gears, numbers, h)
    elif step.is_simple and not (is_capped or sampled):  # nothing else will read `h.share`
        killed, rate = vector(p, gears[0].killed), get(h.rate, 0)
    else:
        sum_rates(p, gears, h.rate, ALL, h.share)
    if is_relieved:
        cap_smoothly(p, gears, step.limit, numbers, h)
    elif is_capped:
        cap_hard(p, gears, h)
    exposed = h.exposed if is_relieved or not is_pulse else numbers
    count_catches(p, gears, numbers, exposed, is_pulse, h, totals)

    if step.has_illegal and len(measures):
        part_of_share(p, gears, ILLEGAL, is_relieved, h)
    for measure in measures:
        if measure.like_gear >= 0:
            add(totals, measure.total, get(h.available, measure.like_gear))
        elif measure.form == tables.EXPOSED or not (measure.legal or measure.illegal):
            counted = exposed if measure.form == tables.EXPOSED else numbers
            add(totals, measure.total, weighted_sum(p, measure.weights, counted))
        else:
            add(totals, measure.total, measure_within(p, measure, step.has_illegal, numbers, h))
    if sampled:
        sample_catch(p, step, gears, ages, numbers, exposed, is_relieved, h, tagged, totals)

    survive(p, step, ages, numbers, killed, rate)


@compiled
def advance(
    t: Tables,
    state: State,
    year: int,
    ages: int,
    releases: int,
    sampled: bool,
    catches: Floats,
    luck: Floats,
    out: Floats,
) -> None:
    """Run one year in place, given each row's legal catch and each stock's luck in recruitment.

    `releases` is the number of releases of tags so far. `catches`, `luck` (stock, row) and `out`
    (total, row) have LANES spare rows at the end. A tile that is not full spills into the rows
    after it, which the next tile then overwrites.
    """
    cells, gears, totals = state.by_cell, state.by_gear, state.totals
    h = Harvest(cells[0], cells[1], cells[2], cells[3], gears[0], gears[1], gears[2], gears[3])
    for tile in range(len(state.tiles)):
        om, row = state.tiles[tile, 0], state.tiles[tile, 1]
        p, plan = Parameters(t.vectors[om], t.shared[om], state.own[tile]), t.years[om, year]
        numbers, past = state.numbers[tile], state.spawners[tile]
        tagged = state.tagged[tile][:releases]
        for total in range(len(totals)):
            put(totals, total, 0.0)

        for step in t.steps[om][plan.first_step : plan.end_step]:
            if step.kind == tables.RECRUIT:
                entry = t.recruits[om, step.first]
                parents = get(totals, tables.FIRST_STOCK + entry.stock)
                if entry.lag:
                    parents = get(past[entry.stock], entry.lag - 1)
                recruits = recruit(p, entry, parents, get(luck[entry.stock], row), numbers)
                add(totals, tables.RECRUITS, recruits)
            elif step.kind == tables.MEASURE:
                measure = t.measures[om, step.first]
                add(totals, measure.total, weighted_sum(p, measure.weights, numbers))
            elif step.kind == tables.MORTALITY:
                season = t.mortalities[om, step.first]
                fishing = t.gears[om][season.first_gear : season.end_gear]
                catch, reserved = get(catches, row), number(p, plan.reserved)
                for g in range(len(fishing)):
                    put(h.wanted, g, share_out(p, fishing[g], catch, reserved))
                    put(h.met, g, 1.0)
                measures = t.measures[om][season.first_measure : season.end_measure]
                fish_and_die(
                    p, season, fishing, measures, ages, sampled, numbers, tagged, h, totals
                )
            else:
                for kind in range(-1, len(tagged)):  # tagged fish do as the others do
                    fish = numbers if kind < 0 else tagged[kind]
                    if step.kind == tables.MOVE:
                        move(p, t.flows[om][step.first : step.end], ages, fish, h.some)
                    else:
                        grow_older(fish, ages)

        for stock in range(len(past)):
            younger = get(totals, tables.FIRST_STOCK + stock)
            for years_ago in range(past.shape[1]):
                older = get(past[stock], years_ago)
                put(past[stock], years_ago, younger)
                younger = older
        for total in range(len(totals)):
            put(out[total], row, get(totals, total))


@compiled
def deal_draws(by_draw: Floats, draws: Integers, own: Floats) -> None:
    """Fill `own` (tile, value, lane) from `by_draw` (draw, value), given each lane's draw."""
    for tile in range(len(own)):
        for lane in range(LANES):
            values = by_draw[draws[tile * LANES + lane]]
            for value in range(len(values)):
                own[tile, value, lane] = values[value]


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
            for _ in range(4):  # a few steps cost less than asking again
                k += 1
                count += is_above(remaining, 0.0)
                term *= mean * (1 / k)
                remaining -= term
        put(counts, row, count)
        for each in range(row, row + LANES * any_above(large, 0.0)):
            if means[each] > MAX_EXACT_POISSON:  # the Cornish-Fisher expansion
                z = normal[each]
                counts[each] = np.floor(means[each] + math.sqrt(means[each]) * z + (z * z + 2) / 6)
