"""The kinds of observation and result.

The loop, the cube, statistics, advice and the manual all read this one table.
"""

import re
from collections.abc import Iterable
from functools import cache
from typing import Literal, NamedTuple

INDEX_PREFIX, RECAPTURES_PREFIX = "index_", "recaptures_from_"
SAMPLE_PREFIX = "sample_"
BY_RELEASE = "recaptures_by_release"  # asks for a variable for each year of release
USUAL = "usual"  # asks for the variables that are kept by default
ALWAYS_AVAILABLE = frozenset({"tac", "depletion"})  # the loop makes these for any OM
# The series that record each kind of control.
CONTROLS = "tac", "tac_by_fleet", "effort", "effort_by_fleet", "f_set", "f_set_by_fleet"
# (replicate, age) as a year ends, with the year's recruits in the first age, which is then empty.
NUMBERS_AT_AGE = "numbers_at_age"

# Rules never see the truth. A record is in the manager's books, a sample has error and may have
# gaps, and an estimate is made from those.
Source = Literal["truth", "record", "sample", "estimate"]


class Kind(NamedTuple):
    """Every kind has a value for each replicate and year."""

    long_name: str
    unit: str  # "mass", "length" and "spawning" stand for the stock's own units
    source: Source
    label: str = ""  # on an axis, where the long name is too long
    dimension: str = ""  # a further one, which comes last
    by: str = ""  # there is a variable for each of these, named by the kind and by it
    total: str = ""  # the kind that those variables add up to, whose gaps they share
    stands_for: str = ""  # the kind in whose place rules see it
    is_optional: bool = False  # kept only where a study declares it or names it
    needs_fishing: bool = False  # so that a closed fishery goes without it
    is_index: bool = False  # of abundance, with a scale and a timetable of its own
    is_count: bool = False


def _asked(long_name: str, unit: str, source: Source, dimension: str = "", label: str = "") -> Kind:
    return Kind(long_name, unit, source, label, dimension, is_optional=True)


KINDS = {
    "spawning_biomass": Kind("Spawning biomass", "spawning", "truth"),
    "depletion": Kind("Spawning biomass over its unfished level", "1", "truth"),
    "exploitable_biomass": Kind(
        "Biomass available to the fleets that take the TAC", "mass", "truth", "Exploitable biomass"
    ),
    "recruitment": Kind("Recruits", "fish", "truth", "Recruits"),
    "tac": Kind("Total allowable catch", "mass", "record", "TAC"),
    "catch": Kind("Legal landings", "mass", "record", "Catch"),
    "removals": Kind(
        "Landings, dead discards, illegal catch and depredation", "mass", "truth", "Removals"
    ),
    "cpue": Kind("Observed CPUE", "index units", "sample", "CPUE", is_index=True),
    "mean_length": Kind(
        "Observed mean length of the catch", "length", "sample", "Mean length", needs_fishing=True
    ),
    "tag_recaptures": Kind(
        "Reported tag recaptures", "fish", "sample", "Tag recaptures", is_count=True
    ),
    "tag_releases": Kind("Tags released", "fish", "record", is_optional=True, is_count=True),
    "reported_catch": Kind(
        "Legal landings as reported", "mass", "record", stands_for="catch", is_optional=True
    ),
    "biomass_estimate": Kind(
        "Spawning biomass as estimated", "spawning", "estimate", is_optional=True
    ),
    "depletion_estimate": Kind("Depletion as estimated", "1", "estimate", is_optional=True),
    "recruitment_estimate": _asked("Recruits as estimated", "fish", "estimate"),
    "numbers_estimate": _asked(
        "Survivors at their next year's age, as estimated", "fish", "estimate", "age"
    ),
    "f_bar": _asked(
        "Mean instantaneous F over the ages of fbar_ages", "per year", "truth", label="Mean F"
    ),
    "catch_by_fleet": _asked("Legal landings", "mass", "truth", "fleet", "Catch"),
    "spawning_biomass_by_stock": _asked("Spawning biomass", "spawning", "truth", "stock"),
    "spawning_biomass_by_area": _asked("Spawning biomass", "spawning", "truth", "area"),
    "depletion_by_stock": _asked(
        "Spawning biomass over its unfished level", "1", "truth", "stock", "Depletion"
    ),
    "tac_by_fleet": _asked("Total allowable catch", "mass", "record", "fleet", "TAC"),
    "effort": _asked(
        "Effort that was set, over the last fitted year's", "1", "record", label="Effort"
    ),
    "effort_by_fleet": _asked(
        "Effort that was set, over the last fitted year's", "1", "record", "fleet", "Effort"
    ),
    "f_set": _asked("Mean F that was set", "per year", "record"),
    "f_set_by_fleet": _asked("Mean F that was set", "per year", "record", "fleet"),
    SAMPLE_PREFIX: Kind(
        "Sample {}", "by its design", "sample", "", "bin", "sample", is_optional=True
    ),
    INDEX_PREFIX: Kind("Observed index {}", "index units", "sample", by="index", is_index=True),
    RECAPTURES_PREFIX: Kind(
        "Recaptures of the tags of {}",
        "fish",
        "sample",
        by="year of release",
        total="tag_recaptures",
        is_optional=True,
        is_count=True,
    ),
}
_FAMILIES = tuple(name for name, kind in KINDS.items() if kind.by)
# Those that are one number a year, and of these the ones that a study keeps unless it chooses.
SINGLE = tuple(name for name, kind in KINDS.items() if not (kind.by or kind.dimension))
STANDARD = tuple(name for name in SINGLE if not KINDS[name].is_optional)


