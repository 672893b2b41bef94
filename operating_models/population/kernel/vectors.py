"""Reading parameters and state, and the exponential of a mortality."""

from typing import Any, NamedTuple

import numpy as np

from operating_models.population.kernel.lanes import LANES, Lanes, everywhere, get, put, smaller
from operating_models.population.kernel.machine_code import compiled, helper
from operating_models.population.kernel.tables import VectorId
from operating_models.support.arrays import Floats, Integers

Row = Any  # a record from `tables`


class TileParameters(NamedTuple):
    """Those of one tile."""

    vectors: np.ndarray
    shared: Floats
    own: Floats


class Vector(NamedTuple):
    """A parameter by cell. It is 0 outside `first` to `end`."""

    p: TileParameters
    shared: int
    own: int
    stride: int
    first: int
    end: int


@helper
def vector(p: TileParameters, which: VectorId) -> Vector:
    row = p.vectors[np.uint64(which)]
    return Vector(p, row.shared, row.own, row.stride, row.first, row.end)


@helper
def at(v: Vector, cell: int) -> Lanes:
    shared = v.p.shared[np.uint64(v.shared + cell)]
    return shared * get(v.p.own, v.own + cell * v.stride) if v.own >= 0 else everywhere(shared)


@helper
def by_cell(p: TileParameters, values: Floats) -> Vector:
    """Working space, to be read as a parameter is. The first shared vector is all ones."""
    return Vector(TileParameters(p.vectors, p.shared, values), 0, 0, 1, 0, len(values))


@helper
def number(p: TileParameters, which: VectorId) -> Lanes:
    return at(vector(p, which), np.int64(0))


@helper
def add(array: Floats, position: int, amount: Lanes) -> None:
    put(array, position, get(array, position) + amount)


@helper
def weighted_sum(p: TileParameters, which: VectorId, numbers: Floats) -> Lanes:
    weights, total = vector(p, which), everywhere(0.0)
    for cell in range(weights.first, weights.end):
        total += at(weights, cell) * get(numbers, cell)
    return total


@helper
def exp_of_minus(x: Lanes) -> Lanes:
    """exp(-x) on [0, 1] to 1e-12, as a Padé ratio: the library's exp takes one number at a time."""
    square = x * x
    even = 665280.0 + square * (75600.0 + square * (840.0 + square))
    odd = x * (332640.0 + square * (10080.0 + square * 42.0))
    return (even - odd) / (even + odd)


@helper
def surviving(mortality: Lanes) -> Lanes:
    """exp(-mortality), for any mortality of 0 or more."""
    share = exp_of_minus(smaller(mortality * (1 / 64), 1.0))
    for _ in range(6):  # to the power 64
        share *= share
    return share


@compiled
def deal_draws(by_draw: Floats, draws: Integers, own: Floats) -> None:
    """Fill `own` (tile, value, lane) from `by_draw` (draw, value), given each lane's draw."""
    for tile in range(len(own)):
        for lane in range(LANES):
            values = by_draw[draws[tile * LANES + lane]]
            for value in range(len(values)):
                own[tile, value, lane] = values[value]
