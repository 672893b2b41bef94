"""The comparisons with published figures that both the tests and the validation page make."""

import numpy as np
import pandas as pd

import mse
from helpers import CMP40, DATA, ROOT, constant
from mse.performance.headline import write_number
from operating_models.population import biology, selectivity
from operating_models.population.description import Fleet, Gear, Population, Recruitment
from operating_models.population.dynamics import Cycle
from operating_models.population.one_group import one_year
from operating_models.population.reference_points import Equilibria
from pages import markdown

REPLICATES = 2000
TUNINGS = {0.3: 0.719, 0.4: 0.768, 0.5: 0.835}


def against_the_paper(seed=1):
    """Our rows beside the published ones, indexed by statistic and OM."""
    results = mse.evaluate(
        mse.load_stock("pei"), {"CMP40": CMP40}, replicates=REPLICATES, seed=seed
    )
    published = pd.read_csv(DATA / "published_cmp40.csv")
    keys = ["procedure", "om", "statistic"]
    both = published.merge(mse.statistics(results), "left", keys, suffixes=("_published", ""))
    return both.set_index(["statistic", "om"]).sort_index()


def four_year_bounds():
    """Mean TAC and removals when the TAC falls, and rises, as fast as the rule allows."""
    extremes = {"fall": {**CMP40, "t": 1e3}, "rise": {**CMP40, "t": 1e-3}}
    results = mse.evaluate(mse.load_stock("pei"), extremes, operating_models=["OM01"], replicates=5)
    table = mse.statistics(results).query("om == 'OM01'")
    return table.pivot(index="statistic", columns="procedure", values="median")


def msy_of_the_2018_base_fit():
    """(ours, published) by fleet, from the published K and selectivity alone."""
    fit = pd.read_csv(DATA / "assessment_2018.csv", index_col="fit").loc["base"]
    ages = np.arange(36.0)
    curves = {
        fleet: selectivity.domed(ages, *(fit[f"{p}_{fleet}"] for p in ("a50", "delta", "omega")), 8)
        for fleet in ("longline", "pot", "trotline")
    }
    early = selectivity.domed(ages, 6.499, 0.020, fit["omega_longline_to_2002"], 8)
    curves["longline"] = (curves["longline"] + early) / 2
    mass = biology.mass_at_length(biology.von_bertalanffy(ages, 152.0, 0.067, -1.49), 2.54e-8, 2.8)
    return {
        fleet: (msy_of(fit["k_sp"], mass, mass * (ages >= 13), curve), fit[f"msy_{fleet}"])
        for fleet, curve in curves.items()
    }


def msy_of(k_sp, mass, spawning_mass, curve):
    per_recruit = biology.numbers_per_recruit(np.full(len(mass), np.exp(-0.13)))
    gear = Gear(fleet="fleet", selectivity=curve, mass=mass, tac_share=1)
    population = Population(
        first_year=2018,
        ages=np.arange(len(mass)),
        numbers=0,
        recruitment=[
            Recruitment(r0=k_sp / (per_recruit @ spawning_mass), unfished=k_sp, steepness=0.75)
        ],
        fleets=[Fleet(name="fleet")],
        steps=one_year(Cycle(), 0.13, spawning_mass[None, None, None], [gear], []),
    )
    return Equilibria(population).msy().removals


def baseline():
    """A small run that touches every variable."""
    results = mse.evaluate(
        mse.load_stock("pei"),
        {"CMP40": CMP40, "C700": constant(700)},
        operating_models=["OM01", "OM10", "OM12", "OM17", "OM18"],
        replicates=50,
    )
    variables = [name for name in results.data_vars if "year" in results[name].dims]
    return (
        results[variables].isel(year=-1, drop=True).mean("replicate").to_dataframe().reset_index()
    )


def paper_tables(rows):
    """The generated parts of the validation page, by name."""

    def cell(statistic, om, digits):
        row = rows.loc[statistic, om]
        return f"{row['median']:.{digits}f} / {row['median_published']:.{digits}f}"

    def interval(statistic, om, suffix):
        row = rows.loc[statistic, om]
        median, lower, upper = (row[part + suffix] for part in ("median", "lower", "upper"))
        if np.isnan(lower):
            return write_number(median)
        return "{} ({}; {})".format(*(write_number(x, upper) for x in (median, lower, upper)))

    shown = {"final_depletion": 2, "final_over_bmsy": 2, "mean_tac_20": 0, "mean_tac_4": 0}
    shown |= {"aav_20": 2, "aav_4": 2}
    medians = [[om, *(cell(s, om, d) for s, d in shown.items())] for om in rows.loc["aav_4"].index]
    spreads = [
        [om, f"`{name}`", interval(name, om, ""), interval(name, om, "_published")]
        for om in ("OM01", "OM10", "pooled")
        for name in ("final_depletion", "mean_tac_20", "cpue_2028_over_2017")
    ]
    bounds = four_year_bounds()
    exact = [
        [f"Bounds on `{name}`", "{:.2f}, {:.2f}".format(*bounds.loc[name]), published]
        for name, published in (("mean_tac_4", "433, 678"), ("mean_removals_4", "438, 695"))
    ]
    exact += [
        [f"MSY of the 2018 base fit, {fleet}", f"{ours:.0f}", f"{published:.0f}"]
        for fleet, (ours, published) in msy_of_the_2018_base_fit().items()
    ]
    stock = mse.load_stock("pei")
    tuned = [
        [target, f"{mse.tune(stock, CMP40, 't', target, om='OM10').value:.3f}", t]
        for target, t in TUNINGS.items()
    ]
    return {
        "tuning": markdown(["Depletion", "Ours", "Published"], tuned),
        "medians": markdown(["OM", *(f"`{name}`" for name in shown)], medians),
        "intervals": markdown(["OM", "Statistic", "Ours", "Published"], spreads),
        "exact": markdown(["Quantity (t)", "Ours", "Published"], exact),
    }