def is_variable(name: str) -> bool:
    return name in KINDS or (name.startswith(_FAMILIES) and "[" not in name)


@cache
def kind_of(variable: str) -> Kind:
    for prefix in _FAMILIES:
        if variable.startswith(prefix):
            kind = KINDS[prefix]
            return kind._replace(long_name=kind.long_name.format(variable.removeprefix(prefix)))
    return KINDS[variable]


def further_dimensions(variable: str) -> tuple[str, ...]:
    """Besides the procedure, OM, replicate and year. Each sample has bins of its own."""
    if variable.startswith(SAMPLE_PREFIX):
        return (f"bin_{variable.removeprefix(SAMPLE_PREFIX)}",)
    dimension = kind_of(variable).dimension if is_variable(variable) else ""
    return (dimension,) if dimension else ()


def one_part(variable: str, member: object) -> str:
    """The series of one fleet, stock, area, age or bin, such as `catch_by_fleet[trawl]`."""
    return f"{variable}[{member:g}]" if isinstance(member, float) else f"{variable}[{member}]"


def whole_of(series: str) -> str:
    return series.partition("[")[0]


def member_of(series: str) -> str:
    return series.partition("[")[2].removesuffix("]")


def from_source(names: Iterable[str], *sources: Source) -> list[str]:
    """Those of `names` that are variables from one of `sources`, in the same order."""
    return [name for name in names if is_variable(name) and kind_of(name).source in sources]


def variables_among(names: Iterable[object]) -> tuple[str, ...]:
    """In the cube's order: the standard ones, and then the others by name."""
    given = set(map(str, names))
    others = sorted(name for name in given.difference(STANDARD) if is_variable(name))
    return (*(name for name in STANDARD if name in given), *others)


def index_variable(name: str, is_main: bool) -> str:
    return "cpue" if is_main else INDEX_PREFIX + re.sub(r"\W", "_", name)


def recaptures_variable(release_year: int | None) -> str:
    return f"{RECAPTURES_PREFIX}{release_year or 'earlier'}"


def release_year(variable: str) -> int:
    return int(variable.removeprefix(RECAPTURES_PREFIX))


SAMPLES = from_source(SINGLE, "sample")
ESTIMATES = "biomass_estimate", "depletion_estimate"  # which every estimator gives
ESTIMATES_AT_AGE = "recruitment_estimate", "numbers_estimate"
OBSERVED = tuple(from_source(KINDS, "sample"))  # how the names of samples start
