"""What depends on F follows each year's F, and a jump from the past to the future has a caveat."""

import numpy as np
import pytest

import made_up_tables
import mse
from helpers import assert_same_cube, constant, write
from imports import estimates_of, projected, with_choices

M, BEFORE, MATURE = 0.3, 0.67, np.array([0, 1, 1, 1])
UNFISHED_PER_RECRUIT = np.exp(-M * BEFORE) * np.exp(-M) / (1 - np.exp(-M))


def autumn_spawner(folder, selectivity, curve):
    """A steady stock whose first age is 0, fished at an F of 0.4. Each fish weighs 1 kg."""
    z, years = M + 0.4 * selectivity, np.arange(2011, 2021)
    numbers = 1000 * np.exp(-np.append(0, np.cumsum(z[:-1])))
    numbers[-1] /= 1 - np.exp(-z[-1])
    for name, row in (("n", numbers), ("f", 0.4 * selectivity)):
        table = made_up_tables.by_age(years, np.tile(row, (10, 1)), range(4))
        write(folder / f"{name}.csv", table)
    text = f"""recruitment = {{ {curve}, sigma = 0.5, autocorrelation = 0 }}
        [tables]
        numbers = "n.csv"
        fishing_mortality = "f.csv"
        natural_mortality = {M}
        maturity = {MATURE.tolist()}
        stock_mass = 1
        f_before_spawning = {BEFORE}
        m_before_spawning = {BEFORE}
    """
    return with_choices(folder, text), numbers


def test_k_has_no_fishing_before_spawning(tmp_path):
    imported, _ = autumn_spawner(tmp_path, MATURE, 'curve = "constant"')
    assert estimates_of(imported)["k_sp"] == pytest.approx(1000 * UNFISHED_PER_RECRUIT, rel=1e-6)
    assert estimates_of(imported)["k_sp"] == pytest.approx(2338, abs=0.5)
    assert projected(imported, np.zeros(80))["spawning_biomass"][-1] == pytest.approx(2337.8, 1e-4)


@pytest.mark.parametrize("youngest", [0, 0.7])
def test_recruits_come_from_the_spawners_that_the_years_own_f_leaves(youngest, tmp_path):
    selectivity, h, r0 = np.array([youngest, 1, 1, 1]), 0.6, 1500
    imported, n = autumn_spawner(tmp_path, selectivity, f"steepness = {h}, r0 = {r0}")
    spawning, catches = [], []
    for f in (0, 1.2, 0.1, 2.0, 0, 0.5):
        z = M + f * selectivity
        spawning.append((n * np.exp(-z * BEFORE) * MATURE).sum())
        x = spawning[-1] / (r0 * UNFISHED_PER_RECRUIT)
        n[0] = 4 * h * r0 * x / (1 - h + (5 * h - 1) * x)
        catches.append((n * f * selectivity / z * (1 - np.exp(-z))).sum())
        left = n * np.exp(-z)
        n = np.array([0, left[0], left[1], left[2] + left[3]])
    np.testing.assert_allclose(projected(imported, catches)["spawning_biomass"], spawning, 1e-6)


def test_such_a_stock_gives_each_replicate_the_same_result_in_any_company(tmp_path):
    stock = autumn_spawner(tmp_path, np.array([0.7, 1, 1, 1]), "steepness = 0.6, r0 = 1500")[
        0
    ].stock
    few, many = (mse.evaluate(stock, {"a": constant(600)}, replicates=n) for n in (3, 70))
    assert_same_cube(few[["depletion", "catch", "recruitment"]], many.isel(replicate=slice(3)))
    assert np.isfinite(mse.evaluate(stock, {"a": constant(1e9)}, replicates=3)["depletion"]).all()


def test_a_trial_of_natural_mortality_acts_before_spawning_too(tmp_path):
    stock = autumn_spawner(tmp_path, MATURE, 'curve = "constant"')[0].stock
    stock = stock.with_trial("high", "base", natural_mortality=M + 0.2)
    first = mse.evaluate(stock, {"a": constant(0)}, deterministic=True)["spawning_biomass"][
        0, :, 0, 0
    ]
    assert first[1] / first[0] == pytest.approx(np.exp(-0.2 * BEFORE))


def test_msy_of_such_a_stock_is_sustained(tmp_path):
    imported, _ = autumn_spawner(tmp_path, np.array([0.3, 1, 1, 1]), "steepness = 0.6, r0 = 1500")
    msy, b_msy = estimates_of(imported)[["msy", "b_msy"]]
    results = mse.evaluate(
        imported.stock, {"a": {"rule": "true_fmsy"}}, deterministic=True, final_year=2200
    )
    last = results.isel(year=-1)
    assert (last["catch"].item(), last["spawning_biomass"].item()) == pytest.approx(
        (msy, b_msy), 1e-5
    )


def jumps_of(imported, words):
    return [each for each in imported.caveats() if words in each]


def test_year_classes_that_do_not_average_1_carry_a_caveat(tmp_path):
    path = made_up_tables.write_tables(tmp_path)
    assert not jumps_of(mse.import_stock(path), "year classes of")
    recruits = made_up_tables.simulate()["numbers"][:, 0].mean()
    curve = f'recruitment.curve = "constant"\nrecruitment.r0 = {recruits / 0.78}\n'
    (caveat,) = jumps_of(with_choices(tmp_path, curve + path.read_text()), "year classes of")
    level = caveat.rpartition("= ")[2].rstrip(".")
    assert level == "0.78" and "can rise for that reason" in caveat
    followed = with_choices(
        tmp_path, f"recruitment.multiplier = {level}\n{curve}{path.read_text()}"
    )
    assert not jumps_of(followed, "year classes of")


def test_a_step_in_biology_carries_a_caveat(tmp_path):
    text = made_up_tables.write_tables(tmp_path).read_text()
    years = made_up_tables.simulate()["years"]
    masses = np.outer(np.where(years == years[-1], 0.7, 1), made_up_tables.MASS)
    write(tmp_path / "masses.csv", made_up_tables.by_age(years, masses))
    text = text.replace("mass.dat", "masses.csv").replace("spawning_biomass =", "#")
    (caveat,) = jumps_of(with_choices(tmp_path, text), "The future's biology")
    assert f"spawning output by {0.9 / 0.7 - 1:+.0%}" in caveat
    last_year = with_choices(tmp_path, f"projection.biology_years = [2025, 2025]\n{text}")
    assert not jumps_of(last_year, "The future's biology")


def test_a_curve_that_stands_in_for_the_default_has_a_caveat(tmp_path):
    """Recruits that keep rising with their spawners put Beverton-Holt's level above them all."""
    years, rows = np.arange(2001, 2021), [np.array([100.0, 70, 50, 100])]
    for _ in years[1:]:
        left = rows[-1] * np.exp(-M - 0.1)
        rows.append(np.array([0.6 * rows[-1] @ MATURE, left[0], left[1], left[2] + left[3]]))
    write(tmp_path / "n.csv", made_up_tables.by_age(years, np.array(rows), range(1, 5)))
    write(tmp_path / "f.csv", made_up_tables.by_age(years, np.full((20, 4), 0.1), range(1, 5)))
    tables = f"""[tables]
        numbers = "n.csv"
        fishing_mortality = "f.csv"
        natural_mortality = {M}
        maturity = {MATURE.tolist()}
        stock_mass = 1
    """
    for curve, is_said in (("", True), ('recruitment.curve = "hockey_stick"\n', False)):
        doubts = with_choices(tmp_path, curve + tables).stock["base"].doubts()
        assert any("follows a hockey stick" in doubt for doubt in doubts) == is_said
