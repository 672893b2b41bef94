"""A small made-up stock that fits in a moment, with data from a plain model of its own."""

import json

import numpy as np
import pandas as pd

from helpers import write
from operating_models.support.settings_file import merged

YEARS = np.arange(2001, 2021)
SETTINGS = {
    "catch": "catch.csv",
    "biology": {
        "natural_mortality": 0.3,
        "steepness": 0.7,
        "max_age": 8,
        "linf": 60,
        "k": 0.3,
        "t0": -0.5,
        "mass_c": 1e-8,
        "mass_d": 3,
        "maturity_age": 4,
    },
    "recruitment": {"sigma": 0.4},
    "selectivity": {
        "old": {"form": "logistic", "a50": 3, "delta": 0.5},
        "young": {"form": "double_normal", "peak": 1, "left": 1, "right": 1},
    },
    "fleets": {"trawl": {"selectivity": "old"}, "seine": {"selectivity": "young"}},
    "indices": {"trawl": {"file": "index.csv"}, "seine": {"file": "index.csv"}},
    "projection": {"index": "trawl"},
}


def simulate():
    """Catches, indices, ages and tags from a stock of K = 10,000."""
    ages, random = np.arange(9), np.random.default_rng(1)
    mass = 1e-8 * (60 * (1 - np.exp(-0.3 * (ages + 0.5)))) ** 3
    gears = {"trawl": 1 / (1 + np.exp(-(ages - 3) / 0.5)), "seine": 2.0 ** -((ages - 1.0) ** 2)}
    numbers = np.exp(-0.3 * ages)
    numbers[-1] /= 1 - np.exp(-0.3)
    r0 = 10_000 / (numbers @ (mass * (ages >= 4)))
    numbers, rows = numbers * r0, []
    for rate in np.r_[np.linspace(0.03, 0.25, 12), np.linspace(0.25, 0.1, 8)]:
        spawners = numbers @ (mass * (ages >= 4))
        numbers[0] = 0.56 * r0 * spawners / (600 + 0.5 * spawners)
        seen = {name: numbers @ (mass * gear) for name, gear in gears.items()}
        caught = numbers * gears["trawl"]
        rows.append(
            {("catch", "trawl"): rate * seen["trawl"], ("catch", "seine"): 0.0}
            | {
                ("index", name): value / 1e4 * random.lognormal(0, 0.1)
                for name, value in seen.items()
            }
            | {("ages", a): n for a, n in enumerate(random.multinomial(300, caught / caught.sum()))}
            | {("tags", "released"): 200, ("tags", "recaptured"): int(400 * rate) * bool(rows)}
        )
        left = numbers * (1 - rate * gears["trawl"]) * np.exp(-0.3)
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
    table = pd.DataFrame(rows, pd.Index(YEARS, name="year"))
    table.columns = pd.MultiIndex.from_tuples(table.columns)
    return {name: table[name].copy() for name in ("catch", "index", "ages", "tags")}


def as_toml(value):
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(f'"{k}" = {as_toml(v)}' for k, v in value.items() if v is not None)
            + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value)


def write_stock(folder, changes=None, tables=None, base=SETTINGS):
    """A value of None in `changes` removes that setting."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (tables or simulate()).items():
        table.to_csv(folder / f"{name}.csv")
    settings = merged(base, changes or {})
    lines = (f"{key} = {as_toml(value)}" for key, value in settings.items() if value is not None)
    return write(folder / "stock.toml", "\n".join(lines))
