"""The variables of the results cube."""

from typing import NamedTuple

from operating_models.stock import Fishery


class Variable(NamedTuple):
    long_name: str
    kind: str  # of unit

    def units(self, fishery: Fishery) -> str:
        return {"mass": fishery.mass_unit, "length": fishery.length_unit}.get(self.kind, self.kind)


VARIABLES = {
    "spawning_biomass": Variable("Spawning biomass", "mass"),
    "depletion": Variable("Spawning biomass over its unfished level", "1"),
    "exploitable_biomass": Variable("Biomass available to the fleets that take the TAC", "mass"),
    "recruitment": Variable("Recruits", "fish"),
    "tac": Variable("Total allowable catch", "mass"),
    "catch": Variable("Legal landings", "mass"),
    "removals": Variable("Landings, illegal catch and depredation", "mass"),
    "cpue": Variable("Observed CPUE", "index units"),
    "mean_length": Variable("Observed mean length of the catch", "length"),
    "tag_recaptures": Variable("Reported tag recaptures", "fish"),
}
ALWAYS_AVAILABLE = frozenset({"tac", "depletion"})  # the loop makes these for any OM
