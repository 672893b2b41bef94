"""A small study for the live page, a server for it, and reading what it sends."""

import base64
import threading
from contextlib import contextmanager

import numpy as np
import pandas as pd

from mse.workbench.server import Server

RULES = """
import time
def own(data, gain=0.5, shares=(0.5, 0.5), pause=0.0, log="none"):
    time.sleep(pause)
    if gain > 5:
        raise ValueError("too much gain")
    change = (data.cpue[:, -2:] * shares).sum(axis=1) / 0.8 - 1
    return data.tac[:, -1] * (1 + 0.2 * gain * change).clip(0.5, 1.2)
def peak(run):
    return run.tac.max(axis=1)
"""
STUDY = """
title = "A <b>small</b> study"
stock = "pei"
operating_models = ["OM01", "OM17"]
replicates = 20
objectives_agreed = true
statistics.peak = { function = "rules.py:peak" }
objectives = [
    { name = "Above B_MSY", statistic = "final_over_bmsy", om = "each", at_least = 1 },
    { name = "Low risk", statistic = "p_final_below_limit", at_most = 0.1 },
    { statistic = "peak", relative_to = "CMP40", at_most = 2 },
]
[procedures]
CMP40 = { rule = "cpue_target", t = 0.768, max_change = 0.15 }
own = { rule = "rules.py:own" }
tuned = { rule = "cpue_target", max_change = 0.15, tune = { parameter = "t", target = [0.4, 0.5], replicates = 20 } }
"""


@contextmanager
def serving(meeting):
    server = Server(meeting)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.stop()
        thread.join()


def figures_on_page(answer):
    """By procedure, OM and statistic, where there is a median."""
    values = np.frombuffer(base64.b64decode(answer["values"]["bytes"])).reshape(-1, 3)
    names = [[each["name"] for each in answer[key]] for key in ("procedures", "oms", "statistics")]
    names[1].append("pooled")
    table = pd.DataFrame(values, pd.MultiIndex.from_product(names), ["median", "lower", "upper"])
    return table.dropna(subset="median").sort_index()
