"""A description with other rows: under trials, or with the TAC shared in another way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from operating_models.population.description import Fleet, Gear, Mortality, Observe, Population
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, require_known
from operating_models.support.parts import for_years
from operating_models.trials import Schedule, Trial


def under_trials(population: Population, trials: Sequence[Trial]) -> Population:
    """The changes to the stock and its fleets. Those to noise and indices are made as they run."""
    if not trials:
        return population
    last = max(max(trial.from_year or 0, (trial.to_year or 0) + 1) for trial in trials)
    rows = max(last + 1 - population.first_year, population.years)
    schedule = Schedule([trials], population.first_year + np.arange(rows))
    # An illegal fleet that a trial adds copies the main one as it was, before any depredation.
    changes: tuple[tuple[str, Callable[[Population, Floats], Population]], ...] = (
        ("illegal_catch", _with_illegal_catch),
        ("depredation", _with_depredation),
        ("tag_release_multiplier", _with_releases),
        ("tag_loss", partial(_with_tags, "loss")),
        ("tag_reporting_rate", partial(_with_tags, "reporting")),
        ("selectivity_shift", _with_shift),
        ("natural_mortality", _with_mortality),
    )
    for setting, change in changes:
        if setting in schedule:
            population = change(population, schedule.values(setting, np.nan).ravel())
    return population


def replaced_by(setting: str, population: Population) -> Floats | None:
    """(draw, year) the description's own values of what a trial's `setting` replaces."""
    illegal = [fleet.name for fleet in population.fleets if not fleet.legal]
    curve, tags, sd = population.recruitment[0], population.tags, population.mean_length_sd
    if setting == "illegal_catch" and illegal:
        catches = [g.fixed_catch[:, -1:] for g in population.gears if g.fleet == illegal[-1]]
        return np.sum(np.broadcast_arrays(np.zeros((1, 1)), *catches), axis=0)
    return {
        "depredation": _main_fleet(population).depredation,
        "mean_length_sd": None if sd is None else np.array([[sd]]),
        "natural_mortality": oldest_mortality(population, population.years),
        "recruitment_sd": curve.sigma,
        "recruitment_autocorrelation": curve.autocorrelation,
        "tag_loss": tags.loss if tags else None,
        "tag_reporting_rate": tags.reporting if tags else None,
    }.get(setting)


def _main_fleet(population: Population) -> Fleet:
    def share(fleet: Fleet) -> float:
        return sum(g.tac_share[:, -1].mean() for g in population.gears if g.fleet == fleet.name)

    return max(population.fleets, key=share)


def _where_set(by_year: Floats, rows: Floats) -> Floats:
    return np.where(np.isnan(by_year), for_years(rows, len(by_year)), by_year)


def _with_illegal_catch(population: Population, catch: Floats) -> Population:
    """By the last illegal fleet, in its usual seasons, or else with the main fleet's gear."""
    illegal = [fleet.name for fleet in population.fleets if not fleet.legal]
    if not illegal:
        population = _with_illegal_fleet(population)
    name = (illegal or [population.fleets[-1].name])[-1]
    own = [gear for gear in population.gears if gear.fleet == name]
    usual = np.array([gear.fixed_catch[:, -1].mean() for gear in own])
    shares = iter(usual / usual.sum() if usual.any() else np.full(len(own), 1 / len(own)))
    return population.with_gears(
        [
            replace(gear, fixed_catch=_where_set(catch * next(shares), gear.fixed_catch))
            if gear in own
            else gear
            for gear in population.gears
        ]
    )


def _with_illegal_fleet(population: Population) -> Population:
    main = _main_fleet(population)
    name = "illegal " + " ".join(fleet.name for fleet in population.fleets)  # unlike any of them
    idle: dict[str, Any] = {"tac_share": 0, "fixed_catch": 0, "known_catch": np.nan, "rate": np.nan}
    steps = []
    for step in population.steps:
        if isinstance(step, Mortality):
            fishing = [g for g in step.gears if g.fleet == main.name and g.tac_share.any()]
            step = replace(
                step, gears=(*step.gears, *(replace(g, fleet=name, **idle) for g in fishing))
            )
        steps.append(step)
    fleets = (*population.fleets, replace(main, name=name, legal=False))
    return replace(population, fleets=fleets, steps=tuple(steps))


