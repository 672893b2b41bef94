"""A verdict shows the lowest stock on the way, and is the same in Python and on the pages."""

import re

import numpy as np
import openpyxl
import pytest
import tomli_w

import mse
from helpers import CMP40, constant, run_mse, write
from live import serving
from mse.performance.envelopes import target_level
from mse.performance.lowest_stock import describe_lowest, lowest_stock
from mse.performance.objectives import assess
from mse.performance.table import pool_weights
from mse.plots.levels import median_levels
from mse.workbench.meeting import Meeting
from mse.workbench.revising import pinned

RULES = """
import numpy as np
def pulse(data):
    return np.full(len(data.tac), 3500.0 if data.year < 2030 else 0.0)
"""
PASSING_COLLAPSE = {
    "stock": "pei",
    "operating_models": ["OM01"],
    "replicates": 30,
    "final_year": 2070,
    "procedures": {"PULSE": {"rule": "rules.py:pulse"}, "LOW": constant(200)},
    "objectives": [{"statistic": "final_over_bmsy", "om": "each", "at_least": 1}],
}


def lowest_of(results):
    return lowest_stock(results, mse.statistics(results))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("collapse")
    write(folder / "rules.py", RULES)
    return write(folder / "study.toml", tomli_w.dumps(PASSING_COLLAPSE))


@pytest.fixture(scope="module")
def results(path):
    return mse.load_study(path).evaluate()


@pytest.fixture(scope="module")
def when(results):
    depletion = results["depletion"].sel(procedure="PULSE", om="OM01")
    medians, lowest = depletion.median("replicate"), depletion.min("year").median()
    assert medians.min() < 0.1 < 0.3 < medians[-1] and assess(results)["met"].all()
    return f"{lowest:.2f} K around {medians.idxmin().item():.0f}"


@pytest.mark.slow
def test_the_terminal_and_the_workbook_say_when_a_passing_stock_collapses(path, when):
    printed = run_mse("run", path, "--out", path.parent / "out").stdout
    assert f"PULSE meets every objective\n  The stock collapses in OM01 ({when})." in printed
    assert re.search(r"LOW meets every objective\n  The stock is at its lowest in", printed)
    book = openpyxl.load_workbook(path.parent / "out/tables.xlsx")
    for sheet in ("Objectives", "Lowest stock"):
        assert [(row[0], row[-1]) for row in book[sheet].values][1:] == [
            ("PULSE", True),
            ("LOW", False),
        ]


@pytest.mark.slow
def test_so_do_the_report_and_the_live_page(path, results, when, open_page):
    with serving(Meeting(path)) as server:
        for place in mse.report(results, path.parent / "page.html"), server.address:
            verdict = open_page(place).inner_text("[data-view=verdict]")
            assert "meet every objective. But the stock collapses under PULSE." in verdict
            assert f"The stock collapses in OM01 ({when})" in verdict
            assert f"{when} (OM01)" in verdict and verdict.count("✓ Meets all") == 1


def test_the_lowest_stock_is_of_every_replicate_however_few_are_kept(path, results, tmp_path):
    study = mse.load_study(path, keep_replicates=1, variables=["spawning_biomass"])
    expected = lowest_of(results)
    stored = mse.run_study(study, tmp_path, report=False).lowest_stock
    for found in lowest_of(study.evaluate()), stored:
        np.testing.assert_allclose(found["depletion"], expected["depletion"], rtol=1e-12)


def test_results_without_biomass_say_that_they_cannot_tell(pei):
    results = mse.evaluate(pei, {"a": constant(1)}, variables=["tac"], replicates=1)
    assert "cannot show" in describe_lowest(lowest_of(results), "a")


def test_a_stress_test_says_where_a_stock_collapses_while_objectives_hold(pei):
    table = mse.stress(
        pei,
        {"a": constant(500)},
        [{"statistic": "mean_tac_20", "om": "each", "at_least": 100}],
        settings=["illegal_catch"],
        ranges={"illegal_catch": (0, 4000)},
        operating_models=["OM01"],
        replicates=20,
    )
    assert table["status"].item() == "never fails"
    value = float(
        re.match(r"the stock collapses at ([\d,]+)", table["note"].item())[1].replace(",", "")
    )
    stock = pei.with_trial("at", "OM01", illegal_catch=value)
    stock = stock.with_trial("half", "OM01", illegal_catch=value / 2)
    results = mse.evaluate(
        stock, {"a": constant(500)}, operating_models=["at", "half"], replicates=20
    )
    assert lowest_of(results)["collapses"].tolist() == [True, False]


