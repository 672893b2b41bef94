import numpy as np
import pytest

import mse
from helpers import ROOT, write
from imports import history_of, projected

TEMPLATE = (ROOT / "mse/starter/life_history.toml").read_text(encoding="utf-8")
ONE_DRAW = """[life_history]
depletion = 0.4\nnatural_mortality = 0.2\nsteepness = 0.7\nlinf = 100\nk = 0.2\nmass_c = 1e-8
maturity_a50 = 4\nselectivity_a50 = 3\nindex_sd = 0.2\nmax_age = 20
"""
CATCHES = np.interp(range(30), [0, 20, 29], [100, 900, 500])
CATCH_FILE = "year,catch\n" + "".join(f"{1996 + n},{catch}\n" for n, catch in enumerate(CATCHES))


def sketch(folder, text):
    write(folder / "catch.csv", CATCH_FILE)
    return mse.import_stock(write(folder / "stock.toml", text))


def plain_depletion(k_sp, catches):
    """ONE_DRAW, with F found by bisection."""
    ages = np.arange(21)
    mature, selected = (1 / (1 + 19.0 ** (a50 - ages)) for a50 in (4, 3))
    at_start, midway = (1e-8 * (100 * (1 - np.exp(-0.2 * (ages + t)))) ** 3 for t in (0, 0.5))
    n = np.exp(-0.2 * ages) / np.where(ages == 20, 1 - np.exp(-0.2), 1)
    n *= (r0 := k_sp / (n @ (mature * at_start)))
    for catch in catches:
        yield (b := n @ (mature * at_start) / k_sp)
        n[0], low, high = r0 * 2.8 * b / (0.3 + 2.5 * b), 0, 4
        for _ in range(50):
            z = 0.2 + (f := (low + high) / 2) * selected
            low, high = (
                (f, high)
                if (f * selected / z * (1 - np.exp(-z)) * n) @ midway < catch
                else (low, f)
            )
        n = n * np.exp(-z)
        n = np.array([0, *n[:-2], n[-2] + n[-1]])


def test_catches_bring_the_stock_to_its_depletion_by_a_plain_route(tmp_path):
    imported = sketch(tmp_path, ONE_DRAW + "catch = 'catch.csv'")
    k_sp = imported.stock["base"].k_sp[0]
    plain = list(plain_depletion(k_sp, [*CATCHES, 400, 400]))
    assert plain[29] == pytest.approx(0.4, abs=1e-7)
    ours = [*history_of(imported)[0], *projected(imported, [400, 400])["spawning_biomass"]]
    np.testing.assert_allclose(np.divide(ours, k_sp), plain, rtol=1e-7)


def test_without_catches_the_stock_is_steady_at_its_recent_catch(tmp_path):
    imported = sketch(tmp_path, ONE_DRAW + "recent_catch = 700\nlast_year = 2020")
    assert list(plain_depletion(imported.stock["base"].k_sp[0], [700] * 400))[-1] == pytest.approx(
        0.4, abs=1e-6
    )
    np.testing.assert_allclose(projected(imported, [700] * 5)["cpue"], 1)


def test_draws_cover_their_ranges_and_results_say_that_they_are_assumed(tmp_path):
    stock = sketch(tmp_path, TEMPLATE).stock
    om = stock["base"]
    depletion = np.sort(om.history.spawning_biomass[:, -1] / om.k_sp)
    np.testing.assert_allclose(depletion, np.linspace(0.3, 0.6, 200), atol=0.001)
    assert abs(np.corrcoef(om.steepness, om.natural_mortality)[0, 1]) < 0.2
    assert (om.cpue_sd.min(), om.cpue_sd.max()) == pytest.approx((0.15, 0.3), abs=0.001)
    results = mse.evaluate(stock, {"slope": {"rule": "cpue_slope"}}, replicates=2)
    assert "assumed, not estimated" in results.attrs["caveats"]


def test_advice_never_rests_on_the_assumed_past(tmp_path):
    stock = sketch(tmp_path, ONE_DRAW + "recent_catch = 700\nlast_year = 2020").stock
    rule = mse.Procedure("cpue_slope")
    with pytest.raises(mse.InputError, match="cpue"):
        mse.advise(stock, rule, write(tmp_path / "data.csv", "year,cpue,tac\n2021,0.5,700\n"))
    rows = "".join(f"{year},0.8,700\n" for year in range(2016, 2022))
    assert (
        mse.advise(stock, rule, write(tmp_path / "data.csv", "year,cpue,tac\n" + rows)).tac == 700
    )


def test_draws_that_cannot_reach_their_depletion_are_counted(tmp_path):
    late = (
        ONE_DRAW.replace("selectivity_a50 = 3", "selectivity_a50 = [6, 10]")
        + "recent_catch = 1\nlast_year = 2020\n"
    )
    with pytest.warns(mse.Notice, match=r"\d+ of 200 draws are left out"):
        om = sketch(tmp_path, late).stock["base"]
    np.testing.assert_allclose(om.history.spawning_biomass[:, -1] / om.k_sp, 0.4, rtol=1e-5)
    with pytest.raises(mse.InputError, match="only 0 of 200 draws can reach their depletion"):
        sketch(tmp_path, late.replace("[6, 10]", "[15, 18]"))
