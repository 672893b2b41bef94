"""A made-up catch-at-age assessment, from a plain simulation.

`python tests/support/made_up_tables.py` rewrites the starter's copy.
"""

import numpy as np

from helpers import ROOT, write

AGES = np.arange(1, 8)
M = np.array([0.4, 0.3, 0.25, 0.2, 0.2, 0.2, 0.2])
MATURITY = np.array([0, 0.2, 0.7, 1, 1, 1, 1])
MASS = np.array([0.2, 0.6, 1.1, 1.7, 2.2, 2.6, 3.0])  # kg
SELECTIVITY = np.array([0.05, 0.4, 0.8, 1, 1, 1, 1])
CATCHABILITY = np.array([0.002, 0.004, 0.005, 0.005])  # of the survey, in April
R0, STEEPNESS, SIGMA = 20_000, 0.7, 0.4  # thousands
BEFORE_SPAWNING = 0.25

IMPORT_FILE = f"""\
# A made-up catch-at-age assessment, as an example.
#   mse import import.toml
[tables]
numbers = "numbers.csv"                      # thousands, by year and age
fishing_mortality = "fishing_mortality.csv"
natural_mortality = {M.tolist()}   # a file, one value, or one for each age
maturity = {MATURITY.tolist()}
stock_mass = "mass.dat"                      # kg, in Lowestoft format
f_before_spawning = {BEFORE_SPAWNING}
m_before_spawning = {BEFORE_SPAWNING}
spawning_biomass = "spawning_biomass.csv"    # the assessment's own, to check against

[indices.spring]
file = "survey.dat"                          # numbers at age, in Lowestoft format
"""


def unfished_per_recruit():
    alive = np.append(1, np.exp(-np.cumsum(M[:-1])))
    alive[-1] /= 1 - np.exp(-M[-1])
    return alive, (alive * np.exp(-M * BEFORE_SPAWNING) * MATURITY * MASS).sum()


def simulate(years=36, seed=2, rho=0.0, process_sd=0.0, later_f=()):
    """Arrays by year. In the years of `later_f`, recruits follow the curve."""
    random, (alive, per_recruit) = np.random.default_rng(seed), unfished_per_recruit()
    effort = 0.45 - 0.35 * np.cos(2 * np.pi * np.arange(years) / 30)
    n, spawning, deviation, rows = R0 * alive, R0 * per_recruit, 0, []
    for year, f in enumerate([*effort, *later_f]):
        s = spawning / (R0 * per_recruit)
        deviation = rho * deviation + np.sqrt(1 - rho**2) * SIGMA * random.normal()
        luck = np.exp(deviation - SIGMA**2 / 2) if year < years else 1
        n[0] = 4 * STEEPNESS * R0 * s / (1 - STEEPNESS + (5 * STEEPNESS - 1) * s) * luck
        z = M + f * SELECTIVITY
        spawning = (n * np.exp(-z * BEFORE_SPAWNING) * MATURITY * MASS).sum()
        seen = (n * np.exp(-z * 0.3))[:4] * CATCHABILITY * np.exp(0.2 * random.normal() - 0.02)
        catch = (n * f * SELECTIVITY / z * (1 - np.exp(-z)) * MASS).sum()
        rows.append(
            {"numbers": n, "f": f * SELECTIVITY, "ssb": spawning, "survey": seen, "catch": catch}
        )
        survivors = n * np.exp(-z + process_sd * random.normal(size=len(AGES)))
        n = np.append(0, survivors[:-1])
        n[-1] += survivors[-1]
    run = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return run | {"years": 2026 - years + np.arange(len(rows))}


def rows_of(table, separator=","):
    return "".join(separator.join(f"{x:.7g}" for x in row) + "\n" for row in table)


def by_age(years, values, ages=AGES):
    return f"year,{','.join(map(str, ages))}\n" + rows_of(np.column_stack([years, values]))


def write_tables(folder, **options):
    run = simulate(**options)
    years, span = run["years"], f"{run['years'][0]} {run['years'][-1]}"
    write(folder / "numbers.csv", by_age(years, run["numbers"]))
    write(folder / "fishing_mortality.csv", by_age(years, run["f"]))
    write(folder / "spawning_biomass.csv", by_age(years, run["ssb"], ["ssb"]))
    write(folder / "mass.dat", f"Made-up mass (kg)\n1 4\n{span}\n1 7\n2\n{rows_of([MASS], ' ')}")
    survey = rows_of(np.column_stack([np.ones(len(years)), run["survey"].round(2)]), " ")
    write(
        folder / "survey.dat", f"Made-up survey\n101\nspring\n{span}\n1 1 0.25 0.35\n1 4\n{survey}"
    )
    return write(folder / "import.toml", IMPORT_FILE)


if __name__ == "__main__":
    write_tables(ROOT / "mse" / "starter" / "my_tables")
