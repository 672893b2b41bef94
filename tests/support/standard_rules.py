"""The manual's table of the published rules at the Prince Edward Islands."""

import mse
from helpers import ROOT
from pages import markdown

STUDY = ROOT / "runs/standard_rules.toml"
COLUMNS = {
    "Depletion, OM10": ("OM10", "final_depletion", ".2f"),
    "Catch (t), pooled": ("pooled", "mean_catch_20", ",.0f"),
    "AAV, pooled": ("pooled", "aav_20", ".2f"),
    "P(B < 0.2 K in 2038), pooled": ("pooled", "p_final_below_limit", ".1%"),
    "B / B_MSY, OM17": ("OM17", "final_over_bmsy", ".2f"),
    "B / B_MSY, OM18": ("OM18", "final_over_bmsy", ".2f"),
}


def findings():
    study = mse.load_study(STUDY, replicates=1000, seed=2)
    medians = mse.statistics(study.evaluate()).set_index(["procedure", "om", "statistic"])["median"]
    rows = []
    for name in study.procedures:
        tuning = study.tunings.get(name)
        setting = f"`{tuning.parameter}` = {tuning.value:.3g}" if tuning else "As published"
        figures = (format(medians[name, om, key], form) for om, key, form in COLUMNS.values())
        rows.append([name, setting, *figures])
    return markdown(["Procedure", "Tuned", *COLUMNS], rows)
