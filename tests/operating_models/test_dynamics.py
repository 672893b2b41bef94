from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mse
import plain_model
from helpers import constant
from mse.engine.streams import Streams
from operating_models.interface import Setup
from operating_models.population import biology, kernel, selectivity
from operating_models.population.dynamics import Cycle, harvest_relief
from operating_models.population.reference_points import EquilibriumModel


def test_curves_pass_through_their_defining_points():
    assert biology.beverton_holt(np.array([200.0, 1000.0]), 5, 1000, 0.7) == pytest.approx([3.5, 5])
    assert biology.maturity_ogive(np.array([11, 14, 17]), 14, 17) == pytest.approx(
        [0.05, 0.5, 0.95]
    )
    assert selectivity.plateau(np.array([7, 10, 16, 24]), 10, 6, 3, 8) == pytest.approx(
        [0.5, 1, 1, 0.5]
    )
    assert selectivity.double_normal(np.array([3, 5, 9]), 5, 2, 4) == pytest.approx([0.5, 1, 0.5])
    assert selectivity.domed(np.array([6, 18]), 6, 0.1, 0.05, 8) == pytest.approx(
        [0.5, np.exp(-0.5)]
    )


def test_numbers_per_recruit_sum_to_the_geometric_series():
    assert biology.numbers_per_recruit(np.full(5, 0.9)).sum() == pytest.approx(10)


def test_the_harvest_cap():
    asked = np.array([0.5, 0.9, 1.0, 50])
    assert asked * harvest_relief(asked, Cycle()) == pytest.approx([0.5, 0.9, 1 - 0.1 / np.e, 1])
    hard = Cycle(harvest_limit=0.85, smooth_limit=False)
    assert asked * harvest_relief(asked, hard) == pytest.approx(asked * 0.85 / 50)


@pytest.mark.parametrize("shares", [[0, 0, 1, 0], [0.3, 0.2, 0.5, 0]])
def test_equilibria_match_long_deterministic_projections(pei, shares):
    om = replace(pei["OM01"], name="split", tac_share=np.array(shares, dtype=float))
    split = om.tac_share * om.depredation
    arguments = (
        om.k_sp[0],
        0.75,
        0.13,
        om.mass[0],
        om.maturity[0],
        om.selectivity[0],
        split,
        om.cycle,
    )
    model = EquilibriumModel(*arguments)
    peak = model.msy()
    half = model.at(peak.harvest_rate / 2)
    catches = {
        "none": 0,
        "half": half.removals,
        "below": peak.removals * 0.99,
        "above": peak.removals * 1.03,
    }
    results = mse.evaluate(
        pei.with_model(om),
        {name: constant(removals / split.sum()) for name, removals in catches.items()},
        operating_models=["split"],
        deterministic=True,
        final_year=3000,
    )
    none, steady, below, above = results["spawning_biomass"][:, 0, 0, -1].to_numpy()
    assert none == pytest.approx(om.k_sp[0], rel=1e-9)
    assert steady == pytest.approx(half.spawning_biomass, rel=1e-7)
    assert above < 0.1 * peak.spawning_biomass < peak.spawning_biomass < below


@given(st.floats(0, 1e6), st.floats(0, 1e6), st.booleans())
def test_fleets_together_never_take_more_than_there_is(pei, legal, illegal, smooth):
    om = replace(
        pei["OM01"],
        tac_share=np.array([0.4, 0.3, 0.3, 0]),
        fixed_catch=np.array([0, 0, 0, illegal]),
        cycle=Cycle(smooth_limit=smooth),
    )
    advance = om.start(Setup(np.arange(2018, 2028), om.variables, Streams(1, 0, 1, True)))
    first = advance(0, np.array([legal]))
    assert first["removals"] <= om.numbers[0] @ om.mass[0] + first["recruitment"] * om.mass[0, 0]
    for step in range(1, 10):
        year = advance(step, np.array([legal]))
        assert all(
            0 <= year[name] < np.inf
            for name in ("spawning_biomass", "exploitable_biomass", "catch")
        )


def test_poisson_quantiles_match_scipy():
    means = np.repeat([0, 0.01, 3, 40, 399, 401, 5000, 0], 16 * kernel.LANES)
    normal = np.random.default_rng(1).normal(size=len(means))
    uniform, counts = stats.norm.cdf(normal), np.zeros_like(means)
    kernel.poisson_quantiles(means, normal, uniform, counts)
    counts, exact = counts.reshape(8, -1), stats.poisson.ppf(uniform, means).reshape(8, -1)
    np.testing.assert_array_equal(counts[:5], exact[:5])
    assert np.abs(counts - exact).max() <= 1
    assert (counts == exact).mean() > 0.995


@pytest.mark.parametrize("smooth", [True, False])
def test_msy_is_the_largest_lasting_yield_even_beyond_the_harvest_cap(pei, smooth):
    om = pei["OM01"]
    late = 1 / (1 + np.exp(-(om.ages - 25) / 2))  # so late that taking them all does no harm
    om = replace(om, name="late", selectivity=np.tile(late, (1, 4, 1)), depredation=np.ones(4))
    om = replace(om, cycle=Cycle(smooth_limit=smooth))
    stock = om.k_sp[0], 0.75, 0.13, om.mass[0], om.maturity[0]
    peak = EquilibriumModel(*stock, om.selectivity[0], om.tac_share, om.cycle).msy()
    catches = {str(x): constant(x * peak.removals) for x in np.geomspace(0.9, 100, 20)}
    options = {"deterministic": True, "final_year": 2400, "variables": ["catch"]}
    results = mse.evaluate(pei.with_model(om), catches, operating_models=["late"], **options)
    assert results["catch"][..., -1].max() <= peak.removals * (1 + 1e-6)
    asked = np.geomspace(0.5, 500, 1500)[:, None] * late
    share = (
        plain_model.capped(asked)
        if smooth
        else late * np.minimum(asked[:, -1:] / late[-1], 0.9 / late[-1])
    )
    numbers = np.tile(om.numbers[0], (len(share), 1))
    for _ in range(600):  # under a constant harvest rate
        spawners = numbers @ (om.mass[0] * om.maturity[0])
        numbers[:, 0] = biology.beverton_holt(spawners, om.r0[0], om.k_sp[0], 0.75)
        yields = (numbers * share) @ om.mass[0]
        numbers = plain_model.grow(numbers * (1 - share) * np.exp(-0.13))
    assert yields.max() == pytest.approx(peak.removals, rel=1e-4)
    assert peak.is_capped
