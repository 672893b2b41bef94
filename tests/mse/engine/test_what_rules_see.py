"""Memory, random numbers, tags, estimates and the truth, in the loop and in advice."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse
from helpers import (
    CMP40,
    PUBLISHED,
    RAMP,
    REFERENCES,
    ROOT,
    constant,
    observed_in_full,
    run_mse,
    write,
)
from operating_models.population.tagging import binomial_quantile

SMALL = {"operating_models": ["OM01", "OM10"], "replicates": 12}


def smoothed(data):
    level = data.memory.setdefault("level", np.ones(len(data.tac)))
    level += 0.5 * (data.cpue[:, -1] - level)
    data.memory["decisions"] = data.memory.get("decisions", 0) + 1
    return 600 * level + data.memory["decisions"]


def smoothed_alone(data):
    level = data.memory.get("level", 1)
    data.memory["level"] = level + 0.5 * (data.cpue[-1] - level)
    data.memory.setdefault("years", []).append(data.year)
    return 600 * data.memory["level"] + len(data.memory["years"])


def gambling(data):
    return data.random.normal(500, 20) + data.random.uniform(0, 10, count=3).sum(axis=1)


def tacs(stock, rule, **options):
    return mse.evaluate(stock, {"a": rule}, **SMALL | options)["tac"].values[0]


def test_memory_is_kept_for_each_replicate(pei):
    results = mse.evaluate(pei, {"a": smoothed}, **SMALL).isel(procedure=0)
    level = 1
    for count, year in enumerate(range(2020, 2039), 1):
        level = (level + results["cpue"].sel(year=year - 1).values) / 2
        np.testing.assert_allclose(results["tac"].sel(year=year), 600 * level + count)
    alone = mse.Procedure(smoothed_alone, per_replicate=True)
    np.testing.assert_allclose(tacs(pei, alone), results["tac"])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda data: data.cpue[0, :3], "a row for each replicate"),
        (lambda data: data.cpue[:, -1].mean(), "memory.'x'. depends on the others"),
    ],
)
def test_a_memory_that_mixes_replicates_is_refused(pei, value, message):
    def rule(data):
        data.memory["x"] = value(data)
        return data.tac[:, -1]

    with pytest.raises(mse.ProcedureFailed, match=message):
        tacs(pei, rule)


def test_random_numbers_depend_on_the_seed_replicate_and_year_alone(pei):
    many = tacs(pei, gambling, replicates=700, variables=["tac"])
    np.testing.assert_array_equal(tacs(pei, gambling, final_year=2030), many[:, :12, :13])
    np.testing.assert_array_equal(*many)
    assert (tacs(pei, gambling, seed=2)[..., 2:] != many[:, :12, 2:]).all()
    drawn = many[0, :, 2:]
    assert (drawn.mean(), drawn.var()) == pytest.approx((515, 425), rel=0.03)
    assert abs(np.corrcoef(drawn[:, :-1].ravel(), drawn[:, 1:].ravel())[0, 1]) < 0.03
    assert (tacs(pei, gambling, deterministic=True, replicates=1)[..., 2:] == 515).all()
    alone = mse.Procedure(lambda d: d.random.normal(500, 20), per_replicate=True)
    np.testing.assert_array_equal(tacs(pei, alone), tacs(pei, lambda d: d.random.normal(500, 20)))


def test_estimates_have_the_declared_error(pei):
    stock = pei.with_assessment(bias=1.2, sd=0.3, autocorrelation=0.6, k_bias=0.9)
    seen = {"a": lambda data: data.biomass_estimate[:, -3] / 50}
    results = mse.evaluate(stock, seen, operating_models=["OM01"], replicates=4000).squeeze()
    error = (results["biomass_estimate"] / results["spawning_biomass"]).values
    of_2017 = 50 * results["tac"].sel(year=2020).values / float(results["last_biomass"])
    logs = np.log(np.column_stack([of_2017, error]))
    assert np.exp(logs).mean(axis=0) == pytest.approx(1.2, rel=0.02)
    assert logs.std(axis=0) == pytest.approx(0.3, rel=0.05)
    assert np.diag(np.corrcoef(logs.T), 1) == pytest.approx(0.6, abs=0.04)
    np.testing.assert_allclose(results["depletion_estimate"], results["depletion"] * error / 0.9)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (RAMP, r"needs depletion_estimate, so declare its error: \[assessment\]"),
        (PUBLISHED["ices_rfb"], "OM01 was anchored"),
        (lambda data: data.true_tac(1), "only the reference rules may see"),
    ],
)
def test_what_cannot_be_seen_is_refused(pei, rule, message):
    with pytest.raises(mse.InputError, match=message):
        tacs(pei, rule)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (RAMP | {"reference_points": [10, 20, 40]}, "reference_points: must be .* at most 2"),
        (RAMP | {"reference_points": [0.4, 0.2, 0.1]}, "above the one before"),
        (RAMP | {"u": [0, 5, 10]}, "u: must be .* at most 1"),
        (CMP40 | {"lapse_below_depletion": 20}, "at most 1"),
        (lambda data: data.random.normal(500, -1), "sd must be 0 or more"),
        (lambda data: data.random.uniform(600, 500), "must not be below"),
        (lambda data: data.recaptures_from(1900)[:, -1], r"give a year from \d+ on"),
    ],
)
def test_slips_are_refused(pei, rule, message):
    with pytest.raises((mse.InputError, mse.ProcedureFailed), match=message):
        tacs(observed_in_full(pei), rule)


def test_a_reference_rule_says_that_it_has_no_lag(pei):
    with pytest.warns(mse.Notice, match="data_lag has no effect"):
        tacs(pei, {"rule": "true_fmsy", "data_lag": 2})


def test_rules_see_releases_and_real_lengths(pei):
    stock = observed_in_full(pei).with_trial("half", "OM01", tag_release_multiplier=0.5)
    released = tacs(stock, lambda data: data.tag_releases[:, -3], operating_models=["half"])
    assert released[0, 0, 2:5] == pytest.approx([115, 305.8, 152.9])
    rules = {"a": lambda data: data.real_mean_length[:, -1]}
    results = mse.evaluate(stock, rules, **SMALL)
    np.testing.assert_array_equal(results["tac"][..., 2:], results["mean_length"][..., 1:-1])


def test_the_quick_binomial_is_scipys():
    random = np.random.default_rng(1)
    trials = np.floor(np.exp(random.uniform(-1, 9, 20_000)))
    chance = np.clip(random.uniform(-0.1, 1.1, len(trials)) ** 3, 0, 1)
    u = random.uniform(size=len(trials))
    np.testing.assert_array_equal(
        binomial_quantile(u, trials, chance), stats.binom.ppf(u, trials, chance)
    )


@pytest.mark.parametrize(("name", "om"), [("pei", "OM10"), ("falklands", "JABBA")])
def test_fishing_at_the_true_fmsy_leads_to_bmsy(name, om):
    stock = mse.load_stock(name).with_trial("thieves", om, illegal_catch=20)
    options = {"operating_models": [om, "thieves"], "replicates": 5}
    results = mse.evaluate(stock, {"a": {"rule": "true_fmsy", "multiplier": 0.9}}, **options)
    rate = (results["removals"] / results["exploitable_biomass"])[0, ..., -15:]
    at_msy = results.get("replicate_harvest_rate_msy", results["harvest_rate_msy"])
    np.testing.assert_allclose(rate / at_msy, 0.9, rtol=1e-4)
    options = {"operating_models": [om], "deterministic": True, "final_year": 2200}
    calm = mse.statistics(mse.evaluate(stock, REFERENCES, **options))
    final = calm[calm["om"] == om].set_index(["procedure", "statistic"])["median"]
    assert final["true_fmsy", "final_over_bmsy"] == pytest.approx(1, abs=0.01)
    assert final["no_fishing", "final_depletion"] == pytest.approx(1, abs=0.01)


def as_file(stock, rule, path, year, seed=1):
    """The first replicate's records up to `year`, and the TAC that the loop then set."""
    names = ["tac", "catch", "cpue", "mean_length", "tag_releases", "recaptures_by_release"]
    names += ["biomass_estimate", "depletion_estimate"]
    options = {"operating_models": ["OM10"], "replicates": 3, "final_year": year, "seed": seed}
    run = mse.evaluate(stock, {"a": rule}, variables=names, **options)
    one = run.isel(procedure=0, om=0, replicate=0)
    table = pd.DataFrame(
        {name: one[name].to_series() for name in one if one[name].dims == ("year",)}
    )
    table.loc[: year - 1].to_csv(path)
    return table.loc[year, "tac"], run


