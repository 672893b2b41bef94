"""Recovery of known truths, even under heavy fishing, and the worked example."""

import filecmp

import numpy as np
import pandas as pd
import pytest

import catch_at_age_fits
import mse
import recovery
import simulated_stocks
from helpers import constant, run_mse, write

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("simulate", "count"),
    [
        pytest.param(simulated_stocks.toothfish, 12, marks=pytest.mark.thorough),
        pytest.param(simulated_stocks.surveyed, 30, marks=pytest.mark.thorough),
        pytest.param(simulated_stocks.depleted, 30, marks=pytest.mark.thorough),
    ],
)
def test_k_and_depletion_are_recovered(simulate, count):
    fits = recovery.trials(simulate, range(1, count + 1))
    assert fits["converged"].all()
    assert fits.groupby("quantity")["error"].median().abs().max() < 0.05
    assert fits["covered"].mean() >= 0.8  # the intervals claim 95%, but these are few


def test_the_shipped_example_is_what_the_simulator_makes(tmp_path):
    simulated_stocks.toothfish(tmp_path, seed=1)
    names = [path.name for path in tmp_path.glob("*.csv")]
    assert filecmp.cmpfiles(tmp_path, simulated_stocks.TEMPLATE, names, shallow=False)[0] == names


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    run_mse("init", folder)
    run_mse("condition", "my_stock/stock.toml", cwd=folder)
    return folder / "my_stock"


def test_from_the_template_to_an_mse_with_no_code(example):
    estimates = (
        pd.read_csv(example / "conditioned/estimates.csv")
        .query("om == 'base'")
        .set_index("quantity")
    )
    assert estimates.loc["k_sp", "lower"] < 28_000 < estimates.loc["k_sp", "upper"]
    assert estimates.loc["selectivity.trotline.a50", "estimate"] == pytest.approx(7.2, abs=0.15)
    assert abs(estimates.loc["mohns_rho", "estimate"]) < 0.2
    assert "TARGET: t = " in run_mse("run", example / "study.toml", "--no-report").stdout


@pytest.mark.parametrize("width", [1366, 375])
def test_the_conditioning_report(example, open_page, width):
    page = open_page(example / "conditioned/report.html", width)
    text = page.locator("main").inner_text()
    for heading in (
        "Likelihood profile",
        "Retrospectives",
        "Jittered",
        "Cumulative recaptures",
        "Selectivity at age",
        "Standardised residuals",
    ):
        assert heading in text or page.get_by_text(heading).count()
    k_sp = pd.read_csv(example / "conditioned/estimates.csv").query("quantity == 'k_sp'").iloc[0, 2]
    assert f"{k_sp:,.0f}" in page.locator("#overview tbody tr").first.inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.get_by_label("Operating model").select_option("low_steepness")
    assert "low_steepness" in page.locator("#stock h3").inner_text()
    assert page.locator("#diagnostics").is_hidden()


