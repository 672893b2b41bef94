"""Reference points against long projections and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import mse
import plain_model
from described import K_SP, MASS, SPAWNING, logistic, model_of, project, rich, simple, unfished
from operating_models.population.changes import with_split
from operating_models.population.recruitment import CURVES, beverton_holt
from operating_models.population.reference_points import Equilibria


def settled(population, tac, years=2500):
    return {
        name: values[0, -1] for name, values in project(population, np.full(years, tac)).items()
    }


@pytest.mark.parametrize("curves", [("ricker", "beverton_holt"), ("survival", "ricker_power")])
@pytest.mark.parametrize("limits", ["landed_mass", "dead_mass"])
def test_with_every_feature_a_long_projection_ends_at_an_equilibrium(curves, limits):
    population = rich(1, 1, curves, limits)
    population = replace(
        population, recruitment=[replace(c, offset=0) for c in population.recruitment]
    )
    end, equilibria = settled(population, 60), Equilibria(population)
    peak = equilibria.msy()
    rate = brentq(lambda x: equilibria.at(x).spawning_biomass - end["spawning_biomass"], 1e-3, 1)
    found = equilibria.at(rate)
    assert found.removals == pytest.approx(end["removals"], rel=1e-7)
    assert found.exploitable_biomass == pytest.approx(end["exploitable_biomass"], rel=1e-7)
    assert end["removals"] < peak.removals


@pytest.mark.parametrize("fishing", ["pulse", "continuous"])
@pytest.mark.parametrize("curve", [name for name in CURVES if name != "constant"])
def test_just_under_msy_lasts_and_just_over_does_not(fishing, curve):
    population = simple(seasons=2, fleets=2, fishing=fishing, curve={"curve": curve})
    peak = Equilibria(population).msy()
    below, above = (settled(population, share * peak.removals) for share in (0.995, 1.005))
    assert below["catch"] == pytest.approx(0.995 * peak.removals)
    assert below["spawning_biomass"] > peak.spawning_biomass > above["spawning_biomass"]
    assert above["catch"] < peak.removals


def test_msy_matches_yield_per_recruit_by_hand():
    f = np.linspace(0.01, 1, 20_000)[:, None] * logistic(3)
    z = 0.2 + f
    numbers = np.exp(z - np.cumsum(z, axis=1))
    numbers[:, -1] /= 1 - np.exp(-z[:, -1])
    spawning, unfished_spawning = numbers @ SPAWNING, unfished() @ SPAWNING
    recruits = 1000 * (2.8 * spawning - 0.3 * unfished_spawning) / (2.5 * spawning)
    yields = recruits * ((numbers * f / z * (1 - np.exp(-z))) @ MASS)
    peak = Equilibria(simple(fishing="continuous")).msy()
    assert peak.removals == pytest.approx(yields.max(), rel=1e-8)
    assert peak.spawning_biomass == pytest.approx((recruits * spawning)[yields.argmax()], rel=2e-4)


def test_the_prince_edward_islands_with_three_fleets(pei):
    population = pei["OM01"].population
    shares = dict(zip([f.name for f in population.fleets if f.legal], [0.3, 0.2, 0.5], strict=True))
    population = with_split(population, shares, None)
    equilibria = Equilibria(population)
    half = equilibria.at(equilibria.msy().harvest_rate / 2)
    lost = sum(share * population.fleet(name).depredation.item() for name, share in shares.items())
    assert settled(population, 0)["spawning_biomass"] == pytest.approx(
        pei["OM01"].k_sp[0], rel=1e-9
    )
    steady = settled(population, half.removals / lost)["spawning_biomass"]
    assert steady == pytest.approx(half.spawning_biomass, rel=1e-7)


@pytest.mark.parametrize("cap", ["smooth", "hard"])
def test_msy_is_the_largest_lasting_yield_even_beyond_the_harvest_cap(cap):
    late = logistic(11)  # so late that taking them all does no harm
    population = simple(gear={"selectivity": late})
    *start, season, age = population.steps
    population = replace(population, steps=[*start, replace(season, cap=cap), age])
    peak = Equilibria(population).msy()
    for factor in np.geomspace(0.9, 100, 10):
        assert settled(population, factor * peak.removals)["catch"] <= peak.removals * (1 + 1e-6)
    rates = np.geomspace(0.5, 500, 1500)[:, None]
    share = (
        plain_model.capped(rates * late)
        if cap == "smooth"
        else late * np.fmin(rates, 0.9 / late[-1])
    )
    numbers = np.tile(1000 * unfished(), (len(share), 1))
    for _ in range(600):  # under a constant harvest rate
        numbers[:, 0] = beverton_holt(numbers @ SPAWNING, 1000, K_SP, 0.7)
        yields = (numbers * share) @ MASS
        numbers = plain_model.grow(numbers * (1 - share) * np.exp(-0.2))
    assert yields.max() == pytest.approx(peak.removals, rel=1e-4)
    assert peak.is_capped


def test_reference_points_are_refused_or_doubted_where_they_would_mislead():
    om = model_of(simple())
    with pytest.raises(mse.InputError, match="b_msy is 0"):
        replace(om, b_msy=np.zeros(1)).require_sound()
    with pytest.raises(mse.InputError, match="Did you mean 'ricker'"):
        replace(om, population=simple(curve={"curve": "rickr"})).with_reference_points()
    with pytest.warns(mse.Notice, match="settles at a depletion of 0.50"):
        replace(om, k_sp=2 * om.k_sp).with_reference_points()


@pytest.mark.parametrize("fishing", ["pulse", "continuous"])
@pytest.mark.parametrize("given", [{"tac_share": 0.4}, {"tac_share": 0, "fixed_catch": 5}])
def test_a_catch_in_an_area_without_fish_is_refused(fishing, given):
    north = np.array([[1], [0]])
    population = simple(groups=2, fleets=2, fishing=fishing)
    spawn, recruit, *rest = population.steps
    line, trawl = population.gears
    gears = [
        replace(line, selectivity=north * logistic(3), tac_share=1 - given["tac_share"]),
        replace(trawl, selectivity=(1 - north) * logistic(3), **given),
    ]
    steps = spawn, replace(recruit, shares=2 * north * recruit.shares), *rest
    with pytest.raises(
        mse.InputError, match="fleet 1 is given a catch, but even an unfished stock"
    ):
        model_of(replace(population, steps=steps).with_gears(gears)).with_reference_points()
