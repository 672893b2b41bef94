"""Other people's published fits, set up through the public interface.

Their data may not be redistributed, so they are read from the folder MSE_PUBLISHED_FILES.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from helpers import published_file, write
from pages import markdown


def haddon(folder):
    """M. Haddon's age-structured production model, from his datalowSA package."""
    fishery, at_age = (
        published_file(f"outside/haddon_dataspm_{name}.csv") for name in ("fishery", "at_age")
    )
    settings = f"""
        catch = '{fishery}'
        ignore_columns = ["cpue"]
        fleets.catch.selectivity = "all"
        indices.cpue = {{ file = '{fishery}', fleet = "catch" }}
        selectivity.all = {{ form = "table", file = '{at_age}', column = "sela" }}
        timing = {{ fishing = "middle", harvest_cap = "hard", harvest_limit = 0.85 }}
        [biology]
        natural_mortality = 0.225
        steepness = 0.75
        max_age = 20
        recruitment_lag = 1
        at_age = {{ file = '{at_age}', mass = "waa", maturity = "maa", mass_multiplier = 0.001 }}
    """
    return mse.condition(write(folder / "haddon.toml", settings))


def haddon_trajectory_error(result):
    published = pd.read_csv(
        published_file("outside/haddon_dataspm_published_fit.csv"), index_col="year"
    )
    estimates = result.estimates().set_index("quantity")["estimate"]
    # His row for a year holds the biomass after its catch: ours at the start of the next.
    biomass = [estimates[f"spawning_biomass_{year + 1}"] for year in published.index]
    history = result.stock["base"].history.series
    ratios = (
        biomass / published["spawn_b"],
        history["exploitable_biomass"] / published["exploit_b"][:-1],
        history["cpue"] / published["pred_cpue"][1:],
    )
    return max(np.abs(ratio - 1).max() for ratio in ratios)


def heard(folder):
    """Heard Island, from Ziegler and Welsford (2015). Its observations are unpublished.

    So the published B0 is fixed, and the year classes are the least surprising ones that give the
    published 2015 status. Selectivities are assumed. The catch limit is not an anchor.
    """
    write(folder / "index.csv", "year,longline\n2003,1\n2004,1\n2005,1\n")
    write(folder / "anchors.csv", "om,quantity,year,value,log_sd\nbase,depletion,2015,0.64,0.002\n")
    settings = f"""
        catch = '{published_file("heard/catch.csv")}'
        first_year = 1982
        recruitment = {{ sigma = 0.32, years = [1983, 2010], bias_correction = "estimated_years" }}
        timing = {{ fishing = "middle", spawning = "after_fishing", harvest_cap = "hard", harvest_limit = 0.995 }}
        selectivity.trawl = {{ form = "double_normal", peak = 5, left = 2, right = 4 }}
        selectivity.longline = {{ form = "plateau", peak = 10, width = 6, left = 3, right = 8 }}
        indices.longline = {{ file = "index.csv", weight = 1e-9 }}  # anchors need one; it has no say
        anchors.file = "anchors.csv"
        projection = {{ catch_split.longline = 1, fixed_catch.survey = 20 }}
        [fleets]
        survey.selectivity = "trawl"
        trawl.selectivity = "trawl"
        longline.selectivity = "longline"
        trap.selectivity = "longline"
        iuu = {{ like = "longline", illegal = true }}
        [biology]
        k_sp = 87077
        natural_mortality = 0.155
        steepness = 0.75
        recruitment_age = 1
        max_age = 35
        linf = 2116
        k = 0.030
        t0 = -5.31
        mass_c = 2.59e-12
        mass_d = 3.2064
        maturity_age = 14
        maturity_age_95 = 17
        [operating_models]
        base = {{}}
        r0_a.biology.k_sp = 88020
        r0_b.biology = {{ k_sp = 126518, natural_mortality = 0.13 }}
    """
    return mse.condition(write(folder / "heard.toml", settings))


SWORDFISH = {"k": "K", "r": "r", "msy": "MSY", "final_over_bmsy": "B_Bmsy.cur"}


def swordfish(folder):
    """South Atlantic swordfish: our estimates, JABBA v1.1's own, and our convergence figures."""
    catch, cpue, se, results = (
        published_file(f"outside/jabba_swo_{n}.csv")
        for n in ("catch", "cpue", "se", "results_scenario3")
    )
    names = pd.read_csv(cpue).columns.drop(["Year", "BRA_LL1"])
    settings = f"""
        model = "jabba"
        catch = '{catch}'
        k = {{ median = 200000, log_sd = 0.8326 }}
        r = {{ median = 0.42, log_sd = 0.37 }}
        initial_depletion = {{ median = 1, log_sd = 0.2462 }}
        depletion_bounds = [0.02, 1]
        initial_depletion_bound = 1.1
        projection.index = "SPA_LL2"
        posterior.draws = 8000
    """
    for name in names:
        settings += (
            f"indices.{name} = {{ file = '{cpue}', se_file = '{se}', se_column = '{name}' }}\n"
        )
    result = mse.condition(write(folder / "swordfish.toml", settings))
    ours = result.estimates().set_index("quantity")["estimate"][list(SWORDFISH)]
    theirs = pd.read_csv(results, index_col=0)["Median"][list(SWORDFISH.values())]
    return ours, theirs.to_numpy(), result.fits["base"].convergence


def table():
    with tempfile.TemporaryDirectory() as folder:
        fitted, island = haddon(Path(folder)), heard(Path(folder))
        ours, theirs, _ = swordfish(Path(folder))
    estimates = fitted.estimates().set_index("quantity")["estimate"]
    rows = [
        ["Haddon: ln R0", f"{estimates['ln_r0']:.5f}", "13.69138"],
        ["Haddon: CPUE sigma", f"{estimates['sigma_cpue']:.6f}", "0.189471"],
        [
            "Haddon: largest difference in biomass or CPUE",
            f"{haddon_trajectory_error(fitted):.3%}",
            "",
        ],
        [
            "Heard Island: R0 (millions) for B0 88,020 t",
            f"{island.stock['r0_a'].r0[0] / 1e6:.2f}",
            "6.59",
        ],
        [
            "Heard Island: R0 for B0 126,518 t, M 0.13",
            f"{island.stock['r0_b'].r0[0] / 1e6:.2f}",
            "5.20",
        ],
    ]
    limit = mse.ccamlr_limit(island.stock, "base")
    rows.append(
        [
            "Heard Island: CCAMLR limit (t)",
            f"{limit.limit:,.0f} ({limit.binding} binds)",
            "3,405 (the same)",
        ]
    )
    rows += [
        [
            f"Swordfish: `{name}`",
            f"{a:,.3f}" if a < 9 else f"{a:,.0f}",
            f"{b:,.3f}" if b < 9 else f"{b:,.0f}",
        ]
        for name, a, b in zip(SWORDFISH, ours, theirs, strict=True)
    ]
    return markdown(["Quantity", "Ours", "Published"], rows)
