"""Worked answers from the rules' owners: CCAMLR, Casal2, ICES's cat3advice, DLMtool and FLR."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import procedures
from helpers import observations
from procedures import AdviceError, Procedure
from procedures.estimators.chapman import Tagging, standardised_slope, tags_in
from procedures.logbook import Logbook
from procedures.observations import Calendar

NA = np.nan


def with_working(procedure, first_decision, year, **series):
    """The TAC and its steps. Each series is {year: value}."""
    first = min(min(each) for each in series.values())
    calendar = Calendar(first, first_decision, (first, first + 2))
    logbook = Logbook(calendar, series, series, simulated_from=year, final_year=year, replicates=1)
    working = {}
    tac = procedure(logbook.seen_for(year, procedure.data_lag, working))[0]
    return tac, {label: values.item() for label, values in working.items()}


def test_chapmans_estimate_from_three_cohorts():
    data = observations(
        2024,
        catch=[0, 0, 0, 350],
        tag_releases=[300, 320, 280, 0],
        recaptures_from_2020=[0, 5, 4, 3],
        recaptures_from_2021=[0, 0, 6, 4],
        recaptures_from_2022=[0, 0, 0, 5],
    )
    available, recaptured = tags_in(data, 2023, Tagging(0.155, 0.1, 0.0084, 1, 3))
    assert (available[0], recaptured[0]) == pytest.approx((578.158023, 12))
    assert Procedure("ccamlr_chapman")(data) == pytest.approx(0.04 * 15_592.716)
    alone = Procedure("ccamlr_chapman", cohorts=1, harvest_rate=1)(data)
    assert alone == pytest.approx(216.161649 * 350 / 6)


def test_chapmans_general_form_and_the_estimate_by_seabed_area():
    assert procedures.chapman_estimate(100, 10, 100, 5) == pytest.approx((959.0909, 32_866.74))
    by_area = procedures.seabed_estimate(150, 9333.36, 88_594, 400, 87_057.04)
    assert by_area == pytest.approx(3561.801)


FALLING, NONE = [6000, 5800, 5500, 5300, 5000], [NA] * 5
# The last limit, CPUE estimates and their sds, the same from tags, recaptures, slopes, the limit.
# fmt: off
TRENDS = [
    (200, FALLING, 600, [5200, 4900, 5100, 4400, 4300], [1500, 1200, 1300, 1000, 900], [4, 6, 5, 7, 8], [-1, -0.91], 160),
    (200, [5000, 5200, 5100, 5600, 5900], [500, 520, 510, 560, 590], [4800, 5600, 5000, 5900, 5450], [1500, 1400, 1300, 1500, 1200], [3, 4, 2, 5, 6], [0.91, 0.52], 218),
    (150, FALLING, 600, [3900, 4400, 4300, 5200, 6100], [1200, 1300, 1100, 1400, 1500], [4, 3, 5, 3, 4], [-1, 0.92], 180),
    (100, [2000, 2300, 2200, 2500, 2650], 300, [NA, NA, 3100, NA, 2800], [NA, NA, 2000, NA, 1700], [0, 0, 1, 0, 3], [0.93, -1], 106),
    (100, [3000, 2700, 3100, 2800, 2950], 300, NONE, NA, 0, [0, NA], 118),
    (100, [3000, 2000, 2600, 2500, 2650], [150, 900, 300, 300, 300], NONE, NA, 0, [-0.8, NA], 80),
    (80, [NA, NA, NA, NA, 3300], 500, NONE, NA, 0, [NA, NA], 132),
    (120, [3000, 3100, 3300, 3200, NA], 300, NONE, NA, 0, [0.8, NA], 120),
    (120, NONE, NA, NONE, NA, 0, [NA, NA], NA),
]
# fmt: on


def test_the_trend_analysis():
    previous, *series, slopes, limits = zip(*TRENDS, strict=True)
    series = [np.array([np.broadcast_to(row, 5) for row in each], float) for each in series]
    np.testing.assert_array_equal(procedures.trend_limit(previous, *series), limits)
    found = [standardised_slope(*series[:2]), standardised_slope(*series[2:4])]
    np.testing.assert_array_equal(np.transpose(found), slopes)


@given(st.integers(0, 10_000))
def test_the_standardised_slope_is_a_weighted_correlation(seed):
    biomass, sd = np.random.default_rng(seed).uniform(100, 5000, (2, 5))
    matrix = np.cov(np.arange(5), biomass, aweights=sd**-2)
    expected = matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])
    assert standardised_slope(biomass[None], sd[None]) == pytest.approx(expected, abs=0.00501)


def test_the_trend_rule_takes_the_median_of_the_last_three_seasons_fished():
    tags = {f"recaptures_from_{year}": [0] * 7 for year in range(2013, 2020)}
    cpue = [1.0, 1.0, 1.1, 1.2, NA, 1.6, 1.3]
    data = observations(cpue=cpue, catch=[90] * 7, tag_releases=[0] * 7, **tags)
    assert Procedure("ccamlr_trend", biomass_per_cpue=2000)(data) == 0.04 * 2000 * 1.3


@pytest.mark.parametrize(
    ("biomass", "last", "limits", "catch"),
    [
        (50_000, 1, {}, 5000),
        (15_000, 1, {}, 375),
        (30_000, 2000, {"max_change": 0.1}, 2200),
        (30_000, 2180, {"min_change": 0.05}, 2180),
    ],
)
def test_the_harvest_ramp(biomass, last, limits, catch):
    rule = Procedure("harvest_ramp", reference_points=[0.1, 0.2, 0.4], u=[0, 0.05, 0.1], **limits)
    data = observations(biomass_estimate=[biomass], depletion_estimate=[biomass / 1e5], tac=[last])
    assert rule(data) == pytest.approx(catch)


PLAICE = {
    "cpue": dict(enumerate([1.33236588, 1.13275958, 0.84072771, 0.59963257, 1.02842972], 2017))
    | {2008: 0.28033723, 2016: 1.35799902},
    "catch": {2016: 2631, 2019: 2091},
    "mean_length": {2021: 319.1974},
    "tac": {2022: 1742},
}


@pytest.mark.parametrize(
    ("rule", "before_the_limit"),
    [
        (Procedure("ices_rfb", lc=264, linf=585, k=0.11), 1134),
        (Procedure("ices_rb"), 643),
        (Procedure("ices_chr", reference_years=[2016, 2019]), 1138),
    ],
)
def test_western_channel_plaice(rule, before_the_limit):
    tac, working = with_working(rule, 2023, 2023, **PLAICE)
    assert tac == pytest.approx(1219.4)
    assert working["Advice before the stability clause"] == pytest.approx(before_the_limit, abs=0.5)
    steps = {"Last two": 0.738718, "Mean length over": 0.927225, "Catch over index": 2212.27}
    for label, value in working.items():
        for expected in (steps[start] for start in steps if label.startswith(start)):
            assert value == pytest.approx(expected, rel=3e-6)


def test_the_stability_clause_lapses_below_a_trigger_that_stays_fixed():
    lower = PLAICE | {"cpue": PLAICE["cpue"] | {2022: 0.5, 2023: 0.2}, "tac": {2024: 1000}}
    r, b = 0.35 / np.mean([0.84072771, 0.59963257, 1.02842972]), 0.2 / (1.4 * 0.28033723)
    assert with_working(Procedure("ices_rb"), 2023, 2025, **lower)[0] == pytest.approx(500 * r * b)
    with pytest.raises(AdviceError, match="not in the unit of the mean length"):
        with_working(Procedure("ices_rfb", lc=26.4, linf=58.5, k=0.11), 2023, 2023, **PLAICE)


def test_two_over_three_and_the_msy_rule():
    rule = Procedure("ices_2_over_3", max_change=0.2, data_lag=2)
    tac, working = with_working(rule, 2023, 2023, **PLAICE)
    assert (working["The rule's TAC"], tac) == pytest.approx((1286.85, 1393.6), abs=0.005)
    rule = Procedure("ices_msy", f_msy=0.3, b_trigger=150_000, natural_mortality=0.2)
    tac, working = with_working(rule, 2023, 2023, biomass_estimate={2022: 120_000}, tac={2022: 1})
    assert working["F"] == pytest.approx(0.24)
    assert tac == pytest.approx(120_000 * 0.24 / 0.44 * (1 - np.exp(-0.44)))


DLM = {
    "cpue": [1.2, 1.1, 1.15, 1, 0.95, 0.9, 0.92, 0.85, 0.88, 0.8, 0.7, 0.62, 0.6],
    "catch": [500, 520, 480, 510, 490, 470, 450, 460, 440, 430, 400, 380, 350],
    "mean_length": [82, 81, 81.5, 80, 79, 78.5, 78, 77, 77.5, 76, 70, 66, 64],
}


@pytest.mark.parametrize(
    ("rule", "settings", "first", "later"),
    [
        ("islope", {}, 355.9677, 345.2994),
        ("islope", {"xx": 0.3}, 311.4718, 345.2994),
        ("islope", {"xx": 0.4}, 266.9758, 345.2994),
        ("islope", {"xx": 0.4, "lambda": 0.2}, 268.4879, 352.6497),
        ("itarget", {}, 254.6703, 191.7160),
        ("itarget", {"multiple": 2}, 242.3077, 191.7160),
        ("itarget", {"multiple": 2.5}, 237.2172, 191.7160),
        ("itarget", {"multiple": 2.5, "xx": 0.3}, 166.0520, 134.2012),
        ("ltarget", {}, 343.6907, 222.1941),
        ("ltarget", {"multiple": 1.1}, 314.0180, 222.1941),
        ("ltarget", {"multiple": 1.15}, 296.2144, 222.1941),
        ("ltarget", {"multiple": 1.15, "xx": 0.2}, 236.9715, 177.7553),
        ("gb_slope", {}, 417.9592, 314.2693),
        ("iratio", {}, 405.8427, 269.1176),
    ],
)
def test_dlmtools_rules(rule, settings, first, later):
    procedure, past = Procedure(rule, **settings), {name: each[:10] for name, each in DLM.items()}
    assert procedure(observations(2020, 2020, **past)) == pytest.approx(first, abs=1e-4)
    assert procedure(observations(2023, 2020, tac=[360], **DLM)) == pytest.approx(later, abs=1e-4)


def test_slope_and_target_together():
    cpue = np.exp(-0.05 * np.arange(5))
    falling = observations(cpue=0.8 * cpue / cpue.mean(), tac=[1000])
    assert Procedure("slope_and_target")(falling) == pytest.approx(950)
    assert Procedure("slope_and_target", k1=9, k3=9, k2=1)(falling) == pytest.approx(910)
    assert Procedure("slope_and_target", k4=5)(falling) == pytest.approx(850)


@pytest.mark.parametrize(
    ("asked", "limits", "expected"),
    [
        (104, {"min_change": 0.05}, 100),
        (106, {"min_change": 0.05}, 106),
        (106, {"min_change_mass": 10}, 100),
        (200, {"max_change_mass": 30, "max_change": 0.5}, 130),
        (0, {"max_change_mass": 30, "max_decrease_mass": 45}, 55),
        (20, {"max_change": 0.1, "lapse_below_cpue": 0.6}, 20),
        (20, {"max_change": 0.1, "lapse_below_cpue": 0.4}, 90),
        (200, {"max_change": 0.1, "lapse_below_cpue": 0.6}, 110),
        (98, {"min_change": 0.1, "lapse_below_depletion": 0.3}, 98),
    ],
)
def test_smallest_changes_limits_in_mass_and_lapses(asked, limits, expected):
    data = observations(cpue=[0.9, 0.5, NA], depletion_estimate=[0.2])
    assert Procedure("constant_catch", catch=asked, **limits)(data) == pytest.approx(expected)


def test_a_rules_own_parameter_keeps_a_name_that_is_now_a_limit():
    rule = Procedure(lambda data, min_change=0: data.tac[:, -1] + min_change, min_change=7)
    assert rule(observations()) == 107
    assert rule.limits.min_change is None
