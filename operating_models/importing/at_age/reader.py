"""Tables of numbers and F at age as an assessment, with a stock-recruit curve through them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from operating_models.importing.assessment import (
    TOLERANCE,
    Assessment,
    Default,
    on_curve,
    parents_of,
    plain_index,
    spread_of,
)
from operating_models.importing.at_age.matrices import Matrices
from operating_models.importing.at_age.settings import AtAgeSettings, Curve
from operating_models.importing.at_age.surveys import selectivity_of, survey_of
from operating_models.importing.future import rows_to_come
from operating_models.importing.indices import STAND_IN
from operating_models.importing.series import read_series
from operating_models.importing.settings import Choices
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
    Step,
)
from operating_models.population.per_recruit import unfished_per_recruit
from operating_models.population.recruitment import with_steepness
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, spans

USUAL_YEARS = 3
MAX_TIMINGS = 1000
MIN_PAIRS = 5
STEEPNESS = {"beverton_holt": (0.21, 1.0), "ricker": (0.21, 20.0)}
STARTS = 12
MOST_R0 = 3  # times the largest year class


class FittedCurve(NamedTuple):
    curve: Recruitment
    shape: float  # steepness, or a hockey stick's breakpoint
    is_on_bound: bool
    sigma: float
    autocorrelation: float


def read(settings: AtAgeSettings, folder: Path, choices: Choices) -> Assessment:
    tables, given = Matrices(settings, folder, choices), settings.tables
    years = tables.years
    indices = {
        name: survey_of(name, own, tables, folder, settings.decimal, choices)
        for name, own in settings.indices.items()
        if name != STAND_IN
    }
    lag = choices.pick(
        "recruitment.lag", settings.recruitment.lag, int(tables.ages[0]), "the first age"
    )
    if not lag and tables.maturity[:, 0].any():
        raise InputError(
            "tables.maturity: recruits cannot spawn themselves, so the first age needs 0"
        )
    starts = np.vstack([tables.numbers, tables.next_numbers * tables.unit])
    starts[:, 0] = 0
    population = Population(
        first_year=int(years[0]),
        ages=tables.ages,
        numbers=starts[0],
        recruitment=(Recruitment(r0=1, unfished=1, steepness=1),),
        fleets=tuple(Fleet(name=name) for name in tables.fleets),
        steps=tuple(_steps(tables, lag, [observe for _, observe in indices.values()])),
        indices=tuple(
            plain_index(name, "mass" if observe.worth.size > 1 else "numbers")
            for name, (_, observe) in indices.items()
        ),
    )
    per_recruit = _unfished_per_recruit(population, tables, settings)
    fitted = _fitted_curve(tables, lag, per_recruit, settings, choices)
    parents = parents_of(tables.spawning, lag)
    recruitment_deviation = tables.numbers[:, 0] / on_curve(fitted.curve, parents)
    curve = replace(
        fitted.curve,
        lag=lag,
        past_output=[parents[0]] * max(lag, 1),
        multiplier=[*recruitment_deviation, 1],
    )
    theirs, real_catch = tables.spawning, {}
    if given.spawning_biomass:
        stated = read_series(
            folder, given.spawning_biomass, ["spawning_biomass", "ssb"], settings.decimal
        )
        theirs = np.array([stated.get(year, np.nan) for year in years])
        if np.isnan(theirs).all():
            raise InputError("tables.spawning_biomass: it has none of the tables' years")
    landed = (f.f * tables.exposed * f.landed * f.landed_mass for f in tables.fleets.values())
    landings = np.array([by_age.sum(axis=1) for by_age in landed])
    if given.catch:
        real_catch = _real_catch(
            read_series(folder, given.catch, ["catch"], settings.decimal), tables, landings
        )
        if lacking := set(years) - real_catch.keys():
            tables.notes.append(f"Rules see the catch that the tables imply for {spans(lacking)}.")
    reason = "that of the deviations from the curve"
    return Assessment(
        source="Tables of numbers and F at age",
        population=replace(population, recruitment=(curve,)),
        last_year=int(years[-1]),
        k_sp=curve.r0[0] * per_recruit,
        landings=landings,
        surveys={name: survey for name, (survey, _) in indices.items()},
        real_catch=real_catch,
        spawning=theirs[None, :, None],
        numbers=starts[:, None],
        recruits=tables.numbers[:, 0],
        rates=np.array([fleet.f.max(axis=1) for fleet in tables.fleets.values()]),
        suspects=list(_suspects(tables, theirs)),
        sigma=Default(min(round(fitted.sigma, 2), 3.0), reason),
        autocorrelation=Default(
            min(max(round(fitted.autocorrelation, 2), 0.0), 0.9), f"{reason}, from 0 to 0.9"
        ),
        usual_years=USUAL_YEARS,
        msy_counts_tac=True,
        tables={"stock_recruit": _for_the_report(tables, lag, fitted)},
        notes=[
            *tables.notes,
            "K is R0 times the unfished spawning biomass of a recruit in future.",
        ],
        warnings=list(_doubts(tables, fitted, per_recruit, settings.recruitment)),
    )


def _spawns(tables: Matrices) -> Iterator[Spawn]:
    """One for each timing, so that the deaths before spawning follow each year's own M and F."""
    output = tables.maturity * tables.stock_mass
    timings = np.stack([tables.m_before, tables.f_before], axis=-1)
    if len(distinct := np.unique(timings[output > 0], axis=0)) > MAX_TIMINGS:
        raise InputError(
            "tables.f_before_spawning and m_before_spawning: more than the limit of "
            f"{MAX_TIMINGS:,} different pairs of values"
        )
    for m, f in distinct.tolist():
        own = output * (timings == (m, f)).all(axis=-1)
        yield Spawn(output=own[:, None], when=Moment(natural=m, legal=f, illegal=f))


