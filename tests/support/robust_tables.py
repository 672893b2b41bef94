"""The generated tables of docs/robust.md."""

import mse
from helpers import ROOT
from mse.performance.headline import write_number
from pages import markdown

PROCEDURES = ["CMP40", "CONSTANT", "ROBUST"]


def figures(name):
    study = mse.load_study(ROOT / "runs" / f"{name}.toml", variables=["depletion", "tac", "catch"])
    return mse.statistics(study.evaluate()).set_index(["statistic", "om", "procedure"]).sort_index()


def tables():
    table = figures("robust")

    def row(label, statistic, om, column="median"):
        values = table.loc[statistic, column].unstack()
        chosen = values.drop("pooled").min() if om is None else values.loc[om]
        return [label, *(f"{x:.3f}" if x < 1 else write_number(x) for x in chosen[PROCEDURES])]

    headline = [
        row("Median B/B_MSY in 2038, worst OM", "b2038_over_bmsy", None),
        row("Median B/B_MSY in 2058, worst OM", "b2058_over_bmsy", None),
        row("Median depletion in 2038, OM10", "depletion_2038", "OM10"),
        row("5% point of depletion in 2038, pooled", "depletion_2038", "pooled", "lower"),
        row("Chance of ever being below 0.2 K, pooled", "p_ever_below_limit", "pooled"),
        row("AAV to 2038, pooled", "aav_20", "pooled"),
        row("Mean TAC to 2038 (t), pooled", "mean_tac_20", "pooled"),
        row("Mean TAC to 2058 (t), pooled", "mean_tac_40", "pooled"),
        row("Lowest TAC to 2058 (t), pooled", "lowest_tac", "pooled"),
    ]
    trials = figures("robustness")["median"]

    def cell(om, procedure):
        status = [trials[f"b{year}_over_bmsy", om, procedure] for year in (2038, 2058)]
        shown = " / ".join(f"**{x:.2f}**" if x < 1 else f"{x:.2f}" for x in status)
        return f"{shown} ({trials['mean_tac_20', om, procedure]:.0f})"

    names = dict.fromkeys(om.split("@")[0] for om in trials.index.levels[1] if "@" in om)
    pairs = [(om, procedure) for om in ("OM01", "OM17") for procedure in PROCEDURES]
    rows = [["none", *(cell(*pair) for pair in pairs)]]
    rows += [[f"`{n}`", *(cell(f"{n}@{om}", procedure) for om, procedure in pairs)] for n in names]
    return {
        "headline": markdown(["", *PROCEDURES], headline),
        "trials": markdown(["Trial", *(f"{om} {procedure}" for om, procedure in pairs)], rows),
    }
