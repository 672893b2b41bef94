"""Rules that remember are refused, and rules written for one replicate can run unchanged."""

import math
import warnings

import numpy as np
import pytest

import mse
from helpers import write


def tac(data, level):
    return data.tac[:, -1] * (1 + 0.5 * (level / 0.75 - 1))


class ByYear:
    def __init__(self):
        self.level = {}

    def __call__(self, data):
        self.level[data.year] = 0.3 * data.cpue[:, -1] + 0.7 * self.level.get(data.year - 1, 0.75)
        return tac(data, self.level[data.year])


class Attribute:
    level = 0.75

    def __call__(self, data):
        before = 0.75 if data.year == data.first_decision else self.level
        self.level = 0.3 * data.cpue[:, -1] + 0.7 * before
        return tac(data, self.level)


class Counter:
    calls = 0

    def __call__(self, data):
        self.calls += 1
        return data.tac[:, -1] + self.calls


def recomputes(data):
    level = 0.75
    for back in range(data.year - data.first_decision + 1, 0, -1):
        level = 0.3 * data.cpue[:, -back] + 0.7 * level
    return tac(data, level)


@pytest.mark.parametrize("replicates", [1, 200])
@pytest.mark.parametrize("kind", [ByYear, Attribute, Counter])
def test_a_rule_with_hidden_state_is_refused(pei, kind, replicates):
    with pytest.raises(mse.ProcedureFailed, match="hidden state") as info:
        mse.evaluate(pei, {"a": kind()}, operating_models=["OM10"], replicates=replicates)
    assert info.value.results["tac"].isnull().all()


@pytest.mark.parametrize("kind", [ByYear, Attribute, Counter])
def test_advice_refuses_it_too(pei, tmp_path, kind):
    path = write(tmp_path / "d.csv", "year,cpue,tac\n2019,0.7,543\n2020,0.6,500")
    with pytest.raises(mse.InputError, match="hidden state"):
        mse.advise(pei, kind(), path)


def test_the_same_rule_without_memory_shows_its_risk(pei):
    results = mse.evaluate(pei, {"a": recomputes}, operating_models=["OM10"], replicates=200)
    table = mse.statistics(results).set_index(["om", "statistic"])
    assert table.loc[("OM10", "p_final_below_limit"), "median"] == pytest.approx(0.135)


def by_year(data, cut=0.9):
    if np.mean(data.cpue[-3:]) < 0.75:
        return cut * data.tac[-1]
    return math.exp(0.05) * data.tac[-1]


def by_row(data, cut=0.9):
    if data.cpue[:, -3:].mean(axis=1) < 0.75:
        return cut * data.tac[:, -1]
    return np.full(len(data.tac), math.exp(0.05) * data.tac[0, -1])


def all_at_once(data, cut=0.9):
    return data.tac[:, -1] * np.where(data.cpue[:, -3:].mean(axis=1) < 0.75, cut, math.exp(0.05))


@pytest.mark.parametrize("rule", [by_year, by_row])
def test_a_rule_for_one_replicate_is_told_what_to_do_and_can_run_unchanged(pei, tmp_path, rule):
    options = {"operating_models": ["OM01", "OM10"], "replicates": 6}
    with pytest.raises(mse.ProcedureFailed, match="per_replicate = true"):
        mse.evaluate(pei, {"a": rule}, **options)
    alone = mse.Procedure(rule, per_replicate=True, cut=0.8)
    results = mse.evaluate(pei, {"a": alone, "b": mse.Procedure(all_at_once, cut=0.8)}, **options)
    np.testing.assert_allclose(results["tac"][0], results["tac"][1])
    path = write(tmp_path / "d.csv", "year,cpue,tac\n2019,0.7,500")
    assert mse.advise(pei, alone, path).tac == 400


def test_if_is_answered_with_np_where(pei):
    with pytest.raises(mse.ProcedureFailed, match=r"test_rule_checks.py, line \d+.*np\.where"):
        mse.evaluate(pei, {"a": by_row}, operating_models=["OM01"])


