"""Importing made-up and real assessments, and projecting what comes out."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import mse
from described import project
from helpers import published_file, write
from pages import markdown

SS3 = (
    "hake_2018",
    "big_skate_2019",
    "sablefish_2015",
    "vermilion_snapper",
    "petrale_one_sex",
    "sablefish_2015_v324",
    "two_areas_two_seasons",
)
ROUGHY = "orange_roughy/betadiff_casal_flags_on"
CASAL2 = {
    "one_sex": ("one_sex", "estimate.log"),
    "one_sex_old_names": ("one_sex_old_names", "estimate.log"),
    "ten parameter sets": ("one_sex_old_names", "multi_run.log"),
    "hake": ("hake", "run_estimation.txt"),
    "orange_roughy": (ROUGHY, "run_estimation.txt"),
    "hoki": ("hoki", "estimate.log"),
    "toothfish_abridged": ("toothfish_abridged", "estimate_excerpt.log"),
}


def real_casal2(name):
    folder, output = CASAL2[name]
    return published_file(f"casal2/{folder}/config.csl2"), published_file(
        f"casal2/{folder}/{output}"
    )


def real_ss3(name):
    return published_file(f"ss3/{name}/Report.sso.gz").parent


def haddock(folder):
    there = published_file("assessments/georges_bank_haddock/numbers.csv").parent.as_posix()
    names = "numbers fishing_mortality natural_mortality maturity catch_mass spawning_biomass catch"
    files = "".join(f"{name} = '{there}/{name}.csv'\n" for name in names.split())
    return write(
        folder / "haddock.toml",
        f"[tables]\n{files}stock_mass = '{there}/spawning_mass.csv'\n"
        "f_before_spawning = 0.25\nm_before_spawning = 0.25\n"
        f"[indices.dfo]\nfile = '{there}/ages_dfo.csv'\nby_age = true\nmonth = 3\n",
    )


def cod(folder):
    there = published_file("assessments/north_sea_cod/numbers.csv").parent.as_posix()
    files = {name: f"{name}.csv" for name in ("numbers", "fishing_mortality", "spawning_biomass")}
    files |= {"natural_mortality": "nm.dat", "maturity": "mo.dat", "stock_mass": "sw.dat"}
    files |= {"catch_mass": "cw.dat", "landed_fraction": "lf.dat", "landed_mass": "lw.dat"}
    files |= {"f_before_spawning": "pf.dat", "m_before_spawning": "pm.dat"}
    return write(
        folder / "cod.toml",
        "[tables]\n"
        + "".join(f"{name} = '{there}/{file}'\n" for name, file in files.items())
        + "".join(f"[indices.q{q}]\nfile = '{there}/survey.dat#IBTS_Q{q}_gam'\n" for q in (1, 3)),
    )


def with_choices(folder, text, *paths, **flags):
    return mse.import_stock(*paths, write(folder / "choices.toml", text), **flags)


def estimates_of(imported, om="base"):
    return imported.estimates().query("om == @om").set_index("quantity")["estimate"]


def history_of(imported, om="base"):
    return imported.stock[om].history.spawning_biomass


def worst_errors(imported, fishing="from catch"):
    rows = imported.table("replay_errors").query("fishing in (@fishing, '')")
    return rows.set_index("quantity")["error"].abs()


def projected(imported, catches, om="base"):
    """Each variable (year,), without noise. `catches` are totals, or else by (gear, year)."""
    population = imported.stock[om].population
    if np.ndim(catches) == 2:
        pairs = zip(population.gears, catches, strict=True)
        population = population.with_gears([replace(g, known_catch=c) for g, c in pairs])
        catches = np.zeros(len(catches[0]))
    return {name: values[0] for name, values in project(population, catches).items()}


def validation_table():
    """The largest errors of each real import, in per cent."""
    with tempfile.TemporaryDirectory() as folder:
        sources = {f"Stock Synthesis, {name}": real_ss3(name) for name in SS3}
        sources |= {f"Casal2, {name}": real_casal2(name) for name in CASAL2}
        sources |= {"ASAP, haddock": haddock(Path(folder)), "SAM, cod": cod(Path(folder))}
        errors = {
            name: worst_errors(mse.import_stock(paths, accept_mismatch=True))
            for name, paths in sources.items()
        }
    columns = {
        "Spawning": "spawning",
        "Numbers": "numbers",
        "Catch": "catch|removals",
        "Indices": "index",
        "R0 or B0": "[rb]0",
        "MSY and B_MSY": "msy|b_msy",
    }
    rows = [
        [
            name.replace("_", " "),
            *(
                f"{100 * own[own.index.str.match(start)].max():.4f}".replace("nan", "")
                for start in columns.values()
            ),
        ]
        for name, own in errors.items()
    ]
    return markdown(["Assessment", *columns], rows)
