"""Data from known truths, made by a plain simulator that shares no code with the fitting model.

`toothfish` is the size of the Prince Edward Islands series, and `surveyed` that of Heard Island's.
`depleted` and `heavily_fished` are like cod. Each writes a stock into a folder, and returns the
true spawning biomass by year and K.
"""

import shutil

import numpy as np
import pandas as pd
from scipy import stats

from helpers import ROOT, write

TEMPLATE = ROOT / "mse/starter/my_stock"


def history(k, m, mass, maturity, selectivity, removals, luck, lag, middle):
    """Numbers when fishing starts, each fleet's share of them, and spawning biomass, by year."""
    early = np.exp(-m / 2) if middle else 1.0
    numbers = np.exp(-m * np.arange(len(mass)))
    numbers[-1] /= 1 - np.exp(-m)
    r0 = k / (early * numbers @ (mass * maturity))
    numbers, fished, shares, spawners = r0 * numbers, [], [], [k]
    for year in range(len(luck)):
        parents = spawners[-1] if lag else numbers @ (mass * maturity)
        numbers[0] = 0.8 * 0.75 * r0 * parents / (0.05 * k + 0.55 * parents) * luck[year]
        fished.append(numbers * early)
        shares.append(selectivity * (removals[year] / (selectivity @ (fished[-1] * mass)))[:, None])
        escaping = 1 - shares[-1].sum(axis=0)
        assert escaping.min() > 0.1, "the harvest cap would bind"
        spawners.append((fished[-1] * escaping if middle else numbers) @ (mass * maturity))
        numbers = older(numbers * escaping * np.exp(-m))
    return np.array(fished), np.array(shares), np.array(spawners[1:])


def older(numbers):
    return np.r_[0, numbers[:-2], numbers[-2:].sum()]


def tag_rows(random, years, ages, fleets, fished, shares, releases, m, survival=1.0, reporting=1.0):
    pool, rows = np.zeros(len(ages)), []
    for position, year in enumerate(years):
        share, z = shares[position], m + shares[position].sum(axis=0)
        caught = share[: len(fleets)] * fished[position]
        released = np.zeros(caught.shape, dtype=int)
        if year in releases:
            released = random.multinomial(releases[year], caught.ravel() / caught.sum()).reshape(
                caught.shape
            )
            recaptured = random.poisson(
                reporting * share[: len(fleets)] / z * (1 - np.exp(-z)) * pool
            )
            for fleet, age in zip(*np.nonzero(released + recaptured), strict=True):
                rows.append(
                    (year, fleets[fleet], ages[age], released[fleet, age], recaptured[fleet, age])
                )
        pool = older((pool + survival * released.sum(axis=0)) * np.exp(-z))
    return pd.DataFrame(rows, columns=["year", "fleet", "age", "released", "recaptured"])


def save(table, path):
    table.rename_axis("year").to_csv(path, float_format="%.6g", lineterminator="\n")


