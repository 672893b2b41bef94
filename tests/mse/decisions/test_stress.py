"""Breaking points, against closed forms and against trials that are written out."""

import json

import numpy as np
import pandas as pd
import pytest

import mse
from helpers import CMP40, CMP40_TOML, constant, run_mse, write_study
from mse.decisions.stress_axes import KINDS
from mse.performance.objectives import assess
from operating_models.trials import ProcessError, Trial

ABOVE = {"statistic": "final_over_bmsy", "om": "each", "at_least": 1}
SMALL = {"operating_models": ["OM01"], "replicates": 60}


def status(stock, rule, om, replicates=60, **changes):
    stock = stock.with_trial("t", om, **changes)
    results = mse.evaluate(stock, {"a": rule}, operating_models=["t"], replicates=replicates)
    return mse.statistics(results, errors=True).set_index("statistic").loc["final_over_bmsy"]


def test_every_kind_of_trial_is_stressed_or_left_out_on_purpose():
    left_out = {"from_year", "to_year", "indices", "missing_years", "carry_over", "pay_back"}
    left_out |= {"catch_bias", "catch_reporting_sd", *ProcessError.model_fields}
    assert set(KINDS) | left_out == set(Trial.model_fields)


@pytest.mark.parametrize("setting", ["illegal_catch", "natural_mortality", "catchability_creep"])
def test_a_trial_of_that_size_lands_on_the_bound(pei, setting):
    table = mse.stress(pei, {"a": CMP40}, [ABOVE], settings=[setting], **SMALL)
    row = table.query("status == 'breaks'").iloc[0]
    assert status(pei, CMP40, "OM01", **{setting: row.breaks_at})["median"] == pytest.approx(
        1, abs=0.005
    )
    assert row.lower < row.breaks_at < row.upper
    for end in (row.lower, row.upper):
        there = status(pei, CMP40, "OM01", **{setting: end})
        assert abs(there["median"] - 1) == pytest.approx(1.96 * there["median_error"], rel=0.35)


def test_both_directions_in_closed_form(pei):
    objectives = [
        {"statistic": "mean_catch_4", "at_least": 200},
        {"statistic": "mean_catch_4", "at_most": 600, "name": "Not too much"},
    ]
    table = mse.stress(pei, {"a": constant(400)}, objectives, settings="catch_multiplier", **SMALL)
    usual = (0.886 * 543 + 3 * 400) / 4
    assert table["direction"].tolist() == ["up", "down"]
    assert table["om"].tolist() == ["OM01", "OM01"]
    np.testing.assert_allclose(table["breaks_at"], [600 / usual, 200 / usual], rtol=1e-6)
    assert table["objective"][0] == "Not too much"


def test_failing_already_and_never(pei):
    options = {"operating_models": ["OM01", "OM17"], "replicates": 200}
    table = mse.stress(pei, {"a": CMP40}, [ABOVE], settings=["tag_loss"], **options)
    assert table["status"].tolist() == ["never fails", "already fails", "already fails"]
    assert table["usual"].tolist() == [0, 0.5, 0.5]
    np.testing.assert_array_equal(table["breaks_at"], [np.nan, 0.5, 0.5])


def test_the_interval_covers_the_answer_of_many_replicates(pei):
    def find(replicates, seed):
        options = {"operating_models": ["OM01"], "replicates": replicates, "seed": seed}
        return mse.stress(pei, {"a": constant(500)}, [ABOVE], settings=["illegal_catch"], **options)

    truth = find(6000, 99)["breaks_at"].item()
    table = pd.concat(find(100, seed) for seed in range(20))
    assert ((table["lower"] < truth) & (truth < table["upper"])).sum() >= 17
    ratio = (table["upper"] - table["lower"]).mean() / (2 * 1.96 * table["breaks_at"].std())
    assert 0.65 < ratio < 1.5


def test_the_pool_and_a_relative_bound_agree_with_a_study_of_trials():
    objective = {"statistic": "final_depletion", "at_least": 0.8, "relative_to": "B"}
    study = {"stock": "pei", "replicates": 50, "operating_models": ["OM01", "OM10"]}
    study |= {"procedures": {"A": constant(700), "B": CMP40}, "objectives": [objective]}
    table = mse.load_study(study | {"weights": {"OM10": 3}}).stress(["illegal_catch"])
    assert table[["om", "status"]].values.tolist() == [
        ["pooled", "breaks"],
        ["pooled", "never fails"],
    ]
    trials = {
        f"t{om}": {"base": om, "weight": weight, "illegal_catch": table["breaks_at"][0]}
        for om, weight in (("OM01", 1), ("OM10", 3))
    }
    written = mse.load_study(study | {"trials": trials, "weights": {"OM01": 0, "OM10": 0}})
    verdict = assess(written.evaluate()).iloc[0]
    assert verdict["value"] == pytest.approx(verdict["bound"], rel=0.003)


