"""Whether a description makes sense, beyond the shapes and ranges of its arrays."""

from collections import Counter

import numpy as np

from operating_models.population.description import (
    Age,
    FittedPast,
    Mortality,
    Move,
    Observe,
    Population,
    Recruit,
    Spawn,
    Step,
)
from operating_models.support.errors import InputError, require_known
from operating_models.support.parts import for_years, require_within

MAX_CELLS = 20_000  # groups times ages


def require_sound(population: Population, draws: int, may_be_nan: bool = False) -> None:
    groups, ages = population.shape
    if not groups or ages < 2 or groups * ages > MAX_CELLS:
        raise InputError(
            f"it needs a group and two ages, and groups × ages of at most {MAX_CELLS:,}"
        )
    tags = population.tags
    sizes = {"draw": draws, "group": groups, "age": ages}
    population.require_sound_arrays(
        sizes | {"release": len(tags.release_years) if tags else 1}, may_be_nan
    )
    require_within("mean_length_sd", population.mean_length_sd or 0, 0, 3, False)
    if tags and tags.at_large.shape[1] != len(tags.release_years):
        raise InputError("tags: at_large needs a row for each of release_years")
    if population.areas and len(population.areas) != groups:
        raise InputError("areas: give the area of each group")
    _require_known_names(population)
    _require_a_life_cycle(population)
    years = population.years
    for step in population.steps:
        _require_sound_step(population, step, years)
    legal = [gear for gear in population.gears if population.fleet(gear.fleet).legal]
    shares = sum(for_years(gear.tac_share, years) for gear in legal)
    illegal = [gear for gear in population.gears if gear not in legal]
    if not np.allclose(shares, 1) or any(gear.tac_share.any() for gear in illegal):
        raise InputError("tac_share must sum to 1 over the legal fleets, in every year")
    if population.mean_length_sd is not None and not any(g.length.any() for g in population.gears):
        raise InputError("mean_length_sd needs the gears' length")


def require_sound_past(past: FittedPast, future: Population, draws: int) -> None:
    population, years = past.population, future.first_year - past.population.first_year
    require_sound(population, draws)
    if population.shape != future.shape or population.places != future.places or years < 1:
        raise InputError("it must have the future's groups, ages and gears, in the years before it")
    stocks = len(future.recruitment)
    if past.strengths.shape not in ((1, years, stocks), (draws, years, stocks)):
        raise InputError("strengths must be by draw, fitted year and stock")
    require_within("strengths", past.strengths, 0, np.inf, False)
    if past.restarts is not None and past.restarts.shape != (years, *population.shape):
        raise InputError("restarts must be by fitted year, group and age")


def _require_known_names(population: Population) -> None:
    fleets, indices = [f.name for f in population.fleets], [i.name for i in population.indices]
    for kind, names in {
        "group": population.groups,
        "fleet": fleets,
        "index": indices,
        "stock": population.stock_names,
    }.items():
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"there are two {kind} entries named '{name}'")
    for name in [gear.fleet for gear in population.gears] + [
        i.fleet for i in population.indices if i.fleet
    ]:
        require_known(name, fleets, "fleet")
    observed = [step.index for step in population.in_order() if isinstance(step, Observe)]
    if unmatched := set(observed) ^ set(indices):
        raise InputError(
            f"index '{unmatched.pop()}' needs both an Index and a step that observes it"
        )
    if len({index.variable for index in population.indices}) < len(indices):
        raise InputError("two indices are main ones, or their names differ only in punctuation")
    units = {index.name: index.unit for index in population.indices}
    for step in population.in_order():
        if isinstance(step, Observe) and (units[step.index] == "mass") == (
            step.worth.shape[-1] == 1
        ):
            raise InputError(f"index '{step.index}': give `worth` by age only if its unit is mass")


def _require_a_life_cycle(population: Population) -> None:
    steps = list(population.in_order())
    if sum(isinstance(step, Age) for step in steps) != 1:
        raise InputError("a year needs exactly one step in which fish age")
    if not np.isclose(sum(step.duration for step in population.mortalities), 1, atol=1e-4):
        raise InputError("the durations of the steps of mortality must sum to a year")
    if any(s.stock >= len(population.recruitment) for s in steps if isinstance(s, Spawn | Recruit)):
        raise InputError("a step names a stock that has no recruitment")
    for stock, curve in enumerate(population.recruitment):
        spawns, recruits = (
            [step for step in steps if isinstance(step, kind) and step.stock == stock]
            for kind in (Spawn, Recruit)
        )
        if not (spawns and recruits):
            raise InputError("each stock must spawn and recruit")
        if population.recruits_before_spawning(stock):
            _require_barren_recruits(population, stock)
        if not stock and curve.correlation.any():
            raise InputError("correlation is with the first stock, so that one has none")
        if curve.lag > curve.past_output.shape[1]:
            raise InputError(f"lag is {curve.lag}, so past_output needs as many years")
        if curve.curve not in ("ricker_power", "survival") and (curve.shape != 1).any():
            raise InputError(f"shape does not go with the curve {curve.curve}")
        if curve.curve == "survival" and curve.unfished[:, -1].min() <= curve.r0[:, -1].min():
            raise InputError(
                "the survival curve counts output in young, so unfished must exceed r0"
            )
        if "beverton_holt" in curve.curve:
            require_within("steepness", curve.steepness, 0.2, 1, True)


def _require_barren_recruits(population: Population, stock: int) -> None:
    joined = np.zeros(population.shape, dtype=bool)
    for step in population.in_order():
        if isinstance(step, Recruit) and step.stock == stock:
            joined |= step.shares.any(axis=(0, 1))
        elif isinstance(step, Age):
            joined = np.roll(joined, 1, axis=1)
        elif isinstance(step, Spawn) and step.stock == stock and (step.output * joined).any():
            raise InputError("without a lag, recruits cannot be among their own parents")


def _require_sound_step(population: Population, step: Step, years: int) -> None:
    if not isinstance(step, Step):
        raise InputError(f"{type(step).__name__} is not a step")
    if isinstance(step, Spawn | Observe):
        when = step.when
        if when.natural or when.legal or when.illegal or when.form != "instant":
            raise InputError("`when` goes only with a measure inside a step of mortality")
    elif isinstance(step, Mortality):
        idle = ("f_limit",) if step.fishing == "pulse" else ("pulse_at", "cap", "harvest_limit")
        for name in (each for each in idle if getattr(step, each) != getattr(Mortality, each)):
            raise InputError(f"{name} does not go with {step.fishing} fishing")
        for limit in (gear.limit for gear in step.gears if gear.limit is not None):
            if step.fishing == "pulse" and (step.cap == "smooth" or limit.max() > 1):
                raise InputError("a gear's own limit on a pulse needs a hard cap, and is at most 1")
        for when in (measure.when for measure in step.measures):
            if when.form == "compound" and when.legal != when.illegal:
                raise InputError("a compound moment cannot tell legal catch from illegal")
    elif isinstance(step, Move):
        leaving: dict[str, np.ndarray] = {}
        for flow in step.flows:
            require_known(flow.source, population.groups, "group")
            require_known(flow.target, population.groups, "group")
            leaving[flow.source] = leaving.get(flow.source, 0) + for_years(flow.share, years)
        for group, share in leaving.items():
            if share.max() > 1 + 1e-9:
                raise InputError(f"more than all the fish of '{group}' would move")