def _steps(tables: Matrices, lag: int, observations: Sequence[Observe]) -> Iterator[Step]:
    spawns = list(_spawns(tables))
    recruit = Recruit(shares=tables.ages == tables.ages[0])
    within: list[Spawn | Observe] = list(observations)
    if lag or any(spawn.when.natural or spawn.when.legal for spawn in spawns):
        within += spawns
    else:
        yield from spawns
    yield recruit
    gears = (
        Gear(
            fleet=name,
            selectivity=selectivity_of(fleet.f)[:, None],
            mass=fleet.mass[:, None],
            retention=fleet.landed[:, None],
            retained_mass=fleet.landed_mass[:, None],
            known_catch=(fleet.f * tables.exposed * fleet.mass).sum(axis=1),
            known_as="dead_mass",
        )
        for name, fleet in tables.fleets.items()
    )
    yield Mortality(
        natural_mortality=tables.m[:, None],
        gears=tuple(gears),
        fishing="continuous",
        f_limit=20.0,
        measures=tuple(within),
    )
    yield Age()


def _unfished_per_recruit(past: Population, tables: Matrices, settings: AtAgeSettings) -> float:
    future = rows_to_come(past, len(tables.years), USUAL_YEARS, settings.projection, Choices())
    if not 0 < (found := unfished_per_recruit(future, 1, 0)[1].item()) < 1e6:
        raise InputError(
            "tables: a recruit must give some spawning biomass, and the last age must die"
        )
    return found


def _fitted_curve(
    tables: Matrices, lag: int, per_recruit: float, settings: AtAgeSettings, choices: Choices
) -> FittedCurve:
    given, years = settings.recruitment, tables.years
    every = int(years[0] + lag), int(years[-1])
    first, last = choices.pick(
        "recruitment.years", given.years, every, "all whose spawners are known"
    )
    if not every[0] <= first <= last <= every[1]:
        raise InputError(f"recruitment.years: give years from {every[0]} to {every[1]}")
    rows = np.arange(first, last + 1) - years[0]
    r0 = given.r0 and given.r0 * tables.unit
    pairs = tables.spawning[rows - lag], tables.numbers[rows, 0]
    name, reason = given.curve or "beverton_holt", "assumed"
    fitted = _least_squares_curve(name, given, r0, *pairs, per_recruit)
    if not (given.curve or given.r0 or given.steepness) and fitted.curve.r0.item() > pairs[1].max():
        name, reason = "hockey_stick", "Beverton-Holt would level off above every year class"
        fitted = _least_squares_curve(name, given, r0, *pairs, per_recruit)
    choices.pick("recruitment.curve", given.curve, name, reason)
    choices.pick("recruitment.r0", given.r0, fitted.curve.r0.item() / tables.unit, "fitted")
    if name != "constant":
        shape = "breakpoint" if name == "hockey_stick" else "steepness"
        choices.pick(f"recruitment.{shape}", getattr(given, shape), fitted.shape, "fitted")
    return fitted


def _for_the_report(tables: Matrices, lag: int, fitted: FittedCurve) -> pd.DataFrame:
    spawning = tables.spawning[: len(tables.years) - lag]
    pairs = {"spawning": [0, *spawning], "observed": [np.nan, *tables.numbers[lag:, 0]]}
    table = pd.DataFrame(pairs).sort_values("spawning")
    return table.assign(fitted=on_curve(fitted.curve, table["spawning"].to_numpy()))


def _real_catch(series: dict[int, float], tables: Matrices, landings: Floats) -> dict[int, float]:
    if max(series) > tables.years[-1]:
        raise InputError(f"tables.catch: give the years after {tables.years[-1]} as later_catch")
    rows = [year - tables.years[0] for year in series if year >= tables.years[0]]
    real = sum(value for year, value in series.items() if year >= tables.years[0])
    if not 0.5 < (ratio := real / max(landings[:, rows].sum(), 1e-300)) < 2:
        raise InputError(
            f"tables.catch: it is {ratio:.3g} times the landings that the tables imply, in tonnes. "
            "Check number_unit, mass_unit and landed_fraction."
        )
    return series