def test_two_steps_of_the_working_may_share_a_label(pei, tmp_path):
    def rule(data):
        data.note("Step", 1)
        data.note("Step", 2)
        return data.tac[:, -1]

    working = mse.advise(pei, rule, write(tmp_path / "d.csv", "year,cpue,tac\n2019,1,5")).working
    assert (working["Step"], working["Step (2)"]) == (1, 2)


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("threshold", [0.4, 0.5])
def test_mixing_in_a_rare_branch_is_caught(pei, threshold, seed):
    def fills_gaps_from_the_others(data):
        cpue = data.cpue[:, -1]
        return np.where(
            np.where(np.isnan(cpue), np.nanmean(cpue), cpue) >= threshold,
            700 * np.nan_to_num(cpue, nan=np.nanmean(cpue)),
            0,
        )

    options = {"operating_models": ["OM01"], "replicates": 200, "seed": seed}
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(mse.ProcedureFailed, match="depends on the other"),
    ):
        mse.evaluate(pei, {"a": fills_gaps_from_the_others}, **options)


def like_r(values):
    """R has no vector of length 1 that is not a plain number."""
    return float(values[0]) if len(values) == 1 else values


def squeezed(data):
    level = 0.5 * data.memory.get("level", 1.0) + 0.5 * data.cpue[:, -1]
    data.memory["level"] = like_r(level)
    return like_r(600 * level)


@pytest.mark.parametrize("replicates", [1, 2, 20])
def test_one_number_is_the_tac_of_one_replicate(pei, tmp_path, replicates):
    run = mse.evaluate(pei, {"a": squeezed}, operating_models=["OM01"], replicates=replicates)
    level = 1.0
    for year in range(2020, 2039):
        level = (level + run["cpue"].sel(year=year - 1).values) / 2
        np.testing.assert_allclose(run["tac"].sel(year=year), 600 * level)
    path = write(tmp_path / "d.csv", "year,cpue,tac\n2019,0.6,543\n2020,0.4,480")
    assert mse.advise(pei, squeezed, path, results=run).tac == pytest.approx(360)


@pytest.mark.parametrize("rule", [lambda data: 500.0, lambda data: 600 * data.cpue[:, -1].mean()])
def test_one_number_is_not_the_tac_of_many(pei, rule):
    with pytest.raises(mse.ProcedureFailed, match="one TAC for each replicate"):
        mse.evaluate(pei, {"a": rule}, operating_models=["OM01"], replicates=2)


def test_one_replicate_does_not_hide_a_slice_of_the_wrong_axis(pei, tmp_path):
    def rule(data):
        return 600 * np.nanmean(data.cpue[-3:])

    with pytest.raises(mse.ProcedureFailed, match="picks replicates and not years"):
        mse.evaluate(pei, {"a": rule}, operating_models=["OM01"], replicates=1)
    with pytest.raises(mse.InputError, match="picks replicates and not years"):
        mse.advise(pei, rule, write(tmp_path / "d.csv", "year,cpue,tac\n2019,0.6,543"))


def test_an_error_with_fewer_replicates_is_shown_and_not_called_hidden_state(pei):
    def rule(data):
        return np.squeeze(data.tac)[:, -1]

    with pytest.raises(
        mse.ProcedureFailed, match=r"1 replicate alone: IndexError: too many.*checks.py, line"
    ) as info:
        mse.evaluate(pei, {"a": rule}, operating_models=["OM01"], replicates=20)
    assert "hidden state" not in str(info.value)


def test_advice_shows_the_rules_error_beside_the_gap_that_may_cause_it(pei, tmp_path):
    def rule(data):
        return data.tac[:, -1] + int(data.cpue[0, -1])

    with pytest.raises(mse.InputError, match=r"no value for 2020.*ValueError: cannot convert"):
        mse.advise(pei, rule, write(tmp_path / "d.csv", "year,cpue,tac\n2019,1,543\n2020,,500"))
