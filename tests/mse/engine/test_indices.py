"""Observations by name, weighted trials and the sharing of the TAC, through the whole loop."""

from dataclasses import replace

import numpy as np
import pytest

import mse
from described import FIRST_YEAR, model_of, project, rich, simple, stock_of
from helpers import CMP40, assert_same_cube, constant, write
from mse.engine.random_numbers import Streams

SAMPLING = {
    "line": {"is_main": True},
    "survey": {"needs_fishing": False, "every": 3},
    "young": {"years": (2021, 2026)},
}


@pytest.fixture(scope="module")
def stock():
    return stock_of(rich(), draws=3, indices=SAMPLING)


def by_survey(data):
    return 0.4 * np.nanmean(data.indices["survey"][:, -3:], axis=1)


def run(stock, rule, **options):
    return mse.evaluate(stock, {"a": rule}, replicates=4, **options).isel(procedure=0)


def years_with(series):
    return series["year"][series.notnull().all("replicate")].to_numpy().tolist()


def test_each_index_is_in_the_cube_in_its_own_years(stock):
    cube = run(stock, constant(150)).isel(om=0)
    assert years_with(cube["index_survey"]) == [2022, 2025, 2028, 2031, 2034]
    assert years_with(cube["index_young"]) == [2021, 2026]
    direct = project(rich(), np.full(15, 150), Streams(1, 0, 4), draws=3)
    np.testing.assert_array_equal(cube["index_survey"][:, 2::3], direct["index_survey"][:, 2::3])


def test_a_survey_goes_on_in_a_closed_fishery(stock):
    cube = run(stock, constant(0)).isel(om=0)
    assert years_with(cube["index_survey"]) and not years_with(cube["cpue"])


def test_a_rule_reads_indices_by_name_and_advice_agrees(stock, tmp_path):
    cube = run(stock, by_survey).isel(om=0, replicate=1)
    assert cube["tac"].sel(year=2026) == pytest.approx(0.4 * cube["index_survey"].sel(year=2025))
    assert_same_cube(run(stock, by_survey, variables=["tac"]), run(stock, by_survey))
    table = cube[["tac", "index_survey"]].sel(year=slice(2025)).to_dataframe()
    text = table[["tac", "index_survey"]].rename(columns={"index_survey": "survey"}).to_csv()
    advice = mse.advise(stock, by_survey, write(tmp_path / "data.csv", text))
    assert advice.tac == pytest.approx(float(cube["tac"].sel(year=2026)))


def test_the_main_index_has_two_names_and_an_unknown_one_is_refused(stock):
    cubes = (
        run(stock, rule)
        for rule in (lambda d: d.cpue[:, -1] + 1, lambda d: d.indices["line"][:, -1] + 1)
    )
    assert_same_cube(*cubes)
    with pytest.raises(mse.ProcedureFailed, match="Did you mean 'survey'"):
        run(stock, lambda data: data.indices["surve"][:, -1])


def test_a_trial_changes_the_indices_that_it_names(stock):
    stock = stock.with_trial("main", "described", catchability_multiplier=2)
    changes = {"catchability_multiplier": 2, "missing_years": [2025]}
    stock = stock.with_trial("named", "described", indices=["survey"], **changes)
    cube = run(stock, constant(150))
    ratios = {
        name: (cube[name] / cube[name].sel(om="described")).mean(["replicate", "year"])
        for name in ("cpue", "index_survey", "index_young")
    }
    assert [each.to_numpy().tolist() for each in ratios.values()] == [
        [1, 2, 1],
        [1, 1, 2],
        [1, 1, 1],
    ]
    assert 2025 in years_with(cube["cpue"].sel(om="named"))
    assert 2025 not in years_with(cube["index_survey"].sel(om="named"))
    with pytest.raises(mse.InputError, match="Did you mean 'survey'"):
        stock.with_trial("x", "described", indices=["surve"], cpue_sd=1)


@pytest.mark.parametrize(
    "changes",
    [
        {"illegal_catch": 80},
        {"depredation": 1.6},
        {"catch_multiplier": 1.3},
        {"natural_mortality": 0.3},
        {"selectivity_shift": -1.5},
        {"recruitment_multiplier": 0.3},
    ],
)
def test_harmful_trials_harm_a_stock_with_every_feature(stock, changes):
    cube = run(stock.with_trial("trial", "described", from_year=2025, **changes), constant(150))
    base, trial = cube["spawning_biomass"]
    np.testing.assert_allclose(trial.sel(year=slice(2024)), base.sel(year=slice(2024)), rtol=1e-12)
    assert (trial.sel(year=2034) < base.sel(year=2034)).all()


def test_a_trials_illegal_catch_is_all_removed_where_no_fleet_is_illegal():
    stock = stock_of(simple(seasons=3, fleets=2, fishing="continuous"))
    cube = run(stock.with_trial("trial", "described", illegal_catch=30), constant(100))
    np.testing.assert_allclose(cube["removals"].sel(om="trial"), 130)
    np.testing.assert_allclose(cube["catch"], 100)


