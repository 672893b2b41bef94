"""The generated tables of docs/evidence/robust.md and docs/evidence/pei.md."""

from dataclasses import replace

import numpy as np
import pandas as pd

import mse
from helpers import CMP40, DATA, ROOT
from mse.decisions.stress_axes import three_digits
from mse.performance.headline import write_number
from mse.performance.lowest_stock import COLLAPSED
from pages import markdown
from pei_worlds import KEPT, LATER_BASE, MEMBERS, UNSEARCHED, WORLDS, stock_of

PROCEDURES = ["CMP40", "CONSTANT", "ROBUST", "TAGS", "SAFE"]
FRESH = {"seed": 101, "final_year": 2058, "variables": ["depletion", "tac", "catch"]}


def procedures_of(name):
    return mse.load_study(ROOT / "runs" / f"{name}.toml").procedures


def worst(results):
    ratio = results["depletion"].sel(year=[2038, 2058])
    prefix = "replicate_" if "replicate_k_sp" in results else ""
    ratio = ratio * results[f"{prefix}k_sp"] / results[f"{prefix}b_msy"]
    return float(ratio.median("replicate").min())


def judged(stock, procedures, replicates=2000):
    """By procedure: its pooled figures, and its worst OM's status in 2038 or 2058 and low point."""
    rows = {}
    for name, procedure in procedures.items():
        results = mse.evaluate(stock, {name: procedure}, replicates=replicates, **FRESH)
        pooled = mse.statistics(results.isel(om=results["weight"] > 0)).query("om == 'pooled'")
        lowest = results["depletion"].sel(year=slice(2019, None)).min("year").median("replicate")
        rows[name] = dict(pooled[["statistic", "median"]].to_numpy())
        rows[name] |= {"worst": worst(results), "lowest": float(lowest.min())}
    return pd.DataFrame(rows).T


def status(value, least=1):
    return f"**{np.floor(100 * value) / 100:.2f}**" if value < least else f"{value:.2f}"


def members_that_hold(procedure):
    """Of the odd-numbered refits, those in which every OM's median holds under both readings."""
    ensemble = mse.load_stock("pei-ensemble").with_trial(KEPT, "OM17", tag_loss=0)
    held = 0
    for member in UNSEARCHED:
        results = mse.evaluate(
            ensemble.with_draws([member]), {"a": procedure}, replicates=300, **FRESH
        )
        held += worst(results) >= 1
    return f"{held} of {len(UNSEARCHED)}"


def headline():
    procedures, pei = procedures_of("robust"), stock_of(WORLDS["lost"])
    usual, kept = judged(pei, procedures), judged(stock_of(WORLDS["kept"]), procedures)
    doubts = stock_of(WORLDS["doubts"])

    def part(is_wanted):
        names = [n for n in doubts.operating_models if is_wanted(n) or n == "OM01"]
        return replace(doubts, operating_models={name: doubts[name] for name in names})

    stocks = {
        "Both readings, with 2018 left out of the length base": stock_of(
            WORLDS["either"]
        ).with_mean_length_base(*LATER_BASE),
        "Both readings, on the odd-numbered refits": part(lambda name: name.endswith("refits")),
        "Both readings, `pei` and refits, with older fish": part(
            lambda name: name.endswith("older")
        ),
    }
    figures = {
        "Mean TAC to 2038 (t)": "mean_tac_20",
        "Mean TAC to 2058 (t)": "mean_tac_40",
        "Lowest TAC to 2058 (t)": "lowest_tac",
    }
    catches = [[label, *map(write_number, usual[name])] for label, name in figures.items()]
    catches.append(["AAV to 2038", *(f"{x:.3f}" for x in usual["aav_20"])])
    catches.append(
        ["Chance of ever being below 0.2 K", *(f"{x:.2f}" for x in usual["p_ever_below_limit"])]
    )
    cases = {
        "OM17 keeps its tags (the paper's reading)": kept,
        "OM17 loses its tags (the paper's equations)": usual,
        **{label: judged(stock, procedures) for label, stock in stocks.items()},
    }
    statuses = [[label, *map(status, case["worst"])] for label, case in cases.items()]
    held = map(members_that_hold, procedures.values())
    statuses.append(["Odd-numbered refits in which all hold, one by one", *held])
    lowest = [
        [label, *(status(each, COLLAPSED) for each in case["lowest"])]
        for label, case in cases.items()
    ]
    return {
        "catches": markdown(["Pooled over `pei`", *procedures], catches),
        "status": markdown(["Lowest median B/B_MSY", *procedures], statuses),
        "lowest": markdown(["Lowest stock on the way, over K", *procedures], lowest),
    }


def hidden_collapses():
    """The trials in which a procedure ends above B_MSY, but collapses on the way."""
    table = mse.statistics(mse.load_study(ROOT / "runs/robustness.toml").evaluate())
    medians = table.pivot(index=["procedure", "om"], columns="statistic", values="median")
    rows = []
    for name in PROCEDURES:
        own = medians.loc[name].drop("pooled")
        passed = own.loc[own["final_over_bmsy"] >= 1, "lowest_depletion"].sort_values()
        hidden = [f"`{om}` ({low:.3f})" for om, low in passed[passed < COLLAPSED].items()]
        rows.append([name, f"{len(passed)} of {len(own)}", ", ".join(hidden) or "None"])
    return markdown(["Procedure", "Ends above B_MSY in", "Of those, collapses on the way in"], rows)


