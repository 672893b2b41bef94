"""An operating model from life history alone. Nothing in it is estimated."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from scipy.optimize.elementwise import find_root

from operating_models.importing.assessment import Assessment, Default, plain_index
from operating_models.importing.indices import STAND_IN
from operating_models.importing.series import IndexFile, read_series, read_survey
from operating_models.importing.settings import MAX_DRAWS, Choices, ImportSettings
from operating_models.population.biology import mass_at_length, maturity_ogive, von_bertalanffy
from operating_models.population.description import (
    Age,
    Fleet,
    Gear,
    Moment,
    Mortality,
    Observe,
    Population,
    Recruit,
    Recruitment,
    Spawn,
)
from operating_models.population.per_recruit import SteadyYear, unfished_per_recruit
from operating_models.population.reference_points import Equilibria
from operating_models.population.tracing import Tracer
from operating_models.stock.management import Year
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError
from operating_models.support.settings_file import Positive, Settings

STEADY_YEARS = 10
F_LIMIT = 4.0
MAX_YEARS = 300


def _as_ends(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else (given, given)


def _within(low: float, high: float) -> Any:
    """One value, or [lowest, highest]."""

    def ends_within(ends: tuple[float, float]) -> tuple[float, float]:
        if not low <= ends[0] <= ends[1] <= high:
            raise ValueError(f"give a value or [lowest, highest], from {low:g} to {high:g}")
        return ends

    return Annotated[tuple[float, float], BeforeValidator(_as_ends), AfterValidator(ends_within)]


class LifeHistory(Settings):
    """Nothing is fitted. Where a figure is `[lowest, highest]`, its draws are uniform and
    independent, in a Latin hypercube. Give either `catch`, or `recent_catch` with `last_year`."""

    last_year: Year | None = None
    """The last year of the history. It is required with `recent_catch`. By default, the last year
    of `catch`."""
    catch: str | None = None
    """A file of `year` and `catch`, from the start of fishing, with up to 300 years. Each draw
    starts unfished, and has the size at which these catches leave it at its depletion."""
    recent_catch: Positive | None = None
    """A yearly catch in tonnes, in place of that file. Each draw is in equilibrium at its
    depletion, and has the size that yields this catch."""
    max_age: Annotated[int, Field(ge=2, le=300)] | None = None
    """The plus group. By default, the age that 1% of unfished recruits reach under the lowest
    `natural_mortality`."""
    draws: Annotated[int, Field(ge=1, le=MAX_DRAWS)] | None = None
    """The number of draws. By default, 200, or 1 if nothing is a range."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the draws."""

    linf: _within(0.1, 5000)  # type: ignore[valid-type]
    """L∞ of the von Bertalanffy curve, L = L∞ (1 − exp(−k (a − t0)))."""
    k: _within(0.001, 10)  # type: ignore[valid-type]
    """The yearly rate of growth of that curve."""
    t0: _within(-20, 5) = (0.0, 0.0)  # type: ignore[valid-type]
    """The age at which that curve has a length of 0."""
    mass_c: _within(1e-12, 1e-5)  # type: ignore[valid-type]
    """The factor of mass at length: tonnes = `mass_c` × length ^ `mass_d`."""
    mass_d: _within(1, 4) = (3.0, 3.0)  # type: ignore[valid-type]
    """The power of mass at length."""
    natural_mortality: _within(0.01, 3)  # type: ignore[valid-type]
    """The yearly rate M, the same at every age."""
    steepness: _within(0.21, 1)  # type: ignore[valid-type]
    """The steepness of the Beverton–Holt curve."""
    maturity_a50: _within(0.1, 200)  # type: ignore[valid-type]
    """The age at which half are mature, on a logistic curve."""
    maturity_ato95: _within(0.01, 100) = (1.0, 1.0)  # type: ignore[valid-type]
    """The further years until 95% are mature."""
    selectivity_a50: _within(0, 200)  # type: ignore[valid-type]
    """The age at which half are selected, on a logistic curve."""
    selectivity_ato95: _within(0.01, 100) = (1.0, 1.0)  # type: ignore[valid-type]
    """The further years until 95% are selected."""
    depletion: _within(0.01, 0.99)  # type: ignore[valid-type]
    """Spawning biomass at the start of the last year, over its unfished level."""
    index_sd: _within(0, 3)  # type: ignore[valid-type]
    """The log-scale error of an index."""
    recruitment_sd: _within(0, 3) = (0.6, 0.6)  # type: ignore[valid-type]
    """The log-scale spread of future recruitment. Give this or `recruitment.sigma`, not both."""

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if (self.catch is None) == (self.recent_catch is None):
            raise ValueError("give either catch, a file of every year's, or recent_catch, a number")
        if self.catch is None and self.last_year is None:
            raise ValueError("without a file of catches, give last_year")
        return self

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {name: value for name, value in self if isinstance(value, tuple)}