def test_recaptures_by_release_are_in_the_cube_on_request(pei):
    names = ["tag_recaptures", "recaptures_by_release"]
    cube = run(pei, CMP40, operating_models=["OM01"], variables=names).sel(year=slice(2020, None))
    parts = [cube[name] for name in cube if name.startswith("recaptures_from_")]
    np.testing.assert_array_equal(sum(parts), cube["tag_recaptures"])
    assert not cube["recaptures_from_2030"].sel(year=slice(2030)).any()
    assert cube["recaptures_from_2030"].any() and cube["recaptures_from_2017"].any()


def test_a_trial_with_a_weight_joins_the_pool(pei):
    stock = pei.with_trial("poor", "OM01", weight=1e9, recruitment_multiplier=0.3)
    cube = mse.evaluate(stock, {"a": CMP40}, operating_models=["OM01", "poor"], replicates=21)
    medians = mse.statistics(cube).query("statistic == 'final_depletion'").set_index("om")["median"]
    assert medians["pooled"] == pytest.approx(medians["poor"], rel=0.05)
    assert medians["poor"] < 0.9 * medians["OM01"]


def test_the_tac_is_shared_among_fleets_and_seasons_as_set():
    stock = stock_of(simple(seasons=2, fleets=2)).with_tac(split={"fleet 1": 1}, seasons=[0, 1])
    late = run(stock, constant(300), deterministic=True)["spawning_biomass"].sel(
        year=FIRST_YEAR + 1
    )
    assert [gear.tac_share.item() for gear in stock["described"].population.gears] == [0, 0, 0, 1]
    # Half a year of M later, the same catch is a larger share of the stock.
    same = project(simple(), [300 * np.exp(0.1), 0])["spawning_biomass"][0, 1]
    assert late.item() == pytest.approx(same, rel=1e-10)


def test_a_tac_on_dead_mass_counts_what_whales_take(pei):
    cube = run(pei.with_tac(limits="dead_mass"), constant(525), operating_models=["OM01"])
    np.testing.assert_allclose(cube["removals"].sel(year=2030), 525)
    np.testing.assert_allclose(cube["catch"].sel(year=2030), 500)


def in_pei(name="survey", **changes):
    """Two fleets in two seasons that kill half as much again as they land, and a second index."""
    population = simple(seasons=2, fleets=2, gear={"retention": 0.5, "discard_mortality": 0.5})
    *start, watch = population.steps[:3]
    return replace(
        population,
        first_year=2018,
        steps=[*start, watch, replace(watch, index=name), *population.steps[3:]],
        indices=[*population.indices, replace(population.indices[0], name=name, is_main=False)],
        **changes,
    )


def test_real_landings_stay_landings_when_the_tac_counts_dead_fish(pei):
    stock = pei.with_model(model_of(in_pei(tac_limits="dead_mass")))
    cube = run(stock, constant(90), operating_models=["described"]).sel(year=[2018, 2022])
    np.testing.assert_allclose(cube["catch"][0], [[342, 60]] * 4)
    np.testing.assert_allclose(cube["removals"][0], [[513, 90]] * 4)


def test_rules_see_the_index_of_an_added_om(pei):
    stock = pei.with_model(model_of(in_pei()))
    cube = run(stock, lambda data: data.indices["survey"][:, -1], operating_models=["described"])
    np.testing.assert_array_equal(cube["tac"].sel(year=2025), cube["index_survey"].sel(year=2024))
    for taken in ("longline", "trotline"):
        with pytest.raises(mse.InputError, match=f"'{taken}' is another one"):
            pei.with_model(model_of(in_pei(taken)))


def test_a_studys_tac_table_reaches_its_own_oms_and_spares_those_not_run(tmp_path, monkeypatch):
    code = "import mse\ndef om(name): return mse.load_stock('saved')[name]"
    monkeypatch.chdir(write(tmp_path / "own.py", code).parent)
    pei = mse.load_stock("pei")
    mse.save_stock(
        replace(pei, operating_models={}).with_model(model_of(in_pei(), name="X")), "saved"
    )
    study = {
        "stock": "pei",
        "operating_models": ["X"],
        "models": {"X": {"model": "own.py:om"}},
        "procedures": {"a": constant(50)},
        "tac": {"split": {"fleet 0": 1}, "seasons": [0.25, 0.75]},
    }
    gears = mse.load_study(study).stock["X"].population.gears
    assert [gear.tac_share.item() for gear in gears] == [0.25, 0, 0.75, 0]
    with pytest.raises(mse.InputError, match="tac: OM01: unknown legal fleet"):
        mse.load_study(study | {"operating_models": ["OM01"]})