def _suspects(tables: Matrices, spawning: Floats) -> Iterator[str]:
    survivors = tables.numbers * np.exp(-tables.m - tables.f)
    expected = survivors[:-1, :-1].copy()
    expected[:, -1] += survivors[:-1, -1]
    errors = np.log(np.maximum(tables.numbers[1:, 1:], 1e-9) / np.maximum(expected, 1e-9))
    if np.abs(errors[:, :-1]).max(initial=0) > TOLERANCE:
        yield (
            "that the numbers do not follow from the year before's under F and M: they depart from "
            f"that with a log-scale sd of {errors.std():.2g}. State-space models such as SAM and "
            "WHAM let survival vary at random, so no replay can be exact, and the OM lacks that "
            "variation"
        )
    elif np.abs(errors).max() > TOLERANCE:
        yield "a last age that is not a plus group, or that a VPA works out in its own way"
    ratios = spawning / np.maximum(tables.spawning, 1e-300)
    if abs(ratios[worst := int(np.nanargmax(np.abs(ratios - 1)))] - 1) > TOLERANCE:
        yield (
            f"that the given spawning biomass is {ratios[worst]:.4g} times what the tables imply, "
            f"in {tables.years[worst]}. Check the units, stock_mass and the shares of F and M "
            "before spawning"
        )
    elif np.abs(errors).max() <= TOLERANCE:
        yield "the rounding of the tables. Save them with more digits"


def _doubts(
    tables: Matrices, fitted: FittedCurve, per_recruit: float, given: Curve
) -> Iterator[str]:
    if given.curve is None and fitted.curve.curve != "beverton_holt":
        yield (
            "Recruitment follows a hockey stick, because Beverton-Holt would level off above every "
            "year class. K, MSY and B_MSY can differ widely between the two, so try "
            'recruitment.curve = "beverton_holt" as well.'
        )
    if fitted.is_on_bound:
        yield (
            "The fit of the stock-recruit curve ends on a bound, so the data do not settle it. K "
            "and MSY rest on it: try other values of recruitment.steepness, or other curves."
        )
    if (reach := fitted.curve.r0.item() * per_recruit / tables.spawning.max()) > 2:
        yield f"K is an extrapolation: {reach:.1f} times the tables' largest spawning biomass."


def _least_squares_curve(
    name: str,
    given: Curve,
    r0: float | None,
    spawning: Floats,
    recruits: Floats,
    per_recruit: float,
) -> FittedCurve:
    """Least squares on the log scale, with the level at which recruits average the curve's.

    `per_recruit` is the unfished spawning biomass of one recruit, which defines steepness.
    """
    if len(recruits) < MIN_PAIRS or not (spawning > 0).all():
        raise InputError(f"recruitment: it needs {MIN_PAIRS} years of recruits with known spawners")
    build = partial(_curve, name, per_recruit)
    bounds = STEEPNESS.get(name, (spawning.min(), spawning.max() * (1 + 1e-9)))
    shape = 1.0 if name == "constant" else given.steepness or given.breakpoint
    free, fixed = np.array([r0 is None, shape is None]), np.log([r0 or 1.0, shape or 1.0])

    def unpacked(x: Floats) -> Floats:
        logs = fixed.copy()
        logs[free] = x
        return np.exp(logs)

    def deviations(x: Floats) -> Floats:
        return np.log(recruits / np.maximum(on_curve(build(*unpacked(x)), spawning), 1e-300))

    def misfit(x: Floats) -> Floats:
        """The scatter about the curve, and a heavy penalty on a wrong mean."""
        logs = deviations(x)
        if not free[0]:
            return logs + logs.var() / 2
        return np.append(logs - logs.mean(), 1e3 * np.log(np.exp(np.minimum(logs, 600)).mean()))

    level = np.log(recruits.mean())
    low, high = np.log([[recruits.min() / 10, bounds[0]], [MOST_R0 * recruits.max(), bounds[1]]])
    starts = np.column_stack([[level] * STARTS, np.linspace(low[1], high[1], STARTS + 2)[1:-1]])
    x = fixed[free]
    if free.any():
        tries = [
            least_squares(misfit, start[free], bounds=(low[free], high[free])) for start in starts
        ]
        x = min(tries, key=lambda each: each.cost).x
    is_on_bound = bool((np.minimum(x - low[free], high[free] - x) < 2e-3).any())
    sigma, correlation = map(float, spread_of(deviations(x)))
    return FittedCurve(build(*unpacked(x)), float(unpacked(x)[1]), is_on_bound, sigma, correlation)


def _curve(name: str, per_recruit: float, r0: float, shape: float) -> Recruitment:
    if name == "hockey_stick":  # at a steepness of 0.2, the capped curve is a straight line
        return Recruitment(curve="capped_beverton_holt", r0=r0, unfished=shape, steepness=0.2)
    steepness = with_steepness(name, shape)
    return Recruitment(curve=name, r0=r0, unfished=r0 * per_recruit, steepness=steepness)  # type: ignore[arg-type]
