"""Process error beyond lognormal recruitment: survival, regimes, and years that come again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from operating_models.interface import Noise
from operating_models.population.description import (
    FittedPast,
    Gear,
    Mortality,
    Observe,
    Population,
    Spawn,
)
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, notify, spans
from operating_models.support.parts import Part, for_years, in_year, of_draws
from operating_models.support.settings_file import Span
from operating_models.trials import Schedule, Trial, latest_by_year

BIOLOGY, SELECTIVITY, RESIDUALS = (
    "resample_biology",
    "resample_selectivity",
    "resample_recruitment",
)
_ARRAYS: dict[str, dict[type, tuple[str, ...]]] = {
    BIOLOGY: {
        Gear: ("mass", "retained_mass", "dead_mass"),
        Mortality: ("natural_mortality",),
        Spawn: ("output",),
        Observe: ("worth",),
    },
    SELECTIVITY: {Gear: ("selectivity", "retention", "discard_mortality")},
}
NOTABLE_SHIFT = 0.1
MAX_VALUES = 20_000_000  # draws × pairs of years × cells


def require_variation(past: FittedPast, setting: str, span: Span) -> None:
    """Resampling years that are all alike would take the chance out, and not put it in."""
    years = np.arange(span[0], span[1] + 1) - past.population.first_year
    if setting == RESIDUALS:
        arrays = [past.strengths]
    else:
        parts = (*past.population.in_order(), *past.population.gears)
        named = (getattr(p, name) for p in parts for name in _ARRAYS[setting].get(type(p), ()))
        arrays = [rows for rows in named if rows is not None]
    chosen = (rows[:, np.minimum(years, rows.shape[1] - 1)] for rows in arrays)
    if len(years) > 1 and all(np.allclose(rows, rows[:, :1], 1e-6, 0) for rows in chosen):
        raise InputError(f"its fitted years from {span[0]} to {span[1]} are all alike in this")
    if setting == RESIDUALS:
        steps = np.abs(np.diff(past.strengths[:, years], axis=1)).max(axis=(0, 2), initial=0)
        if alike := (span[0] + 1 + np.flatnonzero(steps < 1e-6)).tolist():
            notify(
                f"{setting}: the year classes of {spans(alike)} are just like those before them, "
                "so they were probably not estimated. Resampling them understates the spread."
            )


def shifts(past: FittedPast, future: Population, trials: Sequence[Trial]) -> Iterator[str]:
    """How far resampled years move the stock's mean, and not only its spread."""
    start = past.population.first_year
    for first, last in filter(None, (trial.resample_recruitment for trial in trials)):
        mean = past.strengths[:, first - start : last + 1 - start].mean()
        yield (
            f"Year classes are resampled from {first}–{last}, which average {mean:.2f} times the "
            "stock-recruit curve. That replaces what any other caveat says of future ones."
        )

    def output(population: Population, year: int) -> float:
        spawns = (step for step in population.in_order() if isinstance(step, Spawn))
        return sum((in_year(step.output, year) * future.numbers).mean() for step in spawns)

    for first, last in filter(None, (trial.resample_biology for trial in trials)):
        then = np.mean([output(past.population, year - start) for year in range(first, last + 1)])
        if abs(change := then / output(future, -1) - 1) > NOTABLE_SHIFT:
            yield (
                f"With the same fish in the sea, the biology of {first}–{last} changes spawning "
                f"output by {change:+.0%} on average. K and B_MSY do not follow it."
            )


def survival_errors(schedule: Schedule, step: int, year: int, ages: int, noise: Noise) -> Floats:
    """(OM, age, replicate) lognormal factors of mean 1 on the numbers that end a year."""
    sd, shared = (
        schedule.in_year(name, step, 0.0)[:, None]
        for name in ("survival_sd", "survival_correlation")
    )
    normal = noise.normal(f"survival {year}", ages + 1)
    deviation = np.sqrt(shared) * normal[0] + np.sqrt(1 - shared) * normal[1:]
    return np.exp(sd * deviation - (not noise.deterministic) * sd**2 / 2)


def regimes(trials: Sequence[Trial], years: Integers, noise: Noise) -> Floats:
    """(year, replicate) multipliers of recruitment, from a Markov chain that starts in the first.

    Without noise they are the chain's means.
    """
    factors = np.ones((len(years), noise.replicates))
    leaves, goes_to = (noise.uniform(f"regime {each}", len(years)) for each in ("ends", "follows"))
    for trial, steps in latest_by_year(trials, "recruitment_regimes", years):
        levels, chance = np.array(trial.recruitment_regimes), 1 / (trial.regime_years or 1)
        state, shares = np.zeros(noise.replicates, np.int64), np.eye(len(levels))[0]
        for step in steps:
            factors[step] = shares @ levels if noise.deterministic else levels[state]
            onwards = 1 + np.minimum(goes_to[step] * (len(levels) - 1), len(levels) - 2)
            state = (state + (leaves[step] < chance) * onwards.astype(np.int64)) % len(levels)
            shares = (1 - chance) * shares + chance * (1 - shares) / (len(levels) - 1)
    return factors


