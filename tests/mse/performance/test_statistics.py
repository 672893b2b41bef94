import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from helpers import CMP40, constant
from mse.performance import replicate_values
from mse.performance.summaries import Sample

OMS = ["OM01", "OM17", "OM18"]


@pytest.fixture(scope="module")
def results(pei):
    return mse.evaluate(pei, {"a": CMP40, "b": constant(800)}, operating_models=OMS, replicates=60)


def test_definitions_against_direct_formulas(results):
    run = results.sel(procedure="a", om="OM17")
    b, catch = run["spawning_biomass"], run["catch"].to_numpy()
    expected = {
        "final_depletion": b.sel(year=2038) / run["k_sp"],
        "final_over_2017": b.sel(year=2038)
        / run["history_spawning_biomass"].sel(history_year=2017),
        "final_over_bmsy": b.sel(year=2038) / run["b_msy"],
        "b2022_over_bmsy": b.sel(year=2022) / run["b_msy"],
        "mean_tac_20": run["tac"].sel(year=slice(2019, 2038)).mean("year"),
        "mean_removals_10": run["removals"].sel(year=slice(2019, 2028)).mean("year"),
        "removals_2033": run["removals"].sel(year=2033),
        "aav_4": (abs(catch[:, 1:5] - catch[:, :4]) / catch[:, :4]).mean(axis=1),
        "cpue_2028_over_2017": run["cpue"].sel(year=2028) / 0.52,
        "final_cpue_over_recent": run["cpue"].sel(year=2038) / np.mean([0.813, 0.538, 0.52]),
        "lowest_depletion": run["depletion"][:, 1:].min("year"),
        "lowest_tac": run["tac"][:, 1:].min("year"),
    }
    table = (
        mse.statistics(results).query("procedure == 'a' and om == 'OM17'").set_index("statistic")
    )
    for name, values in expected.items():
        ours = table.loc[name, ["median", "lower", "upper"]].astype(float)
        np.testing.assert_allclose(ours, np.quantile(values, [0.5, 0.05, 0.95]), err_msg=name)
    low = run["depletion"][:, 1:] < 0.1 * 2
    for name, share in {
        "p_final_cpue_below_recent": (expected["final_cpue_over_recent"] < 1).mean(),
        "p_ever_below_limit": low.any("year").mean(),
        "p_any_year_below_limit": low.mean("replicate").max(),
        "p_final_below_bmsy": (expected["final_over_bmsy"] < 1).mean(),
    }.items():
        assert table.loc[name, "median"] == pytest.approx(float(share))
        assert np.isnan(table.loc[name, "lower"])


def pooled(results, **options):
    table = mse.statistics(results, **options).set_index(["procedure", "om", "statistic"])
    return table.loc["a", "pooled", "final_depletion"].to_numpy()


def test_the_pool_is_all_replicates_of_the_reference_oms(results):
    values = results["depletion"].sel(procedure="a", om=["OM01", "OM17"], year=2038)
    np.testing.assert_allclose(pooled(results), np.quantile(values, [0.5, 0.05, 0.95]))


def test_weights_act_like_repeating_an_om(pei, results):
    final = results["depletion"].sel(procedure="a", year=2038)
    repeated = np.quantile(final.sel(om=["OM01"] * 3 + ["OM17"]), [0.5, 0.05, 0.95])
    np.testing.assert_allclose(pooled(results, weights={"OM01": 3}), repeated, atol=0.01)
    alone = np.quantile(final.sel(om="OM17"), [0.5, 0.05, 0.95])
    np.testing.assert_allclose(pooled(results, weights={"OM01": 0}), alone)
    weighted = mse.evaluate(
        pei.with_weights({"OM01": 3}), {"a": CMP40}, operating_models=OMS, replicates=60
    )
    np.testing.assert_array_equal(pooled(weighted), pooled(results, weights={"OM01": 3}))


@given(st.integers(0, 99), st.lists(st.floats(0.01, 100), min_size=2, max_size=4))
def test_weighted_quantiles_cut_off_the_right_weight(seed, weights):
    values = np.random.default_rng(seed).normal(
        np.arange(len(weights))[:, None], 1, (len(weights), 200)
    )
    for probability in (0.05, 0.5, 0.95):
        below = (values <= Sample(values, weights).quantiles(probability)).mean(axis=1)
        assert np.average(below, weights=weights) == pytest.approx(probability, abs=0.006)


@pytest.mark.parametrize("probability", [0.05, 0.5, None])
def test_monte_carlo_errors_match_the_spread_over_repeats(probability):
    random = np.random.default_rng(1)
    estimates = []
    for _ in range(400):  # three OMs that share most of their noise
        sample = Sample(random.normal(size=400) + 0.3 * random.normal(size=(3, 400)), [1, 2, 1])
        estimates.append(sample.quantile(probability) if probability else sample.mean())
    values, errors = np.transpose(estimates)
    assert errors.mean() == pytest.approx(values.std(), rel=0.12)


