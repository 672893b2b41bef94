import pandas as pd
import pytest

import mse
import robust_tables
from helpers import ROOT, constant, run_mse, write, write_study
from mse.performance.objectives import assess
from pei_worlds import WORLDS, stock_of

SEARCH = """
[procedures.FLAT]
rule = "constant_catch"
catch = 100

[[objectives]]
statistic = "final_depletion"
om = "each"
at_least = 0.3

[search]
procedure = "FLAT"
maximise = { statistic = "mean_tac_20" }
parameters = { catch = [0, 2000], smoothing_years = [0, 1] }
generations = 15
population = 12
"""
TOP = 'operating_models = ["OM01", "OM17"]\nreplicates = 200'


def test_the_search_finds_the_optimum_that_tuning_gives(pei, tmp_path):
    study = mse.load_study(write_study(tmp_path, TOP, SEARCH + "margin = 0"))
    (found,) = study.search(jobs=1)
    same_timing = constant(100, smoothing_years=found.parameters["smoothing_years"])
    best = mse.tune(pei, same_timing, "catch", 0.3, om="OM17", replicates=200)
    assert 0.99 * best.value < found.parameters["catch"] <= best.value
    assert study.search(jobs=2)[0].parameters == found.parameters
    assert found.checks.query("fresh")["seed"].nunique() == 3
    assert found.confirmed == found.checks.query("fresh")["met"].all()


@pytest.mark.slow
def test_the_front_trades_catch_for_risk(tmp_path):
    front = 'front = { statistic = "p_final_below_bmsy", om = "OM17", at_most = [0.05, 0.15, 0.3] }'
    run_mse(
        "search",
        write_study(tmp_path, TOP, SEARCH.replace("0.3", "0.1") + front),
        "--out",
        tmp_path,
    )
    table = pd.read_csv(tmp_path / "search.csv")
    assert table["goal"].is_monotonic_increasing
    assert table["risk"].is_monotonic_increasing
    assert (table["risk"] < table["level"]).all()
    assert (tmp_path / "front.png").exists()


def test_impossible_objectives_are_not_passed_off_as_met(tmp_path):
    study = write_study(tmp_path, "replicates = 10", SEARCH.replace("0.3", "2").replace("15", "2"))
    assert "nothing met every objective" in run_mse("search", study, status=1).stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ catch", "{ cach", "Did you mean 'catch'"),
        ("[0, 2000]", "[-5, 2000]", "must be at least 0"),
        ("[0, 2000]", "[9, 1]", "the smaller first"),
        ("mean_tac_20", "mean_tac_21", "unknown statistic"),
        ('"each"', '"OM10"', "objective 1: unknown operating model"),
        ("at_least = 0.3", "", "either `at_least` or `at_most`"),
    ],
)
def test_bad_searches(tmp_path, old, new, message):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(write_study(tmp_path, TOP, SEARCH.replace(old, new))).search()


@pytest.mark.parametrize("seed", [2, 20261220])
def test_robust_solves_the_open_problem(seed):
    kept = ["depletion", "tac", "catch"]
    results = mse.load_study(ROOT / "runs/robust.toml", seed=seed, variables=kept).evaluate()
    assert results.sizes["replicate"] == 2000
    assert results.sizes["om"] == 17
    robust = results.sel(procedure="ROBUST")
    status = (robust["depletion"] * robust["k_sp"] / robust["b_msy"]).sel(year=[2038, 2058])
    assert status.median("replicate").min() >= 1
    assert robust["depletion"].sel(om="OM10", year=2038).median() >= 0.40
    assert (
        abs(robust["tac"][..., 1:].values / robust["tac"][..., :-1].values - 1).max()
        <= 0.15 + 1e-12
    )
    pooled = mse.statistics(results).query("om == 'pooled'").set_index(["procedure", "statistic"])
    ours, theirs = pooled.loc["ROBUST"], pooled.loc["CMP40"]
    assert ours.loc["depletion_2038", "lower"] >= theirs.loc["depletion_2038", "lower"]
    assert ours.loc["aav_20", "median"] <= theirs.loc["aav_20", "median"]
    assert ours.loc["mean_tac_20", "median"] >= 1.25 * theirs.loc["mean_tac_20", "median"]
    verdicts = assess(results).groupby("procedure")["met"].all()
    assert verdicts.index[verdicts].tolist() == ["ROBUST"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "world", "least"),
    [("TAGS", "kept", 800), ("TAGS", "doubts_kept", 800), ("SAFE", "doubts", 520)],
)
def test_tags_and_safe_hold_on_seeds_and_refits_that_the_search_never_saw(name, world, least):
    procedures = {
        n: p for n, p in robust_tables.procedures_of("robust").items() if n in (name, "CMP40")
    }
    table = robust_tables.judged(stock_of(WORLDS[world]), procedures)
    assert table.loc[name, "worst"] >= 1
    assert table.loc[name, "mean_tac_20"] >= least
    assert table.loc[name, "aav_20"] <= table.loc["CMP40", "aav_20"]


def test_the_trials_test_the_shipped_robust():
    robust, trials = (
        mse.load_study(ROOT / "runs" / f"{name}.toml") for name in ("robust", "robustness")
    )
    for name, procedure in robust.procedures.items():
        assert trials.procedures[name].all_settings() == procedure.all_settings()


FRAGILE = (
    "import numpy as np\ndef flat(data, catch=1.0):\n    return np.full(len(data.tac), catch - 300)"
)


def test_candidates_that_fail_are_infeasible_and_counted(tmp_path):
    write(tmp_path / "r.py", FRAGILE)
    rest = SEARCH.replace("constant_catch", "r.py:flat").replace("[0, 2000]", "[0, 500]")
    study = mse.load_study(write_study(tmp_path, 'operating_models = ["OM01"]', rest))
    with pytest.warns(mse.Notice) as notices:
        (found,) = study.search(jobs=1)
    assert 0 < found.failed < found.candidates
    assert found.confirmed and found.parameters["catch"] == 500
    said = " ".join(str(notice.message) for notice in notices)
    assert f"{found.failed} of {found.candidates} candidates failed" in said
    assert "catch stopped at its bound of 500" in said
    with pytest.raises(mse.ProcedureFailed, match="negative TAC"):
        mse.load_study(write_study(tmp_path, TOP, rest.replace("500]", "200]"))).search()