@pytest.mark.parametrize(
    "rule",
    [
        *PUBLISHED.values(),
        smoothed,
        {"rule": smoothed, "tac_interval": 2, "data_lag": 2, "max_change": 0.1},
        {"rule": smoothed_alone, "per_replicate": True},
        gambling,
        CMP40 | {"lapse_below_depletion": 0.5, "min_change_mass": 20},
    ],
)
@pytest.mark.parametrize("year", [2022, 2030])
def test_advice_gives_the_loops_tac(pei, tmp_path, rule, year):
    stock = observed_in_full(pei)
    expected, run = as_file(stock, rule, tmp_path / "data.csv", year, seed=5)
    advice = mse.advise(stock, rule, tmp_path / "data.csv", results=run, seed=5)
    assert advice.tac == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("rule", "column", "value", "message"),
    [
        ("harvest_ramp", "depletion_estimate", 25, "not a percentage"),
        ("ccamlr_chapman", "recaptures_from_2027", 9000, "tags were released"),
        ("ccamlr_chapman", "recaptures_from_2027", np.nan, "a gap that the rule cannot bridge"),
        ("ccamlr_trend", "recaptures_from_2027", np.nan, "a gap that the rule cannot bridge"),
    ],
)
def test_advice_refuses_slips_in_the_data(pei, tmp_path, rule, column, value, message):
    stock, path = observed_in_full(pei), tmp_path / "data.csv"
    as_file(stock, PUBLISHED[rule], path, 2030)
    table = pd.read_csv(path, index_col="year")
    table.loc[2029, column] = value
    table.to_csv(path)
    with pytest.raises(mse.InputError, match=message):
        mse.advise(stock, PUBLISHED[rule], path)


