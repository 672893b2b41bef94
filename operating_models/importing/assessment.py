"""What every reader makes of an assessment: its past described, and figures to prove that by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from operating_models.observation.indices import Index
from operating_models.population.age_structured import AssessedMsy
from operating_models.population.description import Population, Recruitment
from operating_models.population.recruitment import CURVES
from operating_models.sample_design import RealSample
from operating_models.stock.management import Series
from operating_models.support.arrays import Floats, Integers

TOLERANCE = 0.001
MAX_YEARS = 1000
IndexUnit = Literal["mass", "numbers"]


class Default(NamedTuple):
    value: Any  # a number, an array by draw, or a tuple by stock
    reason: str


ASSUMED_INDEX_SD = Default(0.2, "assumed")


@dataclass(frozen=True)
class Survey:
    """The data of an index. The population has the steps that observe it."""

    observed: Series
    errors: Series = field(default_factory=dict)  # on the log scale, where the files give them
    sd: Default | None = None  # for the future, if there are no errors
    abundance: Series = field(default_factory=dict)  # theirs, to check ours against
    fitted: Series = field(default_factory=dict)  # theirs
    catchability: Floats | None = None  # (draw,); None if the data must give it
    is_mean: bool = False  # catchability gives the mean of the index, not its median
    needs_fishing: bool = False
    by_age: RealSample | None = None  # which adds up to `observed`


class Benchmark(NamedTuple):
    """The assessment's own MSY."""

    assessed: AssessedMsy
    caveats: Sequence[str] = ()  # for as long as the OM is judged against it


class Figure(NamedTuple):
    """One number that the description must give."""

    quantity: str
    ours: float
    theirs: float
    tolerance: float = TOLERANCE
    excuse: str = ""  # why a miss would not show that the import is wrong
    year: int | None = None


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Arrays by year start with the population's first year. NaN is "not known"."""

    source: str
    # Its gears have known catches. Rows after `last_year` are a forecast, and the last row of
    # a recruitment multiplier is its usual level.
    population: Population
    last_year: int
    k_sp: Floats  # (draw,)
    landings: Floats  # (gear, year) mass
    stocks: Sequence[str] = ("",)
    surveys: Mapping[str, Survey] = field(default_factory=dict)
    recaptures: Series = field(default_factory=dict)
    samples: Mapping[str, RealSample] = field(default_factory=dict)
    real_catch: Series = field(default_factory=dict)  # where it is not the landings
    bycatch: Mapping[int, float] = field(default_factory=dict)  # by gear, its F in future

    # What the replay is held to.
    theirs: Mapping[str, Floats] = field(default_factory=dict)  # the kernel's totals (draw, year)
    spawning: Floats | None = None  # (draw, year, stock)
    numbers: Floats | None = None  # (year, group, age) before each year's first step
    rates: Floats | None = None  # (gear, year) F or harvest rate
    recruits: Floats | None = None  # (year,) where the assessment has no curve of its own
    figures: Sequence[Figure] = ()
    suspects: Sequence[str] = ()  # features that would explain a miss
    posterior: "Assessment | None" = None  # draws, which come with nothing to check them by

    sigma: Default
    autocorrelation: Default
    correlation: Default | None = None  # of each later stock with the first
    unseen: int = 0  # the last so many year classes were not estimated
    usual_years: int = 0  # whose mean is the future's default; 0 for the last rows as they stand
    index_sd: Default = ASSUMED_INDEX_SD  # where the files have no index
    benchmark: Benchmark | None = None
    msy_counts_tac: bool = False  # whether our own MSY is of what the TAC counts
    mass_unit: str = "t"
    spawning_unit: str | None = None
    females_only: bool = False  # whether spawning biomass leaves out the males
    assumed: tuple[str, ...] = ()  # series that are the model's own
    simulated_from: int | None = None  # the first year of indices, where the whole past is made up
    by_draw: Mapping[str, Floats] = field(default_factory=dict)  # further estimates
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # for the report
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def draws(self) -> int:
        return len(self.k_sp)

    @property
    def years(self) -> Integers:
        return np.arange(self.population.first_year, self.last_year + 1)


def plain_index(name: str, unit: IndexUnit, fleet: str = "") -> Index:
    """An index that is its abundance, until it is calibrated."""
    return Index(name=name, catchability=1, sd=0, last_abundance=1, unit=unit, fleet=fleet)


def on_curve(curve: Recruitment, spawning: Floats) -> Floats:
    """The recruits with no deviation. The curve has one draw, and is the same in every year."""
    arrays = (each.item() for each in (curve.r0, curve.unfished, curve.steepness, curve.shape))
    return CURVES[curve.curve](spawning + curve.offset, *arrays) * curve.multiplier.item()


def parents_of(spawning: Floats, lag: int) -> Floats:
    """(year,) the spawners of each year's recruits. Earlier years are like the first."""
    return np.append([spawning[0]] * lag, spawning)[: len(spawning)]


def spread_of(deviations: Floats) -> tuple[Floats, Floats]:
    """The sd and the lag-1 autocorrelation of log deviations, along their last axis."""
    centred = deviations - deviations.mean(axis=-1, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=-1), 1e-300)
    correlation = (centred[..., 1:] * centred[..., :-1]).sum(axis=-1) / squares
    return np.sqrt(squares / (deviations.shape[-1] - 1)), correlation
