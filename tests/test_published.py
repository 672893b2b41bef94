"""The published evaluation. Nothing was fitted to these figures."""

import numpy as np
import pandas as pd
import pytest

import mse
import pages
import spread
import validation
from helpers import DATA, constant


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


@pytest.mark.slow
def test_the_papers_intervals_could_be_one_of_our_sets_of_100():
    assert spread.chance_of_the_paper()[0] > spread.LEVEL


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"future": 0.5, "young": 0.5}, {"cpue": 1.5}])
def test_wrong_noise_fails_that_test(changes):
    assert spread.chance_of_the_paper(**changes)[0] < 0.001


def test_young_fish_have_the_published_noise(pei):
    """The paper's intervals hardly tell this, so it is held to the paper's equation."""
    results = mse.evaluate(pei, {"a": constant(0)}, operating_models=["OM01"], replicates=4000)
    calm = mse.evaluate(spread.changed(pei, young=0), {"a": constant(0)}, operating_models=["OM01"])
    # The fish that were 7 in 2018 are the first of these to spawn, in 2024.
    ours, without = (each["spawning_biomass"].squeeze() for each in (results, calm))
    population = pei["OM01"].population
    mass = 2.54e-8 * (152 * (1 - np.exp(-0.067 * (13 + 1.49)))) ** 2.8
    unfished = population.numbers[0, 0, 7] * np.exp(-0.13 * 6) * mass
    assert without.sel(year=2024).std() < 1e-6
    assert ours.sel(year=2024).std() == pytest.approx(unfished * np.sqrt(np.expm1(0.25)), rel=0.1)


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
        assert pages.section("evidence/validation.md", name)[1] == table, "run scripts/validate"
