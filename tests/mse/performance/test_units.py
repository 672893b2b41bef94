"""Results do not depend on the units of mass or of the index."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from described import scaled
from helpers import EVERY_RULE
from mse.performance.headline import write_number, write_tac
from small_stock import simulate, write_stock

FACTORS = st.integers(-7, 7).map(lambda power: 10.0**power)
LIMITS = {"min_tac": 100, "max_tac": 900, "reopen_tac": 50}
PEI = mse.load_stock("pei")


def in_units(mass, index):
    om, scales = PEI["OM10"], {"tac": mass, "catch": mass, "cpue": index}
    masses = "mass", "output", "worth", "known_catch", "unfished", "past_output", "last_abundance"
    factors = dict.fromkeys(masses, mass) | {"catchability": index / mass}
    history = replace(om.history, spawning_biomass=om.history.spawning_biomass * mass)
    points = {"k_sp": om.k_sp * mass, "b_msy": om.b_msy * mass}
    om = replace(om, history=history, population=scaled(om.population, factors), **points)
    observed = {
        name: {year: value * scales.get(name, 1) for year, value in series.items()}
        for name, series in PEI.fishery.observed.items()
    }
    fishery = PEI.fishery.model_copy(update={"observed": observed})
    return replace(PEI, fishery=fishery, operating_models={"OM10": om})


@settings(max_examples=8)
@given(FACTORS, FACTORS)
def test_every_rule_and_statistic(mass, index):
    def figures(mass, index):
        scales = dict.fromkeys(["catch", "pull_tac", "level", "per_catch", *LIMITS], mass)
        scales |= {"t": index, "t_rate": index}
        rules = {
            name: {k: v * scales[k] if k in scales else v for k, v in (rule | LIMITS).items()}
            for name, rule in EVERY_RULE.items()
        }
        results = mse.evaluate(in_units(mass, index), rules, replicates=5)
        table = mse.statistics(results, {"f": lambda run: run.f_over_fmsy[:, -1]})
        is_mass = table["statistic"].str.match(
            "mean_tac|mean_catch|mean_removals|removals|lowest_tac|tac_"
        )
        return table["median"] / np.where(is_mass, mass, 1)

    np.testing.assert_allclose(figures(mass, index), figures(1, 1), rtol=1e-6, atol=1e-12)


def flat(data, level=1.0):
    return np.full(len(data.tac), level)


@settings(max_examples=6)
@given(FACTORS, FACTORS)
def test_tuning_and_the_ccamlr_limit(mass, index):
    def answers(mass, index):
        stock, target = in_units(mass, index), {"rule": "cpue_target", "max_change": 0.15}
        return [
            mse.tune(stock, "constant_catch", "catch", 0.4, replicates=20).value / mass,
            mse.tune(stock, flat, "level", 0.4, replicates=20).value / mass,
            mse.tune(stock, target, "t", 0.4, replicates=20).value / index,
            mse.ccamlr_limit(stock, "OM10", replicates=20, threshold=0.1).limit / mass,
        ]

    assert answers(mass, index) == pytest.approx(answers(1, 1), rel=1e-4)


@pytest.mark.parametrize(("mass", "index"), [(1e3, 1e-6), (1e-6, 1e6)])
def test_a_fit(tmp_path, mass, index):
    def fitted(mass, index):
        tables = simulate()
        tables["catch"] *= mass
        tables["index"] *= index
        path = write_stock(tmp_path, {"biology": {"mass_c": 1e-8 * mass}}, tables)
        om = mse.condition(path).stock["base"]
        return [om.k_sp[0] / mass, om.b_msy[0] / mass, om.harvest_rate_msy[0], om.cpue_sd[0]]

    assert fitted(mass, index) == pytest.approx(fitted(1, 1), rel=1e-6)


def test_small_masses_keep_four_digits():
    assert [write_tac(each) for each in (0.549, 78.143, 501.04)] == ["0.5490", "78.14", "501.0"]
    assert write_number(0.0005491, has_unit=True) == "0.0005491"
    assert [write_number(0.549), write_number(1234.5, has_unit=True)] == ["0.55", "1,234"]


def test_a_stock_leaves_the_units_of_shared_oms_alone():
    eggs = PEI.fishery.model_copy(update={"spawning_unit": "eggs", "mass_unit": "kg"})
    other = replace(PEI, fishery=eggs)
    assert other["OM01"].summary()["unit"].tolist() == ["eggs", "", "eggs", "kg"]
    assert PEI["OM01"].summary()["unit"].tolist() == ["t", "", "t", "t"]
    with pytest.raises(
        mse.InputError, match=r"spawning output in eggs, but this stock has .* in t"
    ):
        PEI.with_model(replace(other["OM01"], name="borrowed"))
