import numpy as np
import pandas as pd
import pytest

import made_up_tables as made_up
import mse
from helpers import published_file, write
from imports import cod, estimates_of, haddock, history_of, projected, worst_errors
from operating_models.support.tables.by_age import read_by_age

TRUE_CURVE = f"[recruitment]\nr0 = {made_up.R0}\nsteepness = {made_up.STEEPNESS}\n"
TRUTH = made_up.simulate()


def imported_from(folder, more="", *changes, accept_mismatch=False, **options):
    text = made_up.write_tables(folder, **options).read_text() + more
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return mse.import_stock(write(folder / "import.toml", text), accept_mismatch=accept_mismatch)


def test_the_past_and_the_future_are_those_of_a_plain_simulation(tmp_path):
    imported, truth = (
        imported_from(tmp_path, TRUE_CURVE),
        made_up.simulate(later_f=[0.6, 0.1, 0, 0.3]),
    )
    np.testing.assert_allclose(history_of(imported)[0], truth["ssb"][:36], rtol=1e-6)
    future = projected(imported, truth["catch"][36:])
    np.testing.assert_allclose(future["spawning_biomass"], truth["ssb"][36:], rtol=1e-5)
    assert estimates_of(imported)["k_sp"] == pytest.approx(
        made_up.R0 * made_up.unfished_per_recruit()[1]
    )


def test_a_long_series_recovers_the_curve_and_the_index(tmp_path):
    imported = imported_from(tmp_path, years=900, rho=0.4)
    population = imported.stock["base"].population
    curve, index = population.recruitment[0], population.indices[0]
    assert curve.r0.item() == pytest.approx(1000 * made_up.R0, rel=0.1)
    for ours, truth in (
        (curve.steepness, 0.7),
        (curve.sigma, 0.4),
        (curve.autocorrelation, 0.4),
        (index.sd, 0.2),
    ):
        assert ours.item() == pytest.approx(truth, abs=0.05)
    seen = population.mortalities[0].measures[0].selectivity.ravel() * index.catchability.item()
    np.testing.assert_allclose(1000 * seen[:4], made_up.CATCHABILITY * np.exp(-0.02), rtol=0.02)


@pytest.mark.parametrize("curve", ["beverton_holt", "ricker", "hockey_stick", "constant"])
def test_every_curve_gives_the_mean_recruitment_and_settles_at_k(curve, tmp_path):
    imported = imported_from(tmp_path, f"[recruitment]\ncurve = '{curve}'\n")
    om, run = imported.stock["base"], made_up.simulate()
    assert projected(imported, np.zeros(300))["spawning_biomass"][-1] == pytest.approx(om.k_sp[0])
    own, b = (
        om.population.recruitment[0],
        run["ssb"][:-1] / om.population.recruitment[0].unfished.item(),
    )
    h = own.steepness.item()
    shape = {
        "beverton_holt": 4 * h * b / (1 - h + (5 * h - 1) * b),
        "ricker": b * np.exp(h * (1 - b)),
        "hockey_stick": np.minimum(b, 1),
        "constant": 1,
    }
    assert np.mean(1000 * run["numbers"][1:, 0] / (own.r0.item() * shape[curve])) == pytest.approx(
        1, abs=1e-4
    )


def test_two_fleets_with_discards_take_what_one_did(tmp_path):
    run = made_up.simulate()
    young = run["f"] * np.linspace(0.9, 0.1, 7)
    for name, f in (("a", young), ("b", run["f"] - young)):
        write(tmp_path / f"{name}.csv", made_up.by_age(run["years"], f))
    fleets = "{ a = 'a.csv', b = 'b.csv' }\nlanded_fraction = { a = 0.5, b = 1 }"
    imported = imported_from(tmp_path, "", '"fishing_mortality.csv"', fleets)
    assert worst_errors(imported).max() < 1e-5
    z = run["f"] + made_up.M
    discards = 0.5 * (young / z * (1 - np.exp(-z)) * run["numbers"]) @ made_up.MASS
    np.testing.assert_allclose(
        list(imported.stock.fishery.real("catch").values()), run["catch"] - discards, rtol=1e-5
    )
    future = projected(imported, [1000])
    assert future["catch"] == pytest.approx(1000) and future["removals"] > 1100


def test_other_units_give_the_same_stock(tmp_path):
    clean, run = estimates_of(imported_from(tmp_path)), made_up.simulate()
    write(tmp_path / "millions.csv", made_up.by_age(run["years"], run["numbers"] / 1000))
    grams = f"{(1000 * made_up.MASS).tolist()}\nmass_unit = 'g'\nnumber_unit = 1e6"
    other = imported_from(tmp_path, "", '"numbers.csv"', '"millions.csv"', '"mass.dat"', grams)
    np.testing.assert_allclose(estimates_of(other), clean, rtol=1e-5)
    with pytest.raises(
        mse.InputError, match="spawning biomass is 1000 times what the tables imply"
    ):
        imported_from(tmp_path, "", '"numbers.csv"', '"millions.csv"')