def toothfish(folder, seed):
    random, years, ages = np.random.default_rng(seed), np.arange(1960, 2018), np.arange(36)
    length = 152 * (1 - np.exp(-0.067 * (ages + 1.49)))
    mass, k = 2.54e-8 * length**2.8, 28_000
    curves = {"longline": (6.4, 0.4, 0.07), "pot": (8.5, 0.8, 0), "trotline": (7.2, 0.4, 0.04)}
    selectivity = np.array(
        [
            np.exp(-omega * np.maximum(ages - 8, 0)) / (1 + np.exp(-(ages - a50) / delta))
            for a50, delta, omega in (*curves.values(), curves["longline"])
        ]
    )
    catch = pd.DataFrame(0.0, years, [*curves, "iuu"])
    catch.loc[1997:2013, "longline"] = [2500, 1500, 1200, 1200, *[400] * 7, *[150] * 6]
    catch.loc[2004:2005, "pot"] = 100
    catch.loc[2008:, "trotline"] = [100, 200, 300, 400, *[500] * 6]
    catch.loc[1997:2002, "iuu"] = [9000, 2000, 1000, 1000, 400, 300]
    depredation = np.array([1.1, 1, 1.05, 1.1])
    luck = np.r_[1, np.exp(random.normal(-0.125, 0.5, len(years) - 1))]
    fished, shares, spawners = history(
        k, 0.13, mass, ages >= 13, selectivity, catch.to_numpy() * depredation, luck, 0, False
    )

    folder.mkdir(parents=True, exist_ok=True)
    save(catch.loc[1997:], folder / "catch.csv")
    exploitable = fished * mass @ selectivity.T / depredation
    cpue = pd.DataFrame(exploitable / 15_000, years, catch.columns)[["longline", "trotline"]]
    cpue *= np.exp(random.normal(0, [0.3, 0.2], cpue.shape))
    save(cpue.where(catch > 0).loc[1997:].round(3), folder / "cpue.csv")
    classes = np.arange(54, 162, 2)
    below = stats.truncnorm.cdf(classes[1:], -3, 3, length[:, None], 0.115 * length[:, None])
    key = np.diff(below, prepend=0, append=1)
    for position, fleet in enumerate(curves):
        fishing = (catch[fleet] > 0).to_numpy()
        expected = (shares[:, position] * fished)[fishing] @ key
        counts = random.multinomial(3000, expected / expected.sum(axis=1, keepdims=True))
        save(pd.DataFrame(counts, years[fishing], classes), folder / f"lengths_{fleet}.csv")
    releases = dict.fromkeys(range(2005, 2018), 200)
    tags = tag_rows(random, years, ages, list(curves), fished, shares, releases, 0.13)
    tags.to_csv(folder / "tags.csv", index=False, lineterminator="\n")
    truth = pd.Series(spawners, years, name="spawning_biomass")
    save(truth, folder / "truth.csv")
    if folder != TEMPLATE:
        shutil.copy(TEMPLATE / "stock.toml", folder)
        text = (folder / "stock.toml").read_text(encoding="utf-8")
        write(folder / "stock.toml", text[: text.index("# Each replicate")])
    return truth, k


SURVEYED = """
catch = "catch.csv"
first_year = 1982

[biology]
k_sp = { start = 100000 }
natural_mortality = 0.15
steepness = 0.75
recruitment_age = 1
max_age = 35
linf = 200
k = 0.03
t0 = -5
mass_c = 4e-9
mass_d = 3.2
maturity_age = 14
maturity_age_95 = 17

[recruitment]
sigma = 0.4
years = [1983, 2014]

[timing]
fishing = "middle"
spawning = "after_fishing"
harvest_cap = "hard"
harvest_limit = 0.995

[selectivity]
survey = { form = "double_normal", peak.start = 5, left.start = 2, right.start = 4 }
trawl = { form = "double_normal", peak.start = 6, left.start = 2, right.start = 4 }
longline = { form = "plateau", peak.start = 9, width = 6, left.start = 2, right.start = 6 }

[fleets]
trawl.selectivity = "trawl"
longline.selectivity = "longline"
survey = { selectivity = "survey", has_catch = false }

[compositions]
survey = { file = "survey.csv", fleet = "survey", by = "age", likelihood = "lognormal", cv = 0.25 }
trawl = { file = "trawl.csv", fleet = "trawl", by = "age", ageing_cv = 0.08 }
longline = { file = "longline.csv", fleet = "longline", by = "age", ageing_cv = 0.08 }

[tags]
file = "tags.csv"
release_mortality = 0.1
reporting_rate = 0.99
"""


