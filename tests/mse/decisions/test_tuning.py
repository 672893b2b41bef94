import json

import numpy as np
import pytest

import mse
from helpers import CMP40, CMP40_TOML, constant, run_mse, write, write_study
from validation import TUNINGS


def figure(pei, procedure, statistic, om, column="median", **options):
    oms = None if om == "pooled" else [om]
    table = mse.statistics(mse.evaluate(pei, {"a": procedure}, operating_models=oms, **options))
    return table.set_index(["om", "statistic"]).loc[(om, statistic), column]


@pytest.mark.parametrize(("target", "published"), TUNINGS.items())
def test_the_published_tunings(pei, target, published):
    tuning = mse.tune(pei, CMP40, "t", target, om="OM10", replicates=1000)
    assert tuning.value == pytest.approx(published, abs=0.04)
    assert tuning.interval[0] < tuning.value < tuning.interval[1]
    on_own_numbers = figure(pei, tuning.procedure, "final_depletion", "OM10", replicates=1000)
    assert on_own_numbers == pytest.approx(target, abs=1e-4)
    assert 1e-5 < abs(tuning.achieved - target) < 0.03, "confirmed on other random numbers"


def test_a_case_with_a_closed_form(pei):
    tuning = mse.tune(pei, "constant_catch", "catch", 700, statistic="mean_tac_20", replicates=3)
    assert tuning.value == pytest.approx((20 * 700 - 543) / 19)


def test_a_quantile_of_a_weighted_pool_by_a_limit(pei):
    stock = pei.with_weights({"OM17": 0, "OM10": 5})
    tuning = mse.tune(
        stock, CMP40, "max_tac", 0.35, quantile=0.05, bounds=(100, 3000), replicates=100
    )
    assert figure(stock, tuning.procedure, "final_depletion", "pooled", "lower") == pytest.approx(
        0.35, abs=1e-4
    )


def test_a_probability_by_a_users_parameter(pei):
    def mine(data, level=500):
        return np.full(len(data.tac), float(level))

    options = {"statistic": "p_ever_below_limit", "om": "OM01", "replicates": 400}
    tuning = mse.tune(pei, mine, "level", 0.1, **options)
    achieved = figure(pei, tuning.procedure, "p_ever_below_limit", "OM01", replicates=400)
    assert achieved == pytest.approx(0.1, abs=0.003)


def test_a_whole_number(pei):
    options = {"statistic": "mean_tac_4", "om": "OM01", "replicates": 2}
    start = constant(1000, smoothing_years=1)
    target = figure(pei, {**start, "smoothing_years": 7}, "mean_tac_4", "OM01")
    assert mse.tune(pei, start, "smoothing_years", target + 0.1, **options).value == 7


@pytest.mark.slow
def test_the_interval_covers_as_it_claims(pei):
    truth = mse.tune(pei, CMP40, "t", 0.4, om="OM10", replicates=20_000, seed=0).value
    intervals = [
        mse.tune(pei, CMP40, "t", 0.4, om="OM10", replicates=200, seed=s).interval
        for s in range(1, 31)
    ]
    assert sum(lower < truth < upper for lower, upper in intervals) >= 25
    assert np.mean(np.diff(intervals)) < 0.06


def test_an_unreachable_target_gets_the_reachable_range(pei):
    with pytest.raises(mse.Unreachable, match="reachable range") as error:
        mse.tune(pei, CMP40, "t", 0.95, om="OM10", replicates=100)
    fastest_cut = figure(pei, constant(0, max_change=0.15), "final_depletion", "OM10")
    assert error.value.reachable[1] == pytest.approx(fastest_cut)


@pytest.mark.slow
def test_the_command(tmp_path):
    arguments = "tune", write_study(tmp_path), "--procedure", "CMP40", "--om", "OM10", "--parameter"
    answer = json.loads(
        run_mse(*arguments, "t", "--target", 0.4, "--replicates", 500, "--json").stdout
    )
    assert answer["interval"][0] < answer["value"] < answer["interval"][1]
    assert answer["achieved"] == pytest.approx(0.4, abs=0.03)
    assert "reachable range" in run_mse(*arguments, "t", "--target", 2, status=2).stderr
    assert "Did you mean 'lambda'" in run_mse(*arguments, "lamda", "--target", 0.4, status=2).stderr


def test_a_study_tunes_first_and_flags_do_not_change_the_procedure(tmp_path):
    tune = 'tune = { parameter = "t", target = 0.4, om = "OM10", replicates = 300 }'
    path = write_study(
        tmp_path, 'operating_models = ["OM10"]', CMP40_TOML.replace("t = 0.768", tune)
    )
    study = mse.load_study(path, replicates=300)
    results = study.evaluate()
    assert float(results["depletion"][..., -1].median()) == pytest.approx(0.4, abs=1e-4)
    t = study.procedures["CMP40"].settings["t"]
    assert json.loads(results.attrs["study"])["procedures"]["CMP40"]["t"] == t
    assert mse.load_study(path, seed=9, final_year=2050).procedures["CMP40"].settings["t"] == t


STATISTICS = """
[statistics.p_small_tac]
variable = "tac"
summary = "min"
years = [2020, 2030]
below = 400
[statistics.peak]
function = "mine.py:peak"
[statistics.grew]
function = "mine.py:grew"
"""
FUNCTIONS = """
def peak(run):
    return run.catch.max(axis=1)
def grew(run):
    return run.at("depletion", 2038) > run.at("depletion", 2020)
"""


