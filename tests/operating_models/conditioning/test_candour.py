"""A fit gives one answer for one stock, and says what it cannot do or does not know."""

import numpy as np
import pandas as pd
import pytest

import mse
from helpers import constant, run_mse, write
from operating_models.conditioning.build import prepare
from operating_models.storage.conditioned import failed_peels
from small_stock import simulate, write_stock

CMSY = {"model": "cmsy", "catch": "catch.csv", "r": "medium", "catch_columns": ["trawl", "seine"]}


def caveats(conditioning):
    results = mse.evaluate(conditioning.stock, {"a": constant(0)}, replicates=1)
    return results.attrs["caveats"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"selectivity": {"old": {"a50": 400}}}, "selectivity.old: .* next to nothing"),
        ({"fleets": {"Trawl": {"like": "trawl"}}}, "'Trawl' is named for a catch and also"),
        ({"grid": {"x": {"a": {}, "a_b": {}}, "y": {"b_c": {}, "c": {}}}}, "both be named 'a_b_c'"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(mse.InputError, match=message):
        prepare(write_stock(tmp_path, changes))


def test_fishing_pressure_does_not_depend_on_the_index_that_rules_see(tmp_path):
    oms = [
        mse.condition(write_stock(tmp_path, {"projection": {"index": index}})).stock
        for index in ("trawl", "seine")
    ]
    extra = {
        "f": lambda run: run.f_over_fmsy[:, -1],
        "past": lambda run: run.at("f_over_fmsy", 2010),
    }
    cubes = [mse.evaluate(stock, {"a": constant(1200)}, replicates=50) for stock in oms]
    one, other = (mse.statistics(cube, extra).query("statistic in @extra") for cube in cubes)
    pd.testing.assert_frame_equal(one, other, rtol=1e-9)


def test_past_and_future_mean_length_are_of_the_same_fleets(pei):
    history = pei["OM01"].history
    fished = history.years[np.isfinite(history.series["mean_length"])]
    assert fished.tolist() == list(range(2008, 2018)), "the years of the trotline"


@pytest.mark.slow
def test_an_index_and_lengths_of_one_name_keep_their_own_sigmas(tmp_path):
    ages = {"file": "ages.csv", "fleet": "trawl", "by": "age", "likelihood": "punt_kennedy"}
    fit = mse.condition(write_stock(tmp_path, {"compositions": {"trawl": ages}}))
    estimates = fit.estimates().set_index("quantity")["estimate"]
    assert estimates["sigma_trawl"] == fit.stock["base"].cpue_sd[0]
    assert estimates["sigma_composition_trawl"] != estimates["sigma_trawl"]


@pytest.mark.slow
def test_intervals_stay_within_bounds_and_a_bound_that_binds_is_named(tmp_path):
    def steepness(**bounds):
        fit = mse.condition(
            write_stock(tmp_path, {"biology": {"steepness": {"start": 0.5, **bounds}}})
        )
        return fit, fit.estimates().set_index("quantity").loc["biology.steepness"]

    free = steepness()[1]
    upper = (free["estimate"] + free["upper"]) / 2
    assert steepness(upper=upper)[1]["upper"] == upper
    fit, held = steepness(upper=0.55)
    assert held["estimate"] == 0.55 and np.isnan(held["upper"])
    assert "on the bound of biology.steepness" in caveats(fit)


def test_mohns_rho_counts_the_peels_that_it_leaves_out():
    peels = pd.DataFrame({"last_year": [2020, 2019, 2018], "converged": [True, False, True]})
    assert "leaves out 1 of 2" in next(failed_peels(peels))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, "One best estimate"),
        ({"recruitment": {"sigma": 0}}, "Recruitment sigma is 0"),
        ({"recruitment": {"years": [2002, 2020]}}, "youngest year classes count as known"),
        ({"indices": {"trawl": {"omit_years": list(range(2002, 2018))}}}, "from only 4 years"),
    ],
)
def test_uncertainty_that_is_left_out_is_named(tmp_path, changes, said):
    assert said in caveats(mse.condition(write_stock(tmp_path, changes)))


@pytest.mark.slow
def test_an_absurd_fit_warns(tmp_path):
    tables = simulate()
    tables["index"] *= np.geomspace(1, 12, 20)[:, None]
    recruitment = {"sigma": 1, "years": [2002, 2019]}
    changes = {"recruitment": recruitment, "biology": {"k_sp": 14_000}}
    said = caveats(mse.condition(write_stock(tmp_path, changes, tables)))
    assert "far above the unfished level" in said
    assert "times R0" in said


@pytest.mark.slow
def test_jabba_converges_when_the_last_year_was_closed(tmp_path):
    tables = simulate()
    tables["catch"].loc[2020] = 0
    jabba = {"model": "jabba", "shape": "schaefer", "k": {"median": 15_000, "cv": 0.5}}
    jabba |= {"indices": {"trawl": {"file": "index.csv"}}, "posterior": {"draws": 1000}}
    assert not mse.condition(write_stock(tmp_path, jabba, tables, CMSY)).faults()


@pytest.mark.slow
def test_no_cmsy_draw_starts_dead(tmp_path):
    fit = mse.condition(write_stock(tmp_path, {"final_depletion": [0.01, 0.3]}, base=CMSY))
    depletion = mse.evaluate(fit.stock, {"a": constant(0)}, replicates=2000)["depletion"][0, 0]
    assert depletion[:, 0].min() >= 0.01
    assert "draws would collapse" in caveats(fit)


def test_cmsys_own_layout_is_read(tmp_path):
    catch = simulate()["catch"]["trawl"].loc[2003:2018]
    rows = ["Stock,yr,ct,bt,,", "A,2002,NA,NA,,see note", "A,2019,NA,1", "B,2005,1,NA"]
    write(tmp_path / "all.csv", "\n".join(rows + [f"A,{y},{c},NA" for y, c in catch.items()]))
    settings = {
        "catch": "all.csv#Stock=A",
        "catch_columns": None,
        "first_year": 2003,
        "last_year": 2018,
    }
    with pytest.warns(mse.Notice, match="these columns were not used: bt"):
        prepared = prepare(write_stock(tmp_path, settings, base=CMSY))
    assert prepared.fishery.real("catch") == catch.to_dict()


@pytest.mark.slow
def test_fitting_one_om_keeps_the_others_while_they_are_current(tmp_path):
    oms = {"A": {}, "B": {"biology": {"steepness": 0.6}}}
    path, out = write_stock(tmp_path, {"operating_models": oms}), tmp_path / "conditioned"
    assert "One best estimate" in run_mse("condition", path, "--om", "A").stdout
    first = pd.read_csv(out / "estimates.csv")
    run_mse("condition", path, "--om", "B", "--no-report")
    assert list(mse.load_stock(out).operating_models) == ["A", "B"]
    pd.testing.assert_frame_equal(pd.read_csv(out / "estimates.csv").query("om == 'A'"), first)
    assert list(out.glob("set-aside-*/report.html"))

    write_stock(tmp_path, {"operating_models": oms, "biology": {"natural_mortality": 0.25}})
    assert "no longer matches" in run_mse("condition", path, "--om", "B", "--no-report").stderr
    assert list(mse.load_stock(out).operating_models) == ["B"]
    assert list(mse.load_stock(next(out.glob("set-aside-*/A.nc")).parent).operating_models) == [
        "A",
        "B",
    ]
