"""The options of an ordinary catch-at-age assessment, against plain formulas and the kernel."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mse
from helpers import constant, write
from operating_models.conditioning.build import prepare
from operating_models.conditioning.integrated.biology import length_given_age
from operating_models.support.settings_file import merged
from replay import assert_kernel_gives_the_same_history
from small_stock import YEARS, simulate, write_stock

AGES = np.arange(9)
RISING = np.linspace(0.8, 1.2, len(YEARS))[:, None]
BY_YEAR = {
    "m": RISING * np.linspace(0.5, 0.2, 9),
    "mass": RISING * 2e-4 * (AGES + 0.5),
    "landed": RISING[::-1] * 2e-4 * (AGES + 1.5),
    "mature": np.minimum(RISING * AGES / 5, 1),
}
TABLED = {
    "biology": {
        **dict.fromkeys(["natural_mortality", "mass_c", "mass_d", "maturity_age"]),
        "by_year": {
            "natural_mortality": "m.csv",
            "mass": "mass.csv",
            "catch_mass": "landed.csv",
            "maturity": "mature.csv",
        },
    }
}
LAGGED = {"biology": {"recruitment_lag": 1, "k_sp": {"start": 12_000}}}
CONTINUOUS = {"timing": {"fishing": "continuous", "spawning_month": 4}}
FREE = {"form": "free", "a50": None, "delta": None, "full_ages": [4, 5], "ages": [1, 7]}
COMPOSITION = {"file": "ages.csv", "fleet": "trawl", "by": "age", "sample_size": 50}


@pytest.fixture
def stock(tmp_path):
    def stock(*changes, **tables):
        data = simulate() | {
            name: pd.DataFrame(values, pd.Index(YEARS, name="year"), AGES)
            for name, values in BY_YEAR.items()
        }
        data["catch"]["seine"] = 20.0
        every = LAGGED
        for change in changes:
            every = merged(every, change)
        return write_stock(tmp_path, every, data | tables)

    return stock


def somewhere(path, scatter=0.1):
    """The model at a seeded point near its starting values."""
    problem = prepare(path).fitters["base"].problem
    start = problem.parameters.start
    x = start + np.random.default_rng(1).normal(0, scatter, len(start))
    return problem, x, *problem.evaluate(x)


def test_a_year_of_continuous_fishing_by_hand(stock):
    survey = {"indices": {"seine": {"month": 10, "unit": "numbers"}}}
    errors = {"fleets": {"trawl": {"catch_sd": {2001: 0.2, 2010: 0.1}}}}
    problem, _, values, evaluation = somewhere(stock(TABLED, CONTINUOUS, survey, errors))
    run, rates = evaluation.stock, np.exp(values["fishing.log_rates"]).reshape(-1, 2)
    gears = np.array([1 / (1 + np.exp(-(AGES - 3) / 0.5)), 2.0 ** -((AGES - 1.0) ** 2)])
    f = rates[:, :, None] * gears
    z, numbers = f.sum(axis=1) + BY_YEAR["m"], run.numbers[:-1]
    left = numbers * np.exp(-z)
    np.testing.assert_allclose(run.numbers[1:, 1:-1], left[:, :-2])
    np.testing.assert_allclose(run.numbers[1:, -1], left[:, -2:].sum(axis=1))
    output = numbers * np.exp(-z / 4) * BY_YEAR["mass"] * BY_YEAR["mature"]
    np.testing.assert_allclose(run.spawning_biomass[:-1], output.sum(axis=1))
    counted = numbers * np.exp(-0.75 * z) @ gears[1]
    np.testing.assert_allclose(evaluation.indices["seine"].biomass[:-1], counted)
    caught = (f * ((numbers - left) / z * BY_YEAR["landed"])[:, None]).sum(axis=2)
    sd = np.column_stack([np.where(YEARS < 2010, 0.2, 0.1), [0.01] * 20])
    misfit = (np.log(problem.model.population.removals[:-1] / caught) / sd) ** 2
    assert evaluation.likelihoods()["catch"] == pytest.approx(misfit.sum() / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        [TABLED, CONTINUOUS, {"start": {"f": 0.2, "numbers_sd": 1}}],
        [TABLED, {"timing": {"fishing": "middle", "spawning_month": 9}, "start": {"f": 0.1}}],
        [CONTINUOUS, {"recruitment": {"curve": "ricker"}, "indices": {"trawl": {"month": 6}}}],
        [
            {"selectivity": {"old": FREE | {"deviations": {"sd": 0.2, "kind": "random_walk"}}}},
            {"indices": {"trawl": {"month": 3, "unit": "numbers"}}, "start": {"depletion": 0.8}},
            {"tags": {"file": "tags.csv", "first_year_mortality": 0.3}},
        ],
    ],
)
def test_the_kernel_gives_the_same_history(stock, changes):
    problem, x, *_ = somewhere(stock(*changes, {"recruitment": {"years": [2002, 2018]}}), 0.05)
    assert_kernel_gives_the_same_history(problem, x, "trawl", rtol=1e-6)


@pytest.mark.parametrize("curve", ["beverton_holt", "ricker"])
@pytest.mark.parametrize("timing", [CONTINUOUS, {}])
def test_a_fished_start_is_an_equilibrium(stock, curve, timing):
    changes = timing, {"recruitment": {"curve": curve}}, {"fleets": {"trawl": {"catch_sd": 0.1}}}
    catch = simulate()["catch"]
    problem, x, *_ = somewhere(stock(*changes, {"start": {"f": 0.15}}, catch=catch), 0)
    x[problem.parameters.place_of("fishing.log_rates")] = np.log(0.15)
    biomass = problem.evaluate(x)[1].stock.spawning_biomass[:-1]
    np.testing.assert_allclose(biomass, biomass[0], rtol=1e-9)
    assert 0.2 < biomass[0] / 12_000 < 0.8

    by_depletion = {"start": {"depletion": float(biomass[0] / 12_000)}}
    same = somewhere(stock(*changes, by_depletion, catch=catch), 0)[0]
    np.testing.assert_allclose(same.evaluate(x)[1].stock.spawning_biomass[:-1], biomass, rtol=1e-7)


def test_rickers_steepness_is_the_share_of_r0_at_a_fifth_of_k(stock):
    changes = {"recruitment": {"curve": "ricker"}, "start": {"depletion": 0.2}}
    run = somewhere(stock(changes, {"biology": {"steepness": 1.4}}), 0)[3].stock
    assert run.numbers[0, 0] / run.r0 == pytest.approx(1.4)


def test_free_selectivity_and_its_walk(stock):
    walk = {"sd": 0.3, "kind": "random_walk", "years": [2005, 2007], "ages": [2, 7]}
    curve = FREE | {"age": {2: 0.25}, "deviations": walk}
    problem, x, values, evaluation = somewhere(stock({"selectivity": {"old": curve}}))
    free = {age: values[f"selectivity.old.age.{age}"] for age in (1, 3, 6, 7)}
    base = np.array([0, free[1], 0.25, free[3], 1, 1, free[6], free[7], free[7]])
    steps = values["selectivity.old.deviations"].reshape(3, 4)
    by_year = evaluation.stock.selectivity[:, 0]
    np.testing.assert_allclose(by_year[:4], [base] * 4)
    two, three, six, seven = np.exp(steps.sum(axis=0))
    np.testing.assert_allclose(by_year[-1], base * [1, 1, two, three, 1, 1, six, seven, seven])
    penalty = problem.parameters.penalties(x)["selectivity"]
    assert penalty == pytest.approx((steps**2).sum() / 2 / 0.3**2)


def test_a_beta_prior_has_the_given_mean_and_sd(stock):
    prior = {"start": 0.7, "prior": "beta", "centre": 0.777, "sd": 0.113}
    problem, x, *_ = somewhere(stock({"biology": {"steepness": prior}}), 0)
    grid, at = np.linspace(0.2001, 0.9999, 400), problem.parameters.names.index("biology.steepness")
    points = np.where(np.arange(len(x)) == at, grid[:, None], x)
    density = np.exp([-problem.parameters.penalties(each)["priors"] for each in points])
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert (mean, sd) == pytest.approx((0.777, 0.113), abs=1e-3)


@pytest.mark.slow
def test_the_future_has_the_biology_of_the_reference_years(stock):
    reference = {"biology": {"reference_years": [2003, 2006], "k_sp": {"start": 2e4, "upper": 2e4}}}
    result = mse.condition(stock(TABLED, CONTINUOUS, reference))
    m, mass, landed, mature = (each[2:6].mean(axis=0) for each in BY_YEAR.values())
    estimates = result.estimates().set_index("quantity")["estimate"]
    closed = mse.evaluate(result.stock, {"none": constant(0)}, deterministic=True, final_year=2200)
    assert closed["spawning_biomass"].values.flat[-1] == pytest.approx(estimates["k_sp"])

    def steady(f):
        z = m + f / (1 + np.exp(-(AGES - 3) / 0.5))
        alive = np.r_[1, np.exp(-np.cumsum(z[:-1]))] / np.r_[[1] * 8, 1 - np.exp(-z[-1])]
        return alive * np.exp(-z / 4) @ (mass * mature), alive * (1 - m / z) * -np.expm1(
            -z
        ) @ landed

    def loss(f):
        ratio = steady(f)[0] / steady(0)[0]
        return -(0.56 * ratio - 0.06) / (0.5 * ratio) * steady(f)[1] * estimates["r0"]

    assert estimates["r0"] == pytest.approx(estimates["k_sp"] / steady(0)[0])
    best = optimize.minimize_scalar(loss, bounds=(0, 2))
    assert estimates["msy_trawl"] == pytest.approx(-best.fun, rel=1e-5)


@pytest.mark.slow
def test_francis_weights_find_the_effective_sample_size(stock):
    """The ages are of 300 fish a year, whatever size is claimed."""
    for claimed in (30, 3000):
        ages = COMPOSITION | {"sample_size": claimed, "reweight": "francis"}
        changes = {"compositions": {"c": ages}, "biology": {"recruitment_lag": None}}
        result = mse.condition(stock(changes, catch=simulate()["catch"]))
        factor = result.estimates().set_index("quantity")["estimate"]["francis_c"]
        rows = result.table("compositions")
        scores = [
            (year["observed"] - year["fitted"])
            @ year["bin"]
            / np.sqrt(np.cov(year["bin"], aweights=year["fitted"], ddof=0) / (claimed * factor))
            for _, year in rows.groupby("year")
        ]
        assert np.var(scores, ddof=1) == pytest.approx(1, abs=0.04)
        assert 150 < claimed * factor < 700


def test_tags_by_length_among_the_scanned_fish_by_hand(stock):
    rows = [
        (2005, 30, 100, 0, 0),
        (2005, 45, 50, 0, 0),
        (2006, 30, 0, 1, 9e3),
        (2006, 45, 0, 2, 4e4),
    ]
    tags = pd.DataFrame(rows, columns=["year", "length", "released", "recaptured", "scanned"])
    changes = {
        "tags": {"file": "tags.csv", "first_year_mortality": 0.2},
        "biology": {"length_cv": 0.1},
        "fleets": {"trawl": {"length_cv": 0.2}},
    }
    path = stock(changes, tags=tags.set_index("year"), catch=simulate()["catch"])
    evaluation = somewhere(path)[3]
    run = evaluation.stock
    key = np.asarray(length_given_age(run.life.length, 0.2, np.array([30.0, 45])))
    caught = run.catch_at_age[:, 0, :, None] * key  # (year, age, class)
    released = caught[4] / caught[4].sum(axis=0) @ [100, 50]
    z = 0.3 + run.share[:, 0]
    left = released * np.exp(-0.2 - z[4])
    pool = np.r_[0, left[:-2], left[-2:].sum()]
    found = pool * run.share[5, 0] / z[5] * (1 - np.exp(-z[5])) @ key
    mean = found * [9e3, 4e4] / caught[5].sum(axis=0)
    by_hand = -stats.poisson.logpmf([1, 2], mean).sum() - np.log(2)
    assert evaluation.tags.nll == pytest.approx(by_hand, abs=1e-5)


@pytest.mark.slow
def test_future_tags_are_looked_for_only_by_the_fleet_that_did(stock):
    data = simulate()
    catch = data["catch"].assign(seine=data["catch"]["trawl"] * 0.75) / 1.75
    changes = {"tags": {"file": "tags.csv"}, "fleets": {"seine": {"selectivity": "old"}}}
    changes["selectivity"] = {"young": None}
    result = mse.condition(stock(changes, catch=catch, tags=data["tags"].assign(fleet="trawl")))
    assert result.stock["base"].population.tags.scanned.item() == pytest.approx(1 / 1.75)
    assert any("only 57% of the tags" in each for each in result.caveats())
    fitted = result.table("tags")["fitted"]
    np.testing.assert_allclose(result.stock["base"].history.series["tag_recaptures"], fitted)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (TABLED | {"last_year": 2018}, "m.csv: the reference years' mean stands for 2019–2020"),
        (
            {"compositions": {"c": COMPOSITION}, "fleets": {"trawl": {"ages": [3, 8]}}},
            "fish of age 0–2, which its fleet cannot select",
        ),
    ],
)
def test_data_that_cannot_count_are_named(stock, changes, message):
    with pytest.warns(mse.Notice, match=message):
        prepare(stock(changes))


def test_lowestoft_files_give_the_model_that_their_tables_do(stock, tmp_path):
    path = stock(TABLED)
    from_tables = somewhere(path)[3].likelihoods()
    text = path.read_text(encoding="utf-8")
    for name, values in BY_YEAR.items():
        rows = "\r\n".join("\t".join(map(repr, row)) for row in values.tolist())
        write(tmp_path / f"{name}.dat", f"Made up\r\n1 2\r\n2001 2020\r\n0 8\r\n1\r\n{rows}\r\n")
        text = text.replace(f'"{name}.csv"', f'"{name}.dat"')
    assert somewhere(write(path, text))[3].likelihoods() == from_tables


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": {"f": 0.1, "depletion": 0.5}}, "`f` or `depletion`, not both"),
        ({"start": {"f": 0.1}, "first_year": 1990}, "starts fished starts in 2001"),
        ({"selectivity": {"old": FREE | {"age": {4: 0.5}}}}, "age.4: it must lie within ages"),
        ({"selectivity": {"old": FREE | {"ages": [1, 12]}}}, "must lie within 0 to 8"),
        (merged(TABLED, {"biology": {"max_age": 9}}), "m.csv: it has no age 9"),
        (merged(TABLED, {"biology": {"by_year": {"catch_mass": "m.csv"}}}), "Use one unit"),
        (merged(TABLED, {"biology": {"by_year": {"maturity": "ages.csv"}}}), "from 0 to 1"),
        (merged(CONTINUOUS, {"biology": {"recruitment_lag": 0}}), "recruitment_lag of 1"),
        (CONTINUOUS | {"indices": {"trawl": {"timing": "before_catch"}}}, "give a `month`"),
        ({"biology": {"k": {"start": 0.3, "prior": "beta", "centre": 0.3, "sd": 0.1}}}, "`lower`"),
        ({"posterior": {"method": "hessian", "chains": 4}}, "`chains` goes only with"),
    ],
)
def test_settings_that_cannot_hold_are_named(stock, changes, message):
    with pytest.raises(mse.InputError, match=message):
        prepare(stock(changes))
