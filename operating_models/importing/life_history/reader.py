"""From a life history, and catches or a course of F, to a description of the stock's past."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from operating_models.importing.assessment import Assessment, Default, Survey
from operating_models.importing.indices import STAND_IN
from operating_models.importing.life_history import simulated_past
from operating_models.importing.life_history.biology import F_LIMIT, Biology, scaled
from operating_models.importing.life_history.settings import (
    MAX_YEARS,
    LifeHistory,
    LifeHistorySettings,
)
from operating_models.importing.series import read_series, read_survey
from operating_models.importing.settings import Choices
from operating_models.population.description import Population
from operating_models.population.reference_points import Equilibria
from operating_models.population.tracing import Tracer
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError
from operating_models.support.settings_file import Span

STEADY_YEARS, SIMULATED_DRAWS = 10, 1000
ASSUMED = "This stock is assumed, not estimated: its "


def read(
    settings: LifeHistorySettings, folder: Path, choices: Choices, fbar_ages: Span | None = None
) -> Assessment:
    given = settings.life_history
    sigma = settings.recruitment.sigma
    has_both = "recruitment_sd" in given.model_fields_set and sigma is not None
    if has_both and given.recruitment_sd != (sigma, sigma):
        raise InputError("give recruitment.sigma or life_history.recruitment_sd, not both")
    biology = Biology(given, folder, settings.decimal, choices)
    values = _drawn(given, biology.idle, choices)
    if given.past:
        return _with_simulated_past(settings, biology, values, fbar_ages, choices)
    years, catches = _catches(settings, folder)
    names = [name for name in settings.indices if name != STAND_IN]
    described = partial(
        biology.one_recruit, first_year=int(years[0]), catches=catches, indices=names
    )
    scale = _by_stock_reduction if given.catch else _in_steady_state
    possible = scale(described(values), values["depletion"])[1]
    if possible.mean() < 0.5:
        raise InputError(
            f"life_history: only {possible.sum()} of {len(possible)} draws can reach their "
            f"depletion with these catches and an F below {F_LIMIT:g}. Check depletion, and "
            "whether fish are selected long after they mature."
        )
    kept = {name: each[possible] for name, each in values.items()}
    population = scale(described(kept), kept["depletion"])[0]
    past = (
        "The stock was unfished before the first catch, and past recruits follow the curve."
        if given.catch
        else f"The past is taken as {STEADY_YEARS} steady years at recent_catch."
    )
    count = f"{(~possible).sum()} of {len(possible)}"
    dropped = f"{count} draws are left out, as the catches cannot bring them to their depletion."
    return _assumed(
        population,
        kept,
        last_year=int(years[-1]),
        landings=catches[None],
        surveys={
            name: replace(
                read_survey(folder, name, settings.indices[name], settings.decimal),
                sd=_index_sd(kept),
                needs_fishing=True,
            )
            for name in names
        },
        unseen=len(biology.ages),
        assumed=() if given.catch else ("catch",),
        warnings=[
            f"{ASSUMED}depletion and productivity are drawn from the ranges that were given, and "
            f"no data were fitted. {past}",
            *([dropped] if not possible.all() else []),
        ],
    )


def _index_sd(values: Mapping[str, Floats]) -> Default:
    return Default(values["index_sd"], "life_history.index_sd")


def _assumed(population: Population, values: Mapping[str, Floats], **rest: Any) -> Assessment:
    return Assessment(
        source="Life history, assumed",
        population=population,
        k_sp=np.resize(population.recruitment[0].unfished, len(values["steepness"])),
        sigma=Default(values["recruitment_sd"], "life_history.recruitment_sd"),
        autocorrelation=Default(0.0, "assumed"),
        index_sd=_index_sd(values),
        by_draw=values,
        **rest,
    )


def _with_simulated_past(
    settings: LifeHistorySettings,
    biology: Biology,
    values: Mapping[str, Floats],
    fbar_ages: Span | None,
    choices: Choices,
) -> Assessment:
    """The stock's own records are the medians over the draws. No rule sees those."""
    given, name = settings.life_history, "survey" if biology.has_survey else "cpue"
    assert given.past
    if settings.main_index not in (None, name) or any(
        key != name or own.file or own.later for key, own in settings.indices.items()
    ):
        raise InputError(f"a simulated past has one index, named {name}, and no real values")
    if settings.later_catch:
        raise InputError("later_catch: a simulated past has no real catches to go on from")
    years, draws = np.arange(min(given.past.f), max(given.past.f) + 1), len(values["steepness"])
    stated = settings.recruitment.sigma
    sigma = values["recruitment_sd"] if stated is None else np.resize(stated, draws)
    unit = biology.one_recruit(values, int(years[0]), np.full(1, np.nan), [name])
    population = simulated_past.simulated(
        unit, given.past, fbar_ages, sigma, settings.recruitment, given.seed
    )
    trace = Tracer(population, draws).run(len(years))
    abundance, first = np.median(trace.abundance[name], axis=0), given.past.index_from or years[0]
    if not abundance[-1] > 1e-12 * abundance[0]:
        raise InputError("life_history.past.f: this course of F leaves no fish")
    index = zip(years.tolist(), (abundance / abundance[-1]).tolist(), strict=True)
    survey = Survey(
        {year: value for year, value in index if year >= first},
        sd=_index_sd(values),
        catchability=np.full(draws, 1 / abundance[-1]),
        needs_fishing=not biology.has_survey,
    )
    lc = simulated_past.length_at_first_capture(population, draws, given.past, choices)
    return _assumed(
        population,
        values if lc is None else {**values, "lc": np.full(draws, lc)},
        last_year=int(years[-1]),
        landings=np.median(trace.totals["catch"], axis=0)[None],
        surveys={name: survey},
        assumed=("catch", "cpue"),
        simulated_from=int(first),
        notes=[] if lc is None else [f"The length at first capture, lc, is {lc:g}."],
        warnings=[
            f"{ASSUMED}past is simulated from a course of F, and no data were fitted. Each "
            "replicate has its own recruits, catches and index, and figures show their medians."
        ],
    )


