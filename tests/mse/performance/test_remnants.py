"""A gap costs no replicate that can be kept, and those that must go are counted everywhere."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mse
from helpers import write, write_study
from mse.cli import run as command_line
from mse.performance.objectives import assess

RULE = (
    "import numpy as np\ndef closes(data):\n    return np.where(data.cpue[:, -1] < 0.45, 0, 700.0)"
)
REST = """
[procedures.CLOSES]
rule = "r.py:closes"
[[objectives]]
statistic = "p_final_cpue_below_recent"
at_most = 1
""" + "".join(
    f'[statistics.{summary}]\nvariable = "cpue"\nsummary = "{summary}"\nyears = [2020, 2030]\n'
    for summary in ("min", "max", "mean", "sum", "last", "aav")
)


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "r.py", RULE)
    low = (
        '[statistics.p_low]\nvariable = "cpue"\nsummary = "min"\nyears = [2020, 2030]\nbelow = 0.45'
    )
    return mse.load_study(
        write_study(tmp_path, 'operating_models = ["OM01"]\nreplicates = 500', REST + low)
    )


def test_a_closed_year_drops_no_replicate_from_a_summary(study):
    results = study.evaluate()
    table = mse.statistics(results, errors=True).query("om == 'OM01'").set_index("statistic")
    cpue = results["cpue"][0, 0].to_pandas().T
    window = cpue.loc[2020:2030]
    assert window.isna().any(axis=None)
    expected = window.agg(["min", "max", "mean", "sum"]).T.assign(
        last=window.ffill().iloc[-1],
        aav=cpue.loc[2019:2030].apply(lambda each: each.dropna().pct_change().abs().mean()),
    )
    np.testing.assert_allclose(table.loc[list(expected), "median"], expected.median())
    assert (table.loc[list(expected), "replicates"] == 500).all()
    assert table.loc["p_low", "median"] == pytest.approx(0.256)


def test_no_objective_is_met_on_a_remnant(study):
    results = study.evaluate()
    (verdict,) = assess(results).itertuples()
    assert verdict.left_out == results["cpue"][..., -1].isnull().sum() > 0
    assert verdict.value <= verdict.bound and not verdict.met


@pytest.mark.slow
def test_every_table_says_how_many_remain(study, tmp_path, capsys, open_page):
    command_line.run(study, out := tmp_path / "out", jobs=1)
    count = f"{int(study.evaluate()['cpue'][..., -1].notnull().sum())} of 500"
    printed = capsys.readouterr().out
    assert "of 500 remain" in printed and "CLOSES fails" in printed
    table = pd.read_csv(out / "statistics.csv").set_index(["om", "statistic"])
    assert table.loc[("OM01", "final_cpue_over_recent"), "note"] == f"from {count} replicates"
    assert count in str(list(openpyxl.load_workbook(out / "tables.xlsx")["CPUE"].values))
    page = open_page(out / "report.html")
    for view in ("verdict", "scores", "tables"):
        assert count in page.inner_text(f"[data-view={view}]")
    assert "No procedure meets every objective" in page.inner_text("#verdict")
    assert "One best estimate" in page.inner_text("#verdict")


def test_an_objective_that_a_flag_cuts_off_is_not_passed_over(tmp_path, capsys):
    objectives = "".join(
        f'[[objectives]]\nstatistic = "{name}"\nat_least = 0\n'
        for name in ("mean_tac_20", "final_depletion")
    )
    rest = '[procedures.A]\nrule = "constant_catch"\ncatch = 0\n' + objectives
    study = mse.load_study(write_study(tmp_path, rest=rest), final_year=2030)
    command_line.run(study, tmp_path / "out", report=False)
    printed = capsys.readouterr().out
    assert "cannot judge the objectives on: mean_tac_20" in printed
    assert "meets every objective" not in printed
