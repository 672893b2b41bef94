"""Statistics that are taken as a run goes, and runs that keep only those and some trajectories."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from helpers import CMP40_TOML, assert_same_cube, write, write_study
from mse.performance.objectives import assess
from mse.performance.summaries import Sample, quantiles_by_om
from mse.performance.table import POINTS
from mse.reports.decision import write_report
from mse.studies.extending import add_to_run
from mse.studies.summarising import Summariser

CODE = """
import numpy as np
def peak(run): return run.tac.mean(axis=1)
def high(run): return run.depletion > 0.4
def brittle(data): return np.where(data.cpue[:, -1] < 0.15, np.nan, 700.0)
"""
TOP = 'stock = "pei-ensemble"\noperating_models = ["OM01", "OM17", "OM18"]\nweights.OM17 = 3\n'
TOP += "replicates = 300\n"
REST = (
    CMP40_TOML
    + """
[procedures.CLOSING]
rule = "cpue_target"
t = 0.9
lambda = 3
[procedures.BRITTLE]
rule = "code.py:brittle"
[statistics]
peak.function = "code.py:peak"
high = { function = "code.py:high", over_years = "lowest" }
[[objectives]]
quantile = 0.2
at_least = 1
relative_to = "CMP40"
"""
)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr("mse.engine.blocks.MAX_ROWS", 1)  # so that there are three blocks
    write(tmp_path / "code.py", CODE)
    return lambda top="", rest=REST: mse.load_study(write(tmp_path / "s.toml", TOP + top + rest))


@given(st.integers(1, 40), st.integers(0, 99), st.booleans())
def test_all_oms_at_once_equal_each_alone(replicates, seed, has_ties):
    values = np.random.default_rng(seed).lognormal(size=(3, replicates)).round(0 if has_ties else 9)
    for own, points, errors in zip(values, *quantiles_by_om(values, POINTS), strict=True):
        np.testing.assert_allclose(points, np.quantile(own, POINTS), rtol=1e-12)
        np.testing.assert_allclose(errors, Sample(own[None]).quantile_errors(POINTS), atol=1e-12)


@given(st.integers(0, 999), st.sampled_from([0, 1, 9]), st.sampled_from([1, 7, 1500]))
def test_sorting_only_near_the_quantiles_changes_nothing(seed, digits, oms):
    random = np.random.default_rng(seed)
    values = (random.lognormal(size=(oms, 60_000 // oms)) + random.random((oms, 1))).round(digits)
    values[:, ::16] *= random.choice([1, 1, 3])  # a pilot that misleads
    shares, plain = [0.5, 0.05, random.uniform(0.9, 0.9999)], Sample(values, np.ones(oms))
    expected = plain.quantiles(shares), plain.quantile_errors(shares)
    np.testing.assert_array_equal(
        Sample(values, np.ones(oms)).quantiles_with_errors(shares), expected
    )
    if oms == 1:
        np.testing.assert_allclose(
            np.squeeze(quantiles_by_om(values, shares)), expected, atol=1e-12
        )


def test_three_routes_give_exactly_the_same_statistics(study, tmp_path):
    gathered = mse.run_study(study(), tmp_path / "whole", report=False)
    lean = mse.run_study(study("keep_replicates = 140\n"), tmp_path / "lean", report=False)
    assert gathered.failures == lean.failures and 0 < len(lean.failures) < 3
    with mse.open_results(tmp_path / "whole") as whole, mse.open_results(tmp_path / "lean") as part:
        for table in (lean.statistics, mse.statistics(part, errors=True), gathered.statistics):
            pd.testing.assert_frame_equal(
                table, mse.statistics(whole, errors=True), check_exact=True
            )
        for verdicts in (lean.verdicts, gathered.verdicts):
            pd.testing.assert_frame_equal(verdicts, assess(whole), check_exact=True)
        assert_same_cube(whole.isel(replicate=slice(140)), part)


def test_what_the_summary_cannot_give_says_so(study, tmp_path):
    results = study("keep_replicates = 20\n", CMP40_TOML).evaluate()
    assert set(mse.statistics(results.sel(procedure="CMP40"), errors=True)["replicates"]) == {300}
    for cube, options in (
        (results, {"weights": {"OM17": 1}}),
        (results.sel(om=["OM01"]), {}),
        (results.sel(year=slice(2030)), {}),
        (results, {"extra": {"mine": lambda run: run.tac[:, -1]}}),
    ):
        with pytest.warns(mse.Notice, match="kept 20 of its 300 replicates"):
            table = mse.statistics(cube, **options)
        assert table["note"].iloc[-1] == "from 20 of 300 replicates"


@pytest.mark.slow
def test_the_report_pools_all_the_replicates(study, tmp_path, open_page):
    cells = []
    for top in ("", "keep_replicates = 5\n"):
        results, path = study(top, CMP40_TOML).evaluate(), tmp_path / f"{len(top)}.html"
        write_report(results, mse.statistics(results, errors=True), path)
        page = open_page(path)
        page.get_by_label("Weight of OM17").fill("7")
        page.keyboard.press("Tab")
        cells.append(page.locator("#tables td").all_inner_texts())
    assert cells[0] == cells[1]
    assert "all 300 replicates, and trajectories of 5" in page.inner_text("#verdict")


def test_resuming_and_adding_run_only_what_is_missing(study, tmp_path, monkeypatch):
    second = '[procedures.C]\nrule = "constant_catch"\ncatch = 400\n'
    both, run, done = study("keep_replicates = 9\n", CMP40_TOML + second), Summariser.run, []

    def counted(self, block, *more):
        done.append(list(self.plan.procedures)[block.procedures.start])
        if len(done) == 2:
            raise KeyboardInterrupt
        return run(self, block, *more)

    expected = mse.statistics(both.evaluate(), errors=True)
    monkeypatch.setattr(Summariser, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        mse.run_study(both, tmp_path / "a", report=False)
    resumed = mse.run_study(both, tmp_path / "a", report=False, resume=True)
    mse.run_study(study("keep_replicates = 9\n", CMP40_TOML), tmp_path / "b", report=False)
    added = add_to_run(both, tmp_path / "b", report=False)
    assert done == ["CMP40", "C", "C", "CMP40", "C"]
    for outcome in (resumed, added):
        pd.testing.assert_frame_equal(outcome.statistics, expected, check_exact=True)


def test_a_summary_is_not_joined_to_a_run_of_its_sample(tmp_path):
    top = 'operating_models = ["OM01"]\n'
    lean = mse.load_study(write_study(tmp_path, top + "keep_replicates = 5")).evaluate()
    small = mse.load_study(write_study(tmp_path, top + "replicates = 5")).evaluate()
    with pytest.raises(mse.InputError, match="behind the statistics is 100 in one"):
        mse.join(lean, small)