@pytest.mark.thorough
def test_the_posterior_becomes_the_replicates(tmp_path):
    _, k = simulated_stocks.surveyed(tmp_path, 1)
    oms = "[operating_models]\nbest = {}\nsampled.posterior = { warmup = 150, draws = 250, kept = 200 }"
    oms += "\nnormal.posterior = { method = 'hessian', kept = 200 }"
    result = mse.condition(write(tmp_path / "stock.toml", simulated_stocks.SURVEYED + oms))
    assert not result.faults()
    assert result.table("sampling")["r_hat"].max() < 1.05
    best, sampled, _ = (row for _, row in result.estimates().query("quantity == 'k_sp'").iterrows())
    assert sampled["lower"] < k < sampled["upper"]
    assert sampled["estimate"] == pytest.approx(best["estimate"], rel=0.03)
    assert sampled["cv"] == pytest.approx(best["cv"], rel=0.3)
    last = [result.stock[om].history.spawning_biomass[:, -1] for om in ("normal", "sampled")]
    np.testing.assert_allclose(*np.quantile(last, [0.1, 0.5, 0.9], axis=1).T, rtol=0.05)

    mse.save_stock(result.stock, tmp_path / "out")
    stock = mse.load_stock(tmp_path / "out")
    results = mse.evaluate(stock, {"a": constant(3000)}, replicates=900, jobs=2).sel(
        procedure="a", om="sampled"
    )
    assert set(results["replicate_k_sp"].values) <= set(stock["sampled"].k_sp)
    assert len(set(results["replicate_k_sp"].values)) > 180
    np.testing.assert_allclose(
        results["depletion"], results["spawning_biomass"] / results["replicate_k_sp"]
    )
    assert (
        np.corrcoef(results["replicate_last_biomass"], results["spawning_biomass"][:, 0])[0, 1]
        > 0.9
    )
    status = (
        mse.statistics(results)
        .set_index(["om", "statistic"])
        .loc[("sampled", "final_over_bmsy"), "median"]
    )
    assert status == pytest.approx(
        float((results["spawning_biomass"][:, -1] / results["replicate_b_msy"]).median())
    )
    with pytest.raises(
        mse.InputError, match="needs cpue, which operating model best cannot simulate"
    ):
        mse.evaluate(stock, {"a": {"rule": "cpue_target", "t": 1}})


@pytest.mark.parametrize(("rate", "seed"), [(0.45, 1), (0.6, 2), (0.7, 3), (0.7, 4)])
def test_exact_catches_at_high_harvest_rates(rate, seed):
    error, result = recovery.heavy_fishing(rate, seed)
    assert not result.faults()
    assert error < 0.1
    assert result.fits["base"].convergence["catch_shortfall"] < 0.01


def test_diagnostics_and_draws_with_estimated_rates(tmp_path):
    truth, _ = simulated_stocks.depleted(tmp_path, 4)
    extras = 'diagnostics = { retrospectives = 2, jitters = 2, profiles = "start.f" }\n'
    extras += 'posterior = { method = "hessian", kept = 200 }'
    text = simulated_stocks.COD + simulated_stocks.DEPLETED + extras
    result = mse.condition(write(tmp_path / "stock.toml", text))
    assert result.table("retrospectives")["converged"].all()
    assert result.table("jitters")["above_the_best"].max() < 0.1
    assert result.table("profiles")["value"].nunique() == 11
    drawn = result.stock["base"].history.spawning_biomass[:, -1]
    _, best, _, _, cv = result.estimates().set_index("quantity").loc["spawning_biomass_2014"]
    assert np.median(drawn) == pytest.approx(best, rel=0.05)
    assert np.log(drawn).std() == pytest.approx(cv, rel=0.2)
    assert drawn.min() < truth.iloc[-1] < drawn.max()


@pytest.mark.parametrize(
    ("stock", "median", "last"),
    [(catch_at_age_fits.haddock, 0.1, 0.2), (catch_at_age_fits.cod, 0.2, np.inf)],
)
def test_published_assessments_are_fitted_afresh_and_run(tmp_path, stock, median, last):
    file, published = stock(tmp_path)
    result = mse.condition(file)
    errors = (catch_at_age_fits.against_published(result, published) - 1).abs()
    assert not result.faults()
    assert errors.median() < median
    assert errors.iloc[-1] < last

    rules = {"closed": constant(0), "index": {"rule": "cpue_target", "t": 1}}
    mse.save_stock(result.stock, tmp_path / "out")
    results = mse.evaluate(mse.load_stock(tmp_path / "out"), rules)
    closed, fished = results["spawning_biomass"].isel(om=0, year=-1).median("replicate").values
    assert closed > fished >= 0


def test_an_unseen_plus_group_and_a_remote_k_are_doubted(tmp_path):
    result = mse.condition(catch_at_age_fits.cod(tmp_path, oldest_free=6)[0])
    for doubt in ("The plus group holds", "times the highest fitted spawning biomass"):
        assert any(doubt in each for each in result.fits["base"].warnings)
