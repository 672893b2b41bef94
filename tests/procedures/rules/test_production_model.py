import numpy as np
import pytest
from scipy.optimize import minimize

import mse
from helpers import observations
from mse.performance.caveats import incidents
from procedures import Procedure
from procedures.estimators import surplus_production

CATCH = np.r_[np.full(10, 900.0), np.full(10, 200.0), np.full(10, 500.0)]


def depletions(r, msy, start):
    path = [start]
    for catch in CATCH:
        path.append(max(path[-1] + r * path[-1] * (1 - path[-1]) - catch * r / (4 * msy), 1e-3))
    return np.array(path)


def test_the_fit_is_the_optimum_that_scipy_finds():
    index = depletions(0.3, 600, 0.8)[:-1] * np.exp(
        np.random.default_rng(1).normal(0, 0.2, (4, 30))
    )
    index[:, [7, 20]] = np.nan
    mean, sd = np.log([0.2, 900, 0.7]), np.array([0.5, 0.7, 0.3])
    fit = surplus_production.fit_schaefer(
        np.tile(CATCH, (4, 1)), index, np.tile(mean, (4, 1)).T, sd, 0.2
    )
    assert fit.converged.all()
    for replicate, series in enumerate(index):

        def squares(x, series=series):
            errors = np.log(series / depletions(*np.exp(x))[:-1])
            return 28 * np.nanvar(errors) / 0.04 + (((x - mean) / sd) ** 2).sum()

        best = np.exp(
            minimize(squares, mean, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9}).x
        )
        ours = fit.r[replicate], fit.msy[replicate], fit.depletion[replicate]
        assert ours == pytest.approx((*best[:2], depletions(*best)[-1]), rel=0.005)


@pytest.mark.parametrize(("trigger", "limit"), [(0.3, 0.1), (0.9, 0.2), (0.95, 0.9)])
def test_exact_data_give_the_hockey_stick_of_the_truth(trigger, limit):
    truth = depletions(0.3, 600, 0.8)
    rule = Procedure(
        "production_model",
        trigger=trigger,
        limit=limit,
        f_multiplier=0.7,
        cpue_sd=1e-3,
        start_depletion=0.7,
    )
    expected = (
        0.7 * 0.15 * np.clip((truth[-1] - limit) / (trigger - limit), 0, 1) * truth[-1] * 8000
    )
    assert rule(observations(cpue=3 * truth[:-1], catch=CATCH)) == pytest.approx(expected, rel=0.01)


def test_failed_fits_hold_the_tac_and_are_counted(pei, tmp_path, monkeypatch):
    study = mse.load_study(
        {"stock": "pei", "replicates": 10, "procedures": {"M": {"rule": "production_model"}}}
    )
    usual = study.evaluate()
    assert usual["fallbacks"].sum() < 0.01 * 16 * 10 * 19
    assert usual["tac"][..., -1].std() > 0
    monkeypatch.setattr(surplus_production, "ITERATIONS", 1)
    mse.run_study(study, tmp_path, report=False)
    with mse.open_results(tmp_path) as results:
        assert (results["tac"][..., 1:] == 543).all()
        assert (results["fallbacks"] == 10 * 19).all()
        assert incidents(results, mse.statistics(results, errors=True))[0].startswith(
            "M fell back in 3,040 of 3,040 decisions"
        )


def test_the_estimator_recovers_the_stock_from_exact_data():
    truth = depletions(0.3, 600, 0.8)
    data = observations(cpue=3 * truth[:-1], catch=CATCH)
    estimate = surplus_production.Schaefer(0.15, 0.5, 0, 0.7, 0.7, 0.3, 1e-3)(data)
    assert estimate.year == data.year and not estimate.failed.any()
    found = estimate.biomass, estimate.depletion, estimate.msy, estimate.harvest_rate_msy
    assert np.ravel(found) == pytest.approx([8000 * truth[-1], truth[-1], 600, 0.15], rel=0.01)
