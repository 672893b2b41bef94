"""A caveat follows from the fitted stock, however its settings were written."""

import numpy as np
import pytest

import mse
from operating_models.conditioning.build import prepare
from operating_models.conditioning.integrated.fit import fit_afresh
from operating_models.conditioning.integrated.fit_warnings import doubts as doubts_of
from small_stock import simulate, write_stock

pytestmark = pytest.mark.slow
TRAWL_ALONE = {"indices": {"seine": None}}
FLAT = {"form": "logistic", "a50": 3, "delta": 0.5}
NOT_LOGISTIC = {"a50": None, "delta": None}
DOME = NOT_LOGISTIC | {"form": "double_normal", "peak": 3, "left": 1, "right": 1}
FREE = NOT_LOGISTIC | {"form": "free", "full_ages": 3, "ages": [2, 6]}
FREE["age"] = {"2": 0.2, "4": 0.8, "5": 0.1, "6": 0.1}
JABBA = {
    "model": "jabba",
    "catch": "catch.csv",
    "catch_columns": ["trawl", "seine"],
    "r": "medium",
    "shape": "schaefer",
    "k": {"median": 15_000, "cv": 0.5},
    "indices": {"trawl": {"file": "index.csv"}},
    "posterior": {"draws": 300},
}


def doubts(*stock, **options):
    return " ".join(mse.condition(write_stock(*stock, **options)).fits["base"].warnings)


@pytest.mark.parametrize("curve", [FREE, DOME])
def test_old_fish_that_no_data_see_are_doubted_under_any_curve(tmp_path, curve):
    # The seine would select them, but it has neither catch nor data.
    changes = TRAWL_ALONE | {"selectivity": {"old": curve, "flat": FLAT, "young": None}}
    said = doubts(tmp_path, changes | {"fleets": {"seine": {"selectivity": "flat"}}})
    assert "ages 5 and over holds" in said
    assert "no fleet or survey with data selects" in said


def test_old_fish_that_are_seen_but_not_fished_are_doubted(tmp_path):
    changes = {"selectivity": {"old": FREE, "flat": FLAT, "young": None}}
    said = doubts(tmp_path, changes | {"fleets": {"seine": {"selectivity": "flat"}}})
    assert "it is fished at no more than 10% of the highest rate" in said


def test_old_fish_that_are_seen_and_fished_are_not(tmp_path):
    assert "of spawning biomass in" not in doubts(tmp_path)


def test_a_wide_sigma_does_not_excuse_recruitment_that_leans_one_way(tmp_path):
    recruitment = {"sigma": 2.5, "years": [2001, 2019]}
    changes = TRAWL_ALONE | {"recruitment": recruitment, "biology": {"k_sp": 6_000}}
    changes["compositions"] = {
        "trawl": {"file": "ages.csv", "fleet": "trawl", "by": "age", "sample_size": 300}
    }
    tables = simulate()
    tables["catch"] *= 2
    assert "times R0" in doubts(tmp_path, changes, tables)


def test_a_bound_is_named_if_it_holds_most_refits(tmp_path):
    def best(upper):
        changes = {"biology": {"steepness": {"start": 0.4, "upper": upper}}}
        fitter = prepare(write_stock(tmp_path, changes)).fitters["base"]
        return fit_afresh(fitter.problem)

    held, free = best(0.45), best(1)
    said = "Most refits stopped on the bound of biology.steepness"
    assert said in " ".join(doubts_of(free, [held, held, free]))
    assert "bound" not in " ".join(doubts_of(held, [held, free, free]))


def test_an_additional_variance_from_few_years_is_doubted(tmp_path):
    tables = simulate()
    tables["index"]["se"] = 0.01
    index = {"se_column": "se", "omit_years": list(range(2002, 2018))}
    index["additional_variance"] = {"start": 0.01}
    assert "from only 4 years" in doubts(tmp_path, {"indices": {"trawl": index}}, tables)


def test_a_production_model_has_the_same_doubts(tmp_path):
    tables = simulate()
    tables["index"] = tables["index"].iloc[::4]
    changes = {"initial_depletion": {"median": 0.1, "cv": 0.05}, "depletion_bounds": [0.1, 0.12]}
    changes["k"] = {"median": 100_000, "cv": 0.5}
    said = doubts(tmp_path, changes, tables, JABBA)
    for doubt in ("from only 5 years", "lower bound of 0.1", "times the highest fitted"):
        assert doubt in said


def test_ages_are_fitted_alike_in_any_layout(tmp_path):
    ages = {"file": "ages.csv", "fleet": "trawl", "by": "age", "sample_size": 50}
    path, counts = write_stock(tmp_path, {"compositions": {"trawl": ages}}), simulate()["ages"]
    counts.set_axis([*range(8), "+gp"], axis=1).T.to_csv(tmp_path / "ages.csv")
    data = prepare(path).fitters["base"].problem.model.compositions["trawl"]
    np.testing.assert_allclose(data.observed, counts / 300)
    assert data.classes.tolist() == list(range(9))
