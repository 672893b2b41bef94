"""Process error, against closed forms."""

import numpy as np
import pytest

import mse
from described import FIRST_YEAR, K_SP, SPAWNING, rich, simple, stock_of, unfished, with_past
from helpers import constant

REPLICATES = 20_000


def calm(sigma=0.0, **rows):
    """Its recruits are 1,000 times their deviation, whatever its spawners."""
    return with_past(stock_of(simple(curve={"sigma": sigma, "curve": "constant"})), **rows)


def run(stock, variable, years=2, catch=0, replicates=REPLICATES, **options):
    options |= {"variables": [variable], "final_year": FIRST_YEAR + years - 1}
    results = mse.evaluate(stock, {"a": constant(catch)}, replicates=replicates, **options)
    return results[variable].to_numpy()[0, -1]


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_random_survival_has_the_mean_and_variance_of_a_sum_of_lognormals(correlation):
    stock = calm().with_process_error(survival_sd=0.2, survival_correlation=correlation)
    biomass, by_age = run(stock, "spawning_biomass")[:, 1], 1000 * unfished() * SPAWNING
    covariance = np.expm1(0.2**2 * np.where(np.eye(len(by_age)), 1, correlation))
    assert biomass.mean() == pytest.approx(K_SP, rel=0.004)
    assert biomass.var() == pytest.approx(by_age @ covariance @ by_age, rel=0.04)


def test_without_the_correction_the_curve_gives_the_median():
    recruits = run(calm(0.6).with_process_error(recruitment_bias_correction=False), "recruitment")
    np.testing.assert_allclose(recruits, run(calm(0.6), "recruitment") * np.exp(0.6**2 / 2))
    assert np.median(recruits) == pytest.approx(1000, rel=0.01)


def test_resampled_year_classes_are_the_pasts_own_with_equal_chances():
    stock = calm(0.6).with_process_error(resample_recruitment=[2018, 2019])
    values, counts = np.unique(run(stock, "recruitment"), return_counts=True)
    np.testing.assert_allclose(values, [1250, 2000])
    np.testing.assert_allclose(counts / counts.sum(), 0.5, atol=0.01)
    np.testing.assert_allclose(run(stock, "recruitment", replicates=1, deterministic=True), 1625)


def test_regimes_are_a_markov_chain():
    stock = calm().with_process_error(recruitment_regimes=[1, 0.4], regime_years=5)
    is_low = run(stock, "recruitment", 12) < 700
    np.testing.assert_allclose(is_low.mean(axis=0), (1 - 0.6 ** np.arange(12)) / 2, atol=0.012)
    assert np.diff(is_low).mean() == pytest.approx(1 / 5, abs=0.004)


def by_year(values):
    return np.array([1, 2, 3.0]).reshape(1, 3, 1, 1) / 3


def test_a_past_years_biology_comes_again_as_a_whole():
    stock = calm(output=by_year, worth=by_year).with_process_error(resample_biology=[2017, 2019])
    biomass = run(stock, "spawning_biomass", 4)
    values, counts = np.unique((3 * biomass / K_SP).round(9), return_counts=True)
    np.testing.assert_array_equal(values, [1, 2, 3])
    np.testing.assert_allclose(counts / counts.sum(), 1 / 3, atol=0.006)
    assert abs(np.corrcoef(biomass[:, 0], biomass[:, 1])[0, 1]) < 0.02


def test_a_past_years_selectivity_comes_again_apart_from_its_biology():
    errors = {"resample_selectivity": [2017, 2019], "resample_biology": [2017, 2019]}
    stock = calm(selectivity=by_year, output=by_year).with_process_error(**errors)
    exploitable, spawning = (run(stock, name, 1) for name in ("exploitable_biomass", "depletion"))
    usual = run(calm(), "exploitable_biomass", 1, replicates=1).item()
    np.testing.assert_array_equal(np.unique((3 * exploitable / usual).round(9)), [1, 2, 3])
    assert abs(np.corrcoef(exploitable[:, 0], spawning[:, 0])[0, 1]) < 0.02


def test_caveats_say_how_far_resampling_moves_the_mean():
    errors = {"resample_biology": [2017, 2019], "resample_recruitment": [2018, 2019]}
    stock = calm(output=by_year).with_process_error(**errors)
    caveats = mse.evaluate(stock, {"a": constant(0)}, replicates=1).attrs["caveats"]
    assert "average 1.62 times" in caveats and "spawning output by -33%" in caveats


def test_a_trial_replaces_the_studys_error_in_its_own_years():
    stock = calm().with_process_error(recruitment_regimes=[1, 1], regime_years=2)
    stock = stock.with_trial("t", "described", resample_recruitment=[2019, 2019], from_year=2021)
    np.testing.assert_allclose(run(stock, "recruitment", replicates=3), [[1000, 2000]] * 3)


def test_replicates_take_the_draws_in_turn_across_blocks():
    stock = stock_of(rich(), 3).with_draws_in_turn()
    results = mse.evaluate(
        stock, {"a": constant(0)}, replicates=13_000, variables=["depletion"], final_year=2020
    )
    np.testing.assert_array_equal(
        results["replicate_k_sp"][0], np.resize(stock["described"].k_sp, 13_000)
    )
    k_sp = (
        results["depletion"][0, 0, -9:, 0] ** -1
        * run(stock, "spawning_biomass", 1, 0, 13_000)[-9:, 0]
    )
    np.testing.assert_allclose(k_sp, results["replicate_k_sp"][0, -9:])


@pytest.mark.parametrize(
    ("stock", "errors", "message"),
    [
        (
            calm,
            {"resample_biology": [1990, 2019]},
            "resample_biology: give years from 2017 to 2019",
        ),
        (calm, {"survival_correlation": 0.5}, "does nothing without survival_sd"),
        (calm, {"regime_years": 5}, "give both"),
        (lambda: stock_of(simple()), {"resample_recruitment": [2018, 2019]}, "its fitted past"),
        (lambda: mse.load_stock("falklands"), {"survival_sd": 0.1}, "it has no ages"),
    ],
)
def test_an_error_that_cannot_apply_is_refused(stock, errors, message):
    with pytest.raises(mse.InputError, match=message):
        run(stock().with_process_error(**errors), "catch", replicates=1)