def _with_depredation(population: Population, factor: Floats) -> Population:
    fleets = (
        replace(fleet, depredation=_where_set(factor, fleet.depredation)) if fleet.legal else fleet
        for fleet in population.fleets
    )
    return replace(population, fleets=tuple(fleets))


def _with_releases(population: Population, multiplier: Floats) -> Population:
    if population.tags is None:
        return population
    releases = for_years(population.tags.releases, len(multiplier)) * np.nan_to_num(
        multiplier, nan=1
    )
    return replace(population, tags=replace(population.tags, releases=releases))


def _with_tags(name: str, population: Population, values: Floats) -> Population:
    if population.tags is None:
        return population
    rows: dict[str, Any] = {name: _where_set(values, getattr(population.tags, name))}
    return replace(population, tags=replace(population.tags, **rows))


def _with_shift(population: Population, years: Floats) -> Population:
    def shifted(part: Any) -> Any:
        if isinstance(part, Mortality):
            gears, measures = tuple(map(shifted, part.gears)), tuple(map(shifted, part.measures))
            return replace(part, gears=gears, measures=measures)
        if isinstance(part, Gear | Observe):
            return replace(part, selectivity=_shifted(part.selectivity, np.nan_to_num(years)))
        return part

    return replace(population, steps=tuple(map(shifted, population.steps)))


def _shifted(selectivity: Floats, years: Floats) -> Floats:
    """Moved to older ages by `years` (year,), interpolating between ages."""
    selectivity, last = for_years(selectivity, len(years)), selectivity.shape[-1] - 1
    source = np.clip(np.arange(last + 1) - years[None, :, None, None], 0, last)
    lower = source.astype(np.int64)
    below = np.take_along_axis(selectivity, lower, axis=-1)
    above = np.take_along_axis(selectivity, np.minimum(lower + 1, last), axis=-1)
    return below + (source - lower) * (above - below)


def oldest_mortality(population: Population, years: int) -> Floats:
    """(draw, year) M of the oldest fish, averaged over the groups and the year."""
    return sum(
        for_years(step.natural_mortality, years)[..., -1].mean(axis=2) * step.duration
        for step in population.mortalities
    )  # type: ignore[return-value]


def _with_mortality(population: Population, mortality: Floats) -> Population:
    """M keeps its pattern by age, group and season."""
    usual = oldest_mortality(population, len(mortality))
    scale = np.nan_to_num(mortality / usual, nan=1)[..., None, None]
    steps = (
        replace(step, natural_mortality=for_years(step.natural_mortality, len(mortality)) * scale)
        if isinstance(step, Mortality)
        else step
        for step in population.steps
    )
    return replace(population, steps=tuple(steps))


def with_split(
    population: Population, fleets: Mapping[str, float] | None, seasons: Sequence[float] | None
) -> Population:
    """The TAC shared anew among the legal `fleets`, and each one's among the `seasons`.

    A season is a step in which there is fishing. What is not given keeps its last year's shares.
    """
    fishing = [step for step in population.mortalities if step.gears]
    legal = [fleet.name for fleet in population.fleets if fleet.legal]
    for name in fleets or ():
        require_known(name, legal, "legal fleet")
    if seasons is not None and len(seasons) != len(fishing):
        raise InputError(
            f"seasons: give a share for each season with fishing, of which there are {len(fishing)}"
        )
    season_of = {gear: n for n, step in enumerate(fishing) for gear in step.gears}
    shares: dict[Gear, float] = {}
    for name in legal:
        own = [gear for gear in population.gears if gear.fleet == name]
        usual = np.array([gear.tac_share[:, -1].mean() for gear in own])
        total = usual.sum() if fleets is None else fleets.get(name, 0.0)
        within = usual if usual.any() else np.ones(len(own))
        if seasons is not None:
            within = np.array([seasons[season_of[gear]] for gear in own])
        if total and not all(np.isnan(gear.rate[:, -1]).all() for gear in own):
            raise InputError(f"{name} fishes at a fixed rate, so it cannot take a share of the TAC")
        if total and not (within.any() and (seasons is None or np.isclose(within.sum(), 1))):
            raise InputError(f"{name} does not fish in every season that it is given a share of")
        shares |= dict(zip(own, total * within / (within.sum() or 1), strict=True))
    return population.with_gears(
        [replace(g, tac_share=shares.get(g, 0.0)) for g in population.gears]
    )
