import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
import plain_model
from helpers import CMP40, assert_same_cube, constant
from mse.engine import blocks
from mse.engine.random_numbers import Streams


def run(stock, procedures, oms=("OM01",), replicates=8, **options):
    return mse.evaluate(stock, procedures, operating_models=oms, replicates=replicates, **options)


@pytest.mark.parametrize("om", ["OM01", "OM12", "OM15", "OM17", "OM18"])
def test_engine_equals_the_plain_implementation(pei, om):
    results = run(pei, {"CMP40": CMP40}, [om], 150, seed=7).isel(procedure=0, om=0)
    plain = plain_model.project(pei, om, 0.768, Streams(7, 0, 150))
    assert len(plain) == 10
    for name, expected in plain.items():
        np.testing.assert_allclose(results[name], expected, rtol=1e-7, err_msg=name)
    if om == "OM18":
        assert (results["catch"] < 0.99 * results["tac"])[:, 2:].any(), "the cap was not tested"


def test_workers_blocks_order_and_count_change_nothing(pei, monkeypatch):
    procedures, oms = {"a": CMP40, "b": constant(900)}, ["OM01", "OM17", "OM18"]
    whole = run(pei, procedures, oms, 300, jobs=1)
    fewer = run(pei, procedures, oms, 37)
    assert_same_cube(fewer, whole.isel(replicate=slice(37)))
    reordered = run(pei, dict(reversed(procedures.items())), oms[::-1], 300)
    assert_same_cube(whole, reordered.sel(procedure=list(procedures), om=oms))
    monkeypatch.setattr(blocks, "MAX_VALUES", 1000)
    monkeypatch.setattr(blocks, "MAX_OMS", 2)
    assert_same_cube(whole, run(pei, procedures, oms, 300, jobs=2))


def test_a_longer_or_leaner_run_agrees(pei):
    short = run(pei, {"a": CMP40})
    assert_same_cube(short, run(pei, {"a": CMP40}, final_year=2050).sel(year=short["year"]))
    lean = run(pei, {"a": CMP40}, variables=["depletion"])
    assert "tac" not in lean
    assert_same_cube(lean, short)


def test_nearby_seeds_streams_and_replicates_are_unrelated():
    draws = [
        Streams(seed, first, 128).normal(stream, 100).ravel()
        for seed in (1, 2)
        for first in (0, 128)
        for stream in ("cpue", "recruitment")
    ]
    assert len(np.unique(draws)) == np.size(draws)
    assert np.abs(np.corrcoef(draws) - np.eye(8)).max() < 0.04


def test_procedures_and_oms_share_random_numbers(pei):
    results = run(pei, {"a": CMP40, "b": CMP40}, ["OM01", "OM03"])
    assert_same_cube(results.sel(procedure="a"), results.sel(procedure="b"))
    ratio = np.log(results["cpue"] / results["exploitable_biomass"])[0, :, :, 1:].to_numpy()
    assert np.corrcoef(ratio[0].ravel(), ratio[1].ravel())[0, 1] == pytest.approx(1)


def test_noise_has_the_stated_size(pei):
    results = run(pei, {"a": constant(500)}, replicates=4000).isel(procedure=0, om=0)
    om = pei["OM01"]
    error = np.log(results["cpue"] * 1.05 / results["exploitable_biomass"])[:, 1:]
    assert float(error.std()) == pytest.approx(om.cpue_sd[0], rel=0.01)
    assert np.exp(float(error.mean())) == pytest.approx(
        om.population.indices[0].catchability.item(), rel=0.005
    )
    calm = run(pei, {"a": constant(500)}, deterministic=True).isel(procedure=0, om=0, replicate=0)
    assert float(results["recruitment"][:, 0].mean()) == pytest.approx(
        float(calm["recruitment"][0]), rel=0.03
    )
    recaptures = results["tag_recaptures"][:, 0]
    assert float(recaptures.var()) == pytest.approx(float(recaptures.mean()), rel=0.15)


def test_deterministic_runs_ignore_the_seed(pei):
    first, second = (run(pei, {"a": CMP40}, deterministic=True, seed=seed) for seed in (1, 2))
    assert first.sizes["replicate"] == 1
    assert_same_cube(first, second)


def test_real_data_and_agreed_tacs_replace_simulated_ones(pei):
    results = run(pei, {"a": constant(100)}).isel(procedure=0, om=0)
    assert (results["cpue"].sel(year=2018) == 0.906).all()
    assert (results["tac"][:, :3] == [575, 543, 100]).all()
    np.testing.assert_allclose(results["catch"][0, :3], [342, 0.886 * 543, 100])
    np.testing.assert_allclose(results["removals"], 1.05 * results["catch"])


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_a_spy_sees_exactly_the_years_allowed(pei, lag):
    seen = {}

    def spy(data):
        seen.setdefault(data.year, data)
        return data.tac[:, -1] + 1

    results = run(pei, {"spy": spy}, data_lag=lag).isel(procedure=0, om=0)
    assert list(seen) == list(range(2020, 2039))
    for year, data in seen.items():
        assert list(data.years) == list(range(1997, year - lag + 1))
        assert data.cpue.shape == data.catch.shape == data.mean_length.shape == (8, len(data.years))
        np.testing.assert_array_equal(data.tac[:, -1], results["tac"].sel(year=year - 1))
    np.testing.assert_array_equal(seen[2030].cpue[:, -1], results["cpue"].sel(year=2030 - lag))
    assert np.isnan(seen[2030].cpue[:, :11]).all(), "years before the index began stay gaps"
    assert seen[2030].cpue[0, 20] == 0.52


