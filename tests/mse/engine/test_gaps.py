"""Gaps in an index stay gaps."""

from dataclasses import replace

import numpy as np
import pytest

import mse
from helpers import constant, write
from operating_models.stock.fishery import Sampling


def with_index(pei, years, /, **changes):
    observed = {**pei.fishery.observed, "cpue": dict.fromkeys(years, 0.7)}
    indices = {"trotline": Sampling(is_main=True, **changes)}
    fishery = pei.fishery.model_copy(update={"observed": observed, "indices": indices})
    return replace(pei, fishery=fishery)


@pytest.mark.parametrize(
    ("years", "changes", "expected"),
    [
        ([2015, 2016, 2017], {}, [2019, 2020, 2021, 2022, 2023]),  # 2018 is over, and had none
        ([2016, 2017, 2018, 2020], {}, [2018, 2020, 2021, 2022, 2023]),
        ([2011, 2013, 2015, 2017], {}, [2019, 2021, 2023]),
        ([2011, 2013, 2015, 2017], {"every": 1}, [2019, 2020, 2021, 2022, 2023]),
        ([2016, 2017, 2018], {"every": 4}, [2018, 2022]),
        ([2016, 2017], {"years": (2020, 2023)}, [2020, 2023]),
    ],
)
def test_the_years_that_have_an_index(pei, years, changes, expected):
    stock, options = with_index(pei, years, **changes), {"replicates": 2, "final_year": 2023}
    cpue = mse.evaluate(stock, {"a": constant(500)}, **options)["cpue"][0, 0, 0]
    assert cpue["year"][np.isfinite(cpue)].to_numpy().tolist() == expected


def test_a_rule_that_never_gets_data_is_counted_and_advice_notes_extra_years(pei, tmp_path):
    stock, blind = (
        with_index(pei, [2011, 2013, 2015, 2017]),
        {"rule": "cpue_slope", "slope_years": 2},
    )
    results = mse.evaluate(stock, {"a": blind}, operating_models=["OM01"], replicates=2)
    assert results["fallbacks"].item() == 2 * 19
    path = write(tmp_path / "d.csv", "year,cpue,tac\n2019,0.7,543000\n2020,0.6,543000")
    said = " ".join(mse.advise(stock, blind, path).warnings)
    assert "2020, years for which the simulations had none" in said
    assert "tac for 2019–2020 is far from the stock's own record" in said


def test_results_of_another_fit_are_pointed_out(pei, tmp_path):
    results = mse.evaluate(mse.load_stock("pei-2018"), {"a": constant(500)}, replicates=2)
    path = write(tmp_path / "d.csv", "year,cpue,tac\n2019,0.7,543")
    assert "other OMs" in mse.advise(pei, constant(500), path, results=results).warnings[-1]


def test_an_event_can_leave_gaps_out_and_is_warned_if_it_does_not(pei):
    stock = with_index(pei, [2011, 2013, 2015, 2017])
    results = mse.evaluate(stock, {"a": constant(500)}, operating_models=["OM01"], replicates=30)
    with pytest.warns(mse.Notice, match="a comparison with a gap is false"):
        mse.statistics(results, {"high": lambda run: run.cpue[:, -1] > 0.8})

    def high(run):
        return np.ma.masked_invalid(run.cpue) > 0.8

    extra = [mse.Statistic(each, high, over_years=each) for each in ("all", "lowest")]
    extra.append(mse.Statistic("one_year", lambda run: high(run)[:, -2]))
    by_year = (results["cpue"][0, 0].dropna("year") > 0.8).mean("replicate")
    expected = [by_year.mean(), by_year.min(), by_year[-1]]
    np.testing.assert_allclose(mse.statistics(results, extra)["median"].tail(3), expected)
