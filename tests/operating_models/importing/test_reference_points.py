"""An import keeps the assessment's own reference points, and says which kind it has."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import made_up_tables
import mse
from helpers import constant, write
from imports import estimates_of, real_ss3, with_choices
from made_up_ss3 import Model

MODEL = Model()
PROXY = MODEL.equilibrium(0.05)  # MSY, B_MSY and SPR, as its report prints them


def labels_of(stock):
    study = {"stock": str(stock), "procedures": {"a": constant(100)}, "replicates": 2}
    return {name: each.label for name, each in mse.load_study(study).statistics.items()}


def stored(imported, folder):
    mse.save_stock(imported.stock, folder / "stock")
    return folder / "stock"


@pytest.mark.parametrize(
    "choices", ["", "tac.split = { TRAWL = 1 }", "recruitment.multiplier = 0.8"]
)
def test_a_proxy_is_kept_and_named_with_the_maximum_beside_it(choices, tmp_path):
    imported = with_choices(tmp_path, choices, MODEL.write(tmp_path))
    assert estimates_of(imported)[["msy", "b_msy"]].tolist() == pytest.approx(PROXY[:2], rel=1e-5)
    (caveat,) = (each for each in imported.caveats() if "called a proxy" in each)
    assert f"largest, {MODEL.true_msy()[0]:,.5g}"[:-1] in caveat
    labels = labels_of(stored(imported, tmp_path))
    assert labels["final_over_bmsy"] == "B2032 / B_MSY proxy (assessment's)"
    assert all("proxy" in label for label in labels.values() if "MSY" in label)
    assert "proxy" in imported.stock["base"].summary().loc["msy", "label"]


def test_fishing_at_f_msy_leads_to_the_assessments_b_msy_whatever_the_split(tmp_path):
    stock = mse.load_stock(stored(mse.import_stock(MODEL.write(tmp_path)), tmp_path))
    for each in stock, stock.with_tac(split={"ANGLERS": 1}):
        assert each["base"].b_msy == pytest.approx(PROXY[1], rel=1e-5)
        rule = {"a": {"rule": "true_fmsy"}}
        results = mse.evaluate(each, rule, deterministic=True, final_year=2150)
        assert results["spawning_biomass"][0, 0, 0, -1] == pytest.approx(PROXY[1], rel=1e-3)


def test_a_stated_proxy_is_named_even_at_the_maximum(tmp_path):
    text = MODEL.report()
    for old, new in zip(PROXY, MODEL.true_msy(), strict=True):
        text = text.replace(f"_MSY {old:.6g} ", f"_MSY {new:.6g} ")
    for basis, kind in (("_calculate_FMSY", "assessment"), ("_set_Fmsy=Fspr", "proxy")):
        path = write(tmp_path / "Report.sso", f"{text}MSY_basis:{basis}\n")
        assert mse.import_stock(path).stock["base"].msy_kind == kind


def test_oms_of_different_kinds_are_told_apart(tmp_path):
    MODEL.write(tmp_path / "fit")
    text = """assessment = "fit"
        operating_models.theirs = {}
        operating_models.ours.projection.reference_points = "projection"
    """
    imported = with_choices(tmp_path, text)
    assert "kind varies by OM" in labels_of(stored(imported, tmp_path))["final_over_bmsy"]
    caveats = " ".join(imported.caveats())
    assert "theirs: B_MSY is the level that gives the assessment's proxy" in caveats
    assert "ours: B_MSY is the level that gives the largest sustainable catch with dead" in caveats
    alone = mse.evaluate(
        imported.stock, {"a": constant(1)}, operating_models=["ours"], replicates=1
    )
    assert alone["b_msy"].attrs["long_name"].endswith("MSY (ours, of dead catch)")


MASS, LANDED = np.array([0.1, 0.3, 0.5, 0.7, 1.0]), np.array([0, 0, 0.5, 1, 1])
MATURE = np.array([0, 0, 1, 1, 1])


def steady_numbers(z):
    return 1000 * np.exp(-z * np.arange(5)) / np.where(np.arange(5) == 4, -np.expm1(-z), 1)


@pytest.fixture
def with_discards(tmp_path):
    years, ages = np.arange(2011, 2021), range(1, 6)
    for name, row in (("n", steady_numbers(0.4)), ("f", np.full(5, 0.3))):
        write(tmp_path / f"{name}.csv", made_up_tables.by_age(years, np.tile(row, (10, 1)), ages))
    return f"""recruitment.curve = "constant"
        [tables]
        numbers = "n.csv"
        fishing_mortality = "f.csv"
        natural_mortality = 0.1
        maturity = {MATURE.tolist()}
        stock_mass = {MASS.tolist()}
        landed_fraction = {LANDED.tolist()}
    """


def by_baranov(counted):
    def catch(f):
        return steady_numbers(0.1 + f) @ (MASS * counted) * f / (0.1 + f) * -np.expm1(-0.1 - f)

    f = minimize_scalar(lambda f: -catch(f), bounds=(0.01, 2), options={"xatol": 1e-9}).x
    return catch(f), steady_numbers(0.1 + f) @ (MASS * MATURE)


def test_msy_of_tables_is_of_what_the_tac_counts(with_discards, tmp_path):
    landings = with_choices(tmp_path, with_discards)
    assert estimates_of(landings)[["msy", "b_msy"]].tolist() == pytest.approx(by_baranov(LANDED))
    assert estimates_of(landings)["b_msy"] == pytest.approx(2417.5, abs=0.05)
    assert labels_of(stored(landings, tmp_path))["final_over_bmsy"].endswith("(ours, of landings)")
    dead = with_choices(tmp_path, f'tac.limits = "dead_mass"\n{with_discards}').stock
    for stock in dead, mse.load_stock(tmp_path / "stock").with_tac(limits="dead_mass"):
        summary = stock["base"].summary()
        assert summary.loc[["msy", "b_msy"], "estimate"].tolist() == pytest.approx(by_baranov(1))
        assert summary.loc["b_msy", "label"] == "B_MSY (ours, of dead catch)"


def test_an_import_file_states_a_target_and_a_limit(with_discards, tmp_path):
    points = """[management.reference_points]
        target = { share_of_k = 0.4 }
        limit = { biomass = 1500, name = "B_lim" }
    """
    labels = labels_of(stored(with_choices(tmp_path, with_discards + points), tmp_path))
    assert labels["p_ever_below_limit"] == "P(B < B_lim, ever)"
    assert labels["final_over_target"] == "B2040 / target"
    with pytest.raises(mse.InputError, match=r"reference_points: limit: 1,500,000 t is .* times K"):
        with_choices(tmp_path, with_discards + points.replace("1500", "1500000"))


def test_tonnes_are_refused_as_a_level_of_eggs(tmp_path):
    stock = mse.import_stock(Model(eggs=1e6).write(tmp_path)).stock
    with pytest.raises(
        mse.InputError, match=r"limit: biomass: .* is in assessment's units, not in t"
    ):
        stock.with_target_and_limit(limit={"biomass": 500})
    output = 0.3 * stock["base"].k_sp.item()
    assert (
        stock.with_target_and_limit(limit={"spawning_output": output}).fishery.limit.value == output
    )


@pytest.mark.slow
def test_real_flathead_sole_keeps_its_b_msy(tmp_path):
    imported = mse.import_stock(real_ss3("flathead_sole"))
    assert estimates_of(imported)[["msy", "b_msy"]].tolist() == [55087.9, 41301.3]
    ours = with_choices(
        tmp_path, 'projection.reference_points = "projection"', real_ss3("flathead_sole")
    )
    results = mse.evaluate(ours.stock, {"a": constant(1)}, replicates=1)
    assert any("B_MSY (ours) is only 0.04" in each for each in json.loads(results.attrs["caveats"]))
