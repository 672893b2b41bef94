"""The one description of an age-structured stock, in which every way of getting an OM ends.

The state is numbers by group and age. A group is a sex, area, stage or stock, or a combination.
A year is a list of steps. Parameters are arrays by draw and year, whose last year holds from then
on, so a later real catch, a dated setting and a trial are all just rows.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np

from operating_models.observation.indices import Index
from operating_models.support.parts import (
    ANY,
    POSITIVE,
    SHARE,
    ByAge,
    ByFish,
    ByYear,
    Limits,
    Part,
    for_years,
)

Basis = Literal["landed_mass", "dead_mass", "landed_numbers", "dead_numbers"]
MAX_PAST_BYTES = 50e6


@dataclass(frozen=True, kw_only=True, eq=False)
class Fleet(Part):
    name: str
    legal: bool = True
    depredation: ByYear = 1.0  # what the gear retains, over what is landed

    limits: ClassVar[Limits] = {"depredation": (1, math.inf)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Gear(Part):
    """One fleet's fishing in one step."""

    fleet: str
    selectivity: ByFish
    mass: ByFish  # the mean of the fish that are selected
    retention: ByFish = 1.0
    discard_mortality: ByFish = 1.0
    retained_mass: ByFish = None  # the mean of those that are retained, if it is not `mass`
    dead_mass: ByFish = None  # and of those that die, retained or not
    length: ByFish = 0.0  # the mean of those that are measured

    tac_share: ByYear = 0.0  # of what is left of the TAC after the legal fixed catches
    fixed_catch: ByYear = 0.0
    known_catch: ByYear = math.nan  # where set, it replaces both
    known_as: Basis = "landed_mass"
    rate: ByYear = math.nan  # where set, a harvest rate or a yearly F in place of any catch
    limit: ByYear = None  # its own, under a hard cap or continuous fishing

    limits: ClassVar[Limits] = {
        **dict.fromkeys(("retention", "discard_mortality", "tac_share"), SHARE),
        "length": ANY,
        "limit": POSITIVE,
    }
    may_be_unset: ClassVar[tuple[str, ...]] = ("known_catch", "rate")


@dataclass(frozen=True, kw_only=True, eq=False)
class Moment(Part):
    """A time within a `Mortality` step, as the shares of its deaths that have happened."""

    natural: float = 0.0
    legal: float = 0.0
    illegal: float = 0.0
    # "compound" spreads a pulse over the step as a rate. "mean" is the mean number exposed to it.
    form: Literal["instant", "compound", "mean"] = "instant"

    limits: ClassVar[Limits] = dict.fromkeys(("natural", "legal", "illegal"), SHARE)


@dataclass(frozen=True, kw_only=True, eq=False)
class Spawn(Part):
    """Adds to this year's spawning output of a stock."""

    output: ByFish  # of one fish
    stock: int = 0
    when: Moment = Moment()


@dataclass(frozen=True, kw_only=True, eq=False)
class Observe(Part):
    """Adds to this year's abundance behind an index."""

    index: str
    selectivity: ByFish
    worth: ByFish = 1.0  # of one fish: its mass, or 1 for an index of numbers
    when: Moment = Moment()


@dataclass(frozen=True, kw_only=True, eq=False)
class Mortality(Part):
    """Fish are caught and die. Seasons are several of these."""

    natural_mortality: ByFish  # a yearly rate
    duration: float = 1.0  # in years
    gears: tuple[Gear, ...] = ()
    fishing: Literal["pulse", "continuous"] = "pulse"
    pulse_at: float = 0.0  # the share of natural deaths that come before a pulse
    cap: Literal["smooth", "hard"] = "smooth"  # of a pulse
    harvest_limit: float = 0.9  # the share of any fish that a pulse can take
    f_limit: float = 4.0  # the highest yearly F of any one fleet on any fish
    measures: tuple[Spawn | Observe, ...] = ()

    limits: ClassVar[Limits] = {
        "natural_mortality": (0, 20),
        "duration": (1e-9, 1),
        "pulse_at": SHARE,
        "harvest_limit": (1e-9, 1 - 1e-9),
        "f_limit": (1e-9, 20),
    }

    def limit_of(self, gear: Gear) -> np.ndarray:
        """(draw, year) the gear's own limit, or else the step's."""
        usual = self.harvest_limit if self.fishing == "pulse" else self.f_limit
        return np.full((1, 1), usual) if gear.limit is None else gear.limit


