"""Stock Synthesis's seasons as the steps of our year, and what each fleet takes in them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from operating_models.importing.ss3.layout import BYCATCH, FISH, FleetRow, Layout
from operating_models.importing.ss3.vectors import Vectors
from operating_models.population.description import (
    Age,
    Flow,
    Gear,
    Moment,
    Mortality,
    Move,
    Observe,
    Recruit,
    Spawn,
    Step,
    factors_of,
)
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

# No cap may act in a replay.
CONTINUOUS = {"fishing": "continuous", "f_limit": 20.0}
POPE = {"pulse_at": 0.5, "cap": "hard", "harvest_limit": 1 - 1e-9}


def moment(layout: Layout, season: int, years_in: float) -> Moment:
    share = min(max(years_in / layout.durations[season - 1], 0.0), 1.0)
    form = "compound" if layout.is_pope and share else "instant"
    return Moment(natural=share, legal=share, illegal=share, form=form)  # type: ignore[arg-type]


def steps_of(
    vectors: Vectors,
    years: Sequence[int],
    output: Floats,
    shares: Floats,
    observations: Sequence[tuple[int, Observe]] = (),
    count_recruits: bool = False,
) -> Iterator[Step]:
    """`output` is (year, group, age), and recruits' `shares` are (year, season, group, age).

    `observations` are paired with their seasons. Season 0 is the time of spawning.
    """
    layout = vectors.layout
    for season in layout.seasons:
        mortality = Mortality(
            natural_mortality=vectors.natural_mortality(season, years),
            duration=float(layout.durations[season - 1]),
            gears=tuple(_gear(vectors, fleet, season, years) for fleet in layout.fishing),
            measures=tuple(observe for own, observe in observations if own == season),
            **(POPE if layout.is_pope else CONTINUOUS),  # type: ignore[arg-type]
        )
        entering = [Recruit(shares=shares[:, season - 1])] if shares[:, season - 1].any() else []
        spawning: list[Spawn | Observe] = []
        if season == layout.spawn_season:
            spawning = [Spawn(output=output), *(each for own, each in observations if not own)]
        if spawning and layout.spawn_time:
            when = moment(layout, season, layout.spawn_time)
            within = (replace(each, when=when) for each in spawning)
            mortality = replace(mortality, measures=(*mortality.measures, *within))
            newborn = shares[:, season - 1].any(axis=0) & (layout.ages == 0)
            if newborn.any() and count_recruits:  # an equilibrium takes no F off them
                survival = np.exp(-mortality.natural_mortality[0] * mortality.duration)
                yield from (mortality, Recruit(shares=shares[:, season - 1] * survival))
            else:
                yield from entering
                yield _killing_uncounted(mortality, newborn) if newborn.any() else mortality
        else:
            yield from (*entering, *spawning) if count_recruits else (*spawning, *entering)
            yield mortality
        if season == layout.seasons[-1]:
            yield Age()
        if flows := tuple(_flows(layout, season)):
            yield Move(flows=flows)


def _killing_uncounted(step: Mortality, newborn: np.ndarray) -> Mortality:
    """Fish that are born during the fishing die of it, but are in no catch and no measure."""

    def older(rows: Floats | None) -> Floats | None:
        return None if rows is None else rows * ~newborn

    gears = (
        replace(
            gear,
            retention=older(gear.retention),
            discard_mortality=np.where(
                newborn, factors_of(gear, "dead_numbers")[1], gear.discard_mortality
            ),
            mass=older(gear.mass),
            retained_mass=older(gear.retained_mass),
            dead_mass=older(gear.dead_mass),
        )
        for gear in step.gears
    )
    measures = (
        replace(each, output=older(each.output))
        if isinstance(each, Spawn)
        else replace(each, selectivity=older(each.selectivity))
        for each in step.measures
    )
    return replace(step, gears=tuple(gears), measures=tuple(measures))


def _flows(layout: Layout, season: int) -> Iterator[Flow]:
    if len({group.area for group in layout.groups}) == 1:
        return
    table = layout.report.table("MOVEMENT", "Seas")
    shares = table.by_class(len(layout.ages))
    keys = [tuple(key) for key in np.transpose([table.numbers_at(n) for n in range(4)]).tolist()]
    rows = dict(zip(keys, shares, strict=True))
    for source in layout.groups:
        own = {
            key[3]: share
            for key, share in rows.items()
            if key[:3] == (season, source.pattern, source.area)
        }
        if own and not np.allclose(total := sum(own.values()), 1, atol=1e-3):
            raise InputError(
                f"MOVEMENT: the shares from {source} do not sum to 1 in season {season}"
            )
        for target in layout.groups:
            if target.morph == source.morph and target != source and target.area in own:
                yield Flow(source=str(source), target=str(target), share=own[target.area] / total)


class Fates(NamedTuple):
    """Of the selected fish: the shares retained and dead, by number and by mass."""

    retained: Floats
    dead: Floats
    retained_mass: Floats
    dead_mass: Floats


def ratio(part: Floats, whole: Floats, *, otherwise: float = 1.0) -> Floats:
    return np.where(whole > 1e-290, part / np.maximum(whole, 1e-290), otherwise)


def in_area(layout: Layout, fleet: FleetRow) -> Floats:
    return np.array([[group.area == fleet.area] for group in layout.groups], dtype=float)


def lands_nothing(layout: Layout, fleet: FleetRow) -> bool:
    landed, dead = (
        sum(layout.catch(c, fleet, s).sum() for s in layout.seasons)
        for c in ("retain(B)", "dead(B)")
    )
    return fleet.kind == BYCATCH or landed < 1e-6 * dead


def _gear(vectors: Vectors, fleet: FleetRow, season: int, years: Sequence[int]) -> Gear:
    layout, fates = vectors.layout, fates_of(vectors, fleet, season, years)
    mass = vectors.at_age("bodywt", fleet, season, years) / FISH
    retained = np.clip(fates.retained, 0, 1) * (not lands_nothing(layout, fleet))
    has_discards = bool((retained < 1).any())
    return Gear(
        fleet=fleet.name,
        selectivity=vectors.at_age("Asel2", fleet, season, years) * in_area(layout, fleet),
        mass=mass,
        retention=retained,
        discard_mortality=np.clip(ratio(fates.dead - retained, 1 - retained), 0, 1),
        retained_mass=mass * ratio(fates.retained_mass, fates.retained) if has_discards else None,
        dead_mass=mass * ratio(fates.dead_mass, fates.dead) if has_discards else None,
        length=_landed_length(vectors, fleet, season, years) if vectors.has_lengths else 0.0,
    )


def fates_of(vectors: Vectors, fleet: FleetRow, season: int, years: Sequence[int]) -> Fates:
    shares = [np.ones((1, 1, 1))] * 4
    by_age = vectors.has("Aret", fleet, season)
    if vectors.retains_by_length(fleet):
        selected, kept, dead = (
            vectors.at_length(f, fleet, years) for f in ("Lsel", "Keep", "Dead")
        )
        if not np.array_equal(kept, selected):
            shares = [
                ratio(*(vectors.over_lengths(each * worth, season) for each in (part, selected)))
                for worth in (1.0, vectors.mass_at_length)
                for part in (kept, dead)
            ]
    elif not (by_age or vectors.has_lengths) and _discards(vectors.layout, fleet, season):
        pairs = (
            ("sel*ret_nums", "sel_nums"),
            ("dead_nums", "sel_nums"),
            ("sel*ret*wt", "sel*wt"),
            ("dead*wt", "sel*wt"),
        )
        shares = [ratio(*(vectors.one_year(f, fleet, season) for f in pair)) for pair in pairs]
    if by_age:
        kept, dying = (vectors.at_age(factor, fleet, season, years) for factor in ("Aret", "Amort"))
        shares = [s * f for s, f in zip(shares, [kept, kept + (1 - kept) * dying] * 2, strict=True)]
    return Fates(*shares)


def landed_at_length(vectors: Vectors, fleet: FleetRow, years: Sequence[int]) -> Floats:
    return vectors.at_length("Keep" if vectors.retains_by_length(fleet) else "Lsel", fleet, years)


def _landed_length(vectors: Vectors, fleet: FleetRow, season: int, years: Sequence[int]) -> Floats:
    landed = landed_at_length(vectors, fleet, years)
    total, count = (vectors.over_lengths(landed * each, season) for each in (vectors.lengths, 1))
    return ratio(total, count, otherwise=0.0)


def _discards(layout: Layout, fleet: FleetRow, season: int) -> bool:
    if fleet not in layout.fishing:
        return False
    selected, retained = (layout.catch(c, fleet, season) for c in ("sel(N)", "retain(N)"))
    return not np.allclose(selected, retained, rtol=1e-5, atol=0)