def test_random_survival_is_named_as_the_cause(tmp_path):
    with pytest.raises(mse.InputError, match=r"log-scale sd of 0\.(1|09\d)\. State-space models"):
        imported_from(tmp_path, process_sd=0.1)
    imported = imported_from(tmp_path, process_sd=0.1, accept_mismatch=True)
    np.testing.assert_allclose(
        history_of(imported)[0], made_up.simulate(process_sd=0.1)["ssb"], rtol=1e-6
    )


def test_every_form_of_a_table_reads_alike(tmp_path):
    years, values = [2001, 2002, 2003], np.array([[1.5, 2, 3], [4, 5, 6], [7, 8, 9.25]])
    frame = pd.DataFrame(values, index=years, columns=[1, 2, 3])
    frame.rename_axis("Year").to_excel(tmp_path / "a.xlsx")
    frame.to_csv(tmp_path / "from_r.csv")
    frame.iloc[::-1, ::-1].set_axis(["age_3+", "Age 2", "X1"], axis=1).rename_axis("yr").to_csv(
        tmp_path / "b.csv", sep=";", decimal=","
    )
    frame.rename_axis(index="year", columns="age").stack().rename("n").to_csv(tmp_path / "long.csv")
    write(
        tmp_path / "c.dat",
        "Title\r\n1 2\r\n2001\t2003\r\n 1 3 \r\n1\r\n" + made_up.rows_of(values, "\t"),
    )
    write(
        tmp_path / "survey.dat",
        "Title\n101\nA survey\n2001 2003\n1 1 0 0.5\n1 3\n"
        + made_up.rows_of(np.column_stack([[2] * 3, 2 * values]), " "),
    )
    for name in (
        "a.xlsx",
        "from_r.csv",
        "b.csv",
        "long.csv",
        "c.dat",
        "survey.dat",
        "survey.dat#A survey",
    ):
        table = read_by_age(tmp_path / name)
        assert (table.years.tolist(), table.ages.tolist(), table.values.tolist()) == (
            years,
            [1, 2, 3],
            values.tolist(),
        ), name
    for code, body, expected in (
        (2, "1 2 3", [[1, 2, 3]] * 3),
        (3, "4", [[4] * 3] * 3),
        (5, "1\n2\n3", [[n] * 3 for n in (1, 2, 3)]),
    ):
        path = write(tmp_path / "d.dat", f"Title\n1 2\n2001 2003\n1 3\n{code}\n{body}\n")
        assert read_by_age(path).values.tolist() == expected
    with pytest.raises(mse.InputError, match=r"d\.dat: line 5: layout 4 is not"):
        read_by_age(write(tmp_path / "d.dat", "Title\n1 2\n2001 2003\n1 3\n4\n1\n"))


def test_real_haddock_replays(tmp_path):
    imported = mse.import_stock(haddock(tmp_path))
    assert worst_errors(imported).max() < 1e-4
    published = pd.read_csv(
        published_file("assessments/georges_bank_haddock/spawning_biomass.csv")
    )["ssb"]
    np.testing.assert_allclose(history_of(imported)[0], published, rtol=1e-4)


def test_real_cod_cannot_and_says_why(tmp_path):
    with pytest.raises(mse.InputError, match="SAM and WHAM let survival vary at random"):
        mse.import_stock(cod(tmp_path))
    imported = mse.import_stock(cod(tmp_path), accept_mismatch=True)
    published = pd.read_csv(published_file("assessments/north_sea_cod/spawning_biomass.csv"))["ssb"]
    np.testing.assert_allclose(history_of(imported)[0], published[:-1], rtol=1e-4)
    assert max(imported.stock.fishery.real("cpue")) == 2015  # after the last year, and kept


def test_a_run_without_noise_has_the_mean_recruitment_that_the_last_year_class_implies(tmp_path):
    choices = "[recruitment]\nsigma = 0.8\nautocorrelation = 0.7\n"
    stock, closed = (
        imported_from(tmp_path, choices).stock,
        {"a": {"rule": "constant_catch", "catch": 0}},
    )
    calm = mse.evaluate(stock, closed, deterministic=True, final_year=2027)["recruitment"]
    noisy = mse.evaluate(stock, closed, replicates=20_000, final_year=2027)["recruitment"]
    np.testing.assert_allclose(noisy.mean("replicate"), calm.mean("replicate"), rtol=0.02)


def test_a_plus_group_with_no_number_counts_towards_k(tmp_path):
    path = made_up.write_tables(tmp_path)
    for name, key in (("numbers", "numbers"), ("fishing_mortality", "f")):
        text = made_up.by_age(TRUTH["years"], TRUTH[key], [*made_up.AGES[:-1], "+gp"])
        write(tmp_path / f"{name}.csv", text)
    imported = mse.import_stock(write(path, path.read_text() + TRUE_CURVE))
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
