import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import mse
from helpers import constant, run_mse, write
from operating_models.conditioning.build import prepare
from operating_models.conditioning.newton import minimise
from operating_models.storage.netcdf import encode, read
from replay import assert_kernel_gives_the_same_history

pytestmark = pytest.mark.slow

REFITTED = ["OM01", "OM10", "OM12", "OM17", "OM18"]


@pytest.fixture(scope="module")
def refit():
    prepared = prepare("pei", REFITTED)
    return prepared, prepared.fit()


@pytest.mark.parametrize("name", REFITTED)
def test_a_refit_finds_the_shipped_values(pei, refit, name):
    fresh, shipped = refit[1].stock[name], pei[name]
    found, expected = (read(encode(om, 2))[2] for om in (fresh, shipped))
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3, atol=1e-6, err_msg=name)


def test_every_shipped_om_was_fitted_to_todays_data_and_settings(pei):
    prepared = prepare("pei")
    assert prepared.fishery == pei.fishery
    for name, fitter in prepared.fitters.items():
        assert pei[name].provenance["data_fingerprint"] == fitter.problem.fingerprint()
        assert pei[name].provenance["settings"] == prepared.file.specifications[name].settings


@pytest.mark.parametrize("name", ["OM01", "OM17"])
def test_the_kernel_gives_the_fitted_history(refit, name):
    best = refit[0].fitters[name].best
    assert_kernel_gives_the_same_history(best.problem, best.optimum.x, "trotline")


def test_the_kernel_agrees_where_the_harvest_cap_binds(refit):
    best = refit[0].fitters["OM01"].best
    too_small = best.optimum.x - 0.7 * np.eye(len(best.optimum.x))[0]
    assert best.problem.evaluate(too_small)[1].stock.overshoot.max() > 0.1
    assert_kernel_gives_the_same_history(best.problem, too_small, "longline")


def test_the_closed_loop_carries_on_from_the_fit(refit):
    best, stock = refit[0].fitters["OM01"].best, refit[1].stock
    fishery = stock.fishery.model_copy(update={"catch_fraction": {2019: 482 / 1.05 / 543}})
    results = mse.evaluate(
        type(stock)(stock.name, fishery, stock.operating_models),
        {"a": constant(482 / 1.05)},
        operating_models=["OM01"],
        deterministic=True,
        final_year=2022,
    )
    fitted = best.evaluation.stock.exploitable_biomass[-5:, 2]
    np.testing.assert_allclose(results["exploitable_biomass"][0, 0, 0], fitted, rtol=1e-9)


def test_the_anchors_are_met(refit):
    anchors = refit[1].table("anchors")
    assert (np.abs(np.log(anchors["fitted"] / anchors["published"])) < 3 * anchors["log_sd"]).all()


def test_the_index_likelihood_is_the_published_closed_form(refit):
    estimates = refit[1].estimates().query("om == 'OM10'").set_index("quantity")["estimate"]
    expected = 10 * 8 * (0.5 + np.log(estimates["sigma_trotline"]))
    assert estimates["nll_index_trotline"] == pytest.approx(expected)


@pytest.mark.thorough
def test_the_command_writes_a_stock_that_a_study_can_use(pei, tmp_path, monkeypatch):
    for name in ("JAX_DISABLE_MOST_OPTIMIZATIONS", "XLA_FLAGS"):  # compile as a user does
        monkeypatch.delenv(name, raising=False)
    run_mse("condition", "pei", "--om", "OM01", "--out", tmp_path, "--no-report")
    study = {"stock": str(tmp_path), "procedures": {"a": constant(500)}}
    mse.run_study(mse.load_study(study), tmp_path, report=False)  # into the same folder
    estimates = pd.read_csv(tmp_path / "estimates.csv")
    assert list(estimates) == ["om", "quantity", "estimate", "lower", "upper"]
    assert mse.load_stock(tmp_path)["OM01"].k_sp == pytest.approx(pei["OM01"].k_sp, rel=1e-4)


def test_the_optimiser_on_a_bounded_rosenbrock_valley():
    from scipy.optimize import rosen, rosen_der, rosen_hess

    def objective(x):
        return rosen(x), rosen_der(x)

    free = minimise(objective, np.array([-1.2, 1.0]), np.full(2, -5.0), np.full(2, 5.0))
    assert free.converged
    np.testing.assert_allclose(free.x, 1, atol=1e-5)
    np.testing.assert_allclose(free.hessian, rosen_hess(free.x), rtol=1e-6)
    bounded = minimise(objective, np.array([-1.2, 1.0]), np.full(2, -5.0), np.array([0.5, 5.0]))
    np.testing.assert_allclose(bounded.x, [0.5, 0.25], atol=1e-6)
    assert bounded.converged
    assert bounded.free.tolist() == [False, True]


def test_the_ensemble_was_built_from_todays_data_and_settings(pei):
    prepared, shipped = prepare("pei-ensemble"), mse.load_stock("pei-ensemble")
    assert shipped.fishery == pei.fishery
    for name, fitter in prepared.fitters.items():
        assert shipped[name].converged and len(shipped[name].k_sp) == 40
        assert shipped[name].provenance["data_fingerprint"] == fitter.problem.fingerprint()
        assert shipped[name].provenance["settings"] == prepared.file.specifications[name].settings


def test_the_ensemble_meets_anchors_whose_cpue_error_all_oms_share(pei):
    """The kernel projects each refit to 2022 under the paper's removals, as the anchors assume."""
    ensemble, ratios = mse.load_stock("pei-ensemble"), []
    options = {"operating_models": ["OM01", "OM03", "OM10"], "deterministic": True}
    rule = {"a": constant(455)}
    best = mse.evaluate(pei, rule, **options)["cpue"].sel(year=2022)
    for draw in range(0, 40, 3):
        own = mse.evaluate(ensemble.with_draws([draw]), rule, **options)["cpue"].sel(year=2022)
        ratios.append(np.log(own / best).values.ravel())
    expected = 0.032 * ndtri((np.arange(0, 40, 3) + 0.5) / 40)
    np.testing.assert_allclose(ratios, np.tile(expected, (3, 1)).T, atol=0.012)
    depletion = ensemble["OM01"].history.spawning_biomass[:, -1] / ensemble["OM01"].k_sp
    assert depletion.mean() == pytest.approx(0.423, abs=0.002)
    assert np.log(depletion).std() == pytest.approx(0.006, rel=0.35)


def test_a_replicate_follows_the_same_refit_under_every_om():
    ensemble = mse.load_stock("pei-ensemble")
    results = mse.evaluate(ensemble, {"a": constant(1)}, operating_models=["OM01", "OM17"])
    followed = [
        [ensemble[om].k_sp.tolist().index(k) for k in results["replicate_k_sp"].sel(om=om).values]
        for om in ("OM01", "OM17")
    ]
    assert followed[0] == followed[1] and len(set(followed[0])) > 30


def test_a_stock_file_extends_another_but_not_itself(tmp_path):
    path = write(tmp_path / "a.toml", 'extends = "pei"\nbiology.steepness = 0.8')
    settings = prepare(path, ["OM01"]).fitters["OM01"].settings
    assert (settings.biology.steepness.start, settings.biology.linf.start) == (0.8, 152)
    write(tmp_path / "b.toml", 'extends = "a.toml"')
    with pytest.raises(mse.InputError, match="in a circle"):
        prepare(write(path, 'extends = "b.toml"'))
