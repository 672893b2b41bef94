"""The published evaluation. Nothing was fitted to these figures."""

import numpy as np
import pandas as pd
import pytest

import pages
import validation
from helpers import DATA


@pytest.fixture(scope="module")
def rows():
    return validation.against_the_paper()


def difference(rows, statistic):
    return (rows.loc[statistic, "median"] - rows.loc[statistic, "median_published"]).abs()


def relative(rows, statistic):
    return difference(rows, statistic) / rows.loc[statistic, "median_published"]


def test_every_published_row_has_one_of_ours(rows):
    assert len(rows) == 374
    assert rows["median"].notna().all()
    assert (rows["lower"].isna() == rows["lower_published"].isna()).all()


def test_final_depletion(rows):
    assert difference(rows, "final_depletion").max() <= 0.06
    assert difference(rows, "final_depletion")["pooled"] <= 0.04


def test_twenty_year_mean_tac(rows):
    errors = relative(rows, "mean_tac_20")
    assert (errors.drop("pooled") <= 0.15).sum() >= 13
    assert errors["pooled"] <= 0.15
    assert errors.max() <= 0.30


def test_four_year_mean_tac(rows):
    assert relative(rows, "mean_tac_4").max() <= 0.03


@pytest.mark.parametrize("statistic", ["aav_20", "aav_4"])
def test_aav(rows, statistic):
    assert difference(rows, statistic).max() <= 0.02


def test_only_om17_and_om18_end_below_bmsy(rows):
    status = rows.loc["final_over_bmsy", "median"]
    assert list(status.index[status < 1]) == ["OM17", "OM18"]


def test_four_year_bounds():
    bounds = validation.four_year_bounds()
    tacs = 543 * np.array([[0.85], [1.15]]) ** np.arange(4)
    removals = 1.05 * tacs * [0.886, 1, 1, 1]
    np.testing.assert_allclose(bounds.loc["mean_tac_4"], tacs.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(bounds.loc["mean_removals_4"], removals.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(tacs.mean(axis=1), [432.58, 677.85], atol=0.005)
    np.testing.assert_allclose(removals.mean(axis=1), [438.0, 695.5], atol=0.05)


def test_msy_of_the_2018_base_fit():
    for ours, published in validation.msy_of_the_2018_base_fit().values():
        assert ours == pytest.approx(published, rel=0.01)


def test_msyl_which_was_not_an_anchor(pei):
    published = {"OM01": 0.245, "OM02": 0.253, "OM03": 0.239, "OM04": 0.307, "OM05": 0.167}
    published |= {"OM10": 0.241, "OM12": 0.249, "OM13": 0.252, "OM17": 0.247}
    for name, msyl in published.items():
        assert pei[name].b_msy / pei[name].k_sp == pytest.approx(msyl, abs=0.003)


def test_results_have_not_moved_since_the_stored_baseline():
    stored = pd.read_csv(DATA / "baseline.csv")
    pd.testing.assert_frame_equal(validation.baseline(), stored, rtol=1e-7, check_dtype=False)


def test_the_validation_page_is_current(rows):
    for name, table in validation.paper_tables(rows).items():
        assert pages.section("validation.md", name)[1] == table, "run scripts/validate"
