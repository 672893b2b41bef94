import json

import pytest

import mse
from helpers import constant, run_mse


def outcome(stock, om, catch):
    results = mse.evaluate(
        stock, {"a": constant(catch)}, operating_models=[om], replicates=500, final_year=2055
    )
    depletion = results["depletion"].sel(year=slice(2020, None))
    return float((depletion.min("year") < 0.2).mean()), float(depletion[..., -1].median())


def test_each_catch_just_meets_its_condition(pei):
    found = mse.ccamlr_limit(pei, "OM01", replicates=500)
    assert outcome(pei, "OM01", found.depletion_catch)[0] == pytest.approx(0.1, abs=0.003)
    assert outcome(pei, "OM01", found.escapement_catch) == pytest.approx(
        (found.risk, 0.5), abs=1e-5
    )
    assert (found.binding, found.limit) == ("escapement", found.escapement_catch)
    assert found.limit < found.depletion_catch


def test_variable_recruitment_makes_the_depletion_condition_bind(pei):
    stock = pei.with_trial("wild", "OM01", recruitment_sd=0.9, recruitment_autocorrelation=0.5)
    found = mse.ccamlr_limit(stock, "wild", replicates=500)
    assert found.binding == "depletion"
    assert 0 < found.limit < found.escapement_catch
    assert found.final_depletion > 0.5


def test_a_stock_already_below_the_threshold_gets_no_catch():
    (found,) = json.loads(run_mse("ccamlr", "pei", "--om", "OM17", "--json").stdout)
    assert (found["limit"], found["binding"], found["risk"]) == (0, "depletion", 1)