def test_a_studys_own_statistics_are_reported_stored_and_tunable(tmp_path):
    code = write(tmp_path / "mine.py", FUNCTIONS)
    study = mse.load_study(write_study(tmp_path, rest=CMP40_TOML + STATISTICS))
    assert study.tune("CMP40", "t", 800, statistic="peak", om="OM01").achieved == pytest.approx(
        800, rel=0.4
    )
    mse.run_study(study, tmp_path / "out", report=False)
    code.unlink()
    with mse.open_results(tmp_path / "out") as results:
        table = mse.statistics(results).query("om == 'OM01'").set_index("statistic")["median"]
        run = results.isel(procedure=0, om=0)
        assert table["peak"] == float(run["catch"].max("year").median())
        assert table["grew"] == float((run["depletion"][:, -1] > run["depletion"][:, 2]).mean())
        assert table["p_small_tac"] == float((run["tac"][:, 2:13].min("year") < 400).mean())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"tac"', '"tak"', "Did you mean 'tac'"),
        ("2030", "2050", "must lie within 2018 to 2038"),
        ("statistics.peak", "statistics.aav_4", "already has this name"),
        ("max(axis=1)", "max()", "one number for each replicate"),
        ("max(axis=1)", "max(axis=1) / run.catch.max()", "depends on the others"),
        ("run.catch", "run.cach", "the results hold no 'cach'"),
    ],
)
def test_bad_statistics_fail_before_the_run(tmp_path, old, new, message):
    write(tmp_path / "mine.py", FUNCTIONS.replace(old, new))
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(write_study(tmp_path, rest=CMP40_TOML + STATISTICS.replace(old, new)))


def tutorials(data, target=0.75, gain=0.3):
    recent, before = data.cpue[:, -3:].mean(axis=1), data.cpue[:, -6:-3].mean(axis=1)
    return data.tac[:, -1] * (1 + gain * (recent / target - 1) + gain * (recent / before - 1))


@pytest.mark.filterwarnings("ignore:divide by zero")
def test_values_for_which_the_rule_fails_are_infeasible_and_counted(pei):
    with pytest.raises(mse.Unreachable, match=r"\d+ of the \d+ values tried failed.*target = 0"):
        mse.tune(pei, tutorials, "target", 0.99, om="OM10", replicates=50)

    def fragile(data, level=500.0):
        return np.full(len(data.tac), level if level < 900 else -1)

    with pytest.warns(mse.Notice, match="count as infeasible"):
        tuning = mse.tune(pei, fragile, "level", 870, statistic="mean_tac_20", replicates=2)
    assert tuning.value == pytest.approx((20 * 870 - 543) / 19)
    assert tuning.failed and tuning.on_target
    with pytest.raises(mse.ProcedureFailed, match="negative TAC"):
        mse.tune(pei, fragile, "level", 0.4, bounds=(950, 2000), replicates=2)


def test_a_target_that_is_jumped_over_is_said_to_be_missed(pei):
    def steps(data, x=1.0):
        return np.full(len(data.tac), 500 * np.floor(x))

    with pytest.warns(mse.Notice, match="target of 0.45 was missed"):
        assert not mse.tune(pei, steps, "x", 0.45, om="OM01", replicates=200).on_target


def test_a_parameter_that_counts_years_is_kept_whole(pei):
    def by_mean(data, n=3):
        return data.tac[:, -1] * data.cpue[:, -n:].mean(axis=1) / 0.75

    target = figure(pei, {"rule": by_mean, "n": 1}, "aav_4", "OM01")
    assert (
        mse.tune(pei, by_mean, "n", target, statistic="aav_4", om="OM01", replicates=100).value == 1
    )


def test_several_targets_tune_to_each(pei, tmp_path):
    alone = [mse.tune(pei, CMP40, "t", each, om="OM10", replicates=20).value for each in (0.3, 0.5)]
    together = mse.tune(pei, CMP40, "t", [0.3, 0.5], om="OM10", replicates=20)
    assert [each.value for each in together] == alone
    tune = 'tune = { parameter = "t", target = [0.3, 0.5], om = "OM10", replicates = 20 }'
    procedures = mse.load_study(write_study(tmp_path, rest=CMP40_TOML + tune)).procedures
    assert [procedures[f"CMP40@{each}"].settings["t"] for each in (0.3, 0.5)] == alone
    line = "tune", write_study(tmp_path), "--procedure", "CMP40", "--parameter", "t", "--om", "OM10"
    answers = json.loads(run_mse(*line, "--target", 0.3, "--target", 0.5, "--json").stdout)
    assert [each["value"] for each in answers] == alone
    assert "--om is given more" in run_mse(*line, "--target", 0.3, "--om=OM01", status=2).stderr


def test_a_study_stores_a_yearly_event_and_names_its_summary(tmp_path):
    write(tmp_path / "mine.py", "def high(run):\n    return run.depletion > 0.42")
    rest = CMP40_TOML + '[statistics.high]\nfunction = "mine.py:high"\nover_years = "lowest"'
    mse.run_study(mse.load_study(write_study(tmp_path, rest=rest)), tmp_path, report=False)
    with mse.open_results(tmp_path) as results:
        row = mse.statistics(results).query("om == 'OM01'").iloc[-1]
        assert row["median"] == (results["depletion"][0, 0] > 0.42).mean("replicate").min()
    assert row["note"] == "the chance in the year when it is lowest"


def test_a_measure_that_is_flat_at_the_target_is_said_to_be(pei):
    with pytest.warns(mse.Notice, match="does not settle it"):
        tuning = mse.tune(
            pei,
            constant(1500),
            "catch",
            0,
            statistic="p_ever_below_limit",
            om="OM01",
            replicates=50,
        )
    assert tuning.interval[0] < tuning.interval[1]