class LifeHistorySettings(ImportSettings):
    """These further settings sketch a stock that has no assessment."""

    life_history: LifeHistory
    """What is believed of the stock."""
    indices: dict[str, IndexFile] = {}  # type: ignore[assignment]
    """Real indices, by name. Each follows the fleet's exploitable biomass, with a catchability for
    each draw. Its trend is not fitted."""


def read(settings: LifeHistorySettings, folder: Path, choices: Choices) -> Assessment:
    given = settings.life_history
    sigma = settings.recruitment.sigma
    has_both = "recruitment_sd" in given.model_fields_set and sigma is not None
    if has_both and given.recruitment_sd != (sigma, sigma):
        raise InputError("give recruitment.sigma or life_history.recruitment_sd, not both")
    years, catches = _catches(settings, folder)
    values = _drawn(given, choices)
    oldest = min(int(np.ceil(-np.log(0.01) / given.natural_mortality[0])), 300)
    reason = "a plus group; 1% of unfished recruits reach it"
    ages = np.arange(
        choices.pick("life_history.max_age", given.max_age, max(oldest, 2), reason) + 1.0
    )
    if max(given.maturity_a50[1], given.selectivity_a50[1]) > ages[-1] or given.t0[1] >= ages[-1]:
        raise InputError(
            f"life_history: fish must grow, mature and be selected by age {ages[-1]:g}"
        )
    names = [name for name in settings.indices if name != STAND_IN]

    def described(draws: Mapping[str, Floats]) -> Population:
        return _one_recruit(draws, ages, int(years[0]), catches, names)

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
    index_sd = Default(kept["index_sd"], "life_history.index_sd")
    past = (
        "The stock was unfished before the first catch, and past recruits follow the curve."
        if given.catch
        else f"The past is taken as {STEADY_YEARS} steady years at recent_catch."
    )
    count = f"{(~possible).sum()} of {len(possible)}"
    dropped = f"{count} draws are left out, as the catches cannot bring them to their depletion."
    return Assessment(
        source="Life history, assumed",
        population=population,
        last_year=int(years[-1]),
        k_sp=np.resize(population.recruitment[0].unfished, possible.sum()),
        landings=catches[None],
        surveys={
            name: replace(
                read_survey(folder, name, settings.indices[name], settings.decimal),
                sd=index_sd,
                needs_fishing=True,
            )
            for name in names
        },
        sigma=Default(kept["recruitment_sd"], "life_history.recruitment_sd"),
        autocorrelation=Default(0.0, "assumed"),
        unseen=len(ages),
        index_sd=index_sd,
        assumed=() if given.catch else ("catch",),
        by_draw=kept,
        warnings=[
            "This stock is assumed, not estimated: its depletion and productivity are drawn from "
            f"the ranges that were given, and no data were fitted. {past}",
            *([dropped] if not possible.all() else []),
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


def _drawn(given: LifeHistory, choices: Choices) -> dict[str, Floats]:
    """Uniform and independent, in a Latin hypercube, which covers each range evenly."""
    for name, (value, _) in given.ranges.items():
        if name not in given.model_fields_set:
            choices.pick(f"life_history.{name}", None, value, "assumed")
    varies = any(low < high for low, high in given.ranges.values())
    if not varies and (given.draws or 1) > 1:
        raise InputError("life_history.draws: this would have no effect, as nothing is a range")
    count = choices.pick("life_history.draws", given.draws, 200 if varies else 1, "from the ranges")
    random = np.random.default_rng(given.seed)
    return {
        name: low + (high - low) * (random.permutation(count) + 0.5) / count
        for name, (low, high) in given.ranges.items()
    }


def _one_recruit(
    draws: Mapping[str, Floats], ages: Floats, first_year: int, catches: Floats, indices: list[str]
) -> Population:
    """The unfished stock, with an R0 of 1. Fish spawn as the year starts."""
    p = {name: values[:, None, None, None] for name, values in draws.items()}
    at_start, midway = (
        np.maximum(von_bertalanffy(ages + t, p["linf"], p["k"], p["t0"]), 0) for t in (0, 0.5)
    )
    maturity, selectivity = (
        maturity_ogive(ages, p[f"{name}_a50"], p[f"{name}_a50"] + p[f"{name}_ato95"])
        for name in ("maturity", "selectivity")
    )
    mass = mass_at_length(midway, p["mass_c"], p["mass_d"])
    gear = Gear(
        fleet="fishery",
        selectivity=selectivity,
        mass=mass,
        length=midway,
        known_catch=catches,
        tac_share=1,
    )
    observe = Observe(index="", selectivity=selectivity, worth=mass, when=Moment(form="mean"))
    population = Population(
        first_year=first_year,
        ages=ages,
        numbers=0,
        recruitment=(Recruitment(r0=1, unfished=1, steepness=draws["steepness"][:, None]),),
        fleets=(Fleet(name="fishery"),),
        steps=(
            Spawn(
                output=maturity * mass_at_length(at_start, p["mass_c"], p["mass_d"]) * (ages > 0)
            ),
            Recruit(shares=ages == 0),
            Mortality(
                natural_mortality=p["natural_mortality"],
                gears=(gear,),
                fishing="continuous",
                f_limit=F_LIMIT,
                measures=tuple(replace(observe, index=name) for name in indices),
            ),
            Age(),
        ),
        indices=tuple(plain_index(name, "mass", "fishery") for name in indices),
    )
    numbers, spawning = unfished_per_recruit(population, len(p["k"]), 0)
    curve = replace(population.recruitment[0], unfished=spawning[:, 0])
    return replace(population, numbers=numbers[:, 0], recruitment=(curve,))


def _scaled(population: Population, r0: Floats) -> Population:
    curve = population.recruitment[0]
    curve = replace(curve, r0=r0[:, None], unfished=curve.unfished * r0[:, None])
    return replace(population, numbers=population.numbers * r0[:, None, None], recruitment=(curve,))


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
        totals = Tracer(_scaled(unit, np.exp(log_r0)), len(depletion)).run(len(catches)).totals
        reached = totals["spawning_biomass"][:, -1] / np.exp(log_r0) / per_recruit
        return reached - depletion, totals["catch"]

    low, high = (
        np.resize(np.log(k / per_recruit), len(depletion))
        for k in (catches.max() / 100, catches.sum() * 1e4)
    )
    log_r0 = _solved(lambda x: outcome(x)[0], low, high)
    excess, taken = outcome(log_r0)
    possible = (np.abs(excess) < 1e-6) & np.isclose(taken, catches, rtol=1e-6).all(axis=1)
    return _scaled(unit, np.exp(log_r0)), possible


def _in_steady_state(unit: Population, depletion: Floats) -> tuple[Population, np.ndarray]:
    """The equilibrium at each draw's depletion, scaled to yield the catch, if there is one."""
    draws, per_recruit = np.arange(len(depletion)), unit.recruitment[0].unfished[:, 0]
    equilibria, ones = Equilibria(unit, draws), np.ones(len(depletion))

    def excess(f: Floats) -> Floats:
        return equilibria.at(f).spawning_biomass / per_recruit - depletion

    f = _solved(excess, ones * 1e-9, ones * F_LIMIT * 0.99)
    settled, each = equilibria.at(f), SteadyYear(unit, draws, 0).per_recruit(f[:, None])
    recruits = settled.spawning_biomass / each.spawning[:, 0, 0]
    fished = replace(unit, numbers=each.numbers[:, 0] * recruits[:, None, None])
    r0 = unit.gears[0].known_catch[0, 0] / np.maximum(settled.removals, 1e-100)
    return _scaled(fished, r0), np.abs(excess(f)) < 1e-6
