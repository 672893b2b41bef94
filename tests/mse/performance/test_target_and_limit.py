"""A stated target and limit are used, and named, by statistics, verdicts and plots."""

import json
from dataclasses import replace

import numpy as np
import pytest

import mse
from helpers import constant

POINTS = {
    "target": {"share_of_k": 0.5, "name": "B50%"},
    "limit": {"biomass": 9000, "name": "B_lim"},
}
STUDY = {
    "stock": "pei-ensemble",
    "operating_models": ["OM01", "OM17"],
    "replicates": 30,
    "procedures": {"a": constant(700)},
    "reference_points": POINTS,
}


@pytest.fixture(scope="module")
def results():
    return mse.load_study(STUDY).evaluate()


def figures_of(results, om="OM01"):
    return mse.statistics(results).query("om == @om").set_index("statistic")["median"]


def test_statistics_use_them_for_each_draw(results):
    own = results.sel(procedure="a", om="OM01", year=slice(2019, None))
    ours, below = figures_of(results), own["spawning_biomass"] < 9000
    assert 0 < below.any("year").mean() < 1
    assert ours["p_ever_below_limit"] == pytest.approx(below.any("year").mean())
    assert ours["p_any_year_below_limit"] == pytest.approx(below.mean("replicate").max())
    assert ours["final_over_target"] == pytest.approx(np.median(own["depletion"][:, -1]) / 0.5)
    assert ours["p_final_below_target"] == pytest.approx((own["depletion"][:, -1] < 0.5).mean())
    plain = figures_of(mse.load_study(STUDY | {"reference_points": None}).evaluate())
    same = [name for name in plain.index if not name.endswith("_limit")]
    assert ours[same].equals(plain[same])


def test_a_target_in_tonnes_is_the_same_in_every_draw():
    results = mse.load_study(
        STUDY | {"reference_points": {"target": {"biomass": 12000}}}
    ).evaluate()
    final = results["spawning_biomass"].sel(om="OM01")[..., -1]
    assert figures_of(results)["final_over_target"] == pytest.approx(np.median(final) / 12000)


def test_the_stored_study_gives_the_same_statistics(results):
    again = mse.load_study(json.loads(results.attrs["study"])).evaluate()
    assert figures_of(again).equals(figures_of(results))


def test_a_depletion_given_to_a_call_or_a_study_comes_before_the_stocks_limit(pei, tmp_path):
    stock = replace(pei, operating_models={"OM01": pei["OM01"]})
    mse.save_stock(stock.with_target_and_limit(**POINTS), tmp_path)
    study = {"stock": str(tmp_path), "procedures": {"a": constant(700)}, "replicates": 4}
    for given, symbol in (({}, "B_lim"), ({"limit": 0.2}, "0.2 K")):
        loaded = mse.load_study(study | given)
        again = mse.load_study(json.loads(loaded.evaluate().attrs["study"]))
        for each in loaded, again:
            assert each.statistics["p_final_below_limit"].label == f"P(B < {symbol}, 2038)"
            assert each.statistics["final_over_target"].label == "B2038 / B50%"


def test_figures_mark_and_name_them(results):
    ax = mse.plots.worm_plot(results, om="OM01")
    lines = {line.get_label(): line.get_ydata()[0] for line in ax.lines}
    assert lines["Target B50%, 0.5 K"] == 0.5 and "MSY level" not in lines
    assert lines["Limit B_lim, 9,000 t"] == pytest.approx(9000 / results["k_sp"].sel(om="OM01"))
    assert mse.plots.worm_figure(results).axes[-1].get_ylabel() == "B / B50%"
    zeh = mse.plots.zeh_figure(results)
    assert "B2038 / B50%" in [ax.get_xlabel() for ax in zeh.axes]
    assert {"Target B50%, 0.5 K", "Limit B_lim, 9,000 t"} <= {
        line.get_label() for line in zeh.axes[0].lines
    }


@pytest.mark.slow
def test_the_report_judges_by_the_target(results, open_page, tmp_path):
    page = open_page(mse.report(results, tmp_path / "page.html"))
    assert "Above B50% at the end. Median B2038 / B50% at least 1" in page.inner_text("#verdict")
    for words in ("Target B50%, 0.5 K", "Limit B_lim, 9,000 t"):
        assert words in page.inner_text("#worms") and words in page.inner_text("#zeh")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limit": 0.3}, "give `limit` or `reference_points.limit`, not both"),
        ({"reference_points": {"target": 0.4}}, "say what kind of level"),
        ({"reference_points": {"target": {"share_of_k": 40}}}, "share_of_k"),
        ({"reference_points": {"target": {"biomass": 0.4}}}, "Check its unit"),
        ({"reference_points": {"limit": {"name": "x"}}}, "give one of"),
        ({"reference_points": POINTS | {"target": {"biomass": 5000}}}, "limit must be below"),
    ],
)
def test_levels_that_make_no_sense_are_refused(changes, message):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(STUDY | changes)


def test_a_b_msy_below_a_tenth_of_k_carries_a_caveat(pei):
    for share, is_doubted in ((0.09, True), (0.11, False)):
        om = replace(pei["OM01"], b_msy=share * pei["OM01"].k_sp)
        assert any("B_MSY is only" in each for each in pei.caveats_of([om])) == is_doubted


def test_a_limit_above_the_target_is_named_however_it_came():
    study = STUDY | {"stock": "pei", "reference_points": {"target": {"share_of_k": 0.15}}}
    with pytest.raises(mse.InputError, match=r"limit of 0\.3 K is not below the target of 0\.15 K"):
        mse.load_study(study | {"limit": 0.3})
    with pytest.warns(mse.Notice, match=r"limit of 0\.2 K is not below the target"):
        mse.load_study(study)


def test_a_stated_b_msy_is_told_from_the_oms_own():
    points = {"target": {"biomass": 9000, "name": "B_MSY"}}
    known = mse.load_study(STUDY | {"stock": "pei", "reference_points": points}).statistics
    assert known["final_over_target"].label == "B2038 / stated B_MSY"
    assert known["final_over_bmsy"].label == "B2038 / B_MSY"
