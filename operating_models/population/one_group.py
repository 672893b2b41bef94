"""The description of a stock of one group, fished in one pulse, as the age-structured fit gives."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from operating_models.inputs.arrays import Floats
from operating_models.population.description import (
    Age,
    Gear,
    Moment,
    Mortality,
    Observe,
    Recruit,
    Spawn,
    Step,
)
from operating_models.population.dynamics import Cycle


def by_draw(values: Any) -> Floats:
    """A parameter that is the same in every year, from (draw,) or (draw, age)."""
    array = np.asarray(values, dtype=float)
    return array[:, None] if array.ndim == 1 else array[:, None, None]


def one_year(
    cycle: Cycle,
    natural_mortality: Floats,
    spawning_mass: Floats,
    gears: Sequence[Gear],
    observations: Sequence[Observe],
) -> tuple[Step, ...]:
    """The steps of a year. `natural_mortality` is (draw,), and `spawning_mass` (draw, age)."""
    recruit = Recruit(shares=np.eye(1, spawning_mass.shape[1]))
    after_fishing = Moment(natural=cycle.mortality_before_fishing, legal=1, illegal=1)
    spawn = Spawn(
        output=by_draw(spawning_mass), when=after_fishing if cycle.spawn_after_fishing else Moment()
    )
    mortality = Mortality(
        natural_mortality=by_draw(natural_mortality[:, None]),
        gears=tuple(gears),
        pulse_at=cycle.mortality_before_fishing,
        cap="smooth" if cycle.smooth_limit else "hard",
        harvest_limit=cycle.harvest_limit,
        measures=(*observations, *[spawn] * cycle.spawn_after_fishing),
    )
    if cycle.spawn_after_fishing:
        return recruit, mortality, Age()
    return (
        (recruit, spawn, mortality, Age())
        if cycle.recruitment_lag
        else (spawn, recruit, mortality, Age())
    )


def observed(
    index: str, timing: str, cycle: Cycle, selectivity: Floats, mass: Floats
) -> Iterator[Observe]:
    """The measures behind an index that a stock file times by name."""
    pulse = cycle.mortality_before_fishing
    moments = {
        "before_catch": [Moment(natural=pulse)],
        "after_illegal": [Moment(natural=pulse, illegal=1)],
        "mid_year": [Moment(natural=pulse, legal=0.5, illegal=0.5)]
        if pulse
        else [Moment(), Moment(natural=1, legal=1, illegal=1)],
    }[timing]
    for when in moments:
        yield Observe(index=index, selectivity=selectivity, worth=mass / len(moments), when=when)
