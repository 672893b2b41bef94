"""Other kinds of operating model in the closed loop."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from helpers import CMP40, EVERY_RULE, ROOT, assert_same_cube, constant
from mse.engine import blocks
from operating_models.interface import History, OperatingModel


@pytest.fixture(scope="module")
def falklands():
    return mse.load_stock("falklands")


@pytest.mark.parametrize("name", ["JABBA", "CMSY"])
def test_a_harvest_at_the_msy_rate_settles_at_bmsy(falklands, name):
    om = falklands[name]
    first = mse.evaluate(falklands, {"a": constant(0)}, operating_models=[name], deterministic=True)
    b_msy, rate = (first[f"replicate_{key}"].item() for key in ("b_msy", "harvest_rate_msy"))
    draw = om.b_msy.tolist().index(b_msy)
    p, r, m, k = (
        om.history.spawning_biomass[draw, -1] / om.k_sp[draw],
        om.r[draw],
        om.shape[draw],
        om.k_sp[draw],
    )
    assert first["depletion"][..., 0].item() == pytest.approx(
        p + r / (m - 1) * p * (1 - p ** (m - 1)) - 1495 / k
    )

    def at_msy_rate(data):
        return rate * data.cpue[:, -1] / om.catchability[draw]

    options = {"operating_models": [name], "deterministic": True, "final_year": 3000}
    final = mse.evaluate(falklands, {"none": constant(0), "msy": at_msy_rate}, **options)[
        "spawning_biomass"
    ][..., -1]
    np.testing.assert_allclose(final.values.ravel(), [k, b_msy], rtol=1e-6)


def test_replicates_follow_the_draws_whatever_the_blocks(falklands, monkeypatch):
    stock = falklands.with_trial("t", "JABBA", illegal_catch=200, catchability_creep=0.02)
    procedures = {"a": {**CMP40, "t": 1.0}}
    whole = mse.evaluate(stock, procedures, replicates=1500)
    drawn = whole["replicate_k_sp"].sel(om="JABBA")
    points = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(
        np.quantile(drawn, points), np.quantile(falklands["JABBA"].k_sp, points), rtol=0.06
    )
    np.testing.assert_allclose((whole["removals"] - whole["catch"]).sel(om="t").median(), 200)
    monkeypatch.setattr(blocks, "MAX_ROWS", 1)
    assert_same_cube(
        mse.evaluate(stock, procedures, replicates=300), whole.isel(replicate=slice(300))
    )


@given(st.floats(0, 1e307))
def test_biomass_stays_positive_under_any_tac(falklands, tac):
    results = mse.evaluate(falklands, {"a": constant(tac)}, replicates=3)
    assert (np.isfinite(results["spawning_biomass"]) & (results["spawning_biomass"] > 0)).all()
    assert (results["catch"] <= results["spawning_biomass"] * (1 + 1e-12)).all()


def test_what_an_om_cannot_give_is_refused_before_the_run(falklands, tmp_path):
    study = mse.load_study({"stock": "falklands", "procedures": {"a": EVERY_RULE["length"]}})
    with pytest.raises(
        mse.InputError, match="needs mean_length, which operating model JABBA cannot"
    ):
        mse.run_study(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(mse.InputError, match="JABBA cannot simulate selectivity_shift"):
        falklands.with_trial("t", "JABBA", selectivity_shift=1)


@pytest.mark.slow
def test_the_shipped_study_tunes_and_reports(tmp_path, open_page):
    study = mse.load_study(ROOT / "runs/falklands.toml")
    assert study.tunings["TARGET"].achieved == pytest.approx(0.5, abs=0.03)
    run = mse.run_study(replace(study, plan=replace(study.plan, replicates=50)), tmp_path)
    assert set(run.statistics["om"]) == {"JABBA", "CMSY", "pooled"}
    assert open_page(tmp_path / "report.html").locator("#kobe .panel").count() == 6


@dataclass(frozen=True, kw_only=True, eq=False)
class Steady(OperatingModel):
    level: float

    def start(self, setup):
        biomass = np.full(setup.noise.replicates, self.level)
        return lambda step, catch: {
            "spawning_biomass": biomass,
            "catch": catch,
            "cpue": biomass / 1000,
        }


def steady(level):
    history = History(np.array([2017]), np.array([[900.0]]))
    return Steady(
        name="steady",
        k_sp=np.array([2000.0]),
        b_msy=np.array([800.0]),
        history=history,
        level=level,
    )


def test_a_third_kind_runs_beside_the_others(pei):
    options = {"operating_models": ["OM01", "steady"], "replicates": 4}
    results = mse.evaluate(pei.with_model(steady(1000.0)), {"a": CMP40}, **options)
    table = mse.statistics(results).set_index(["om", "statistic"])["median"]
    assert table["steady", "final_over_bmsy"] == 1.25
    assert results["tac"].sel(om="steady", year=2022).values[0, 0] == pytest.approx(
        results["tac"].sel(om="steady", year=2021).values[0, 0] * 1.15
    )
    assert np.isnan(table["pooled", "removals_2038"]), "a pool never drops an OM in silence"
    with pytest.raises(mse.InputError, match="steady gave a negative or undefined"):
        mse.evaluate(pei.with_model(steady(np.nan)), {"a": CMP40}, **options)
