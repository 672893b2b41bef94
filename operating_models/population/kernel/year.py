"""The order of a year: recruitment, mortality, movement and ageing."""

from operating_models.population import recruitment
from operating_models.population.kernel import tables
from operating_models.population.kernel.fishing import (
    ALL,
    ILLEGAL,
    Harvest,
    cap_hard,
    cap_smoothly,
    count_catches,
    measure_within,
    part_of_share,
    pulse,
    share_out,
    solve_baranov,
    sum_rates,
    tally_gear,
)
from operating_models.population.kernel.lanes import (
    Lanes,
    any_above,
    everywhere,
    get,
    larger,
    product,
    put,
)
from operating_models.population.kernel.machine_code import compiled, helper, routine
from operating_models.population.kernel.tables import State, Tables
from operating_models.population.kernel.tags import sample_catch
from operating_models.population.kernel.vectors import (
    Row,
    TileParameters,
    Vector,
    add,
    at,
    by_cell,
    number,
    surviving,
    vector,
    weighted_sum,
)
from operating_models.support.arrays import Floats

beverton_holt, capped_beverton_holt, ricker, ricker_power, survival, constant = map(
    helper, recruitment.CURVES.values()
)


@helper
def recruit(
    p: TileParameters, step: Row, parents: Lanes, recruitment_deviation: Lanes, numbers: Floats
) -> Lanes:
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
        add(numbers, cell, at(shares, cell) * expected * recruitment_deviation)
    return number(p, step.total_share) * expected * recruitment_deviation


@helper
def survive(
    p: TileParameters, step: Row, ages: int, numbers: Floats, killed: Vector, rate: Lanes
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
def move(p: TileParameters, flows: Row, ages: int, numbers: Floats, before: Floats) -> None:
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
    p: TileParameters,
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
    is_smoothly_capped = is_capped and step.fishing == tables.SMOOTH_PULSE
    killed, rate = by_cell(p, h.share), everywhere(1.0)
    if not is_pulse:
        solve_baranov(p, step, gears, numbers, h)
    elif step.is_simple and not (is_capped or sampled):  # nothing else will read `h.share`
        killed, rate = vector(p, gears[0].killed), get(h.rate, 0)
    else:
        sum_rates(p, gears, h.rate, ALL, h.share)
    if is_smoothly_capped:
        cap_smoothly(p, gears, step.limit, numbers, h)
    elif is_capped:
        cap_hard(p, gears, h)
    exposed = h.exposed if is_smoothly_capped or not is_pulse else numbers
    count_catches(p, gears, numbers, exposed, is_pulse, h, totals)

    if step.has_illegal and len(measures):
        part_of_share(p, gears, ILLEGAL, is_smoothly_capped, h)
    for measure in measures:
        if measure.form >= tables.CAUGHT:
            tally_gear(p, measure, ages, exposed, h, totals)
        elif measure.gear >= 0:
            add(totals, measure.total, get(h.available, measure.gear))
        elif measure.form == tables.EXPOSED or not (measure.legal or measure.illegal):
            counted = exposed if measure.form == tables.EXPOSED else numbers
            add(totals, measure.total, weighted_sum(p, measure.weights, counted))
        else:
            add(totals, measure.total, measure_within(p, measure, step.has_illegal, numbers, h))
    if sampled:
        sample_catch(p, step, gears, ages, numbers, exposed, is_smoothly_capped, h, tagged, totals)

    survive(p, step, ages, numbers, killed, rate)


@compiled
def advance(
    t: Tables,
    state: State,
    year: int,
    ages: int,
    releases: int,
    sampled: bool,
    controls: Floats,
    recruitment_deviation: Floats,
    out: Floats,
) -> None:
    """Run one year in place, given each row's controls and each stock's recruitment deviation.

    The first control is the legal catch, and any others are the fleets' own. A deviation multiplies
    the recruits on the curve. `releases` is the number of releases of tags so far. `controls`
    (control, row), the deviations (stock, row) and `out` (total, row) have LANES spare rows at the
    end. A tile that is not full spills into the rows after it, which the next overwrites.
    """
    cells, gears, totals = state.by_cell, state.by_gear, state.totals
    h = Harvest(cells[0], cells[1], cells[2], cells[3], gears[0], gears[1], gears[2], gears[3])
    for tile in range(len(state.tiles)):
        om, row = state.tiles[tile, 0], state.tiles[tile, 1]
        p, plan = TileParameters(t.vectors[om], t.shared[om], state.own[tile]), t.years[om, year]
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
                recruits = recruit(
                    p, entry, parents, get(recruitment_deviation[entry.stock], row), numbers
                )
                add(totals, tables.RECRUITS, recruits)
            elif step.kind == tables.MEASURE:
                measure = t.measures[om, step.first]
                add(totals, measure.total, weighted_sum(p, measure.weights, numbers))
            elif step.kind == tables.MORTALITY:
                season = t.mortalities[om, step.first]
                fishing = t.gears[om][season.first_gear : season.end_gear]
                reserved = number(p, plan.reserved)
                for g in range(len(fishing)):
                    control = get(controls[fishing[g].control], row)
                    put(h.wanted, g, share_out(p, fishing[g], control, reserved))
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
