"""The study that is timed, and its time in plain NumPy, which a process of its own can import."""

import time

import numpy as np

import mse
import plain_model
from helpers import CMP40
from mse.engine.random_numbers import Streams

TARGETS = {"CMP30": 0.719, "CMP40": 0.768, "CMP50": 0.835}
PROCEDURES = {name: {**CMP40, "t": t} for name, t in TARGETS.items()}
CPUE_ONLY = ["spawning_biomass", "depletion", "tac", "catch", "cpue"]
STOCK = mse.load_stock("pei")
OMS = [model.name for model in STOCK.select()]
YEARS = 21


def best_times(works, seconds):
    """The fastest time of each, taking turns so that a busy moment hurts them alike."""
    best, start = [np.inf] * len(works), time.perf_counter()
    while time.perf_counter() - start < seconds:
        for position, work in enumerate(works):
            began = time.perf_counter()
            work()
            best[position] = min(best[position], time.perf_counter() - began)
    return best


def plain_time(replicates, everything):
    """Seconds for the whole study. At the largest size one procedure is timed, for three."""
    targets = list(TARGETS.values())[: 1 if replicates > 10_000 else None]

    def study():
        noise = Streams(1, 0, replicates)
        for t in targets:
            for om in OMS:
                plain_model.project(STOCK, om, t, noise, everything=everything, exact_tags=False)

    return best_times([study], 2)[0] * len(TARGETS) / len(targets)
