"""The form in which the kernel reads a description: tables of steps that point at vectors.

A vector has a value for each cell, which is a group and an age. It is the product of a part that
all replicates share and, only where the draws differ, a part that each lane has for itself.
"""

import math
from typing import NamedTuple

import numpy as np

from operating_models.support.arrays import Floats, Integers

RECRUIT, MEASURE, MORTALITY, MOVE, AGE = range(5)
SMOOTH_PULSE, HARD_PULSE, CONTINUOUS = range(3)
AFTER_SHARE, AFTER_RATE, COMPOUND, EXPOSED = range(4)  # how a measure allows for the catch
CAUGHT, RATE, CAUGHT_BY_AGE = 4, 5, 6  # a measure of what one gear takes, or of its rate
BY_CATCH, GIVEN_RATE, STEERED_RATE = range(3)  # only the first and the last keep to a limit on F
# The rows of a year's totals. Spawning, indices and tallies follow, and recaptures come last.
RECRUITS, EXPLOITABLE, LANDED, REMOVALS, LENGTHS, MEASURED, FIRST_STOCK = range(7)

VectorId = int  # a row of `Tables.vectors`; a single number is a vector of one cell


class VectorRow(NamedTuple):
    shared: int  # where it starts in `Tables.shared`
    own: int  # and among a tile's own values, or -1
    stride: int  # 0 if its own part is the same in every cell
    first: int  # it is 0 outside these cells
    end: int


class YearRow(NamedTuple):
    first_step: int
    end_step: int
    reserved: VectorId  # of the TAC, for fixed catches


class StepRow(NamedTuple):
    kind: int
    first: int  # its rows in the table for its kind
    end: int


class RecruitRow(NamedTuple):
    stock: int
    curve: int
    lag: int
    offset: float
    r0: VectorId
    unfished: VectorId
    steepness: VectorId
    shape: VectorId
    shares: VectorId
    total_share: VectorId


class MeasureRow(NamedTuple):
    total: int
    weights: VectorId  # with the natural deaths before it
    form: int
    legal: float
    illegal: float
    gear: int  # that it is of, or else one whose available catch is this very sum, or -1


class MortalityRow(NamedTuple):
    fishing: int
    limit: float
    first_gear: int
    end_gear: int
    first_measure: int
    end_measure: int
    has_illegal: int
    all_landed: int  # every fish that is killed is in the legal catch
    is_simple: int  # one gear fishes, and no measure needs to know the share that it takes
    then_age: int
    natural: VectorId  # M times the duration
    survival: VectorId
    early_survival: VectorId  # until a pulse
    tag_losses: VectorId  # natural deaths and lost tags; never quite 0
    tag_survival: VectorId
    tag_releases: VectorId
    tag_reporting: VectorId


class GearRow(NamedTuple):
    """Vectors of mass, and `quota` and `lengths`, include survival until a pulse."""

    legal: int
    by_rate: int
    control: int  # the row of the year's controls that it follows
    amount: VectorId  # the catch that it wants whatever the TAC, or its rate
    of_reserved: VectorId
    of_rest: VectorId
    tac_share: VectorId
    inflation: VectorId  # depredation, if the catch that it wants is landed
    depredation: VectorId
    limit: VectorId
    most_killed: float
    reach: VectorId  # 1 in the groups that it fishes
    quota: VectorId  # what counts towards the catch that it wants
    killed: VectorId
    retained: VectorId
    selected_mass: VectorId
    retained_mass: VectorId
    dead_mass: VectorId
    measured: VectorId
    lengths: VectorId


class FlowRow(NamedTuple):
    source: int  # the first cell of the group
    target: int
    share: VectorId


class Tables(NamedTuple):
    """Records of the rows above. In the kernel, each has a first axis for the OM."""

    years: np.ndarray
    steps: np.ndarray
    recruits: np.ndarray
    measures: np.ndarray
    mortalities: np.ndarray
    gears: np.ndarray
    flows: np.ndarray
    vectors: np.ndarray
    shared: Floats


ROWS = YearRow, StepRow, RecruitRow, MeasureRow, MortalityRow, GearRow, FlowRow, VectorRow
DTYPES = {row: np.dtype(list(row.__annotations__.items()), align=True) for row in ROWS}


class State(NamedTuple):
    tiles: Integers  # (tile, 2) OM and first row
    own: Floats  # (tile, value, lane) the parameters that differ by draw
    numbers: Floats  # (tile, cell, lane)
    tagged: Floats  # (tile, release, cell, lane)
    spawners: Floats  # (tile, stock, years ago, lane) last year's first
    by_cell: Floats  # (4, cell, lane) working space
    by_gear: Floats  # (4, gear, lane) working space
    totals: Floats  # (total, lane) working space


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, where vector instructions read it fastest."""
    array = aligned_empty(*shape)
    array.fill(0)
    return array


def aligned_empty(*shape: int) -> Floats:
    size = math.prod(shape)
    padded = np.empty(size + 8)
    start = -padded.__array_interface__["data"][0] % 64 // 8
    return padded[start : start + size].reshape(shape)
