"""The population model against a second implementation, and the laws that it must obey."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from described import (
    AGES,
    FIRST_YEAR,
    K_SP,
    MASS,
    NEWBORN,
    SPAWNING,
    logistic,
    model_of,
    project,
    rich,
    simple,
    unfished,
)
from mse.engine.random_numbers import Streams
from operating_models.observation.indices import Index
from operating_models.population.description import Flow, Move, Observe, Recruit, Spawn
from operating_models.population.recruitment import CURVES
from operating_models.variables import recaptures_variable
from plain_population import Replicate

SEEDS, FISHING = st.integers(0, 10_000), st.sampled_from(["pulse", "continuous"])
PAIRS = list(zip(list(CURVES)[::2], list(CURVES)[1::2], strict=True))


def assert_same(first, second, tolerance=1e-9):
    for name in second:
        np.testing.assert_allclose(first[name], second[name], rtol=tolerance, err_msg=name)


def plain(population, catches, noise, draws, replicate):
    draw = model_of(population, draws).draws(noise)[replicate]
    stock = Replicate(population, draw, noise, replicate, len(catches))
    return [stock.run_year(catch) for catch in catches]


@pytest.mark.parametrize("curves", PAIRS)
@pytest.mark.parametrize("limits", ["landed_mass", "dead_mass"])
def test_every_feature_together_agrees_with_plain_numpy(curves, limits):
    population, noise = rich(1, 3, curves, limits), Streams(4, 0, 37)
    # From less than the fixed catches to so much that every cap binds.
    catches = np.outer([1, 1, 0.02, 1, 3, 90, 1, 1], np.linspace(100, 400, 37))
    found = project(population, catches, noise, draws=3)
    assert (found["catch"][:, 5] < catches[5] / 2).all()
    for replicate in (0, 17, 31, 36):
        years = plain(population, catches[:, replicate], noise, 3, replicate)
        expected = {name: [year[name] for year in years] for name in found}
        assert_same({name: values[replicate] for name, values in found.items()}, expected, 1e-7)


def test_recaptures_by_year_of_release_agree_with_plain_numpy():
    population, noise, catches = rich(2, 1), Streams(1, 0, 1, deterministic=True), [200] * 6
    population = replace(
        population,
        uncertainty=0,
        recruitment=[
            replace(each, sigma=1e-300, last_deviation=None) for each in population.recruitment
        ],
    )
    found, years = (
        project(population, catches, by_release=True),
        plain(population, catches, noise, 1, 0),
    )
    for release in (None, *range(FIRST_YEAR - 1, FIRST_YEAR + 6)):
        expected = [year.get(("expected", release), 0) for year in years]
        np.testing.assert_allclose(found[recaptures_variable(release)][0], expected, rtol=1e-7)


def test_recaptures_by_release_are_poisson_and_sum_to_the_same_total():
    population, noise = rich(2, 1), Streams(1, 0, 4000)
    fixed = [replace(each, sigma=0, last_deviation=None) for each in population.recruitment]
    population = replace(population, uncertainty=0, recruitment=fixed)
    apart, pooled = (project(population, [200] * 4, noise, by_release=by) for by in (True, False))
    means = project(population, [200] * 4, by_release=True)
    names = [name for name in apart if name.startswith("recaptures_from")]
    np.testing.assert_array_equal(sum(apart[name] for name in names), pooled["tag_recaptures"])
    for name in names:
        np.testing.assert_allclose(apart[name].mean(axis=0), means[name][0], rtol=0.06)
        np.testing.assert_allclose(apart[name].var(axis=0), means[name][0], rtol=0.1)


@given(SEEDS, FISHING)
def test_movement_conserves_fish(seed, fishing):
    """Where areas differ in nothing, it cannot matter where the fish are."""
    random, still = np.random.default_rng(seed), simple(groups=3, fishing=fishing)
    flows = [
        Flow(source=source, target=target, share=random.uniform(0, 0.5, (4, len(AGES))))
        for source in still.groups
        for target in still.groups
        if source != target
    ]
    steps = list(still.steps)
    steps.insert(random.integers(len(steps) + 1), Move(flows=flows))
    catches, noise = random.uniform(0, 500, 10), Streams(seed, 0, 3)
    assert_same(
        project(replace(still, steps=steps), catches, noise), project(still, catches, noise)
    )


def test_movement_settles_where_the_flows_balance():
    still = simple(groups=2, curve={"curve": "constant"})
    north, south = still.groups
    flows = Flow(source=north, target=south, share=0.3), Flow(source=south, target=north, share=0.1)
    oldest_in_north = Observe(index="cpue", selectivity=np.outer([1, 0], AGES == 11), worth=MASS)
    steps = [*still.steps[:2], *[Move(flows=flows)] * 10, oldest_in_north, *still.steps[3:]]
    found = project(replace(still, steps=steps), np.zeros(30))["cpue"][0, -1]
    assert found == pytest.approx(0.01 * 0.25 * 1000 * unfished()[-1] * MASS[-1])


@given(SEEDS, FISHING, st.floats(0, 1e4))
def test_two_identical_sexes_equal_one(seed, fishing, catch):
    one, two = (simple(groups=n, fishing=fishing) for n in (1, 2))
    of_females = Spawn(output=np.outer([2, 0], SPAWNING))
    two, noise = replace(two, steps=[of_females, *two.steps[1:]]), Streams(seed, 0, 5)
    assert_same(project(two, [catch] * 8, noise), project(one, [catch] * 8, noise))


@given(SEEDS, FISHING, st.floats(0, 500), st.integers(2, 5))
def test_identical_fleets_equal_one(seed, fishing, catch, fleets):
    runs = [
        project(simple(fleets=n, fishing=fishing), [catch] * 6, Streams(seed, 0, 5))
        for n in (1, fleets)
    ]
    assert_same(*runs)


@given(SEEDS, st.floats(0, 3), st.integers(2, 12))
def test_even_seasons_at_a_constant_f_equal_the_year(seed, f, seasons):
    year, split = (
        project(
            simple(seasons=n, fishing="continuous", gear={"rate": f}),
            np.zeros(8),
            Streams(seed, 0, 3),
        )
        for n in (1, seasons)
    )
    del year["exploitable_biomass"]  # a mean over the seasons
    assert_same(split, year)


@given(
    SEEDS,
    st.sampled_from(PAIRS),
    st.lists(st.floats(0, 1e300) | st.floats(0, 3000), min_size=8, max_size=8),
)
def test_states_stay_finite_and_non_negative_under_any_tac(seed, curves, catches):
    found = project(rich(seed, 2, curves), catches, Streams(seed, 0, 3), draws=2)
    del found["mean_length"]
    for name, values in found.items():
        assert ((values >= 0) & np.isfinite(values)).all(), name


@given(FISHING, st.lists(st.floats(0, 1e300) | st.floats(0, 1e4), min_size=8, max_size=8))
def test_no_more_is_landed_than_the_tac_or_than_there_is(fishing, catches):
    everything = Observe(index="cpue", selectivity=100, worth=MASS)
    population = simple(fleets=3, seasons=2, fishing=fishing)
    steps = [*population.steps[:2], everything, *population.steps[3:]]
    found = project(replace(population, steps=steps), catches)
    assert (found["catch"][0] <= np.minimum(catches, found["cpue"][0]) * (1 + 1e-9)).all()


def test_a_replicate_does_not_depend_on_its_neighbours():
    catches = np.outer(np.ones(6), np.geomspace(10, 1e5, 40))
    together = project(rich(), catches, Streams(1, 0, 40), draws=3)
    for replicate in (0, 20, 39):
        alone = project(rich(), catches[:, replicate], Streams(1, replicate, 1), draws=3)
        for name, values in alone.items():
            np.testing.assert_array_equal(values[0], together[name][replicate], err_msg=name)


def test_continuous_fishing_follows_baranov():
    z = 0.2 + 0.35 * logistic(3)
    catch = (1000 * unfished() * MASS * (z - 0.2) / z * (1 - np.exp(-z))).sum()
    found = project(simple(fishing="continuous"), [catch, 0])
    survivors = 1000 * unfished() * np.exp(-z)
    assert found["spawning_biomass"][0, 1] == pytest.approx(
        survivors[:-1] @ SPAWNING[1:] + survivors[-1] * SPAWNING[-1], rel=1e-10
    )


def test_a_tac_limits_landed_or_dead_mass():
    discards = {"retention": 0.6, "discard_mortality": 0.5}  # of 10 caught, 6 are landed and 8 die
    landed, dead = (
        project(simple(gear=discards, tac_limits=limits), [120])
        for limits in ("landed_mass", "dead_mass")
    )
    assert (landed["catch"].item(), landed["removals"].item()) == pytest.approx((120, 160))
    assert (dead["catch"].item(), dead["removals"].item()) == pytest.approx((90, 120))


@pytest.mark.parametrize("curve", CURVES)
def test_every_curve_holds_an_unfished_stock_steady(curve):
    found = project(simple(curve={"curve": curve}), np.zeros(30))
    np.testing.assert_allclose(found["spawning_biomass"], K_SP, rtol=1e-10)


def test_recruitment_has_its_mean_spread_and_autocorrelation():
    curve = {"curve": "constant", "autocorrelation": 0.7, "last_deviation": 1.0}
    recruits = project(simple(curve=curve), np.zeros(30), Streams(1, 0, 20_000))["recruitment"]
    deviations = np.log(recruits / 1000) + 0.5**2 / 2
    assert deviations[:, :2].mean(axis=0) == pytest.approx([0.7, 0.49], abs=0.01)
    assert recruits[:, -1].mean() == pytest.approx(1000, rel=0.01)
    assert deviations[:, -1].std() == pytest.approx(0.5, rel=0.02)
    assert np.corrcoef(deviations[:, -2:].T)[0, 1] == pytest.approx(0.7, abs=0.01)


def changed_step(position, **changes):
    steps = list(simple().steps)
    steps[position] = replace(steps[position], **changes)
    return {"steps": steps}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"numbers": np.ones(5)}, "numbers must be by draw, group, age"),
        ({"numbers": -unfished()}, "numbers cannot be -1"),
        ({"numbers": np.ones((2, 1, 12)) * [[[1]], [[2]]]}, "numbers must be by draw"),
        ({"steps": simple().steps[:-1]}, "exactly one step in which fish age"),
        ({"steps": simple().steps[1:]}, "must spawn and recruit"),
        ({"steps": [Recruit(shares=NEWBORN, stock=1), *simple().steps]}, "has no recruitment"),
        ({"groups": ["a", "a"]}, "two group entries"),
        ({"indices": [Index(name="x", catchability=1, sd=1, last_abundance=1)]}, "needs both"),
        ({"tac_limits": "mass"}, "tac_limits"),
        (changed_step(2, worth=1), "only if its unit is mass"),
        (changed_step(3, f_limit=2), "f_limit does not go with pulse"),
        (changed_step(3, fishing="continuous", cap="hard"), "cap does not go with continuous"),
        ({"mean_length_sd": 0.1}, "needs the gears' length"),
        ({"recruitment": simple(curve={"shape": 2}).recruitment}, "shape does not go"),
        ({"recruitment": simple(curve={"curve": "survival", "r0": 1e9}).recruitment}, "exceed r0"),
        (changed_step(3, duration=0.5), "must sum to a year"),
        (changed_step(3, natural_mortality=np.nan), "steps.3: natural_mortality cannot be nan"),
        (changed_step(3, fishing="continuous", pulse_at=0.5), "pulse_at does not go with"),
        (changed_step(3, gears=simple(fleets=2).gears[:1]), "tac_share must sum to 1"),
    ],
)
def test_a_description_that_makes_no_sense_is_refused(change, message):
    with pytest.raises(mse.InputError, match=message):
        model_of(replace(simple(), **change))
