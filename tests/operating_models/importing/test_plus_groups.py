"""No age of an imported table or survey is lost, or taken for another."""

import numpy as np
import pytest

import made_up_tables as made_up
import mse
from helpers import write
from imports import estimates_of, history_of

TRUTH = made_up.simulate()
CURVE = f"[recruitment]\nr0 = {made_up.R0}\nsteepness = {made_up.STEEPNESS}\n"


def test_a_plus_group_with_no_number_counts_towards_k(tmp_path):
    path = made_up.write_tables(tmp_path)
    for name, key in (("numbers", "numbers"), ("fishing_mortality", "f")):
        text = made_up.by_age(TRUTH["years"], TRUTH[key], [*made_up.AGES[:-1], "+gp"])
        write(tmp_path / f"{name}.csv", text)
    imported = mse.import_stock(write(path, path.read_text() + CURVE))
    np.testing.assert_allclose(history_of(imported)[0], TRUTH["ssb"], rtol=1e-6)
    k = made_up.R0 * made_up.unfished_per_recruit()[1]
    assert estimates_of(imported)["k_sp"] == pytest.approx(k)


def with_survey(folder, values, labels, more=""):
    path = made_up.write_tables(folder)
    write(folder / "survey.csv", made_up.by_age(TRUTH["years"], values, labels))
    given = f'"survey.csv"\nby_age = true\nmonth = 1\n{more}'
    return mse.import_stock(write(path, path.read_text().replace('"survey.dat"', given)))


@pytest.mark.parametrize("unit", ["numbers", "mass"])
def test_a_surveys_plus_group_follows_all_the_older_fish(tmp_path, unit):
    seen = TRUTH["numbers"] * [0.1, 0.2, 0.5, 0.5, 0.5, 0.5, 0.5]
    grouped = np.column_stack([seen[:, :2], seen[:, 2:].sum(axis=1)])
    stock = with_survey(tmp_path, grouped, [1, 2, "3+"], f'unit = "{unit}"').stock
    truth = seen @ made_up.MASS / 1000 if unit == "mass" else seen.sum(axis=1)
    np.testing.assert_allclose(list(stock.fishery.real("cpue").values()), truth, rtol=1e-5)
    np.testing.assert_allclose(stock["base"].history.series["cpue"], truth, rtol=1e-5)


def test_a_surveys_ages_below_the_tables_are_named(tmp_path):
    with pytest.warns(mse.Notice, match="the ages 0 are beyond the tables'"):
        with_survey(tmp_path, TRUTH["survey"], [0, 1, 2, 3])


def test_rows_before_the_first_year_are_named(tmp_path):
    path = made_up.write_tables(tmp_path)
    write(tmp_path / "numbers.csv", made_up.by_age(TRUTH["years"][2:], TRUTH["numbers"][2:]))
    notes = mse.import_stock(path).fits["base"].notes
    assert any("rows for 1990–1991 are not used" in note for note in notes)