def test_advice_keeps_to_the_base_of_mean_length_that_was_tested(pei, tmp_path):
    later, rule = (
        observed_in_full(pei).with_mean_length_base(2019, 2020),
        {"rule": "cpue_length", "t": 0.7},
    )
    expected, run = as_file(later, rule, tmp_path / "data.csv", 2026)
    assert mse.advise(later, rule, tmp_path / "data.csv", results=run).tac == pytest.approx(
        expected
    )
    with pytest.raises(mse.InputError, match="tested mean_length_base"):
        mse.advise(pei, rule, tmp_path / "data.csv", results=run)


def test_advice_doubts_a_biomass_in_kilograms(pei, tmp_path):
    rows = "year,tac,biomass_estimate,depletion_estimate\n2019,500,9e6,0.4"
    advice = mse.advise(pei, RAMP, write(tmp_path / "data.csv", rows))
    assert any("Is it in their unit?" in warning for warning in advice.warnings)


def test_advice_sees_that_a_random_rule_has_changed(pei, tmp_path):
    _, run = as_file(observed_in_full(pei), gambling, tmp_path / "data.csv", 2025)

    def changed(data):
        return 1.01 * gambling(data)

    changed.__name__ = "gambling"
    with pytest.raises(mse.InputError, match="code has changed"):
        mse.advise(observed_in_full(pei), changed, tmp_path / "data.csv", results=run)


def test_advice_asks_for_the_years_that_a_memory_needs(pei, tmp_path):
    rows = "year,tac,cpue\n" + "".join(f"{year},500,0.7\n" for year in range(2024, 2027))
    with pytest.raises(mse.InputError, match="cpue for 2019–2023"):
        mse.advise(pei, smoothed, write(tmp_path / "data.csv", rows))


def test_reference_rules_are_marked_and_give_no_advice(tmp_path):
    study = 'stock = "pei"\noperating_models = ["OM01"]\nreplicates = 5\n'
    study += (
        'procedures.F.rule = "true_fmsy"\nprocedures.C = { rule = "constant_catch", catch = 1 }'
    )
    path, out = write(tmp_path / "study.toml", study), tmp_path / "out"
    assert "F (reference)" in run_mse("run", path, "--out", out).stdout
    notes = pd.read_csv(out / "statistics.csv").groupby("procedure")["note"]
    assert notes.count().to_dict() == {"C": 0, "F": notes.size()["F"]}
    marks = pd.read_csv(out / "trajectories.csv").groupby("procedure")["reference_rule"].mean()
    assert marks.to_dict() == {"C": 0, "F": 1}
    with mse.open_results(out) as results:
        labels = mse.plots.zeh_plot(results, "final_depletion").get_yticklabels()
    assert [label.get_text() for label in labels] == ["F (reference)", "C"]
    data = write(tmp_path / "data.csv", "year,tac\n2019,500")
    refusal = run_mse("advise", path, "--procedure", "F", "--data", data, status=2)
    assert "gives no advice" in refusal.stderr