ANCHORED_2018 = ["k_sp", "depletion_1997", "depletion_2018", "sigma_longline", "sigma_trotline"]
ANCHORED_2018 += [f"exploitable_2019_{fleet}" for fleet in ("longline", "pot", "trotline")]
PREDICTED_2018 = ["depletion_2019", "msy_longline", "msy_pot", "msy_trotline"]
PROJECTED_2006 = {0: 0.709, 400: 0.542, 1000: 0.290}


def errors_2018(conditioning):
    """Relative differences from the published fits, by fit and quantity."""
    ours = conditioning.estimates().pivot(index="om", columns="quantity", values="estimate")
    published = pd.read_csv(DATA / "assessment_2018.csv", index_col="fit")
    return (ours / published - 1).loc[published.index, ANCHORED_2018 + PREDICTED_2018]


def projections_2006(stock):
    procedures = {str(catch): constant(catch) for catch in PROJECTED_2006}
    return (
        mse.evaluate(stock, procedures, deterministic=True)["depletion"]
        .sel(year=2026)
        .values.ravel()
    )


def assessment_tables():
    errors = errors_2018(mse.condition("pei-2018"))
    rows = [
        [
            f"`{fit}`",
            f"{row[ANCHORED_2018].abs().max():.1%}",
            *(f"{x:+.1%}" for x in row[PREDICTED_2018]),
        ]
        for fit, row in errors.iterrows()
    ]
    header = ["2018 fit", "Anchors, worst", *(f"Predicted `{name}`" for name in PREDICTED_2018)]
    ours = projections_2006(mse.load_stock("pei-2006"))
    projected = [
        [catch, f"{x:.3f}", f"{PROJECTED_2006[catch]:.3f}"]
        for catch, x in zip(PROJECTED_2006, ours, strict=True)
    ]
    return (
        markdown(header, rows)
        + "\n\n"
        + markdown(["Catch from 2007 (t)", "Depletion in 2026, predicted", "Published"], projected)
    )


# Skeljo and Winter (2020): r, K, MSY and final depletion.
FALKLANDS = {"JABBA": [0.162, 29_753, 1632, 0.329], "CMSY": [0.180, 36_667, 1604, 0.438]}
PRODUCTION_QUANTITIES = ["r", "k", "msy", "final_depletion"]


def falklands_table(estimates):
    ours = estimates.set_index(["om", "quantity"])["estimate"]
    rows = [
        [
            om,
            *(
                f"{ours[om, q]:,.{3 if x < 1 else 0}f} / {x:,}"
                for q, x in zip(PRODUCTION_QUANTITIES, values, strict=True)
            ),
        ]
        for om, values in FALKLANDS.items()
    ]
    return markdown(["Model", *(f"`{name}`" for name in PRODUCTION_QUANTITIES)], rows)


def cmsy_table(falklands):
    cases = (
        falklands.fits["CMSY"]
        .tables["prior_sensitivity"]
        .replace("As given", "Final depletion 0.2 to 0.6")
    )
    cases = cases[cases["case"].str.startswith("Final")].sort_values("final_depletion")
    rows = [
        [c.case.removeprefix("Final depletion "), f"{c.final_depletion:.2f}", f"{c.msy:,.0f}"]
        for c in cases.itertuples()
    ]
    return markdown(["Prior for final depletion", "Estimate", "MSY (t)"], rows)


def draw_readme_figures():
    results = mse.load_study(ROOT / "runs/reference_set.toml").evaluate()
    names = ["final_depletion", "mean_catch_20", "aav_20"]
    zeh = mse.plots.zeh_figure(results, oms=["OM01", "OM17"], names=names)
    worms = mse.plots.worm_figure(results, om="OM10", series=["depletion"])
    for name, figure in (("zeh", zeh), ("worms", worms)):
        figure.savefig(ROOT / "docs" / f"{name}.png", dpi=130)
