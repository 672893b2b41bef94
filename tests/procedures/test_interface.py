import numpy as np
import pytest

from helpers import observations
from procedures import Procedure, SettingError


def test_the_papers_rule_by_hand():
    data = observations(cpue=[9, 0.7, 0.8, 0.9], tac=[500])
    assert Procedure("cpue_target", t=0.75, lambda_=2)(data) == pytest.approx(
        500 * (1 + 2 * 0.05 / 0.75)
    )
    assert Procedure("cpue_target", t=0.4, max_change=0.15)(data) == pytest.approx(575)
    assert Procedure("cpue_target", t=1.6, max_change=0.15)(data) == pytest.approx(425)
    assert Procedure("cpue_target", t=1.6, lambda_=3)(data) == 0


def test_gaps_are_left_out_and_no_data_holds_the_tac():
    rule = Procedure("cpue_target", t=1)
    assert rule(observations(cpue=[0.8, np.nan, 1.0])) == pytest.approx(90)
    assert rule(observations(cpue=[0.8, np.nan, np.nan, np.nan])) == 100


def test_settings_reach_a_users_function():
    def mine(data, gain=1.0, lambda_=1.0, **others):
        return data.tac[:, -1] * gain * lambda_ + others["extra"]

    assert Procedure(mine, gain=2, extra=5, **{"lambda": 3})(observations()) == 605


@pytest.mark.parametrize(
    ("rule", "settings", "message"),
    [
        (lambda data, gain=1.0: 0, {"gian": 1}, "Did you mean 'gain'"),
        (lambda data, gain=1.0: 0, {"gain": "high"}, "must be a number"),
        (lambda data, max_change=0.1: 0, {"max_change": 0.2}, "wraps every rule"),
        (lambda: 0, {}, "first argument"),
        (5, {}, "must be a function"),
        ("constant_catch", {"catch": 1, "min_tac": 5, "max_tac": 4}, "above max_tac"),
        ("cpue_target", {"t": 1, "years": 2.5}, "whole number"),
    ],
)
def test_bad_settings(rule, settings, message):
    with pytest.raises(SettingError, match=message):
        Procedure(rule, **settings)
