"""Casal2's two stocks of hoki, with a TAC for each fleet and an objective on each stock."""

import tempfile
import warnings
from pathlib import Path

import mse
from helpers import write
from imports import real_casal2
from pages import markdown

RULES = """
import numpy as np
import mse

def fixed(data, west=1.0, east=1.0):
    # The fleets' names start with W or E.
    start = {name: own[:, data.first_decision - 1 - data.first_data_year]
             for name, own in data.tac_by_fleet.items()}
    return mse.Control(tac={n: tac * (west if n[0] == "W" else east) for n, tac in start.items()})

def by_stock(data):
    tacs = fixed(data).tac
    for side, survey in (("W", "SAsumbio"), ("E", "CSacous")):
        index = data.indices[survey]
        level = np.nanmean(index[:, -6:], axis=1) / np.nanmean(index[:, data.years <= 2016][:, -6:], axis=1)
        tacs |= {name: tac * np.minimum(level, 1.2) for name, tac in tacs.items() if name[0] == side}
    return mse.Control(tac=tacs)
"""
STUDY = """
stock = "imported"
replicates = 500
variables = ["usual", "catch_by_fleet", "tac_by_fleet"]
procedures."Today's TACs".rule = "rules.py:fixed"
procedures."Moved east" = { rule = "rules.py:fixed", west = 0.35, east = 2 }
procedures."By stock" = { rule = "rules.py:by_stock", max_change = 0.15 }
objectives = [
    { statistic = "p_any_year_below_limit", at_most = 0.1 },
    { statistic = "p_any_year_below_limit[SSB_W]", at_most = 0.1 },
    { statistic = "p_any_year_below_limit[SSB_E]", at_most = 0.1 },
]
"""


def study(folder):
    with warnings.catch_warnings(action="ignore", category=mse.Notice):
        mse.save_stock(mse.import_stock(real_casal2("hoki")).stock, folder / "imported")
    write(folder / "rules.py", RULES)
    return write(folder / "study.toml", STUDY)


def table():
    with tempfile.TemporaryDirectory() as folder:
        results = mse.load_study(study(Path(folder))).evaluate()
    rows = mse.statistics(results).query("om == 'pooled'")
    medians = rows.pivot(index="procedure", columns="statistic", values="median")
    risks = [f"p_any_year_below_limit{part}" for part in ("", "[SSB_W]", "[SSB_E]")]
    lines = [
        [name, f"{own['mean_catch_20']:,.0f}", *(f"{own[risk]:.2f}" for risk in risks)]
        for name, own in medians.loc[rows["procedure"].unique()].iterrows()
    ]
    return markdown(["Procedure", "Mean catch (t)", "Risk, the sum", "West", "East"], lines)
