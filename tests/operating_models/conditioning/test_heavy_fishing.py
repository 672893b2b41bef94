"""Stocks that are fished hard, or were already depleted when records began."""

import numpy as np
import pytest

import catch_at_age_fits
import mse
import recovery
import simulated_stocks
from helpers import constant, write

pytestmark = pytest.mark.slow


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