def surveyed(folder, seed):
    random, years, ages = np.random.default_rng(seed), np.arange(1982, 2016), np.arange(1, 36)
    mass, k = 4e-9 * (200 * (1 - np.exp(-0.03 * (ages + 5)))) ** 3.2, 90_000
    maturity = 1 / (1 + 19 ** ((14 - ages) / 3))
    curves = {"trawl": (5.5, 0, 2, 4), "longline": (10.3, 6, 3, 8), "survey": (4.4, 0, 1.8, 5)}
    selectivity = np.array(
        [
            np.where(
                ages < a,
                2 ** -(((ages - a) / left) ** 2),
                2 ** -((np.maximum(ages - a - w, 0) / right) ** 2),
            )
            for a, w, left, right in curves.values()
        ]
    )
    catch = pd.DataFrame(0.0, years, list(curves))
    catch.loc[1997:, "trawl"] = np.linspace(4000, 400, 19)
    catch.loc[1997:, "longline"] = np.linspace(2000, 3800, 19)
    luck = np.r_[1, np.exp(random.normal(-0.08, 0.4, len(years) - 1))]
    fished, shares, spawners = history(
        k, 0.15, mass, maturity, selectivity, catch.to_numpy(), luck, 1, True
    )

    write(folder / "stock.toml", SURVEYED)
    save(catch.loc[1997:, ["trawl", "longline"]], folder / "catch.csv")
    counted, sd = (years >= 2003), np.sqrt(np.log(1 + 0.25**2))
    numbers = 0.5 * (fished * selectivity[2])[counted]
    numbers = np.column_stack([numbers[:, 1:13], numbers[:, 13:].sum(axis=1)])
    numbers *= np.exp(random.normal(-(sd**2) / 2, sd, numbers.shape))
    save(pd.DataFrame(numbers, years[counted], ages[1:14]), folder / "survey.csv")
    misread = np.diff(
        stats.norm.cdf(ages[:-1] + 0.5, ages[:, None], 0.08 * ages[:, None]), prepend=0, append=1
    )
    for position, fleet in enumerate(["trawl", "longline"]):
        expected = (shares[:, position] * fished)[years >= 2000] @ misread
        counts = random.multinomial(200, expected / expected.sum(axis=1, keepdims=True))
        save(
            pd.DataFrame(counts, years[years >= 2000], ages).assign(sample_size=200),
            folder / f"{fleet}.csv",
        )
    releases = dict.fromkeys(range(2003, 2016), 1500)
    tags = tag_rows(
        random, years, ages, ["trawl", "longline"], fished, shares, releases, 0.15, 0.9, 0.99
    )
    tags.to_csv(folder / "tags.csv", index=False)
    return pd.Series(spawners, years), k


COD_AGES = np.arange(1, 8)
COD_MASS = np.array([0.3, 0.9, 2.2, 4, 6, 8, 10]) / 1e3
COD_MATURITY = np.array([0, 0.1, 0.4, 0.8, 1, 1, 1])
COD_GEAR = 1 / (1 + np.exp(-(COD_AGES - 2.2) / 0.35))
COD = """
catch = "catch.csv"
fleets.trawl.selectivity = "trawl"
selectivity.trawl = { form = "logistic", a50.start = 2, delta = { start = 0.4, lower = 0.05 } }
compositions.trawl = { file = "trawl.csv", fleet = "trawl", by = "age", sample_size = 100 }
recruitment.sigma = 0.5
biology.natural_mortality = 0.2
biology.steepness = 0.9
biology.recruitment_age = 1
biology.max_age = 7
biology.at_age = { file = "at_age.csv", mass = "mass", maturity = "maturity" }
"""


def cod_history(random, years, survive, spawn):
    """Numbers at the start of each year, and spawning biomass. K is 1,000,000 t."""
    numbers = np.exp(-0.2 * (COD_AGES - 1))
    numbers[-1] /= 1 - np.exp(-0.2)
    r0 = 1e6 / spawn(numbers, None)
    numbers, rows, spawners = r0 * numbers, [], []
    for year in range(len(years)):
        rows.append(numbers)
        spawners.append(spawn(numbers, year))
        numbers = older(numbers * survive[year])
        numbers[0] = 0.72 * r0 * spawners[-1] / (2e4 + 0.7 * spawners[-1])
        numbers[0] *= np.exp(random.normal(-0.125, 0.5))
    return np.array(rows), pd.Series(spawners, years)


