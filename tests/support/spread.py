"""The widths of the paper's 90% intervals, against those of our own sets of 100 replicates."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import mse
from helpers import CMP40, DATA
from mse.performance.custom import statistics_of
from mse.performance.replicate_values import by_replicate
from pages import markdown

SETS, SIZE = 400, 100
STATISTICS = ["final_over_2017", "mean_tac_20", "aav_20", "removals_2028", "removals_2038"]
STATISTICS += [f"cpue_{year}_over_2017" for year in (2022, 2028, 2033, 2038)]
LEVEL = 0.05
CHANGES = {
    "As shipped": {},
    "Recruitment sd halved": {"future": 0.5, "young": 0.5},
    "Recruitment sd halved in future recruits alone": {"future": 0.5},
    "Recruitment sd raised by a half": {"future": 1.5, "young": 1.5},
    "No noise in young fish": {"young": 0},
    "CPUE error halved": {"cpue": 0.5},
    "CPUE error raised by a half": {"cpue": 1.5},
}


def changed(stock, future=1.0, young=1.0, cpue=1.0):
    """With each kind of noise multiplied."""
    models = {}
    for name, model in stock.operating_models.items():
        old = model.population
        population = replace(
            old,
            uncertainty=old.uncertainty * young,
            recruitment=[replace(each, sigma=each.sigma * future) for each in old.recruitment],
            indices=[replace(each, sd=each.sd * cpue) for each in old.indices],
        )
        models[name] = replace(model, population=population)
    return replace(stock, operating_models=models)


def widths(stock):
    """Log widths as a mean over the reference OMs: (set, statistic) ours, and the paper's."""
    oms = [model.name for model in stock.select() if model.role == "reference"]
    variables = ["depletion", "tac", "catch", "removals", "cpue"]
    options = {"operating_models": oms, "replicates": SETS * SIZE, "variables": variables}
    results = mse.evaluate(stock, {"CMP40": CMP40}, **options)
    known = statistics_of(results)
    values = np.array(by_replicate(results, 0, [known[name] for name in STATISTICS]))
    lower, upper = np.quantile(
        values.reshape(len(STATISTICS), -1, SETS, SIZE), [0.05, 0.95], axis=3
    )
    paper = pd.read_csv(DATA / "published_cmp40.csv").query("om in @oms")
    published = np.log(paper["upper"] - paper["lower"]).groupby(paper["statistic"]).mean()
    return np.log(upper - lower).mean(axis=1).T, published[STATISTICS].to_numpy()


def chance_of_the_paper(**changes):
    """Hotelling's test of the paper's widths as one more of our sets, and their mean ratio."""
    ours, published = widths(changed(mse.load_stock("pei"), **changes))
    (sets, size), gap = ours.shape, published - ours.mean(axis=0)
    t_squared = gap @ np.linalg.solve(np.cov(ours.T), gap) * sets / (sets + 1)
    f = t_squared * (sets - size) / (size * (sets - 1))
    return stats.f.sf(f, size, sets - size), np.exp(gap.mean())


def table():
    rows = []
    for label, changes in CHANGES.items():
        chance, ratio = chance_of_the_paper(**changes)
        shown = f"{chance:.3f}" if chance >= 0.001 else "under 0.001"
        rows.append([label, f"{ratio:.2f}", shown, "yes" if chance < LEVEL else "no"])
    return markdown(["Our OMs", "Published width ÷ ours", "p", "Rejected"], rows)
