"""Recovery of known truths, and the worked example from data to advice."""

import filecmp

import numpy as np
import pandas as pd
import pytest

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
        (simulated_stocks.depleted, 30),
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
