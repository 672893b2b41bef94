"""Sets of OMs, from the paper's own to the most doubtful, in which PEI procedures are tried."""

from dataclasses import replace
from typing import NamedTuple

import mse

KEPT = "OM17 without tag loss"
OLDER = {"selectivity_shift": 2, "from_year": 2025}
LATER_BASE = 2019, 2020
MEMBERS = 40
SEARCHED, UNSEARCHED = range(0, MEMBERS, 2), range(1, MEMBERS, 2)
# A search stresses only these, as the others end far above them. Judging stresses all.
HARDEST = ["OM03", "OM04", "OM09", "OM10", "OM15", "OM17", KEPT, "OM18"]


class World(NamedTuple):
    readings: tuple[str, ...]  # of OM17
    doubts: bool = False  # adds the ensemble, and the shift to older fish
    others: bool = True  # the OMs other than OM17
    length_base: tuple[int, int] = (2018, 2020)


WORLDS = {
    "kept": World((KEPT,)),
    "lost": World(("OM17",)),
    "either": World(("OM17", KEPT)),
    "doubts": World(("OM17", KEPT), doubts=True),
    "doubts_later_base": World(("OM17", KEPT), doubts=True, length_base=LATER_BASE),
    "doubts_kept": World((KEPT,), doubts=True),
    "no_loss_found": World((), doubts=True),
    "loss_found": World(("OM17",), doubts=True, others=False),
}


def with_readings(stock, world):
    """The stock with only the world's OMs. The readings of OM17 share its weight."""
    stock = stock.with_trial(KEPT, "OM17", tag_loss=0)
    stock = stock.with_weights(dict.fromkeys(world.readings, 1 / max(len(world.readings), 1)))
    others = [m.name for m in stock.select() if m.name not in ("OM17", KEPT)] * world.others
    return replace(stock, operating_models={n: stock[n] for n in (*others, *world.readings)})


def stock_of(world, members=UNSEARCHED, stressed=None):
    """Only the OMs of `pei` are pooled. The doubts are added for those `stressed`, or for all."""
    stock = with_readings(mse.load_stock("pei"), world).with_mean_length_base(*world.length_base)
    if not world.doubts:
        return stock
    names = [name for name in stock.operating_models if not stressed or name in stressed]
    ensemble = with_readings(mse.load_stock("pei-ensemble"), world).with_draws(members)
    for name in names:
        stock = stock.with_model(replace(ensemble[name], name=f"{name}, refits", role="robustness"))
    for name in (*names, *(f"{name}, refits" for name in names)):
        stock = stock.with_trial(f"{name}, older", name, **OLDER)
    return stock
