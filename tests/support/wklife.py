"""Fischer and others' testing of the rfb rule, from an import file and a study file alone."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from helpers import published_file, write
from pages import markdown

REPLICATES = 2000  # so that most of the Monte Carlo error is that of the published 500
IMPORT = """
fbar_ages = [{s.fbar_min}, {s.fbar_max}]
recruitment.bias_correction = false
projection.f_limit = {f_limit}
management.final_year = 2050
management.reference_points.limit = {{ biomass = {s.b_lim}, name = "B_lim" }}

[life_history]
table = '{table}#stock={s.name}'
mass_c = {s.lw_a}
mass_d = {s.lw_b}
steepness = 0.75
recruitment_sd = 0.6
m_before_spawning = {s.m_spawn}
f_before_spawning = {s.f_spawn}
index_a50 = {index_a50}
index_ato95 = 2.944439
index_sd = 0.2
draws = {replicates}

[life_history.past]
f = {{ 1901 = {first}, 1902 = {steady}, 1975 = {steady}, 2000 = {last} }}
unfished = 1000
index_from = 1950
lc_years = [1975, 2000]
"""
STUDY = """
stock = "imported"
replicates = {replicates}
variables = ["spawning_biomass", "catch"]

[samples.length]
fleet = "fishery"
by = "length"
length_cv = 0
mean_above = {lc}
sd = 0.2
simulate_past = [1999, 2000]
"""
RFB = """
[procedures.{row.rule}]
rule = "ices_rfb"
sample = "length"
lc = {lc}
linf = {linf}
multiplier = {row.multiplier}
start_from = "catch"
trigger_until = 2000
"""
CLOSED = '[procedures.zero_catch]\nrule = "no_fishing"\n'


def published():
    return pd.read_csv(published_file("wklife/published.csv"))


def facts(stock):
    return pd.read_csv(published_file("wklife/stocks.csv"), index_col="stock").loc[stock]


def imported(stock, folder, replicates=REPLICATES):
    s, table = facts(stock), published_file("wklife/at_age.csv")
    at_age = pd.read_csv(table, index_col=["stock", "age"]).loc[stock, "selectivity"]
    text = IMPORT.format(
        s=s,
        table=table,
        replicates=replicates,
        f_limit=5 * at_age.max() / at_age.loc[s.fbar_min : s.fbar_max].mean(),
        index_a50=at_age.index.max() / 10,
        first=0.01 * s.f_crash,
        steady=0.5 * s.f_msy,
        last=0.8 * s.f_crash,
    )
    with warnings.catch_warnings(action="ignore", category=mse.Notice):
        return mse.import_stock(write(folder / "import.toml", text))


def compared(stock, folder):
    """The published rows of a stock, with our figures beside them."""
    s, rows, sketch = facts(stock), published().query("stock == @stock"), imported(stock, folder)
    mse.save_stock(sketch.stock, folder / "imported")
    lc = sketch.estimates().set_index("quantity").loc["lc", "estimate"]
    text = STUDY.format(replicates=REPLICATES, lc=lc) + "".join(
        CLOSED if row.rule == "zero_catch" else RFB.format(row=row, lc=lc, linf=s.linf)
        for row in rows.itertuples()
    )
    results = mse.load_study(write(folder / "study.toml", text)).evaluate()
    ours = [_statistics(results.sel(procedure=rule, om="base"), s) for rule in rows["rule"]]
    return rows.join(pd.DataFrame(ours, rows.index).add_suffix("_ours"))


def _statistics(results, s):
    """Theirs count a replicate as empty once it has fallen below 1."""
    is_alive = np.minimum.accumulate(results["spawning_biomass"].to_numpy(), axis=1) >= 1
    biomass, catch = (results[name].to_numpy() * is_alive for name in ("spawning_biomass", "catch"))
    return {
        "risk_Blim": (biomass < s.b_lim).mean(),
        "risk_collapse": (biomass < 1).mean(),
        "SSB_rel": np.median(biomass) / s.b_msy,
        "Catch_rel": np.median(catch) / s.msy,
    }


def differences(rows):
    return pd.DataFrame(
        {
            "seldom_collapses": rows["risk_collapse"] <= 0.01,
            "risk": (rows["risk_Blim_ours"] - rows["risk_Blim"]).abs(),
            "collapse": (rows["risk_collapse_ours"] - rows["risk_collapse"]).abs(),
            "biomass": (rows["SSB_rel_ours"] / rows["SSB_rel"] - 1).abs(),
            "catch": (rows["Catch_rel_ours"] - rows["Catch_rel"]).abs(),
        }
    )


def table():
    with tempfile.TemporaryDirectory() as folder:
        rows = pd.concat(compared(stock, Path(folder)) for stock in published()["stock"].unique())
    lines = [
        [
            "At most 0.01" if seldom else "Above 0.01",
            len(own),
            *(f"{own[name].max():.3f}" for name in ("risk", "collapse")),
            f"{own['biomass'].max():.1%}" if seldom else "–",
            f"{own['catch'].max():.3f}",
        ]
        for seldom, own in reversed(list(differences(rows).groupby("seldom_collapses")))
    ]
    header = ["Published risk of collapse", "Rows", "Risk of B < B_lim", "Risk of collapse"]
    return markdown([*header, "B / B_MSY", "Catch / MSY"], lines)