def test_reading_in_pieces_changes_nothing(results, monkeypatch):
    whole = mse.statistics(results, errors=True)
    monkeypatch.setattr(replicate_values, "VALUES_PER_PIECE", 1000)
    monkeypatch.setattr(replicate_values, "VALUES_PER_GROUP", 500)
    assert mse.statistics(results, errors=True).equals(whole)


def test_a_selection_of_the_cube_gives_the_same_rows(results):
    part = mse.statistics(results.sel(procedure="b", om="OM18"))
    whole = mse.statistics(results).query("procedure == 'b' and om == 'OM18'")
    assert part.equals(whole.reset_index(drop=True))


def test_names_follow_the_final_year(pei):
    def names(final_year):
        results = mse.evaluate(pei, {"a": CMP40}, replicates=2, final_year=final_year)
        return set(mse.statistics(results)["statistic"])

    assert {"mean_tac_40", "mean_tac_20", "b2038_over_bmsy", "depletion_2038"} <= names(2058)
    assert "mean_tac_20" not in names(2030)


def test_extra_statistics(results):
    extra = {"peak": lambda run: run.tac.max(axis=1), "big": lambda run: run.tac[:, -1] > 700}
    table = mse.statistics(results, extra).set_index(["procedure", "om", "statistic"])["median"]
    assert table["b", "OM01", "peak"] == 800
    assert table["a", "OM01", "big"] == float((results["tac"][0, 0, :, -1] > 700).mean())
    with pytest.raises(mse.InputError, match="one number for each replicate"):
        mse.statistics(results, {"wrong": lambda run: run.tac.mean()})


@given(st.lists(st.integers(1, 99), min_size=2, max_size=5), st.integers(1, 4))
def test_weights_count_however_few_the_replicates(weights, replicates):
    values = np.random.default_rng(1).normal(size=(len(weights) + 1, replicates))
    repeated = np.repeat(values, [1, *weights], axis=0)
    points = [0, 0.05, 0.5, 0.95, 1]
    np.testing.assert_allclose(
        Sample(values, [1, *weights]).quantiles(points), np.quantile(repeated, points), atol=1e-10
    )


def test_a_studys_own_aav_is_the_standard_one():
    own = {"mine": {"variable": "catch", "summary": "aav"}}
    study = {"stock": "pei", "replicates": 9, "procedures": {"a": CMP40}, "statistics": own}
    table = mse.statistics(mse.load_study(study).evaluate()).set_index("statistic")
    np.testing.assert_array_equal(table.loc["mine"], table.loc["aav_20"])


def test_past_years_are_the_real_data_or_the_fit(pei, results):
    extra = {
        "catch": lambda run: run.between("catch", 2010, 2014).sum(axis=1),
        "across": lambda run: run.between("catch", 2017, 2018).sum(axis=1),
        "depletion": lambda run: run.at("depletion", 2010),
    }
    table = mse.statistics(results, extra).query("procedure == 'a' and om == 'OM17'")
    expected = [
        sum(pei.fishery.real("catch")[year] for year in range(2010, 2015)),
        110.8 + 342,
        results["history_depletion"].sel(om="OM17", history_year=2010),
    ]
    np.testing.assert_allclose(table["median"].tail(3), expected)
    with pytest.raises(mse.InputError, match="up to 2038"):
        mse.statistics(results, {"late": lambda run: run.between("tac", 2030, 2050).mean(axis=1)})


def above(run):
    return run.depletion > 0.42


@pytest.mark.parametrize(
    ("options", "summary", "named"),
    [
        ({"over_years": "all"}, np.mean, "over all years"),
        ({"over_years": "highest"}, np.max, "when it is highest"),
        ({"better": "higher"}, np.min, "when it is lowest"),
        ({"better": "lower"}, np.max, "when it is highest"),
    ],
)
def test_a_yearly_event_is_summed_up_as_chosen_and_named(results, options, summary, named):
    table = mse.statistics(results, [mse.Statistic("above", above, **options)])
    row = table.query("procedure == 'b' and om == 'OM01'").iloc[-1]
    by_year = (results["depletion"][1, 0] > 0.42).mean("replicate").to_numpy()
    assert row["median"] == pytest.approx(summary(by_year))
    assert named in row["note"]


def test_a_user_who_did_not_choose_is_told(results):
    with pytest.warns(mse.Notice, match="over all years. To choose"):
        mse.statistics(results, {"above": above})