def _catches(settings: LifeHistorySettings, folder: Path) -> tuple[Integers, Floats]:
    given = settings.life_history
    if given.catch is None:
        years = np.arange(STEADY_YEARS) + (given.last_year or 0) - STEADY_YEARS + 1
        return years, np.full(STEADY_YEARS, given.recent_catch)
    series = read_series(folder, given.catch, ["catch"], settings.decimal)
    if given.last_year not in (None, max(series)):
        raise InputError(f"life_history.last_year: the catches end in {max(series)}")
    years = np.arange(min(series), max(series) + 1)
    if lacking := [year for year in years if year not in series]:
        raise InputError(f"{given.catch}: no row for {lacking[0]}. Write 0 if nothing was caught.")
    if not any(list(series.values())[:-1]) or len(years) > MAX_YEARS:
        raise InputError(
            f"{given.catch}: it needs a catch before its last year, and at most {MAX_YEARS} years"
        )
    return years, np.array(list(series.values()))


def _drawn(given: LifeHistory, idle: Collection[str], choices: Choices) -> dict[str, Floats]:
    """Uniform and independent, in a Latin hypercube, which covers each range evenly."""
    ranges = {name: ends for name, ends in given.ranges.items() if name not in idle}
    for name, (value, _) in ranges.items():
        if name not in given.model_fields_set:
            choices.pick(f"life_history.{name}", None, value, "assumed")
    varies = any(low < high for low, high in ranges.values())
    if not (varies or given.past) and (given.draws or 1) > 1:
        raise InputError("life_history.draws: this would have no effect, as nothing is a range")
    usual = (200 if varies else 1), "from the ranges"
    if given.past:
        usual = SIMULATED_DRAWS, "each with a past of its own"
    count = choices.pick("life_history.draws", given.draws, *usual)
    random = np.random.default_rng(given.seed)
    return {
        name: low + (high - low) * (random.permutation(count) + 0.5) / count
        for name, (low, high) in ranges.items()
    }


def _solved(excess: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Each draw's root, or `high` where it has none. `excess` takes a value for every draw."""

    def of_some(tried: Floats, which: Floats) -> Floats:
        every = high.copy()
        every[which.astype(int)] = tried
        return excess(every)[which.astype(int)]

    root = find_root(of_some, (low, high), args=(np.arange(len(low)),), tolerances={"xrtol": 1e-13})
    return np.where(root.success, root.x, high)


def _by_stock_reduction(unit: Population, depletion: Floats) -> tuple[Population, np.ndarray]:
    """The size at which the catches leave each draw at its depletion, and whether there is one."""
    catches, per_recruit = unit.gears[0].known_catch[0], unit.recruitment[0].unfished[:, 0]

    def outcome(log_r0: Floats) -> tuple[Floats, Floats]:
        totals = Tracer(scaled(unit, np.exp(log_r0)), len(depletion)).run(len(catches)).totals
        reached = totals["spawning_biomass"][:, -1] / np.exp(log_r0) / per_recruit
        return reached - depletion, totals["catch"]

    low, high = (
        np.resize(np.log(k / per_recruit), len(depletion))
        for k in (catches.max() / 100, catches.sum() * 1e4)
    )
    log_r0 = _solved(lambda x: outcome(x)[0], low, high)
    excess, taken = outcome(log_r0)
    possible = (np.abs(excess) < 1e-6) & np.isclose(taken, catches, rtol=1e-6).all(axis=1)
    return scaled(unit, np.exp(log_r0)), possible


def _in_steady_state(unit: Population, depletion: Floats) -> tuple[Population, np.ndarray]:
    """The equilibrium at each draw's depletion, scaled to yield the catch, if there is one."""
    draws, per_recruit = np.arange(len(depletion)), unit.recruitment[0].unfished[:, 0]
    equilibria, ones = Equilibria(unit, draws), np.ones(len(depletion))

    def excess(f: Floats) -> Floats:
        return equilibria.at(f).spawning_biomass / per_recruit - depletion

    f = _solved(excess, ones * 1e-9, ones * F_LIMIT * 0.99)
    fished, removals = simulated_past.in_equilibrium(unit, f)
    r0 = unit.gears[0].known_catch[0, 0] / np.maximum(removals, 1e-100)
    return scaled(fished, r0), np.abs(excess(f)) < 1e-6
