"""Casal2's length and mass at age. Arrays are (draw, year, age)."""

from typing import NamedTuple

import numpy as np

from operating_models.importing.casal2.config import ConfigBlock
from operating_models.importing.casal2.parameters import Casal2Parameters
from operating_models.population.biology import mass_at_length, von_bertalanffy
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

UNITS = {"tonnes": ("t", 1.0), "kgs": ("kg", 1e-3), "grams": ("g", 1e-6)}


class Growth(NamedTuple):
    length: Floats
    cv: Floats
    mass: Floats
    is_lognormal: bool


def unit_of(block: ConfigBlock, key: str) -> tuple[str, float]:
    """Our name for it, and its size in tonnes."""
    if (unit := block.word(key, "tonnes").lower()) not in UNITS:
        raise block.unsupported(f"{key} {unit}", ", ".join(UNITS), key)
    return UNITS[unit]


def growth_in_step(p: Casal2Parameters, block: ConfigBlock, ages: Floats, step: int) -> Growth:
    model = p.config.only("model")
    since = p.vector(block, "time_step_proportions", len(model.words("time_steps")), default=0)
    length = np.maximum(_mean_length(p, block, ages, ages + since[0, step]), 0)
    distribution = block.word("distribution", "normal").lower()
    cv = _cv(p, block, ages, length) * (distribution != "none")
    relation = p.config.named("length_weight", block.word("length_weight"), block)
    if relation.type != "basic":
        raise relation.unsupported(f"type {relation.type}", "basic")
    a, b = p.number(relation, "a"), p.number(relation, "b")
    scale = unit_of(relation, "units")[1] / unit_of(model, "base_weight_units")[1]
    mass = scale * mass_at_length(length, a, b) * (1 + cv**2) ** (b * (b - 1) / 2)
    return Growth(length, cv, mass, distribution == "lognormal")


def _mean_length(
    p: Casal2Parameters, block: ConfigBlock, ages: Floats, exact_ages: Floats
) -> Floats:
    if block.type == "von_bertalanffy":
        return von_bertalanffy(exact_ages, *(p.number(block, key) for key in ("linf", "k", "t0")))
    if block.type == "schnute":
        keys = "y1", "y2", "tau1", "tau2", "a", "b"
        y1, y2, tau1, tau2, a, b = (p.number(block, key) for key in keys)
        if not (a.all() and b.all()):
            raise block.unsupported("Schnute growth with an `a` or `b` of 0", "other values")
        progress = np.expm1(-a * (exact_ages - tau1)) / np.expm1(-a * (tau2 - tau1))
        return np.maximum(y1**b + (y2**b - y1**b) * progress, 0) ** (1 / b)
    if block.type == "data":
        return _from_table(p, block, ages)
    raise block.unsupported(f"type {block.type}", "von_bertalanffy, schnute and data")


def _from_table(p: Casal2Parameters, block: ConfigBlock, ages: Floats) -> Floats:
    """The unfished state, and any year without a row, take the mean of the rows."""
    rows = {}
    for line in block.table("data")[1:]:
        if len(values := line.numbers()) != len(ages) + 1:
            raise InputError(f"{line.place}: this row needs a year and {len(ages)} lengths")
        rows[values[0]] = values[1:]
    if not rows:
        raise block.error("`table data` has no rows")
    for year in set(p.years.tolist()) - rows.keys():
        key = "internal_gaps" if min(rows) < year < max(rows) else "external_gaps"
        if (method := block.word(key, "mean").lower()) != "mean":
            raise block.unsupported(f"{key} {method}", "mean, or a row for every year", key)
    mean = np.mean(list(rows.values()), axis=0)
    by_year = np.array([mean, *(rows.get(year, mean) for year in p.years)])
    return by_year[None, : 1 if len(rows) == 1 else None]


def _cv(p: Casal2Parameters, block: ConfigBlock, ages: Floats, length: Floats) -> Floats:
    first = p.number(block, "cv_first", 0.0)
    if not p.has(block, "cv_last"):
        return first
    along = length if block.is_true("by_length", True) else ages
    share = (along - along[..., :1]) / (along[..., -1:] - along[..., :1])
    return first + (p.number(block, "cv_last") - first) * share