def test_a_shift_in_selectivity_starts_after_the_base_of_mean_length(pei):
    options = {"settings": ["illegal_catch", "selectivity_shift"], **SMALL}
    assert mse.stress(pei, {"a": CMP40}, **options)["from_year"].tolist() == [2019, 2021, 2021]
    assert set(mse.stress(pei, {"a": CMP40}, from_year=2020, **options)["from_year"]) == {2020}


def test_a_trial_is_stressed_unless_that_would_change_its_years(pei):
    stock = pei.with_trial("x", "OM01", illegal_catch=500, to_year=2022)
    options = {"operating_models": ["x"], "replicates": 20}
    table = mse.stress(
        stock, {"a": constant(600)}, settings=["depredation"], to_year=2030, **options
    )
    assert table[["om", "to_year", "note"]].values.tolist() == [["x", 2030, "until 2030"]]
    with pytest.raises(mse.InputError, match="already has it in some years"):
        mse.stress(stock, {"a": constant(600)}, settings=["illegal_catch"], **options)


def test_a_rule_that_fails_under_stress_breaks_there(pei):
    def brittle(data):
        return np.where(data.cpue[:, -1] > 4, np.nan, 300.0)

    table = mse.stress(pei, {"a": brittle}, [ABOVE], settings=["catchability_creep"], **SMALL)
    assert table["status"].tolist() == ["breaks", "never fails"]
    assert table["note"][0].startswith("the rule failed in")


def test_another_kind_of_stock_and_one_replicate():
    stock, options = mse.load_stock("falklands"), {"operating_models": ["CMSY"], "replicates": 1}
    with pytest.warns(mse.Notice) as notes:
        table = mse.stress(stock, {"a": constant(300)}, **options)
    said = " ".join(str(note.message) for note in notes)
    assert "this one stands in" in said and "tag_loss" in said
    assert table[["lower", "upper"]].isna().all(axis=None)
    with pytest.raises(mse.InputError, match="tag_loss cannot be stressed"):
        mse.stress(stock, {"a": constant(300)}, settings=["tag_loss"], **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"settings": ["ilegal_catch"]}, "Did you mean 'illegal_catch'"),
        ({"ranges": {"depredation": [0, 2]}}, "depredation"),
        ({"ranges": {"depredation": [2, 1]}}, "the smaller first"),
        ({"operating_models": ["pooled"]}, "no objective is judged on pooled"),
        ({"objectives": ["none"]}, "objective"),
        ({"ranges": {"illegal_catch": [1500, 2000]}}, "must include that"),
        ({"from_year": 2050}, "from 2019 to 2038"),
    ],
)
def test_bad_settings_are_refused_before_anything_runs(table, message):
    with pytest.raises(mse.InputError, match=f"stress.*{message}"):
        mse.load_study({"stock": "pei", "procedures": {"a": CMP40}, "stress": table})


@pytest.mark.slow
def test_the_command_and_the_report(tmp_path, open_page):
    rest = CMP40_TOML + '[stress]\nsettings = ["illegal_catch", "hyperstability"]\n'
    study = write_study(tmp_path, rest=rest)
    rows = json.loads(run_mse("stress", study, "--setting", "illegal_catch", "--json").stdout)
    assert [(row["om"], row["setting"]) for row in rows] == [
        (om, "illegal_catch") for om in ("OM01", "OM17")
    ]
    assert rows[0]["interval"][0] < rows[0]["breaks_at"] < rows[0]["interval"][1]
    written = {path.name for path in (tmp_path / "output/study_stress").glob("stress.*")}
    assert written == {"stress.csv", "stress.png", "stress.pdf"}
    run_mse("run", study)
    out = tmp_path / "output/study"
    assert pd.read_csv(out / "stress.csv")["breaks_at"][0] == pytest.approx(rows[0]["breaks_at"])
    page = open_page(out / "report.html")
    assert page.locator("#stress .panel").count() == 2
    assert f"breaks at {rows[0]['breaks_at']:,.0f} t a year" in page.text_content("#stress")
