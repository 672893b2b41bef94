"""Two published catch-at-age assessments, fitted afresh from their data through a stock file.

The settings follow those of the original, where it has them, and are otherwise usual ones.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from helpers import published_file, write
from pages import markdown

# Each with its month, its number in ASAP's input, and the ages that ASAP holds at 1.
HADDOCK_SURVEYS = {
    "spring": (4.5, 1, [2, 4]),
    "fall": (10, 2, [1, 2]),
    "dfo": (3, 3, [3, 4, 5, 7]),
    "spring41": (4.5, 4, range(1, 10)),
}


def survey_totals(asap_input, number):
    lines = asap_input.read_text(encoding="utf-8").splitlines()
    first = next(n for n, line in enumerate(lines) if line.startswith(f"# Index-{number} Data"))
    rows = pd.DataFrame(
        np.loadtxt(lines[first + 1 : first + 89])[:, :3], columns=["year", "n", "cv"]
    )
    rows = rows[rows["n"] > 0].astype({"year": int})
    return rows.assign(se=np.sqrt(np.log1p(rows.pop("cv") ** 2)))


def as_in_asap(held):
    """Free at each age up to 1, but for the ages that are held at 1."""
    others = (age for age in range(1, 10) if age != held[0])
    ages = (f"age.{a} = " + ("1" if a in held else "{ start = 0.5, upper = 1 }") for a in others)
    return f'{{ form = "free", full_ages = {held[0]}, {", ".join(ages)} }}'


def haddock(folder):
    there = published_file("assessments/georges_bank_haddock/BASE_3.DAT").parent
    settings = f"""
        catch = '{there}/catch.csv'
        timing = {{ fishing = "continuous", spawning_month = 4 }}
        start = {{ f = 0.2, numbers_sd = 10 }}
        recruitment = {{ sigma = 0.83, years = [1931, 2018] }}
        projection.index = "fall"
        fleets.fishery.selectivity = {{ 1931 = "early", 1976 = "middle", 1994 = "late" }}
        fleets.fishery.catch_sd = {{ 1931 = 0.2, 1963 = 0.1 }}
        selectivity.early = {as_in_asap([3, 4, 5])}
        selectivity.middle = {as_in_asap([5, 6, 7, 8])}
        selectivity.late = {as_in_asap([5, 6, 7, 8])}
        compositions.fishery = {{ file = '{there}/ages_fishery.csv', fleet = "fishery", by = "age" }}
    """
    for name, (month, number, held) in HADDOCK_SURVEYS.items():
        survey_totals(there / "BASE_3.DAT", number).to_csv(folder / f"{name}.csv", index=False)
        settings += f"""
            fleets.{name} = {{ selectivity = "{name}", has_catch = false }}
            selectivity.{name} = {as_in_asap(held)}
            indices.{name} = {{ file = "{name}.csv", column = "n", se_column = "se", unit = "numbers", month = {month} }}
            compositions.{name} = {{ file = '{there}/ages_{name}.csv', fleet = "{name}", by = "age" }}
        """
    settings += f"""
        [biology]
        natural_mortality = 0.2
        steepness = 1
        recruitment_age = 1
        max_age = 9
        by_year.mass = '{there}/spawning_mass.csv'
        by_year.catch_mass = '{there}/catch_mass.csv'
        by_year.maturity = '{there}/maturity.csv'
        by_year.mass_multiplier = 0.001
    """
    return write(folder / "haddock.toml", settings), there / "spawning_biomass.csv"


def cod(folder, oldest_free=5):
    there = published_file("assessments/north_sea_cod/cn.dat").parent
    settings = f"""
        timing.fishing = "continuous"
        start = {{ f.start = 0.5, numbers_sd = 1 }}
        recruitment = {{ sigma = 0.8, years = [1963, 2014] }}
        projection.index = "q1"
        fleets.fishery = {{ selectivity = "fishery", catch_sd = 0.1, catch_at_age.file = '{there}/cn.dat' }}
        selectivity.fishery = {{ form = "free", full_ages = 3, ages = [1, {oldest_free}], deviations = {{ sd = 0.1, kind = "random_walk", ages = [1, 2] }} }}
        compositions.fishery = {{ file = '{there}/cn.dat', fleet = "fishery", by = "age", sample_size = 100 }}
    """
    for quarter in (1, 3):
        name, file = f"q{quarter}", f"{there}/survey.dat#IBTS_Q{quarter}_gam"
        settings += f"""
            fleets.{name} = {{ selectivity = "{name}", has_catch = false }}
            selectivity.{name} = {{ form = "free", full_ages = 3, ages = [1, {5 if quarter == 1 else 4}] }}
            indices.{name}.file = '{file}'
            compositions.{name} = {{ file = '{file}', fleet = "{name}", by = "age", sample_size = 50 }}
        """
    settings += f"""
        [biology]
        steepness = 0.9
        recruitment_age = 1
        max_age = 6
        [biology.by_year]
        natural_mortality = '{there}/nm.dat'
        mass = '{there}/sw.dat'
        catch_mass = '{there}/cw.dat'
        maturity = '{there}/mo.dat'
        f_before_spawning = '{there}/pf.dat'
        m_before_spawning = '{there}/pm.dat'
        mass_multiplier = 0.001
    """
    return write(folder / "cod.toml", settings), there / "spawning_biomass.csv"


def against_published(result, published):
    """Our spawning biomass over theirs, by year."""
    history = result.stock["base"].history
    ours = pd.Series(history.spawning_biomass[0], history.years)
    return (ours / pd.read_csv(published, index_col="year")["ssb"]).dropna()


def table():
    rows = []
    stocks = {
        "Georges Bank haddock, ASAP": haddock,
        "North Sea cod, SAM": cod,
        "The same, with the plus group's selectivity free": partial(cod, oldest_free=6),
    }
    for name, stock in stocks.items():
        with tempfile.TemporaryDirectory() as folder:
            file, published = stock(Path(folder))
            result = mse.condition(file)
        ratio, convergence = against_published(result, published), result.fits["base"].convergence
        errors = (ratio - 1).abs()
        rows.append(
            [
                name,
                str(convergence["parameters"]),
                "no" if result.faults() else "yes",
                f"{errors.median():.1%}",
                f"{errors.max():.0%}, in {errors.idxmax()}",
                f"{ratio.iloc[-1] - 1:+.1%}",
            ]
        )
    return markdown(
        ["Assessment", "Parameters", "Converged", "Median year", "Worst year", "Last year"], rows
    )
