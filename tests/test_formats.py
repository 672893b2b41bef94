"""Files in every released format still open, and still give the numbers that they gave."""

import json

import pandas as pd
import pytest

import mse
from helpers import DATA, assert_same_cube
from mse.reports.decision import write_report
from operating_models.conditioning.build import prepare

FOLDER = DATA / "format_1"


def test_stored_results_give_their_statistics_and_a_report(tmp_path):
    with mse.open_results(FOLDER) as results:
        pd.testing.assert_frame_equal(
            mse.statistics(results), pd.read_csv(FOLDER / "statistics.csv")
        )
        write_report(results, mse.statistics(results, errors=True), tmp_path / "report.html")
        assert json.loads(results.attrs["study"])["format_version"] == 1


def test_a_stored_study_and_its_oms_give_the_stored_results():
    again = mse.load_study(FOLDER / "study.toml").evaluate()
    with mse.open_results(FOLDER) as results:
        for name in ("depletion", "tac", "cpue"):
            assert again[name].to_numpy() == pytest.approx(results[name].to_numpy(), rel=1e-7)
        assert_same_cube(again[["k_sp", "b_msy", "weight", "role"]], results)


def test_a_stored_stock_file_reads_as_the_same_data():
    prepared, stored = prepare(FOLDER / "stock.toml"), mse.load_stock(FOLDER / "conditioned")
    assert prepared.fishery == stored.fishery
    assert (
        prepared.fitters["AGE"].problem.fingerprint()
        == stored["AGE"].provenance["data_fingerprint"]
    )


def test_oms_of_format_2_project_like_those_of_format_1():
    rules, cubes = {"a": {"rule": "cpue_target", "t": 6}}, []
    for version in (1, 2):
        stock = mse.load_stock(DATA / f"format_{version}/conditioned")
        cubes.append(mse.evaluate(stock, rules, operating_models=["AGE"], replicates=4))
    for name in ("depletion", "cpue", "harvest_rate_msy"):
        assert cubes[1][name].to_numpy() == pytest.approx(cubes[0][name].to_numpy(), rel=1e-6)
