import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from helpers import EVERY_RULE, PUBLISHED, REFERENCES, observations, observed_in_full
from procedures import RULES, AdviceError, Procedure

CPUE = [0.9, 0.7, 0.8, 1.1, 1.0, 1.2]
LENGTH = [80, 82, 84, 83, 79, 78]
TAGS = [5, 20, 31, 28, 45, 40]
MU, RELATIVE_LENGTH = 1.1, 80 / 82
SLOPE = np.polyfit(range(5), np.log(CPUE[1:]), 1)[0]
TAG_SLOPE = np.polyfit(range(5), np.cumsum(TAGS)[1:], 1)[0]


@pytest.mark.parametrize(
    ("rule", "settings", "change"),
    [
        ("cpue_moving_target", {"t": 0.8, "t_rate": 0.05}, MU / 1.0 - 1),
        ("cpue_moving_target", {"t": 0.8, "t_rate": 0.05, "t_years": 2}, MU / 0.9 - 1),
        ("cpue_slope", {"slope_gain": 2, "slope_target": 0.01}, 2 * (SLOPE - 0.01)),
        ("cpue_length", {"t": 1, "length_gain": 3}, 0.1 + 3 * (RELATIVE_LENGTH - 1)),
        (
            "cpue_tags",
            {"t": 1, "tag_gain": 0.2, "tag_target": 30},
            0.1 - 0.2 * (TAG_SLOPE / 30 - 1),
        ),
        (
            "combined",
            {"t": 0.8, "t_rate": 0.05, "lambda": 0.5, "slope_gain": 2, "length_gain": 3}
            | {"tag_gain": 0.2, "tag_target": 30, "pull": 0.1, "pull_tac": 50},
            0.05
            + 2 * SLOPE
            + 3 * (RELATIVE_LENGTH - 1)
            - 0.2 * (TAG_SLOPE / 30 - 1)
            - 0.1 * np.log(2),
        ),
    ],
)
def test_each_formula_by_hand(rule, settings, change):
    data = observations(2024, 2020, cpue=CPUE, mean_length=LENGTH, tag_recaptures=TAGS)
    assert Procedure(rule, **settings)(data) == pytest.approx(100 * (1 + change))


def test_the_level_of_mean_length_cannot_matter():
    rule = Procedure("cpue_length", t=1, length_gain=3)
    small, large = (observations(cpue=CPUE, mean_length=np.multiply(LENGTH, k)) for k in (1, 1.3))
    assert rule(small) == pytest.approx(rule(large))
    np.testing.assert_allclose(small.mean_length[0], np.divide(LENGTH, 82))


def test_slopes_bridge_gaps():
    cpue = np.exp(0.1 * np.arange(5.0))
    cpue[[1, 4]] = np.nan
    assert Procedure("cpue_slope")(observations(cpue=cpue)) == pytest.approx(110)
    data = observations(cpue=[1] * 4, tag_recaptures=[60, np.nan, 60, 60])
    assert Procedure("cpue_tags", t=1, tag_target=30)(data) == pytest.approx(90)


def test_too_few_years():
    with pytest.raises(AdviceError, match="too few years: the rule needs cpue for 2017–2019"):
        Procedure("cpue_target", t=1)(observations(cpue=[1, 1]))


def test_built_in_rules_pass_the_check_that_users_rules_get(pei):
    assert {
        settings["rule"] for settings in EVERY_RULE.values()
    } == RULES.keys() - PUBLISHED.keys() - REFERENCES.keys()
    wrapped = {}
    for name, settings in (every := EVERY_RULE | PUBLISHED).items():
        inner = Procedure(settings["rule"], **{k: v for k, v in settings.items() if k != "rule"})
        wrapped[name] = Procedure(lambda data, inner=inner: inner(data), data_lag=inner.data_lag)
    stock = observed_in_full(pei).with_trial("gaps", "OM18", missing_years=[2022, 2023, 2024, 2030])
    options = {"operating_models": ["OM01", "gaps"], "replicates": 10}
    checked = mse.evaluate(stock, wrapped, **options)["tac"]
    np.testing.assert_array_equal(checked, mse.evaluate(stock, every, **options)["tac"])


@pytest.mark.parametrize(
    ("asked", "limits", "expected"),
    [
        (200, {"max_increase": 0.1, "max_decrease": 0.3}, 110),
        (0, {"max_increase": 0.1, "max_decrease": 0.3}, 70),
        (0, {"max_change": 0.1, "max_decrease": 0.5}, 50),
        (200, {"max_decrease": 0.3}, 200),
        (200, {"max_tac": 80, "max_change": 0.1}, 80),
        (10, {"min_tac": 40}, 40),
        (200, {"smoothing_years": 3}, 150),
        (200, {"smoothing_years": 1}, 200),
        (200, {"tac_interval": 2}, 100),
    ],
)
def test_limits_in_the_second_year_of_use(asked, limits, expected):
    procedure = Procedure("constant_catch", catch=asked, **limits)
    assert procedure(observations(2021, 2020)) == pytest.approx(expected)


@given(st.floats(0, 1e6), st.floats(1e-3, 1e6), st.floats(0, 1), st.floats(0, 1))
def test_limits_on_change_always_hold(asked, last, rise, fall):
    procedure = Procedure("constant_catch", catch=asked, max_increase=rise, max_decrease=fall)
    assert last * (1 - fall) <= procedure(observations(tac=[last]))[0] <= last * (1 + rise)


def test_the_tac_changes_only_at_the_interval(pei):
    results = mse.evaluate(pei, {"a": EVERY_RULE["target"]}, replicates=3, tac_interval=3)
    changed = results["tac"].diff("year").any(["procedure", "om", "replicate"])
    assert changed["year"][changed].values.tolist() == [2019, *range(2020, 2039, 3)]


def test_the_rule_on_recaptures_per_tonne_by_hand():
    settings = {"level": 1495, "t": 0.75, "lambda": 1.26, "growth": 0.014, "slope_gain": 2.25}
    rule = Procedure("tag_rate", **settings, tag_gain=2.9, tag_target=32.3)
    cpue = 0.5 * np.exp(0.03 * np.arange(7))

    def tac(recaptures, catch):
        series = {"cpue": cpue, "tag_recaptures": recaptures, "catch": catch, "tac": [600]}
        return rule(observations(2045, 2020, **series)).item()

    free = 1495 * np.exp(0.014 * 20 + 2.25 * 0.03) * (cpue[-4:].mean() / 0.75) ** 1.26
    assert tac([10, 20, 30], [500, 500, 500]) == pytest.approx((600 + free) / 2)
    assert tac([40, 80, 60], [400, 800, 300]) == pytest.approx(
        (600 + free / (60 / 32.3) ** 2.9) / 2
    )
    assert tac([40, np.nan, 44], [400, 9000, 300]) == tac([40, 80, 60], [400, 800, 300])
    assert tac([0, 0, 0], [0, 0, 0]) == 600