def drawn_years(trials: Sequence[Trial], setting: str, years: Integers, noise: Noise) -> Integers:
    """(year, replicate) the past year that comes again, or 0 where none does."""
    drawn = np.zeros((len(years), noise.replicates), np.int64)
    for trial, steps in latest_by_year(trials, setting, years):
        first, last = getattr(trial, setting)
        offset = noise.uniform(setting, len(years))[steps] * (last + 1 - first)
        drawn[steps] = np.minimum(first + offset.astype(np.int64), last)
    return drawn


def put_residuals(
    factors: Floats,
    past: FittedPast,
    stock: int,
    draws: Integers,
    trials: Sequence[Trial],
    years: Integers,
    noise: Noise,
) -> None:
    """Replace `factors` (year, replicate) with those of past year classes, or with their mean."""
    strengths, start = past.strengths[..., stock], past.population.first_year
    draws = draws * (len(strengths) > 1)
    drawn = drawn_years(trials, RESIDUALS, years, noise)
    for trial, steps in latest_by_year(trials, RESIDUALS, years):
        first, last = np.array(trial.resample_recruitment) - start
        if noise.deterministic:
            factors[steps] = strengths[draws, first : last + 1].mean(axis=1)
        else:
            factors[steps] = strengths[draws, drawn[steps] - start]


class Resampling:
    """Past years as further draws of a description, so that the kernel needs nothing new.

    Draw number `combination × draws + draw` has one pair of a year's biology and a year's
    selectivity. The year 0 stands for the description's own.
    """

    def __init__(self, trials: Sequence[Trial], draws: int) -> None:
        self._trials, self._draws, self._years = trials, draws, {}
        for setting in _ARRAYS:
            spans = filter(None, (getattr(trial, setting) for trial in trials))
            every = {year for first, last in spans for year in range(first, last + 1)}
            self._years[setting] = [0, *sorted(every)]
        self._count = len(self._years[BIOLOGY]) * len(self._years[SELECTIVITY])

    def offsets(self, years: Integers, noise: Noise) -> Integers:
        """(year, replicate) to add to each replicate's own draw."""
        biology, selectivity = (
            np.searchsorted(self._years[each], drawn_years(self._trials, each, years, noise))
            for each in (BIOLOGY, SELECTIVITY)
        )
        return (biology * len(self._years[SELECTIVITY]) + selectivity) * self._draws

    def widened(self, future: Population, past: Population) -> Population:
        if self._count * self._draws * np.prod(future.shape) * future.years > MAX_VALUES:
            raise InputError(
                f"resampling {self._count} pairs of years for {self._draws} draws would take too "
                "much memory. Resample fewer years, or keep fewer draws."
            )
        wide = of_draws(future, list(range(self._draws)) * self._count)
        counterparts = _counterparts(wide, past)
        grid = np.meshgrid(self._years[BIOLOGY], self._years[SELECTIVITY], indexing="ij")
        years = dict(zip((BIOLOGY, SELECTIVITY), (each.ravel() for each in grid), strict=True))

        def changed(part: Any) -> Any:
            own: dict[str, Any] = {}
            if isinstance(part, Mortality):
                own["gears"], own["measures"] = (
                    tuple(map(changed, each)) for each in (part.gears, part.measures)
                )
            for setting, arrays in _ARRAYS.items():
                if part in counterparts and years[setting].any():
                    for name in arrays.get(type(part), ()):
                        now, then = getattr(part, name), getattr(counterparts[part], name)
                        if now is not None:
                            rows = np.where(years[setting], years[setting] - past.first_year, -1)
                            own[name] = self._rows(now, then, rows)
            return replace(part, **own)

        return replace(wide, steps=tuple(map(changed, wide.steps)))

    def _rows(self, now: Floats, then: Floats, rows: Integers) -> Floats:
        shape = self._draws, now.shape[1], *np.broadcast_shapes(now.shape[2:], then.shape[2:])
        own = for_years(now[: self._draws], shape[1])
        each = (own if row < 0 else in_year(then, row)[:, None] for row in rows.tolist())
        return np.concatenate([np.broadcast_to(values, shape) for values in each])


def _counterparts(future: Population, past: Population) -> dict[Part, Part]:
    """The past's own of each gear, season, spawning and index."""

    def measures(population: Population, kind: type, index: str = "") -> list[Any]:
        found = (step for step in population.in_order() if isinstance(step, kind))
        return [step for step in found if getattr(step, "index", "") == index]

    pairs: list[tuple[list[Any], list[Any]]] = [
        (future.gears, past.gears),
        (future.mortalities, past.mortalities),
        (measures(future, Spawn), measures(past, Spawn)),
        *(
            (measures(future, Observe, i.name), measures(past, Observe, i.name))
            for i in future.indices
        ),
    ]
    if any(len(now) != len(then) for now, then in pairs):
        raise InputError(
            "its past cannot be resampled, as the time of spawning or of an index changed in it"
        )
    return {one: other for now, then in pairs for one, other in zip(now, then, strict=True)}
