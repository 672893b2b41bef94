"""How the fleets of an imported stock fish in future."""

from dataclasses import replace

import numpy as np

from operating_models.importing.assessment import Assessment
from operating_models.importing.choices import Choices, refuse_idle
from operating_models.importing.settings import ImportSettings, Tac
from operating_models.population.description import Mortality, Population
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, require_known, spans

RECENT_YEARS = 3


def with_split(assessment: Assessment, tac: Tac, choices: Choices) -> Assessment:
    """Each gear's share of the TAC. The past has it too, as it weights exploitable biomass."""
    population = assessment.population
    fleet_of = np.array([gear.fleet for gear in population.gears])
    bycatch = set(fleet_of[list(assessment.bycatch)])
    names = [fleet.name for fleet in population.fleets if fleet.name not in bycatch]
    for setting, given in (("tac.split", tac.split or {}), ("tac.outside", tac.outside)):
        for name in given:
            with located(setting):
                require_known(name, names, "fleet that lands fish")
    names = [name for name in names if name not in tac.outside]
    if not names or any(name in tac.outside for name in tac.split or ()):
        raise InputError("tac.outside: a fleet is either outside the TAC or has a share of it")
    fished = np.flatnonzero(assessment.landings[np.isin(fleet_of, names)].any(axis=0))
    recent = fished[-RECENT_YEARS:]
    landed = np.array([assessment.landings[fleet_of == name][:, recent].sum() for name in names])
    usual = landed / landed.sum() if len(recent) else np.full(len(names), 1 / len(names))
    split = {name: float(share) for name, share in zip(names, usual, strict=True) if share}
    if len(population.fleets) > 1:
        reason = f"shares of the landings of {spans(assessment.years[recent].tolist())}"
        split = choices.pick("tac.split", tac.split, split, reason if len(recent) else "equal")
    if tac.outside:
        choices.pick("tac.outside", tac.outside, {}, "")
    total, seasons = sum(split.values()), seasonal_shares(assessment)
    gears = [
        replace(gear, tac_share=split.get(gear.fleet, 0.0) / total * share)
        for gear, share in zip(population.gears, seasons, strict=True)
    ]
    return replace(assessment, population=population.with_gears(gears))


def seasonal_shares(assessment: Assessment) -> Floats:
    """(gear,) its share of its fleet's landings, in the last years in which that fleet fished."""
    fleet_of = np.array([gear.fleet for gear in assessment.population.gears])
    shares = np.zeros(len(fleet_of))
    for name in set(fleet_of):
        own = assessment.landings[fleet_of == name]
        landed = own[:, own.any(axis=0)][:, -RECENT_YEARS:].sum(axis=1)
        shares[fleet_of == name] = landed / landed.sum() if landed.any() else 1 / len(landed)
    return shares


def fishing_for_a_tac(
    future: Population, assessment: Assessment, settings: ImportSettings, choices: Choices
) -> Population:
    """The known catches of the past give way to the TAC, fixed catches and bycatch."""
    outside, seasons = settings.tac.outside, seasonal_shares(assessment)
    gears = [
        replace(
            gear,
            known_catch=np.nan,
            known_as="landed_mass",
            fixed_catch=outside.get(gear.fleet, 0.0) * seasons[n],
            rate=assessment.bycatch.get(n, np.nan),
        )
        for n, gear in enumerate(future.gears)
    ]
    fleets = tuple(replace(each, legal=each.name not in outside) for each in future.fleets)
    limits = settings.tac.limits or "landed_mass"
    if future.with_gears(gears).has_discards:
        choices.pick("tac.limits", settings.tac.limits, limits, "discards come on top of the TAC")
    future = replace(future.with_gears(gears), fleets=fleets, tac_limits=limits)
    return _with_caps(future, settings, choices)


def _with_caps(future: Population, settings: ImportSettings, choices: Choices) -> Population:
    """A replay has no cap of ours. The future needs one, for a TAC that cannot be taken."""
    given, fishing = settings.projection, next(s for s in future.mortalities if s.gears)
    if fishing.fishing == "continuous":
        refuse_idle("projection.harvest_limit", given.harvest_limit, "fishing is continuous")
        reason = "the highest F of any one fleet on any fish"
        cap = {"f_limit": choices.pick("projection.f_limit", given.f_limit, 4.0, reason)}
    else:
        refuse_idle("projection.f_limit", given.f_limit, "fishing is in pulses")
        has_own = fishing.gears[0].limit is not None
        reason = "each fleet's own u_max" if has_own else "the most that is taken of any age"
        usual = None if has_own else 0.9
        limit = choices.pick("projection.harvest_limit", given.harvest_limit, usual, reason)
        if limit is None:
            return future
        future = future.with_gears([replace(gear, limit=None) for gear in future.gears])
        cap = {"harvest_limit": limit}
    steps = (replace(s, **cap) if isinstance(s, Mortality) else s for s in future.steps)  # type: ignore[arg-type]
    return replace(future, steps=tuple(steps))
