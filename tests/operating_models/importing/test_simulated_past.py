"""A stock with a table of biology and a past that is simulated from a course of F."""

import numpy as np
import pytest

import mse
import wklife
from helpers import constant, write
from mse.cube.results import fishery_of
from mse.performance.trajectories import Trajectories

pytestmark = pytest.mark.filterwarnings("ignore::mse.Notice")
M, MATURITY, MASS, SELECTIVITY = np.array(
    [[0.5, 0.3, 0.2, 0.2], [0.1, 0.5, 1, 1], [1, 3, 5, 6], [0.2, 0.6, 1, 1]]
)
TABLE = "age,m,maturity,mass,selectivity\n" + "\n".join(
    ",".join(map(str, row)) for row in zip(range(1, 5), M, MATURITY, MASS, SELECTIVITY, strict=True)
)
SKETCH = """
fbar_ages = [2, 4]
[life_history]
table = "biology.csv"
steepness = 0.7
index_sd = 0.3
m_before_spawning = 0.25
f_before_spawning = 0.5
draws = 40
{more}
[life_history.past]
f = {{ 2001 = 0.1, 2004 = 0.1, 2010 = 0.4 }}
unfished = 500
index_from = 2005
"""
F = np.append([0.1] * 3, 0.1 * 4 ** (np.arange(7) / 6))


def sketched(folder, more="", table=TABLE, text=SKETCH):
    write(folder / "biology.csv", table)
    return mse.import_stock(write(folder / "import.toml", text.format(more=more))).stock


def plain_past(strengths):
    """Spawning biomass and catch by year, from the manual's equations."""

    def per_recruit(f):
        z = M + f
        numbers = np.exp(-np.append(0, z[:-1].cumsum())) / [1, 1, 1, 1 - np.exp(-z[-1])]
        return numbers, numbers @ spawning(f)

    def spawning(f):
        return MATURITY * MASS * np.exp(-0.25 * M - 0.5 * f)

    at_age = np.outer(F, SELECTIVITY / SELECTIVITY[1:].mean())
    r0, (numbers, fished) = 500 / per_recruit(0)[1], per_recruit(at_age[0])
    a, b = 4 * 0.7 * r0 / (5 * 0.7 - 1), 500 * 0.3 / (5 * 0.7 - 1)
    parents, rows = a * fished - b, []
    numbers = numbers * parents / fished
    for f, strength in zip(at_age, strengths, strict=True):
        numbers[0] = a * parents / (b + parents) * strength
        parents, alive = numbers @ spawning(f), numbers * np.exp(-M - f)
        rows.append((parents, (numbers - alive) * f / (M + f) @ MASS))
        numbers = np.array([0, alive[0], alive[1], alive[2:].sum()])
    return np.transpose(rows)


def first_data(stock, replicates):
    seen = []

    def rule(data):
        seen.append((data.catch.copy(), data.cpue.copy(), data.tac[:, -1].copy()))
        return data.tac[:, -1]

    results = mse.evaluate(stock, {"a": rule}, replicates=replicates, final_year=2012)
    return *seen[0], results


def test_each_replicate_has_its_own_past_and_starts_from_its_own_catch(tmp_path):
    stock = sketched(tmp_path)
    model, (catch, _, tac, results) = stock["base"], first_data(stock, 43)
    for replicate in (0, 17, 42):
        biomass, catches = plain_past(model.past.strengths[replicate % 40, :, 0])
        np.testing.assert_allclose(model.history.spawning_biomass[replicate % 40], biomass, 1e-8)
        np.testing.assert_allclose(catch[replicate], catches, 1e-8)
    np.testing.assert_array_equal(tac, catch[:, -1])
    np.testing.assert_allclose(results["history_f_bar"][0], F, 1e-9)
    run = Trajectories(results, fishery_of(results), 0, slice(None), slice(None))
    np.testing.assert_allclose(run.at("catch", 2010), tac)
    assert "start again after 40" in results.attrs["caveats"]


