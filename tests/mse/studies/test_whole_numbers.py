"""R and NumPy hand over a whole number as a float, or as an array with no dimensions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mse
from helpers import CMP40, assert_same_cube, constant, write
from operating_models.conditioning.integrated.stock_settings import _as_span

KINDS = [float, np.float64, np.float32, np.int32, np.array, lambda n: np.array(float(n))]
OBJECTIVES = [{"statistic": "final_depletion", "at_least": 0.3}]
every_kind = pytest.mark.parametrize("kind", KINDS)


def evaluated(pei, n):
    stock = pei.with_trial("t", "OM01", illegal_catch=50, from_year=n(2022), to_year=n(2024))
    procedures = {
        "a": CMP40 | {"years": n(2), "smoothing_years": n(2)},
        "b": lambda data: 400 + data.random.uniform(count=n(3)).sum(axis=1),
        "c": lambda data: 400 + data.recaptures_from(n(2018))[:, -1],
    }
    counts = {"replicates": 3, "seed": 7, "final_year": 2026, "data_lag": 2, "tac_interval": 2}
    return mse.evaluate(
        stock.with_mean_length_base(n(2019), n(2020)),
        procedures,
        operating_models=["t"],
        **{name: n(value) for name, value in (counts | {"jobs": 1}).items()},
    )


@every_kind
def test_in_a_run_and_its_statistics(pei, kind):
    results, expected = evaluated(pei, kind), evaluated(pei, int)
    assert_same_cube(results, expected)
    assert results.attrs["study"] == expected.attrs["study"]
    table = mse.statistics(results, {"x": lambda run: run.at("tac", kind(2019))}, jobs=kind(1))
    assert set(table.query("statistic == 'x'")["median"]) == {543}


@pytest.mark.parametrize("kind", [float, KINDS[-1]])
def test_in_a_study_and_its_decisions(pei, tmp_path, kind):
    def outcomes(n):
        study = {
            "format_version": n(1),
            "stock": "pei",
            "operating_models": ["OM01"],
            "replicates": n(4),
            "keep_replicates": n(2),
            "seed": n(3),
            "mean_length_base": [n(2019), n(2020)],
            "procedures": {"a": CMP40 | {"data_lag": n(2)}},
            "trials": {"t": {"base": "OM01", "missing_years": [n(2022)], "from_year": n(2021)}},
            "statistics": {"s": {"variable": "tac", "years": [n(2020), n(2022)]}},
        }
        options = {"replicates": n(4), "seed": n(2), "final_year": n(2024)}
        small = replace(pei, operating_models={"OM01": pei["OM01"]})
        path = write(tmp_path / "d.csv", "year,tac\n2019,543")
        return (
            mse.statistics(mse.load_study(study, final_year=n(2025)).evaluate(n(1))),
            mse.stress(
                small,
                {"a": constant(500)},
                OBJECTIVES,
                settings=["illegal_catch"],
                from_year=n(2020),
                **options,
            ),
            mse.advise(pei, lambda data: data.random.normal(500, 9), path, seed=n(4)).tac,
        )

    for given, expected in zip(outcomes(kind), outcomes(int), strict=True):
        assert given.equals(expected) if isinstance(given, pd.DataFrame) else given == expected


@every_kind
def test_in_an_om(pei, kind):
    model = mse.load_stock("falklands")["JABBA"]
    assert model.with_draws([kind(4), kind(1)]).k_sp.tolist() == model.k_sp[[4, 1]].tolist()
    assert type(replace(pei["OM01"].population, first_year=kind(2018)).first_year) is int


def test_in_files(tmp_path):
    assert _as_span(5.0) == (5, 5)
    with pytest.raises(mse.InputError, match="format 9"):
        mse.load_study(write(tmp_path / "s.toml", 'format_version = 9.0\nstock = "pei"'))


@pytest.mark.parametrize("value", [2.5, np.array(2.5), np.nan, np.inf, True, np.True_, "2", [2]])
def test_anything_else_is_refused(pei, value):
    with pytest.raises(mse.InputError, match="replicates: must be a whole number"):
        mse.evaluate(pei, {"a": CMP40}, replicates=value)
    with pytest.raises(mse.InputError, match="draws: give whole numbers"):
        mse.load_stock("falklands").with_draws([0, value])
