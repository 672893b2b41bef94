"""Sets from a known trend, made by a fleet that changes so as to hide it."""

import numpy as np
import pandas as pd

YEARS = np.arange(2000, 2015)
TREND = np.exp(-0.05 * np.arange(len(YEARS)) + 0.1 * np.sin(np.arange(len(YEARS))))
SIZES = {"north": 1.0, "east": 2.0, "south": 4.0, "west": 3.0}


def simulate(count, seed=1, wobble=0.0, drift=0.0):
    """The sets, and the true index. Better vessels arrive, and move to the richest area.

    `wobble` is the sd of random year-by-area and year-by-month effects. With `drift`, the south
    declines that much faster each year.
    """
    random = np.random.default_rng(seed)
    year, month = random.integers(len(YEARS), size=count), random.integers(12, size=count)
    vessel = np.clip(year + random.integers(0, 8, count), 0, 19)
    area = np.where(random.random(count) < 0.05 * year, 0, random.integers(4, size=count))
    by_area = np.array([0.4, 0, -0.2, -0.1]) + wobble * random.normal(size=(len(YEARS), 4))
    by_area[:, 2] -= drift * np.arange(len(YEARS))
    by_month = 0.2 * np.sin(np.arange(12) / 2) + wobble * random.normal(size=(len(YEARS), 12))
    depth, hooks = random.normal(1200, 200, count).round(), random.integers(4, 12, count) * 1000
    log_rate = np.log(TREND)[year] + 0.04 * vessel + by_area[year, area] + by_month[year, month]
    rate = 0.2 * np.exp(log_rate + 0.0008 * (depth - 1200) + random.normal(0, 0.4, count))
    sets = pd.DataFrame(
        {
            "year": YEARS[year],
            "month": month + 1,
            "area": np.array(list(SIZES))[area],
            "vessel": [f"V{each:02}" for each in vessel],
            "gear": random.choice(["spanish", "umbrella"], count),
            "depth": depth,
            "catch": (rate * hooks).round(1),
            "effort": hooks,
        }
    )
    return sets, TREND * (np.exp(by_area) @ list(SIZES.values())) * np.exp(by_month).mean(axis=1)