def test_so_does_a_search(pei):
    options = {"operating_models": ["OM17"], "replicates": 10, "generations": 1, "population": 5}
    with pytest.warns(mse.Notice, match="The stock collapses in OM17"):
        (found,) = mse.search(
            pei, "constant_catch", {"catch": (0, 3000)}, [], maximise="mean_tac_20", **options
        )
    assert found.confirmed


def close_calls():
    """A flat catch has no error of its own, and some bounds are met exactly."""
    relative = {"statistic": "mean_tac_20", "relative_to": "CMP", "at_least": 1}
    objectives = [
        relative | {"om": "OM01"},
        relative,
        {"statistic": "mean_tac_20", "at_most": 520},
        {"statistic": "final_depletion", "quantile": 0.2, "at_least": 0.3},
        {"statistic": "aav_20", "mean": True, "at_most": 0.12},
        {"statistic": "p_any_year_below_limit", "at_most": 0.5, "relative_to": "FLAT"},
    ]
    procedures = {"CMP": CMP40, "FLAT": constant(520), "HIGH": constant(900)}
    study = {"stock": "pei", "operating_models": ["OM01", "OM10", "OM17"], "replicates": 40}
    return mse.load_study(study | {"procedures": procedures, "objectives": objectives}).evaluate()


@pytest.mark.slow
def test_the_page_gives_pythons_verdicts_and_its_copy_of_them_agrees(open_page, tmp_path):
    results = close_calls()
    page, ours = open_page(mse.report(results, tmp_path / "page.html")), assess(results)
    ask = "() => d3.range(3).flatMap((p) => verdictOf(p).checks).map((c) => [c.value, c.bound, c.met, c.close])"
    columns = ["value", "bound", "met", "within_error"]
    assert ours.query("procedure == 'FLAT' and objective == 1")["within_error"].item()
    assert page.evaluate(ask) == ours[columns].to_numpy().tolist()

    page.evaluate("() => { chosen.weights[0] = 1 + 1e-9; }")  # enough to make the page judge
    copied = np.array(page.evaluate(ask), dtype=float)
    np.testing.assert_allclose(copied, ours[columns].to_numpy(float), rtol=1e-4)

    page.evaluate("() => { chosen.weights[0] = 3; }")
    reweighted = results.assign(weight=("om", pool_weights(results, {"OM01": 3})))
    copied = np.array(page.evaluate(ask), dtype=float)[:, :3]
    np.testing.assert_allclose(copied, assess(reweighted)[columns[:3]].to_numpy(float), rtol=1e-4)
    level = median_levels(reweighted, target_level(reweighted), ["pooled"])["pooled"]
    assert page.evaluate("levelOf('target', POOLED)") == pytest.approx(level)


@pytest.mark.parametrize(
    ("measure", "is_marked"),
    [({}, True), ({"quantile": 0.5}, True), ({"quantile": 0.3}, False), ({"mean": True}, False)],
)
def test_only_a_median_depletion_is_a_tuning_target_whatever_the_route(measure, is_marked):
    tune = {"parameter": "catch", "target": 0.42, "replicates": 10, **measure}
    given = {
        "stock": "pei",
        "operating_models": ["OM01"],
        "procedures": {"a": constant(500, tune=tune)},
    }
    study = mse.load_study(given)
    for settings in study.resolved(), pinned(study, given):
        assert settings["procedures"]["a"].get("tuning_target") == (0.42 if is_marked else None)


def test_a_year_that_comes_from_a_sample_says_so(path, results):
    sample = mse.load_study(path, keep_replicates=3).evaluate()
    assert lowest_of(sample)["depletion"].tolist() == lowest_of(results)["depletion"].tolist()
    assert "by the 3 kept futures" in describe_lowest(lowest_of(sample), "PULSE")
    assert "kept" not in describe_lowest(lowest_of(results), "PULSE")
