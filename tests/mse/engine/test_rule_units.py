"""Rules check the unit of what they multiply, and results say how our form of a rule differs."""

import json

import numpy as np
import pytest

import made_up_tables
import mse
from helpers import PUBLISHED, RAMP, constant, observed_in_full, write
from made_up_ss3 import Model

EGGS = 1e6  # for each kg
ICES = {"rule": "ices_msy", "f_msy": 0.1, "b_trigger": 1000, "natural_mortality": 0.25}


@pytest.fixture(scope="module")
def stocks(tmp_path_factory):
    """The same fish, with spawning output as the mass of the females and as their eggs."""
    reports = (Model(eggs=eggs).write(tmp_path_factory.mktemp("fit")) for eggs in (1, EGGS))
    return [mse.import_stock(path).stock.with_assessment(sd=0.1) for path in reports]


def run(stock, rule):
    return mse.evaluate(stock, {"P": rule}, replicates=3)


def caveats_of(results):
    return " ".join(json.loads(results.attrs["caveats"]))


@pytest.mark.parametrize(
    "rule", [ICES, ICES | {"biomass_ratio": 1.5}, RAMP, RAMP | {"multiplier": 1}]
)
def test_eggs_are_not_taken_for_tonnes(rule, stocks, tmp_path):
    message = "spawning output is in assessment's units, not in t"
    with pytest.raises(mse.InputError, match=f"procedures.P: .*{message}"):
        run(stocks[1], rule)
    data = write(
        tmp_path / "data.csv", "year,tac,biomass_estimate,depletion_estimate\n2012,9,1e9,0.4\n"
    )
    with pytest.raises(mse.InputError, match=message):
        mse.advise(stocks[1], rule, data)


def test_a_ratio_that_converts_eggs_gives_the_tacs_of_tonnes(stocks):
    in_tonnes = run(stocks[0], ICES | {"biomass_ratio": 2})
    in_eggs = run(stocks[1], ICES | {"biomass_ratio": 2 / EGGS, "b_trigger": 1000 * EGGS})
    np.testing.assert_allclose(in_eggs["tac"], in_tonnes["tac"], rtol=1e-3)
    trigger_in_tonnes = run(stocks[1], ICES | {"biomass_ratio": 2 / EGGS})
    assert "Check that it is in assessment's units" in caveats_of(trigger_in_tonnes)


def test_a_users_rule_that_takes_eggs_for_tonnes_fails_by_name(stocks):
    with pytest.raises(mse.ProcedureFailed, match="output in assessment's units, not a mass"):
        run(stocks[1], lambda data: 0.1 * data.biomass_estimate[:, -1])
    converted = run(stocks[1], lambda data: 0.1 / EGGS * data.biomass_estimate[:, -1])
    assert "rules read is spawning output in assessment's units" in caveats_of(converted)
    assert run(stocks[1], lambda data: np.full(len(data.tac), 1e12))["tac"].max() == 1e12


@pytest.mark.parametrize("limit", [{"max_tac": 50}, {"max_change": 0.1}, {"tac_interval": 2}])
def test_a_limit_does_not_hide_eggs_that_were_taken_for_tonnes(limit, stocks, tmp_path):
    rule = mse.Procedure(lambda data: 0.1 * data.biomass_estimate[:, -1], **limit)
    with pytest.raises(mse.ProcedureFailed, match="not a mass"):
        run(stocks[1], rule)
    year = stocks[1].fishery.first_year - 1
    data = write(tmp_path / "data.csv", f"year,tac,biomass_estimate\n{year},9,1e9\n")
    with pytest.raises(mse.InputError, match="not a mass"):
        mse.advise(stocks[1], rule, data)


def test_females_alone_are_not_taken_for_the_stock(stocks):
    with pytest.raises(mse.InputError, match=r"of females alone\. Give a `biomass_ratio`"):
        run(stocks[0], ICES)
    assert "P: Its harvest rates are shares of" in caveats_of(run(stocks[0], RAMP))


def test_the_caveat_on_ices_msy_says_roughly_what_f_it_reaches(tmp_path):
    stock = mse.import_stock(made_up_tables.write_tables(tmp_path)).stock.with_assessment(sd=0)
    results = mse.evaluate(stock, {"P": ICES | {"biomass_ratio": 0.5}}, deterministic=True)
    first = results.isel(year=0)
    true_f = -np.log(1 - (first["removals"] / first["exploitable_biomass"]).item() * np.exp(0.11))
    said = float(caveats_of(results).partition("is roughly ")[2].split()[0])
    assert said == pytest.approx(true_f / 0.1, rel=0.2)


@pytest.mark.parametrize(
    ("rule", "words"), [("ices_msy", "forecast at age"), ("ices_rfb", "whole catch")]
)
def test_results_say_how_our_form_of_a_rule_differs(rule, words, pei):
    options = {"operating_models": ["OM01"], "replicates": 2}
    stock = observed_in_full(pei)
    plain, theirs = (
        mse.evaluate(stock, {name: given}, **options)
        for name, given in (("flat", constant(500)), ("ICES", PUBLISHED[rule]))
    )
    assert words not in caveats_of(plain)
    for results in theirs, mse.join(plain, theirs):
        assert "ICES: This is not ICES's own rule" in caveats_of(results)
        assert words in caveats_of(results)


def test_a_stated_unit_that_the_stock_disproves_is_refused(tmp_path):
    Model(eggs=EGGS).write(tmp_path / "fit")
    choices = write(tmp_path / "import.toml", 'assessment = "fit"\nspawning_unit = "t"')
    with pytest.raises(mse.InputError, match="spawning_unit: spawning output cannot be in t"):
        mse.import_stock(choices)


def test_a_mass_that_is_given_another_unit_is_said_not_to_be_converted(tmp_path):
    Model().write(tmp_path / "fit")
    choices = write(tmp_path / "import.toml", 'assessment = "fit"\nspawning_unit = "kt"')
    with pytest.warns(mse.Notice, match="labelled 'kt', but nothing is converted"):
        mse.import_stock(choices)