COLUMNS = {
    "No data": {"none"},
    "CPUE": {"none", "cpue"},
    "CPUE and length": {"none", "cpue", "length"},
    "CPUE and tags": {"none", "cpue", "tags"},
    "All three": {"none", "cpue", "length", "tags", "all"},
}
ROWS = {
    "`pei`, OM17 keeps its tags": ("kept", False),
    "`pei`, either reading": ("either", False),
    "With the doubts, OM17 keeps its tags": ("doubts_kept", True),
    "With the doubts, either reading": ("doubts", True),
    "With the doubts, OM17 ruled out": ("no_loss_found", True),
    "With the doubts, OM17 known to be true": ("loss_found", True),
}


def value_of_data():
    """The most catch, among all the procedures that were found, that meets the objectives."""
    procedures, rows = procedures_of("value_of_data"), []
    data = pd.Series({name: name.removesuffix("_summed").rpartition("_")[2] for name in procedures})
    with_lengths = {name: procedures[name] for name in data.index[data.isin(["length", "all"])]}
    for label, (world, needs_both_bases) in ROWS.items():
        stock = stock_of(WORLDS[world])
        table = judged(stock, procedures, 1000)
        meets = (table["worst"] >= 1) & (table["aav_20"] <= table.loc["CMP40", "aav_20"])
        if needs_both_bases:
            passed = {name: rule for name, rule in with_lengths.items() if meets[name]}
            if passed:
                other = judged(stock.with_mean_length_base(*LATER_BASE), passed, 1000)
                meets[other.index] = other["worst"] >= 1
        best = [table.loc[meets & data.isin(kinds), "mean_tac_20"] for kinds in COLUMNS.values()]
        rows.append([label, *(write_number(each.max()) for each in best)])
    return markdown(["What must be survived", *COLUMNS], rows)


def breaking_points():
    table = mse.load_study(ROOT / "runs/robustness.toml").stress()

    def cell(rows):
        broken = rows[rows["status"] == "breaks"]
        if (rows["status"] == "already fails").any():
            return "already fails"
        return " or ".join(map(three_digits, sorted(broken["breaks_at"]))) or "–"

    rows = [
        [f"`{setting}`", three_digits(own["usual"].iloc[0])]
        + [cell(own[own["procedure"] == name]) for name in PROCEDURES]
        for setting, own in table.groupby("setting", sort=False)
    ]
    return markdown(["Trial", "Usual", *PROCEDURES], rows)


def ensemble():
    """The paper's findings on CMP40, refit by refit."""

    def findings(stock):
        options = {"replicates": 1000, "variables": ["depletion", "tac"]}
        table = mse.statistics(mse.evaluate(stock, {"CMP40": CMP40}, **options))
        medians = table.pivot(index="om", columns="statistic", values="median")
        ends = medians["final_over_bmsy"]
        return {
            "Final depletion under OM10": medians.loc["OM10", "final_depletion"],
            "Final depletion, pooled": medians.loc["pooled", "final_depletion"],
            "Mean TAC (t), pooled": medians.loc["pooled", "mean_tac_20"],
            "Final B/B_MSY under OM17": ends["OM17"],
            "Final B/B_MSY under OM18": ends["OM18"],
            "Final B/B_MSY, lowest of the other 14": ends.drop(["OM17", "OM18", "pooled"]).min(),
        }

    stock, best = mse.load_stock("pei-ensemble"), findings(mse.load_stock("pei"))
    refits = pd.DataFrame(findings(stock.with_draws([n])) for n in range(MEMBERS))
    paper = pd.read_csv(DATA / "published_cmp40.csv").pivot(
        index="om", columns="statistic", values="median"
    )
    ends = paper["final_over_bmsy"]
    published = [
        *paper.loc[["OM10", "pooled"], "final_depletion"],
        paper.loc["pooled", "mean_tac_20"],
    ]
    published += [ends["OM17"], ends["OM18"], ends.drop(["OM17", "OM18", "pooled"]).min()]
    rows = [
        [
            label,
            write_number(theirs),
            write_number(best[label]),
            "{} ({}; {})".format(*map(write_number, own.quantile([0.5, 0.05, 0.95]))),
            f"{(own < 1).sum()} of {MEMBERS}" if "B_MSY" in label else "",
        ]
        for (label, own), theirs in zip(refits.items(), published, strict=True)
    ]
    header = [
        "Median under CMP40",
        "Published",
        "`pei`",
        "Refits: median (5%; 95%)",
        "Refits below 1",
    ]
    return markdown(header, rows)


def tables():
    trials = {"breaks": breaking_points(), "hidden": hidden_collapses()}
    return headline() | {"value": value_of_data()} | trials
