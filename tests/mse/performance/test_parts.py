"""Results by fleet, stock and area, mean F, and ICES's risks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hoki
import mse
from described import FIRST_YEAR, rich, simple, stock_of, with_past
from helpers import constant
from mse.performance.caveats import incidents
from mse.performance.objectives import assess

PARTS = ["usual", "catch_by_fleet", "spawning_biomass_by_area"]


@pytest.fixture(scope="module")
def stock():
    population = replace(rich(), areas=("north", "north", "south", "south"))
    return with_past(stock_of(population, 3)).with_fbar_ages(3, 7)


@pytest.fixture(scope="module")
def results(stock):
    return mse.evaluate(stock, {"a": constant(150)}, replicates=30, variables=PARTS)


def medians(results):
    return mse.statistics(results).query("om == 'pooled'").set_index("statistic")["median"]


def test_the_parts_add_up_to_the_whole(results):
    for whole, part in (
        ("catch", "fleet"),
        ("spawning_biomass", "stock"),
        ("spawning_biomass", "area"),
    ):
        np.testing.assert_allclose(results[f"{whole}_by_{part}"].sum(part), results[whole], 1e-10)
    north, first = (
        results["spawning_biomass_by_area"][..., 0],
        results["spawning_biomass_by_stock"],
    )
    np.testing.assert_allclose(north, first.sel(stock="1"))


def test_statistics_by_part_are_of_that_part(results):
    table, second = medians(results), results["depletion_by_stock"].sel(stock="2")[0, 0]
    assert table["final_depletion[2]"] == pytest.approx(second[:, -1].median())
    assert table["p_ever_below_limit[2]"] == pytest.approx((second < 0.2).any("year").mean())
    trawl = results["catch_by_fleet"].sel(fleet="trawl").mean("year").median()
    assert table["mean_catch_15[trawl]"] == pytest.approx(trawl)
    assert table["mean_f_bar"] == pytest.approx(results["f_bar"].mean("year").median())


def test_a_cube_that_is_cut_to_one_part_keeps_its_figures(results):
    table = medians(results.sel(stock="2", fleet=["trawl"]))
    for name in ("final_depletion[2]", "mean_catch_15[trawl]"):
        assert table[name] == medians(results)[name]
    assert table[[name for name in table.index if name.endswith("[1]")]].isna().all()


def test_an_export_has_a_column_for_each_part(results, tmp_path):
    table = pd.read_csv(mse.export(results, tmp_path / "all.csv"))
    expected = results["catch_by_fleet"].sel(fleet="line").to_numpy().ravel()
    np.testing.assert_allclose(table["catch_by_fleet[line]"], expected, 1e-9)


def test_oms_with_other_fleets_have_gaps_for_those_that_they_lack():
    other = replace(stock_of(simple(fleets=3))["described"], name="three")
    both = stock_of(simple(fleets=2)).with_model(other)
    results = mse.evaluate(both, {"a": constant(60)}, replicates=2, variables=["catch_by_fleet"])
    np.testing.assert_allclose(results["catch_by_fleet"][0, :, 0, 0], [[30, 30, np.nan], [20] * 3])


@pytest.mark.parametrize("fishing", ["continuous", "pulse"])
def test_fishing_at_the_mean_f_of_msy_settles_at_b_msy(fishing):
    stock = stock_of(simple(fishing=fishing, seasons=2)).with_fbar_ages(3, 7)
    model = stock["described"].with_reference_points()
    stock = replace(stock, operating_models={model.name: model})
    results = mse.evaluate(stock, {"a": {"rule": "true_fmsy"}}, deterministic=True, final_year=2300)
    table = medians(results)
    assert table["final_over_bmsy"] == pytest.approx(1, abs=1e-5)
    assert table["final_f_bar_over_fmsy"] == pytest.approx(1, abs=1e-5)


def test_ices_risks_are_the_mean_the_union_and_the_largest_of_the_yearly_ones(pei):
    limited = pei.with_target_and_limit(limit={"biomass": 9000})
    results = mse.evaluate(limited, {"a": constant(1100)}, operating_models=["OM01"])
    table, below = (
        medians(results),
        results["spawning_biomass"][0, 0].sel(year=slice(2019, None)) < 9000,
    )
    risks = below.mean(), below.any("year").mean(), below.mean("replicate").max()
    assert [table[f"ices_risk_{n}"] for n in (1, 2, 3)] == pytest.approx(list(map(float, risks)))
    assert 0 < table["ices_risk_1"] < table["ices_risk_3"] < table["ices_risk_2"]


def test_a_study_keeps_what_its_objectives_and_statistics_need(stock, tmp_path):
    mse.save_stock(stock, tmp_path)
    study = {
        "stock": str(tmp_path),
        "replicates": 5,
        "procedures": {"a": constant(150)},
        "objectives": [{"statistic": "mean_catch_15[trawl]", "at_least": 1}],
        "statistics": {"south": {"variable": "spawning_biomass_by_area[south]", "summary": "min"}},
    }
    results = mse.load_study(study).evaluate()
    assert assess(results)["met"].all() and medians(results)["south"] > 0
    with pytest.raises(mse.InputError, match=r"Did you mean 'catch_by_fleet\[trawl\]'"):
        mse.load_study(study | {"statistics": {"x": {"variable": "catch_by_fleet[trowl]"}}})
    tuning = mse.tune(
        stock, constant(100), "catch", 50, statistic="mean_catch_15[trawl]", replicates=9
    )
    assert tuning.achieved == pytest.approx(50, rel=0.02)


def test_a_weak_stock_cannot_hide_in_the_sum():
    population = rich(curves=("constant", "constant"))
    failing = replace(population.recruitment[1], multiplier=0.001)
    stock = stock_of(replace(population, recruitment=(population.recruitment[0], failing)), 3)
    stock = replace(stock, operating_models={"described": stock["described"]})
    results = mse.evaluate(stock, {"a": constant(400)}, replicates=9, final_year=FIRST_YEAR + 40)
    sentences = incidents(results, mse.statistics(results, errors=True))
    assert any("the stock 2 collapses under described" in each for each in sentences)


@pytest.mark.slow
def test_hoki_has_a_tac_for_each_fleet_and_an_objective_on_each_stock(tmp_path):
    results = mse.load_study(hoki.study(tmp_path)).evaluate()
    met = assess(results).pivot(index="procedure", columns="objective", values="met")
    assert met.loc["By stock"].all()
    assert met.loc["Moved east"].tolist() == [True, True, False]  # the sum would have hidden it
    own = results.sel(procedure="By stock", om="base", year=slice(2020))
    np.testing.assert_allclose(own["catch_by_fleet"], own["tac_by_fleet"], 1e-9)
    assert own["history_catch_by_fleet"][-1].to_numpy() == pytest.approx(
        [28_900, 7800, 11_100, 6200, 20_000, 76_000]  # in the configuration
    )
