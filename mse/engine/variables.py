"""The variables of the results cube."""

from collections.abc import Iterable
from typing import NamedTuple

from operating_models.interface import INDEX_PREFIX, RECAPTURES_PREFIX
from operating_models.stock.fishery import Fishery


class Variable(NamedTuple):
    long_name: str
    kind: str  # of unit

    def units(self, fishery: Fishery) -> str:
        units = fishery.mass_unit, fishery.length_unit, fishery.spawning_in
        return dict(zip(("mass", "length", "spawning"), units, strict=True)).get(
            self.kind, self.kind
        )


VARIABLES = {
    "spawning_biomass": Variable("Spawning biomass", "spawning"),
    "depletion": Variable("Spawning biomass over its unfished level", "1"),
    "exploitable_biomass": Variable("Biomass available to the fleets that take the TAC", "mass"),
    "recruitment": Variable("Recruits", "fish"),
    "tac": Variable("Total allowable catch", "mass"),
    "catch": Variable("Legal landings", "mass"),
    "removals": Variable("Landings, dead discards, illegal catch and depredation", "mass"),
    "cpue": Variable("Observed CPUE", "index units"),
    "mean_length": Variable("Observed mean length of the catch", "length"),
    "tag_recaptures": Variable("Reported tag recaptures", "fish"),
}
# These are kept where a study declares them or, for releases, names them.
OPTIONAL = {
    "reported_catch": Variable("Legal landings as reported", "mass"),
    "biomass_estimate": Variable("Spawning biomass as estimated", "spawning"),
    "depletion_estimate": Variable("Depletion as estimated", "1"),
    "tag_releases": Variable("Tags released", "fish"),
}
ALWAYS_AVAILABLE = frozenset({"tac", "depletion"})  # the loop makes these for any OM
BY_RELEASE = "recaptures_by_release"  # asks for a variable for each year of release


def is_variable(name: str) -> bool:
    return name in VARIABLES | OPTIONAL or name.startswith((INDEX_PREFIX, RECAPTURES_PREFIX))


def describe(name: str) -> Variable:
    if name.startswith(INDEX_PREFIX):
        return Variable(f"Observed index {name.removeprefix(INDEX_PREFIX)}", "index units")
    if name.startswith(RECAPTURES_PREFIX):
        return Variable(f"Recaptures of the tags of {name.removeprefix(RECAPTURES_PREFIX)}", "fish")
    return (VARIABLES | OPTIONAL)[name]


def variables_among(names: Iterable[object]) -> tuple[str, ...]:
    """In the cube's order: the standard ones, and then those that a stock names."""
    given = set(map(str, names))
    named = sorted(name for name in given - VARIABLES.keys() if is_variable(name))
    return (*(name for name in VARIABLES if name in given), *named)
