"""What a stock file says about the years after the fit takes effect in them."""

import numpy as np
import pytest

import mse
from helpers import constant
from small_stock import simulate, write_stock

FIXED = {
    "biology": {"k_sp": {"start": 10_000, "estimate": False}},
    "indices": {"seine": {"weight": 2}},
}
FIXED["biology"]["natural_mortality"] = {"start": 0.3, "lower": 0.3 - 1e-9, "upper": 0.3 + 1e-9}


def calm(stock, catch=500):
    results = mse.evaluate(
        stock, {"a": constant(catch)}, deterministic=True, allow_unconverged=True
    )
    return results.isel(procedure=0, om=0, replicate=0)


@pytest.mark.parametrize("illegal", [False, True])
def test_later_catches_are_taken_by_their_own_fleets(tmp_path, illegal):
    """With the parameters fixed, projecting the last years must equal fitting them."""
    tables, changes = simulate(), FIXED | {"fleets": {"seine": {"illegal": illegal}}}
    tables["catch"].loc[2018:2019, "seine"] = 400
    whole = mse.condition(write_stock(tmp_path, changes, tables)).stock["base"].history
    short = calm(mse.condition(write_stock(tmp_path, changes | {"last_year": 2016}, tables)).stock)
    years = short.sel(year=slice(2017, 2020))
    np.testing.assert_allclose(years["spawning_biomass"], whole.spawning_biomass[0, -4:], rtol=1e-6)
    np.testing.assert_allclose(years["removals"], tables["catch"].loc[2017:].sum(axis=1))
    np.testing.assert_allclose(
        years["removals"] - years["catch"], np.array([0, 400, 400, 0]) * illegal, atol=1e-9
    )


def test_dated_depredation_and_selectivity_start_in_their_years(tmp_path):
    dated = {
        "depredation": {2020: 1, 2029: 1, 2030: 1.5},
        "selectivity": {2001: "old", 2025: "young"},
    }
    stock = mse.condition(write_stock(tmp_path, {"fleets": {"trawl": dated}})).stock
    run = calm(stock, 20)
    np.testing.assert_allclose(run["removals"], np.where(run["year"] < 2030, 20, 30))
    # From 2025 the trawl has the seine's selectivity, so their indices move together.
    ratio = (run["cpue"] * run["removals"] / run["index_seine"]).to_series()
    assert ratio.loc[2025:].std() < 1e-9 * ratio.mean() < ratio.loc[:2024].std()
    assert ratio[2024] != pytest.approx(ratio[2025], rel=0.1)


def test_fixed_catches_count_in_msy(tmp_path):
    def om(catch):
        changes = {"projection": {"catch_split": {"trawl": 1}, "fixed_catch": {"seine": catch}}}
        return mse.condition(write_stock(tmp_path, changes)).stock["base"]

    assert om(400).harvest_rate_msy < 0.9 * om(0).harvest_rate_msy