def test_a_rule_gets_observations_only_and_cannot_change_them(pei):
    public = set()

    def vandal(data):
        public.update(name for name in dir(data) if not name.startswith("_"))
        data.cpue[:] = 0

    with pytest.raises(mse.ProcedureFailed, match="read-only"):
        run(pei, {"vandal": vandal})
    assert "cpue" in public
    assert not public & {"spawning_biomass", "depletion", "exploitable_biomass", "removals", "om"}


@pytest.mark.parametrize(
    "mix",
    [
        lambda cpue: np.full(len(cpue), cpue.mean()),
        lambda cpue: cpue / cpue.max(),
        lambda cpue: np.minimum(cpue, np.quantile(cpue, 0.9)),
        lambda cpue: np.roll(cpue, 1),
    ],
)
def test_a_rule_that_mixes_replicates_is_caught(pei, mix):
    with pytest.raises(mse.ProcedureFailed, match="depends on the other replicates"):
        run(pei, {"mixer": lambda data: 500 * mix(data.cpue[:, -1])})


def test_a_failure_names_rule_om_and_year_and_keeps_the_rest(pei):
    def fragile(data):
        if (data.cpue[:, -1] < 0.55).any() and data.year == 2021:
            raise ZeroDivisionError("too low")
        return data.tac[:, -1]

    with pytest.raises(
        mse.ProcedureFailed, match="fragile failed under OM12 in 2021: Zero"
    ) as info:
        run(pei, {"fragile": fragile, "good": CMP40}, ["OM01", "OM12"], deterministic=True)
    results = info.value.results
    assert results["tac"].isnull().any(["replicate", "year"]).to_numpy().tolist() == [
        [False, True],
        [False, False],
    ]
    table = mse.statistics(results)
    assert set(table.query("procedure == 'fragile'")["om"]) == {"OM01"}, "no partial pool"


@pytest.mark.parametrize(
    ("advice", "message"),
    [
        (lambda tac: tac * np.nan, "NaN"),
        (lambda tac: tac * np.inf, "infinite"),
        (lambda tac: -tac, "negative"),
        (lambda tac: tac[:, None], "shape"),
        (lambda tac: 500.0, "shape"),
        (lambda tac: None, "must return numbers"),
        (lambda tac: np.ma.masked_greater(tac, 0), "NaN"),
    ],
)
def test_bad_advice_is_an_error_even_inside_limits(pei, advice, message):
    procedure = mse.Procedure(lambda data: advice(data.tac[:, -1]), max_change=0.15, min_tac=1)
    with pytest.raises(mse.ProcedureFailed, match=message):
        run(pei, {"bad": procedure})


@given(st.floats(0, 1e307) | st.floats(0, 3e4))
def test_states_stay_finite_and_non_negative_under_any_tac(pei, tac):
    results = run(pei, {"a": constant(tac)}, ["OM17"], 3)
    for name in ("spawning_biomass", "exploitable_biomass", "recruitment", "catch", "removals"):
        assert (np.isfinite(results[name]) & (results[name] >= 0)).all(), name
    assert (results["catch"] <= results["tac"] * (1 + 1e-12)).all()
    assert (results["removals"] < 1e5).all()


def test_a_closed_fishery_yields_no_data_and_can_reopen(pei):
    def close_once(data):
        return data.tac[:, -1] * (data.year != 2025)

    procedures = {
        "closed": close_once,
        "reopens": mse.Procedure(close_once, reopen_tac=200, reopen_after=3, max_increase=0.15),
    }
    results = run(pei, procedures)
    reopens = results.sel(procedure="reopens", om="OM01", replicate=0)
    assert reopens["tac"].sel(year=slice(2024, 2029)).values.tolist() == [543, 0, 0, 0, 200, 200]
    closed = reopens["tac"] == 0
    assert (reopens["cpue"].isnull() == closed).all()
    assert (reopens["mean_length"].isnull() == closed).all()
    assert (reopens["tag_recaptures"][closed] == 0).all()
    aav = mse.statistics(results).query("statistic == 'aav_20' and om == 'OM01'")["median"]
    opening = 0.886 * 543 / 342 - 1 + 1 / 0.886 - 1
    np.testing.assert_allclose(aav, [(opening + 1) / 20, (opening + 2) / 20])


def test_a_series_that_is_not_kept_is_still_simulated_for_the_rule(pei):
    def by_length(data):
        try:
            return 500 * data.mean_length[:, -1] + data.tag_recaptures[:, -1]
        except Exception:
            return data.tac[:, -1]

    assert_same_cube(run(pei, {"a": by_length}, variables=["tac"]), run(pei, {"a": by_length}))
