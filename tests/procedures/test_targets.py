"""A term that has a gain needs its target."""

import pytest

import mse
from procedures import Procedure, SettingError


@pytest.mark.parametrize(
    ("rule", "settings", "gain", "target"),
    [
        ("combined", {"t": 0.7}, "pull", "pull_tac"),
        ("combined", {"t": 0.7}, "tag_gain", "tag_target"),
        ("tag_rate", {"t": 0.7, "level": 500}, "tag_gain", "tag_target"),
    ],
)
def test_a_gain_without_its_target_is_refused_by_name(rule, settings, gain, target):
    without_gain = Procedure(rule, **settings, **{gain: 0})
    for given in ({gain: 0.1}, {gain: 0.1, target: 0}):
        with pytest.raises(SettingError, match=f"^{target}: .* as {gain} is not 0"):
            without_gain.with_settings(**given)
    assert without_gain.with_settings(**{gain: 0.1, target: 30}).settings[target] == 30


def test_the_target_can_be_left_to_tuning():
    rule = {"rule": "combined", "t": 0.7, "lambda": 0, "pull": 0.5}
    tune = {"parameter": "pull_tac", "statistic": "mean_tac_20", "target": 400, "om": "OM01"}
    study = {"stock": "pei", "operating_models": ["OM01"], "deterministic": True}
    loaded = mse.load_study(study | {"procedures": {"P": rule | {"tune": tune}}})
    # With no other term, the TAC settles at `pull_tac` within a few years.
    assert loaded.procedures["P"].settings["pull_tac"] == pytest.approx(400, rel=0.05)
