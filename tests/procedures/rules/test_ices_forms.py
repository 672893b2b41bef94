"""ICES's MSY rule with its forecast at age, and the rfb rule with a sample of lengths."""

from dataclasses import replace

import numpy as np
import pytest

import mse
from described import AGES, FIRST_YEAR, K_SP, MASS, logistic, simple, stock_of, unfished, with_past
from helpers import write
from mse.performance.caveats import caveats
from operating_models.interface import History
from procedures.rules.ices_msy import _forecast

MSY = {"rule": "ices_msy", "f_msy": 0.25, "b_trigger": 0.01 * K_SP}


def assessed(population=None, **error):
    """Its past is three unfished years, and its recruits never vary."""
    steady = {"curve": "constant", "sigma": 0}
    stock = with_past(stock_of(population or simple(fishing="continuous", curve=steady)), rate=0)
    model = stock["described"]
    history = History(
        model.history.years, model.history.spawning_biomass, {"recruitment": np.full(3, 1000.0)}
    )
    stock = replace(stock, operating_models={model.name: replace(model, history=history)})
    stock = stock._with_fishery(observed=stock.fishery.observed | {"tac": {FIRST_YEAR - 1: 0.0}})
    return stock.with_fbar_ages(3, 7).with_assessment(**{"sd": 0} | error)


def run(stock, replicates=2, variables=("usual",), **settings):
    results = mse.evaluate(stock, {"a": MSY | settings}, replicates=replicates, variables=variables)
    return results.isel(procedure=0, om=0)


@pytest.mark.parametrize("data_lag", [1, 2])
def test_with_no_error_it_realises_the_f_that_it_asks_for(data_lag):
    results = run(assessed(), data_lag=data_lag)
    np.testing.assert_allclose(results["f_bar"], 0.25, 1e-8)
    assert not results["fallbacks"]


def test_below_the_trigger_f_follows_the_spawners_of_the_year_of_advice():
    results = run(assessed(), b_trigger=1.2 * K_SP)
    np.testing.assert_allclose(results["f_bar"], 0.25 * results["depletion"] / 1.2, 1e-8)


def test_below_b_lim_f_is_no_more_than_rebuilds_the_stock_in_a_year():
    results = run(assessed(), f_msy=0.8, b_lim=0.5 * K_SP).isel(replicate=0)
    depletion, f = results["depletion"].to_numpy(), results["f_bar"].to_numpy()
    is_low = depletion[:-1] < 0.5 - 1e-9
    rebuilt = np.isclose(depletion[1:], 0.5, 1e-8) | ((f[:-1] == 0) & (depletion[1:] < 0.5))
    assert is_low.any() and rebuilt[is_low].all()


def test_a_biased_estimate_gives_as_biased_a_first_tac():
    f = 0.25 * logistic(3) / logistic(3)[3:8].mean()
    catch = (1000 * unfished() * MASS * f / (f + 0.2) * (1 - np.exp(-f - 0.2))).sum()
    assert run(assessed(bias=1.3))["tac"][0, 0] == pytest.approx(1.3 * catch, rel=1e-9)


def test_the_forecasts_recruits_are_a_geometric_mean_of_the_last_estimates():
    noted = []

    def spy(data):
        tac = mse.Procedure("ices_msy", f_msy=0.2, b_trigger=1, recruitment_years=3)(data)
        noted.append((_forecast(data, 3)[1], data.recruitment_estimate[:, -3:].prod(axis=1)))
        return tac

    tacs = mse.evaluate(assessed(sd=0.3), {"a": spy}, data_lag=2, replicates=2)["tac"][0, 0]
    np.testing.assert_allclose(noted[5][0] ** 3, noted[5][1])
    assert not np.allclose(tacs, run(assessed(sd=0.3), f_msy=0.2, b_trigger=1)["tac"], 1e-6)


def test_advice_from_numbers_at_age_is_the_loops(tmp_path):
    stock, names = assessed(sd=0.2), ["tac", "numbers_estimate", "recruitment_estimate"]
    loop = run(stock, variables=names, recruitment_years=2).isel(replicate=1)
    survivors, recruits = (
        loop["numbers_estimate"].to_numpy(),
        loop["recruitment_estimate"].to_numpy(),
    )
    rows = [[FIRST_YEAR + n, recruits[n], *survivors[n - 1, 1:]] for n in (1, 2, 3)]
    text = "\n".join(",".join(map(str, row)) for row in [["year", *AGES], *rows])
    loop["tac"][:4].to_pandas().to_csv(tmp_path / "tac.csv")
    rule = MSY | {"recruitment_years": 2}
    advice = mse.advise(stock, rule, tmp_path / "tac.csv", numbers=write(tmp_path / "n.csv", text))
    assert advice.tac == pytest.approx(loop["tac"][4].item(), rel=1e-9)
    with pytest.raises(mse.InputError, match="--numbers FILE"):
        mse.advise(stock, rule, tmp_path / "tac.csv")
    first = write(tmp_path / "first.csv", "year,tac\n2020,100\n")  # its estimate is of a past year
    with pytest.raises(mse.InputError, match="--numbers FILE"):
        mse.advise(stock, rule, first)
    thousands = "\n".join(",".join(map(str, [r[0], *np.divide(r[1:], 1e3)])) for r in rows)
    thousands = write(tmp_path / "k.csv", text.partition("\n")[0] + "\n" + thousands)
    with pytest.raises(mse.InputError, match="not in thousands"):
        mse.advise(stock, rule, tmp_path / "tac.csv", numbers=thousands)


def test_only_the_short_form_is_said_not_to_be_icess():
    for settings, is_ours in (({}, False), ({"natural_mortality": 0.2}, True)):
        assert (
            any("not ICES's own" in each for each in caveats(run(assessed(), **settings)))
            == is_ours
        )


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"fbar_ages": None}, {}, "give fbar_ages"),
        ({"assessment": None}, {}, r"declare its error: \[assessment\]"),
        ({}, {"biomass_ratio": 2}, "only the short form"),
        ({}, {"natural_mortality": 0.2, "b_lim": 5}, "only the forecast"),
    ],
)
def test_what_the_forecast_lacks_is_named(change, settings, message):
    with pytest.raises(mse.InputError, match=message):
        run(assessed()._with_fishery(**change), **settings)


def test_rfb_takes_the_mean_length_above_lc_from_either_kind_of_sample():
    lengths, design = 22.5 + 5 * AGES, {"fleet": "fleet 0", "by": "length", "length_cv": 0}
    design["simulate_past"] = 2017, 2019
    stock = with_past(stock_of(simple(gear={"length": lengths})), rate=1e-9)
    stock = stock.with_sample(
        "counts", **design, size=50, bins={"first": 20, "last": 75, "width": 5}
    )
    stock = stock.with_sample("mean", **design, mean_above=40, sd=0.1)
    rfb = {"rule": "ices_rfb", "lc": 40, "linf": 90, "k": 0.1, "trigger_ratio": 1}
    rules = {name: rfb | {"sample": name} for name in ("counts", "mean")}
    results = mse.evaluate(stock, rules, deterministic=True)
    mean = np.average(lengths[4:], weights=(logistic(3) * unfished())[4:])
    np.testing.assert_allclose(results["tac"][:, 0, 0, 0], 100 * 0.95 * mean / 52.5, 1e-7)
    assert not any("ICES" in each for each in caveats(results))
    with pytest.raises(mse.ProcedureFailed, match="is the mean above 40, not 45"):
        mse.evaluate(stock, {"a": rules["mean"] | {"lc": 45}}, deterministic=True)