def save_cod(folder, random, years, caught, catch_error=0.0):
    catch = caught @ COD_MASS * np.exp(random.normal(0, catch_error, len(years)))
    save(pd.DataFrame({"trawl": catch}, years), folder / "catch.csv")
    counts = random.multinomial(100, caught / caught.sum(axis=1, keepdims=True))
    save(pd.DataFrame(counts, years, COD_AGES), folder / "trawl.csv")
    at_age = pd.DataFrame({"age": COD_AGES, "mass": COD_MASS, "maturity": COD_MATURITY})
    at_age.to_csv(folder / "at_age.csv", index=False)


def heavily_fished(folder, seed, rate=0.7):
    """Unfished at first, with exact catches in a pulse, in the settings that format 1 had."""
    random, years = np.random.default_rng(seed), np.arange(1965, 2015)
    rates = rate * np.minimum((years - 1964) / 10, 1) * np.exp(random.normal(0, 0.08, len(years)))
    taken = np.outer(np.minimum(rates, 0.85), COD_GEAR)
    numbers, spawners = cod_history(
        random, years, np.exp(-0.2) * (1 - taken), lambda n, _: n @ (COD_MASS * COD_MATURITY)
    )
    write(
        folder / "stock.toml",
        COD + 'recruitment.years = [1966, 2014]\ntiming.fishing = "middle"\n'
        'indices.trawl.file = "index.csv"\n',
    )
    save_cod(folder, random, years, numbers * np.exp(-0.1) * taken)
    index = numbers @ (COD_GEAR * COD_MASS) * np.exp(random.normal(0, 0.2, len(years)))
    save(pd.DataFrame({"trawl": index}, years), folder / "index.csv")
    return spawners, 1e6


DEPLETED = """
recruitment.years = [1975, 2014]
timing = { fishing = "continuous", spawning_month = 4 }
start = { f.start = 0.3, numbers_sd = 0.5 }
fleets.trawl.catch_sd = 0.05
fleets.survey = { selectivity = "survey", has_catch = false }
selectivity.survey = { form = "free", full_ages = [3, 7] }
indices.survey = { file = "index.csv", unit = "numbers", month = 10 }
compositions.survey = { file = "survey.csv", fleet = "survey", by = "age", sample_size = 60 }
"""


def depleted(folder, seed):
    """Fished at F = 0.6 for 30 years before any record, then at up to 1, and at last at 0.4."""
    random, years = np.random.default_rng(seed), np.arange(1945, 2015)
    full = np.interp(years, [1975, 1990, 2000, 2014], [0.6, 1, 1, 0.4])
    f = np.outer(full * np.exp(random.normal(0, 0.1, len(years)) * (years >= 1975)), COD_GEAR)
    z, known = f + 0.2, years >= 1975

    def spawn(numbers, year):
        return numbers * np.exp(-(0.2 if year is None else z[year]) / 4) @ (COD_MASS * COD_MATURITY)

    numbers, spawners = cod_history(random, years, np.exp(-z), spawn)
    write(folder / "stock.toml", COD + DEPLETED)
    save_cod(folder, random, years[known], (numbers * f / z * (1 - np.exp(-z)))[known], 0.05)
    seen = (numbers * np.exp(-0.75 * z) * [0.4, 0.8, 1, 1, 1, 1, 1])[known]
    index = seen.sum(axis=1) * np.exp(random.normal(0, 0.2, len(seen)))
    save(pd.DataFrame({"survey": index}, years[known]), folder / "index.csv")
    counts = random.multinomial(60, seen / seen.sum(axis=1, keepdims=True))
    save(pd.DataFrame(counts, years[known], COD_AGES), folder / "survey.csv")
    return spawners[known], 1e6
