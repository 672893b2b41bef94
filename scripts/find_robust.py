"""Find the most catch that each kind of data allows at the Prince Edward Islands.

Run it with `scripts/python scripts/find_robust.py [WORLD ...]`. It prints the procedures of
runs/value_of_data.toml, and TAGS and SAFE. It takes about a quarter of an hour on two cores.
"""

import sys
import warnings
from pathlib import Path

from joblib import Parallel, delayed

import mse
from mse.decisions.searching import SearchSettings, search_plan
from mse.engine.plan import make_plan
from mse.engine.workers import Threads
from mse.performance.definitions import standard_statistics
from mse.performance.measures import Objective

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from pei_worlds import HARDEST, SEARCHED, WORLDS, stock_of

CMP40 = {"rule": "cpue_target", "t": 0.768, "max_change": 0.15}
OBJECTIVES = [
    Objective(statistic="b2038_over_bmsy", om="each", at_least=1),
    Objective(statistic="b2058_over_bmsy", om="each", at_least=1),
    Objective(statistic="aav_20", at_most=1, relative_to="CMP40"),
]
# By parameter: a first guess, and the bounds.
CPUE = {
    "level": (500, 200, 2500),
    "lambda": (0.2, 0, 2.5),
    "years": (4, 1, 7),
    "growth": (0, -0.1, 0.1),
    "slope_gain": (1, 0, 6),
    "slope_years": (7, 3, 12),
    "pace": (0.5, 0.1, 1),
}
LENGTH = {"length_gain": (0, -5, 20)}
TAGS = {"tag_gain": (0.1, 0, 6), "tag_target": (32, 10, 90), "tag_years": (3, 2, 6)}
# ROBUST's form, whose changes add up from year to year, is tried too where there are no tags.
SUMMED = {
    "t": (0.35, 0.1, 0.9),
    "t_rate": (0.06, 0, 0.1),
    "t_years": (20, 5, 30),
    "lambda": (0.3, 0, 0.6),
    "years": (3, 1, 5),
    "slope_gain": (1, 0, 2),
    "slope_years": (5, 3, 10),
    "pull": (0.1, 0, 0.5),
    "pull_tac": (543, 200, 1200),
}
DATA = {
    "none": {"catch": (450, 200, 1500)},
    "cpue": CPUE,
    "length": CPUE | LENGTH,
    "tags": CPUE | TAGS,
    "all": CPUE | LENGTH | TAGS,
    "cpue_summed": SUMMED,
    "length_summed": SUMMED | {"length_gain": (2, 0, 5)},
}
# Each search starts from the best before it, that has some of its parameters.
CHAINS = {
    "kept": list(DATA),
    "doubts": list(DATA),
    "no_loss_found": ["none", "cpue_summed", "tags"],
    "loss_found": ["none", "cpue_summed"],
    "either": ["tags"],
    "doubts_kept": ["tags"],
    "doubts_later_base": ["length_summed"],
}
# The second stage refines the first's result, with a margin wide enough to hold on any seed.
STAGES = [
    (128, 1, {"generations": 30, "population": 30, "refinements": 150, "margin": 1}),
    (1024, 2, {"generations": 1, "population": 5, "refinements": 100, "margin": 3.5}),
]


# Those that runs/robust.toml ships get a third, with more room for the chance of another seed.
SHIPPED = {"doubts_kept_tags": "TAGS", "doubts_cpue_summed": "SAFE"}
LAST_STAGE = 3072, 3, {"generations": 1, "population": 5, "refinements": 70, "margin": 6}


def search(
    world: str, data: str, start: dict[str, float], stages: list[tuple] = STAGES
) -> tuple[float, dict[str, float]]:
    stock = stock_of(WORLDS[world], SEARCHED, HARDEST)
    known = standard_statistics(stock.fishery, 2058)
    rule = {"rule": "constant_catch"} if data == "none" else {"rule": "tag_rate", "t": 0.75}
    rule = ({"rule": "combined"} if data.endswith("summed") else rule) | {"max_change": 0.15}
    values = {name: start.get(name, guess) for name, (guess, *_) in DATA[data].items()}
    for replicates, seed, effort in stages:
        options = {"replicates": replicates, "seed": seed, "final_year": 2058}
        plan = make_plan(stock, {"CMP40": CMP40, "new": rule | values}, **options)
        settings = SearchSettings(
            procedure="new",
            parameters={name: bounds for name, (_, *bounds) in DATA[data].items()},
            maximise={"statistic": "mean_tac_20"},
            confirmations=1,
            **effort | ({"generations": 2, "population": 8} if data == "none" else {}),
        )
        (found,) = search_plan(plan, settings, OBJECTIVES, known, Threads(1))
        values = found.parameters
    table = ", ".join(f"{key} = {value!r}" for key, value in (rule | values).items())
    verdict = "" if found.confirmed else ", but MISSES an objective"
    name = f"{world}_{data}" if stages is STAGES else SHIPPED[f"{world}_{data}"]
    print(
        f"{name} = {{ {table} }} # {found.goal:.0f} t{verdict}".replace("'", '"'),
        flush=True,
    )
    return found.goal * found.confirmed, values


def chain(world: str, kinds: list[str]) -> None:
    warnings.simplefilter("ignore", mse.Notice)
    found: dict[str, tuple[float, dict[str, float]]] = {}
    for data in kinds:
        simpler = [each for name, each in found.items() if DATA[name].keys() <= DATA[data].keys()]
        found[data] = search(
            world, data, max(simpler, key=lambda each: each[0])[1] if simpler else {}
        )
        if f"{world}_{data}" in SHIPPED:
            search(world, data, found[data][1], [LAST_STAGE])


if __name__ == "__main__":
    Parallel(-1)(delayed(chain)(world, CHAINS[world]) for world in sys.argv[1:] or CHAINS)