def test_the_past_index_has_each_replicates_own_error(tmp_path):
    stock = sketched(tmp_path, "recruitment_sd = 0\nindex_a50 = 1.5")
    errors = np.log(first_data(stock, 3000)[1])
    assert np.isnan(errors[:, :4]).all()
    np.testing.assert_allclose(errors[:, 4:].std(axis=0), 0.3, atol=0.012)
    assert errors[:, -1].mean() == pytest.approx(0, abs=0.015)
    assert not mse.evaluate(stock, {"a": constant(0)}, replicates=2)["cpue"].isnull().any()


@pytest.mark.parametrize(("correction", "mean"), [("true", -0.18), ("false", 0)])
def test_past_recruits_have_the_futures_spread_and_correction(correction, mean, tmp_path):
    text = f"recruitment.bias_correction = {correction}" + SKETCH.replace("= 40", "= 1000")
    logs = np.log(sketched(tmp_path, text=text)["base"].past.strengths[:, 1:])
    assert (logs.mean(), logs.std()) == pytest.approx((mean, 0.6), abs=0.02)


@pytest.mark.parametrize(
    "rule",
    [
        lambda data: mse.Control(effort=data.effort[:, -1]),
        lambda data: mse.Control(effort={"fishery": data.effort_by_fleet["fishery"][:, -1]}),
        {"rule": "ices_msy", "f_msy": 0.4, "b_trigger": 1},
    ],
)
def test_an_effort_and_a_forecast_go_on_from_it(rule, tmp_path):
    stock = sketched(tmp_path, "recruitment_sd = 0").with_assessment(sd=0)
    options = {"replicates": 3, "variables": ["f_bar", "tac_by_fleet"]}
    np.testing.assert_allclose(mse.evaluate(stock, {"a": rule}, **options)["f_bar"], 0.4, 0.1)


def test_a_stored_stock_gives_the_same_past(tmp_path):
    stock = sketched(tmp_path)
    mse.save_stock(stock, tmp_path / "stored")
    np.testing.assert_array_equal(
        first_data(mse.load_stock(tmp_path / "stored"), 5)[1], first_data(stock, 5)[1]
    )


def test_advice_takes_no_simulated_figure_for_a_real_one(tmp_path):
    data = write(tmp_path / "data.csv", "year,tac,cpue\n2010,50,1\n")
    with pytest.raises(mse.InputError, match="would have seen cpue for"):
        mse.advise(sketched(tmp_path), {"rule": "ices_2_over_3"}, data)


@pytest.mark.parametrize(
    ("more", "table", "message"),
    [
        ("depletion = 0.4", TABLE, "either a depletion, or a past"),
        ("natural_mortality = 0.2", TABLE, "natural_mortality: the other settings leave it no"),
        ("max_age = 9", TABLE, "the table gives the ages"),
        ("", TABLE.replace("maturity", "ripe"), "maturity_a50: this setting is required"),
        ("", TABLE.replace("0.5,3", "50,3"), "row 3, column 'maturity': it must be from 0 to 1"),
        ("", TABLE.replace("0.5,3.0", "0.5,"), "row 3, column 'mass': a value is missing"),
        ("", TABLE.replace("\n3,", "\n5,"), "one row for each age"),
    ],
)
def test_a_bad_sketch_is_refused(more, table, message, tmp_path):
    with pytest.raises(mse.InputError, match=message):
        sketched(tmp_path, more, table)


@pytest.mark.parametrize(
    "stock",
    [pytest.param(name, marks=[pytest.mark.slow]) for name in ("ang3", "rjc", "ane")],
)
def test_the_published_testing_of_the_rfb_rule(stock, tmp_path):
    found = wklife.differences(wklife.compared(stock, tmp_path))
    assert (found["risk"] <= np.where(found["seldom_collapses"], 0.02, 0.05)).all()
    assert (found.query("seldom_collapses")["biomass"] <= 0.06).all()