def test_implementation_and_reporting_errors(pei):
    errors = {"catch_bias": 0.9, "catch_sd": 0.2, "catch_reporting_bias": 0.8}
    stock = pei.with_implementation(**errors, catch_reporting_sd=0.1)
    rules = {"fixed": constant(300), "echo": lambda data: data.catch[:, -1]}
    results = mse.evaluate(stock, rules, operating_models=["OM01"], replicates=2000).isel(om=0)
    fixed, echo = results.sel(year=slice(2020, None)).isel(procedure=0), results.isel(procedure=1)
    for ratio, mean, sd in (
        (fixed["catch"] / 300, 0.9, 0.2),
        (fixed["reported_catch"] / fixed["catch"], 0.8, 0.1),
    ):
        assert (ratio.mean(), np.log(ratio).std()) == pytest.approx((mean, sd), rel=0.01)
    np.testing.assert_array_equal(echo["tac"][:, 2:], echo["reported_catch"][:, 1:-1])
    np.testing.assert_allclose(results["reported_catch"].sel(year=2018), 342)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"catch_bias": 0.8, "carry_over": 0.1}, [80, 88, 88]),
        ({"catch_bias": 0.8, "carry_over": 0.5}, [80, 96, 99.2]),
        ({"catch_bias": 1.2, "carry_over": 0.5}, [120, 120, 120]),
        ({"catch_bias": 1.2, "pay_back": 1}, [120, 96, 100.8]),
        ({"catch_reporting_bias": 0.5, "carry_over": 0.2}, [100, 120, 120]),
    ],
)
def test_carry_over_and_pay_back_by_hand(pei, settings, expected):
    stock = pei.with_trial("t", "OM01", from_year=2025, **settings)
    results = mse.evaluate(stock, {"a": constant(100)}, operating_models=["t"], replicates=1)
    assert results["catch"].sel(year=[2025, 2026, 2027]).values.ravel() == pytest.approx(expected)


def test_the_statistics_that_commissions_tune_to(pei):
    rule = {"rule": "cpue_target", "t": 0.9, "lambda": 2.5}
    results = mse.evaluate(pei, {"a": rule}, operating_models=["OM10"], replicates=200)
    table = mse.statistics(results).query("om == 'OM10'").set_index("statistic")["median"]
    run = results.squeeze().sel(year=slice(2019, None))
    pressure = (run["removals"] / run["exploitable_biomass"] / run["harvest_rate_msy"]).values
    green, tac = (
        (run["spawning_biomass"] >= run["b_msy"]).values & (pressure <= 1),
        run["tac"].values,
    )
    expected = {
        "final_f_over_fmsy": np.median(pressure[:, -1]),
        "mean_f_over_fmsy": np.median(pressure.mean(axis=1)),
        "p_green_in_2028": green[:, 9].mean(),
        "p_green_over_20": green.mean(),
        "p_closure": (tac == 0).any(axis=1).mean(),
        "p_large_cut": (tac[:, 1:] < 0.8 * tac[:, :-1]).any(axis=1).mean(),
        "tac_2024": np.median(tac[:, 5]),
    }
    assert 0 < expected["p_closure"] < 1 and 0 < expected["p_green_over_20"] < 1
    assert table[list(expected)].to_dict() == pytest.approx(expected)
    mine = mse.statistics(results, {"p_closure": lambda run: np.full(len(run), 7.0)})
    assert mine.query("statistic == 'p_closure'")["median"].tolist() == [7, 7]
    capped = mse.evaluate(pei, {"a": rule | {"max_change": 0.2}}, **SMALL)
    rounded = mse.evaluate(pei, {"a": PUBLISHED["ccamlr_trend"]}, **SMALL)
    assert (rounded["tac"][..., 1:].values < 0.7999 * rounded["tac"][..., :-1].values).any()
    for results in (capped, rounded):
        assert not mse.statistics(results).query("statistic == 'p_large_cut'")["median"].any()


@pytest.mark.slow
@pytest.mark.thorough
def test_the_standard_rules_are_tuned_alike():
    study = mse.load_study(
        ROOT / "runs/standard_rules.toml", operating_models=["OM10"], seed=9, replicates=1000
    )
    medians = study.evaluate()["depletion"].isel(om=0, year=-1).median("replicate")
    assert len(study.tunings) == 13
    np.testing.assert_allclose(medians.sel(procedure=list(study.tunings)), 0.4, atol=0.015)
