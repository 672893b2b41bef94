"""Sampling the catch for lengths and tags."""

import math

import numpy as np

from operating_models.population.kernel import tables
from operating_models.population.kernel.fishing import LANDED, Harvest, part_of_share
from operating_models.population.kernel.lanes import (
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
from operating_models.population.kernel.machine_code import compiled, helper, routine
from operating_models.population.kernel.vectors import (
    Row,
    TileParameters,
    add,
    at,
    exp_of_minus,
    number,
    surviving,
    vector,
    weighted_sum,
)
from operating_models.support.arrays import Floats

MAX_EXACT_POISSON = 400.0


@helper
def recapture_and_release(
    p: TileParameters,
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
    p: TileParameters,
    step: Row,
    gears: Row,
    ages: int,
    numbers: Floats,
    exposed: Floats,
    is_smoothly_capped: bool,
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
        part_of_share(p, gears, LANDED, is_smoothly_capped, h)
    landed = h.share if step.all_landed else h.some
    met = exposed if step.fishing == tables.CONTINUOUS else numbers
    tagging = number(p, step.tag_releases) / larger(measured, 1e-9)
    for release in range(len(tagged)):
        new = tagging * (release == len(tagged) - 1)
        recaptures = recapture_and_release(
            p, step, ages, landed, met, new, h.share, tagged[release]
        )
        add(totals, len(totals) - 1 - release, recaptures)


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
