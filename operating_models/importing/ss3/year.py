"""Stock Synthesis's seasons, as the steps of our year."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from operating_models.importing.ss3.gears import gear_of
from operating_models.importing.ss3.layout import Layout
from operating_models.importing.ss3.vectors import Vectors
from operating_models.population.description import (
    Age,
    Flow,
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
            gears=tuple(gear_of(vectors, fleet, season, years) for fleet in layout.fishing),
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
