"""The description of a stock of one group and one season, as the age-structured fit gives."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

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
from operating_models.population.dynamics import Cycle, shares_before
from operating_models.support.arrays import Floats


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
    before_spawning: Floats | None = None,
) -> tuple[Step, ...]:
    """The steps of a year.

    `natural_mortality` and `spawning_mass` are (draw, year, group, age), as `by_draw` gives them.
    `before_spawning` is (2, age): the shares of M and of the fishing, where the cycle does not say.
    """
    recruit = Recruit(shares=np.eye(1, spawning_mass.shape[-1]))
    if before_spawning is None:
        after = np.array([[cycle.mortality_before_fishing], [1]])
        before_spawning = after * cycle.spawn_after_fishing
    spawns = [
        Spawn(
            output=spawning_mass * np.equal(before_spawning.T, [m, f]).all(axis=1),
            when=Moment(natural=m, legal=f, illegal=f),
        )
        for m, f in np.unique(before_spawning.T, axis=0).tolist()
    ]
    is_within = bool(before_spawning.any())
    fishing: dict[str, Any] = {
        "pulse_at": cycle.mortality_before_fishing,
        "cap": "smooth" if cycle.smooth_limit else "hard",
        "harvest_limit": cycle.harvest_limit,
    }
    mortality = Mortality(
        natural_mortality=natural_mortality,
        gears=tuple(gears),
        measures=(*observations, *spawns * is_within),
        **({"fishing": "continuous"} if cycle.continuous else fishing),
    )
    if is_within:
        return recruit, mortality, Age()
    if cycle.recruitment_lag:
        return recruit, *spawns, mortality, Age()
    return *spawns, recruit, mortality, Age()


def observed(
    index: str, timing: str | float, cycle: Cycle, selectivity: Floats, worth: Floats | float
) -> Iterator[Observe]:
    """The measures behind an index that a stock file times by name, or by its month."""
    pulse = cycle.mortality_before_fishing
    if not isinstance(timing, str):
        natural, caught = shares_before(timing, cycle)
        moments = [Moment(natural=natural, legal=caught, illegal=caught)]
    elif cycle.continuous:
        moments = [Moment(form="mean")]
    else:
        moments = {
            "before_catch": [Moment(natural=pulse)],
            "after_illegal": [Moment(natural=pulse, illegal=1)],
            "mid_year": [Moment(natural=pulse, legal=0.5, illegal=0.5)]
            if pulse
            else [Moment(), Moment(natural=1, legal=1, illegal=1)],
        }[timing]
    for when in moments:
        yield Observe(index=index, selectivity=selectivity, worth=worth / len(moments), when=when)