@dataclass(frozen=True, kw_only=True, eq=False)
class Recruit(Part):
    """Adds shares of a stock's recruits of this year."""

    shares: ByFish
    stock: int = 0

    limits: ClassVar[Limits] = {"shares": SHARE}


@dataclass(frozen=True, kw_only=True, eq=False)
class Flow(Part):
    source: str
    target: str
    share: ByAge  # of the fish that were in the source group before the step

    limits: ClassVar[Limits] = {"share": SHARE}


@dataclass(frozen=True, kw_only=True, eq=False)
class Move(Part):
    """Fish change area, stage or sex, all at once."""

    flows: tuple[Flow, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Age(Part):
    """Every fish gets a year older. The last age is a plus group, and the first is left empty."""


Step = Recruit | Spawn | Observe | Mortality | Move | Age


@dataclass(frozen=True, kw_only=True, eq=False)
class Recruitment(Part):
    """How one stock's spawning output becomes recruits."""

    r0: ByYear
    unfished: ByYear  # spawning output
    steepness: ByYear
    curve: Literal[
        "beverton_holt", "capped_beverton_holt", "ricker", "ricker_power", "survival", "constant"
    ] = "beverton_holt"
    shape: ByYear = 1.0  # the third parameter of ricker_power and survival
    offset: float = 0.0  # added to spawning output in a projection; Stock Synthesis adds 0.1
    lag: int = 0  # years from spawning to recruiting
    past_output: Annotated[Any, ("draw", "years_ago")] = 0.0  # last year's first
    multiplier: ByYear = 1.0
    sigma: ByYear = 0.0
    autocorrelation: ByYear = 0.0
    correlation: ByYear = 0.0  # of each year's new deviation with the first stock's
    last_deviation: Annotated[Any, ("draw",)] = None  # on the log scale, if it is known
    bias_correction: bool = True  # so that the curve gives the mean, and not the median
    name: str = ""  # of the stock

    limits: ClassVar[Limits] = {
        **dict.fromkeys(("r0", "unfished", "shape"), POSITIVE),
        "sigma": (0, 3),
        **dict.fromkeys(("autocorrelation", "correlation"), (-1, 1)),
        "last_deviation": ANY,
    }


@dataclass(frozen=True, kw_only=True, eq=False)
class Tags(Part):
    releases: ByYear  # those that survive release. They are like the legal landings.
    release_survival: ByYear = 1.0  # so that rules can be told how many were released
    loss: ByYear = 0.0  # a yearly rate
    reporting: ByYear = 1.0
    scanned: ByYear = 1.0  # the share of the catch in which tags are looked for
    at_large: Annotated[Any, ("draw", "release", "group", "age")] = 0.0
    release_years: tuple[int | None, ...] = (None,)  # of `at_large`; None for several together

    limits: ClassVar[Limits] = dict.fromkeys(("reporting", "scanned", "release_survival"), SHARE)

    @cached_property
    def pooled(self) -> np.ndarray:
        """`at_large`, as one release."""
        return self.at_large.sum(axis=1, keepdims=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Population(Part):
    first_year: int
    ages: Annotated[Any, ("age",)]
    groups: tuple[str, ...] = ("all",)
    areas: tuple[str, ...] = ()  # of each group, where they are known
    numbers: Annotated[Any, ("draw", "group", "age")]  # before the first step
    uncertainty: Annotated[Any, ("draw", "group", "age")] = 0.0  # the log-scale sd of those
    recruitment: tuple[Recruitment, ...]  # one for each stock
    fleets: tuple[Fleet, ...]
    steps: tuple[Step, ...]
    tac_limits: Basis = "landed_mass"
    landed_years: int = 0  # first years whose catch is real landings; the stock sets it
    indices: tuple[Index, ...] = ()
    mean_length_sd: float | None = None  # None where mean length is not observed
    tags: Tags | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        # Steps and gears are told apart by identity, and one may have been listed several times.
        steps = tuple(
            replace(step, gears=tuple(map(copy.copy, step.gears)))
            if isinstance(step, Mortality)
            else step
            for step in self.steps
        )
        object.__setattr__(self, "steps", steps)

    @property
    def years(self) -> int:
        return max(super().years, self.landed_years + 1)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.groups), len(self.ages)

    @property
    def mortalities(self) -> list[Mortality]:
        return [step for step in self.steps if isinstance(step, Mortality)]

    @property
    def gears(self) -> list[Gear]:
        return [gear for step in self.mortalities for gear in step.gears]

    def fleet(self, name: str) -> Fleet:
        return next(fleet for fleet in self.fleets if fleet.name == name)

    @property
    def legal_fleets(self) -> tuple[str, ...]:
        return tuple(fleet.name for fleet in self.fleets if fleet.legal)

    @property
    def stock_names(self) -> tuple[str, ...]:
        return tuple(curve.name or str(n) for n, curve in enumerate(self.recruitment, 1))

    @property
    def area_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.areas))

    @property
    def unfished_by_stock(self) -> list[np.ndarray]:
        """Each is (draw,)."""
        return [curve.unfished[:, 0] for curve in self.recruitment]

    @property
    def places(self) -> list[tuple[int, str, int]]:
        """Names for the gears that outlast a trial: the season, the fleet, and a count."""
        return [
            (season, gear.fleet, sum(other.fleet == gear.fleet for other in step.gears[:n]))
            for season, step in enumerate(self.mortalities)
            for n, gear in enumerate(step.gears)
        ]

    def follows_tac(self, gear: Gear) -> bool:
        """In the end. One that fishes at a given rate does not."""
        return self.fleet(gear.fleet).legal and bool(np.isnan(gear.rate[0, -1]))

    def sampled_lengths(self, fleet: str | None, index: str | None) -> list[np.ndarray]:
        """The mean lengths at age of a fleet in each season, or the one set of an index.

        An index has those of its fleet, or else of the gear with most of the TAC.
        """
        if fleet:
            own = ([g.length for g in step.gears if g.fleet == fleet] for step in self.mortalities)
            return [lengths[0] if lengths else np.zeros((1, 1, 1, 1)) for lengths in own]
        named = next(each.fleet for each in self.indices if each.name == index)
        gears = [gear for gear in self.gears if gear.fleet == named] or self.gears
        return [max(gears, key=lambda gear: gear.tac_share.max()).length]

    def in_order(self) -> Iterator[Step]:
        """The steps, with the measures within each."""
        for step in self.steps:
            yield step
            yield from step.measures if isinstance(step, Mortality) else ()

    def recruits_before_spawning(self, stock: int) -> bool:
        """Whether a year's recruits join, and may be caught, before their parents have spawned."""
        kinds = [
            type(s) for s in self.in_order() if isinstance(s, Spawn | Recruit) and s.stock == stock
        ]
        return not self.recruitment[stock].lag and Spawn in kinds[kinds.index(Recruit) :]

    @property
    def has_discards(self) -> bool:
        """Whether, in the end, more mass dies than is landed."""

        def last_row(gear: Gear, basis: Basis) -> Any:
            return math.prod(each[:, -1] for each in factors_of(gear, basis))

        return any(
            (last_row(gear, "dead_mass") > last_row(gear, "landed_mass") * (1 + 1e-6)).any()
            for gear in self.gears
        )

    def with_gears(self, gears: list[Gear]) -> Self:
        """With `gears` in the places of its own, in order."""
        new = iter(gears)
        steps = (
            replace(step, gears=tuple(next(new) for _ in step.gears))
            if isinstance(step, Mortality)
            else step
            for step in self.steps
        )
        return replace(self, steps=tuple(steps))


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedPast(Part):
    """The years before the projection, which the kernel can run again."""

    population: Population  # with known catches or rates, and the same gears as the future's
    strengths: Annotated[Any, ("draw", "fitted_year", "stock")]  # recruits over the curve's
    # The numbers from which a year starts afresh, or NaN.
    restarts: Annotated[Any, ("fitted_year", "group", "age")] = None
    # Where the whole past is made up, the first year in which each replicate has its own indices.
    simulated_from: int | None = None

    def unless_too_large(self) -> Self | None:
        return self if self.bytes <= MAX_PAST_BYTES else None


def factors_of(gear: Gear, basis: Basis) -> list[np.ndarray]:
    """Arrays whose product is what a unit harvest rate takes of one exposed fish."""
    if basis.startswith("landed"):
        share, mass = gear.retention, gear.retained_mass
    else:
        years = max(gear.retention.shape[1], gear.discard_mortality.shape[1])
        kept, dying = (for_years(each, years) for each in (gear.retention, gear.discard_mortality))
        share, mass = 1 - (1 - kept) * (1 - dying), gear.dead_mass
    by_mass = [gear.mass if mass is None else mass] if basis.endswith("mass") else []
    return [gear.selectivity, share, *by_mass]
