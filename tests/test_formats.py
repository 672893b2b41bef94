"""Files in every released format still open, and still give the numbers that they gave."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from helpers import DATA, assert_same_cube
from mse.reports.decision import write_report
from operating_models.conditioning.build import prepare

FOLDER = DATA / "format_1"
STATISTICS = pd.read_csv(FOLDER / "statistics.csv")


def as_first_released(results):
    """The table without the statistics that are newer than the stored one."""
    table = mse.statistics(results)
    return table[table["statistic"].isin(STATISTICS["statistic"])].reset_index(drop=True)


def test_stored_results_give_their_statistics_and_a_report(tmp_path):
    with mse.open_results(FOLDER) as results:
        pd.testing.assert_frame_equal(as_first_released(results), STATISTICS)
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


def test_results_of_format_2_give_the_statistics_of_format_1():
    with mse.open_results(DATA / "format_2") as results:
        assert results.attrs["format_version"] == 2
        medians = as_first_released(results)["median"]
    np.testing.assert_allclose(medians, STATISTICS["median"], rtol=1e-6)


@pytest.mark.parametrize(
    ("folder", "bundled"), [("pei", False), ("pei", True), ("three_fleets", False)]
)
def test_migrated_and_bundled_oms_project_as_the_first_release_did(folder, bundled):
    expected = pd.read_csv(FOLDER / folder / "projections.csv", index_col=[0, 1, 2, 3])
    study = mse.load_study(FOLDER / folder / "study.toml").resolved()
    study["stock"] = str(FOLDER / folder)
    if bundled:
        study |= {"stock": "pei", "operating_models": ["OM01", "OM17"]}
    found = mse.load_study(study).evaluate()[list(expected)].to_dataframe().loc[expected.index]
    # The first release gave the exploitable biomass of the index's fleet, not of the TAC's.
    for name in set(expected) - ({"exploitable_biomass"} if folder == "three_fleets" else set()):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, err_msg=name)


def test_reference_points_that_format_1_had_wrong_are_corrected():
    om = mse.load_stock(FOLDER / "three_fleets")["base"]
    with xr.open_dataset(FOLDER / "three_fleets/base.nc") as stored:
        assert not np.allclose(om.harvest_rate_msy, stored["harvest_rate_msy"], rtol=0.05)
    assert om.harvest_rate_msy == pytest.approx(om.with_reference_points().harvest_rate_msy)
    assert any("corrected on loading" in doubt for doubt in om.doubts())


def test_an_import_of_format_2_keeps_its_b_msy_and_asks_to_be_made_again():
    om = mse.load_stock(DATA / "format_2/imported")["base"]
    assert om.b_msy == pytest.approx(3597.5, abs=0.1)  # the maximum, where the report has 7,335
    assert om.msy_kind == "dead_catch"
    assert any("Import it again" in doubt for doubt in om.doubts())


def test_files_of_format_3_keep_their_reference_points_and_statistics():
    folder = DATA / "format_3"
    study, expected = mse.load_study(folder / "study.toml"), pd.read_csv(folder / "statistics.csv")
    om = study.plan.stock["base"]
    assert (om.msy_kind, om.maximum_yields().item()) == ("proxy", pytest.approx(1372.06))
    assert {"final_over_target", "p_ever_below_limit"} <= set(expected["statistic"])
    with mse.open_results(folder) as stored:
        assert stored.attrs["format_version"] == 3
        for results in stored, study.evaluate():
            found = expected[["om", "statistic"]].merge(mse.statistics(results))
            np.testing.assert_allclose(found["median"], expected["median"], rtol=1e-5)
