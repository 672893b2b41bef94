"""Searching several parameters at once, with SciPy's differential evolution and COBYQA."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from mse.cube.evaluation import simulate
from mse.cube.results import build_cube
from mse.decisions.candidates import allowed_range
from mse.decisions.scoring import Goal, Scorer
from mse.engine.failures import Failure, ProcedureFailed
from mse.engine.plan import Plan, as_procedure
from mse.engine.random_numbers import fresh_seed
from mse.engine.workers import Workers
from mse.performance.lowest_stock import LOWEST, describe_lowest, lowest_stock
from mse.performance.measures import Measure, Objective, measure_plan, narrowed
from mse.performance.statistic import Statistic
from mse.performance.table import pool_weights, tabulate
from operating_models.support.arrays import Floats
from operating_models.support.display import Card, Shown, number
from operating_models.support.errors import InputError, located, notify, require_known
from operating_models.support.progress import Progress, Steps, no_progress
from operating_models.support.settings_file import NonNegative, Settings
from procedures import Procedure

DIGITS = 4  # candidates are rounded first, so that what is printed is exactly what was tested


class Front(Measure):
    """A measure of risk, and the levels to hold it to: floors or ceilings, one search for each."""

    at_least: list[float] = []
    """Floors for the measure, with one search for each. Give either this or `at_most`."""
    at_most: list[float] = []
    """Ceilings for the measure, with one search for each. Give either this or `at_least`."""

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if bool(self.at_least) == bool(self.at_most):
            raise ValueError("give a list of levels as either `at_least` or `at_most`")
        return self

    def objectives(self) -> list[Objective]:
        """From the strictest level to the loosest."""
        measure = self.model_dump(include=set(Measure.model_fields), exclude_defaults=True)
        floors = [Objective(**measure, at_least=level) for level in sorted(self.at_least)[::-1]]
        return floors + [Objective(**measure, at_most=level) for level in sorted(self.at_most)]


class SearchSettings(Settings):
    """A search for the best values of several parameters, with the objectives as constraints."""

    procedure: str
    """The name of the procedure whose parameters are searched."""
    parameters: Annotated[dict[str, tuple[float, float]], Field(min_length=1, max_length=50)]
    """Each parameter to search, with its `[lower, upper]`. Results have four significant digits."""
    maximise: Measure | None = None
    """The measure to make as high as possible. Give either this or `minimise`."""
    minimise: Measure | None = None
    """The measure to make as low as possible. Give either this or `maximise`."""
    front: Front | None = None
    """A measure of risk with a list of levels, each of which gets a search of its own. By default
    there is one search."""
    generations: Annotated[int, Field(ge=1, le=10_000)] = 20
    """The number of rounds of differential evolution, which explores the whole of each range."""
    population: Annotated[int, Field(ge=5, le=1000)] = 30
    """The number of candidates in each generation."""
    refinements: Annotated[int, Field(ge=0, le=100_000)] = 300
    """The most candidates that COBYQA may try as it refines the best one. With 0, nothing is
    refined."""
    margin: NonNegative = 2.0
    """The number of Monte Carlo errors by which each objective must be met during the search."""
    confirmations: Annotated[int, Field(ge=1, le=100)] = 3
    """The number of fresh seeds, unseen by the search, on which the result is checked."""

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if (self.maximise is None) == (self.minimise is None):
            raise ValueError("give either `maximise` or `minimise`")
        return self

    @property
    def goal(self) -> Measure:
        return self.maximise or self.minimise or Measure()

    def check(self, plan: Plan, known: Mapping[str, Statistic]) -> None:
        require_known(self.procedure, plan.procedures, "procedure")
        for name, bounds in self.parameters.items():
            with located("parameters"):
                allowed_range(plan, self.procedure, name, bounds)
        for measure in filter(None, (self.goal, self.front)):
            measure.check(plan, known)


@dataclass(frozen=True)
class Found(Shown):
    """The best candidate, and how it did on seeds that the search never saw."""

    parameters: dict[str, float]
    procedure: Procedure
    goal: float  # the mean over the fresh seeds
    confirmed: bool  # whether it met every objective on every fresh seed
    checks: pd.DataFrame  # seed, fresh, measure, value, error, bound, met, left_out
    level: float | None = None  # of the front's measure: the level asked for,
    risk: float | None = None  # and the mean over the fresh seeds
    candidates: int = 0  # that were tried,
    failed: int = 0  # and those of them for which the rule failed
    warnings: tuple[str, ...] = ()

    def _headline(self) -> str:
        level = "" if self.level is None else f" at level {self.level:g}"
        values = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        return f"Best found{level}{'' if self.confirmed else ', NOT CONFIRMED'}: {values}"

    def _card(self) -> Card:
        fresh = self.checks.query("fresh")
        rows: list[Sequence[str]] = []
        for _, checks in fresh.groupby(fresh.groupby("seed").cumcount()):
            mean, bound = (number(checks[key].mean(skipna=False)) for key in ("value", "bound"))
            met = f"{checks['met'].sum()} of {len(checks)}" if rows else "(the goal)"
            rows.append((checks["measure"].iloc[0], mean, bound, met))
        facts = {"Procedure": repr(self.procedure), "Candidates": f"{self.candidates:,}"}
        header = "Measure", "Mean on fresh seeds", "Bound", "Seeds that meet it"
        return Card(facts, header, rows, self.warnings)


def search_plan(
    plan: Plan,
    settings: SearchSettings,
    objectives: Sequence[Objective],
    known: Mapping[str, Statistic],
    workers: Workers,
    progress: Progress = no_progress,
) -> list[Found]:
    """One result or, with a front, one for each of its levels."""
    settings.check(plan, known)
    for objective in objectives:
        objective.check(plan, known)
    fixed = [
        each for objective in objectives for each in objective.by_om(m.name for m in plan.models)
    ]
    levels: Sequence[Objective | None] = settings.front.objectives() if settings.front else [None]
    steps = Steps(progress, len(levels) * (settings.generations + 1) + 1)
    found: list[Found] = []
    start = plan.procedures[settings.procedure].all_settings()
    for level in levels:
        bounded = [*fixed, *([level] if level else [])]
        measures = [settings.goal, *bounded]
        goal = Goal(narrowed(plan, measures, known), measures, known)
        candidates = (settings.generations + 1) * settings.population + settings.refinements
        with Scorer.of(goal, workers, candidates) as scorer:
            search = _Search(settings, bounded, scorer)
            best = search.confirm(search.optimise(start, steps.take))
        if collapse := _collapse(plan, settings.procedure, best.procedure, known):
            notify(collapse)
            best = replace(best, warnings=(*best.warnings, collapse))
        if level:
            rows = best.checks.query("fresh").groupby("seed").tail(1)
            best = replace(best, level=level.bound, risk=float(rows["value"].mean()))
        found.append(best)
        start = best.parameters  # what met a strict level meets the next
    steps.finish()
    return found


def _collapse(plan: Plan, name: str, procedure: Procedure, known: Mapping[str, Statistic]) -> str:
    """Objectives on some years or OMs can be met by a stock that collapses in others."""
    plan = replace(plan, procedures={name: procedure}, variables=("depletion",))
    results = build_cube(plan, *simulate(plan))
    lowest = lowest_stock(
        results, tabulate(results, {LOWEST: known[LOWEST]}, pool_weights(results))
    )
    return describe_lowest(lowest, name) if lowest["collapses"].any() else ""


class _Search:
    def __init__(
        self, settings: SearchSettings, objectives: Sequence[Objective], scorer: Scorer
    ) -> None:
        self.settings, self.objectives, self.scorer = settings, objectives, scorer
        plan = self.plan = scorer.goal.plan
        self.measures, self.known = scorer.goal.measures, scorer.goal.known
        self.base = plan.procedures[settings.procedure]
        self.failures: list[Failure | InputError] = []  # one for each candidate that failed
        self.bounds, self.bound_errors = self._bounds(plan.seed)
        self.ranges = [
            allowed_range(plan, settings.procedure, n, None) for n in settings.parameters
        ]
        self.whole = [allowed.whole for allowed in self.ranges]
        self.signs = np.array([objective.sign for objective in objectives])
        self.box = np.array(list(settings.parameters.values()))
        self._scores: dict[tuple[float, ...], Floats] = {}

    def optimise(
        self, start: Mapping[str, float], after_generation: Callable[[], None]
    ) -> tuple[float, ...]:
        """Explore the whole box, then refine the best point found."""
        self._explore(start, after_generation)
        if len(self.failures) == len(self._scores):
            first = self.failures[0]
            raise ProcedureFailed([first]) if isinstance(first, Failure) else first
        self._refine(self._best())
        after_generation()
        return self._best()

    def _cost(self, columns: Floats) -> Floats:
        values = self._score(columns)[:, 0, 0] * (-1 if self.settings.maximise else 1)
        return np.where(np.isnan(values), np.inf, values)

    def _slack(self, columns: Floats) -> Floats:
        """(candidate, objective): how far inside each bound, after the margin, relative to it."""
        values, errors, _ = np.moveaxis(self._score(columns)[:, 1:], -1, 0)
        errors = np.hypot(errors, self.bound_errors)
        slack = self.signs * (values - self.bounds) - self.settings.margin * np.nan_to_num(errors)
        return np.nan_to_num(slack / np.where(self.bounds, np.abs(self.bounds), 1), nan=-1e9)

    def _shortfall(self, columns: Floats) -> Floats:
        return np.maximum(-self._slack(columns), 0).sum(axis=1)

    def _best(self) -> tuple[float, ...]:
        tried = list(self._scores)
        columns = np.transpose(tried)
        cost = self._cost(columns)
        return tried[np.lexsort((cost, self._shortfall(columns), np.isinf(cost)))[0]]

    def _explore(self, start: Mapping[str, float], after_generation: Callable[[], None]) -> None:
        from scipy.optimize import NonlinearConstraint, differential_evolution
        from scipy.stats import qmc

        settings, (lower, upper) = self.settings, self.box.T
        random = np.random.default_rng(self.plan.seed)
        spread = qmc.LatinHypercube(len(lower), rng=random).random(settings.population)
        first = qmc.scale(spread, lower, upper)
        given = {name: value for name, value in start.items() if value is not None}
        guess = [given.get(name, x) for name, x in zip(settings.parameters, first[0], strict=True)]
        first[0] = np.clip(guess, lower, upper)
        self._score(first.T)

        def shortfall(columns: Floats) -> Floats:
            return self._shortfall(columns) if columns.ndim == 1 else self._shortfall(columns)[None]

        def callback(intermediate_result: object) -> None:
            after_generation()

        differential_evolution(
            self._cost,
            self.box,
            constraints=NonlinearConstraint(shortfall, -np.inf, 0),
            init=first,
            maxiter=settings.generations,
            recombination=0.9,
            tol=0,
            rng=random,
            polish=False,
            vectorized=True,
            updating="deferred",
            callback=callback,
        )

    def _refine(self, candidate: tuple[float, ...]) -> None:
        """Common random numbers make the measures smooth enough for a local model of them."""
        from scipy.optimize import NonlinearConstraint, minimize

        free = ~np.array(self.whole)
        if (
            not free.any()
            or not self.settings.refinements
            or np.isinf(self._cost(np.array(candidate))[0])
        ):
            return
        point, (lower, upper) = np.array(candidate, dtype=float), self.box[free].T
        scale = abs(self._cost(point)[0]) or 1.0

        def placed(unit: Floats) -> Floats:
            moved = point.copy()
            moved[free] = lower + unit * (upper - lower)
            return moved

        # It aims just inside the bounds, because only points that are inside can be chosen.
        inside = NonlinearConstraint(lambda unit: self._slack(placed(unit))[0], 1e-3, np.inf)
        minimize(
            lambda unit: min(self._cost(placed(unit))[0] / scale, 1e3),
            (point[free] - lower) / (upper - lower),
            method="COBYQA",
            bounds=[(0, 1)] * free.sum(),
            constraints=[inside] if self.objectives else [],
            options={
                "maxfev": self.settings.refinements,
                "initial_tr_radius": 0.1,
                "final_tr_radius": 1e-4,
            },
        )

    def confirm(self, candidate: tuple[float, ...]) -> Found:
        seeds = [
            self.plan.seed,
            *(fresh_seed(self.plan.seed, n) for n in range(self.settings.confirmations)),
        ]
        frames, failed, warnings = [], len(self.failures), list(self._warnings(candidate))
        for seed in seeds:
            values, errors, left_out = self._measure([self._procedure(candidate)], seed)[0].T
            bounds = self._bounds(seed)[0]
            columns = {
                "seed": seed,
                "fresh": seed != self.plan.seed,
                "measure": [measure.describe(self.known) for measure in self.measures],
                "value": values,
                "error": errors,
                "bound": [np.nan, *bounds],
                "met": np.append(True, self.signs * (values[1:] - bounds) >= 0) & (left_out == 0),
                "left_out": left_out,
            }
            frames.append(pd.DataFrame(columns))
        warnings += [f"On a fresh seed, {failure}" for failure in self.failures[failed:][:1]]
        for warning in warnings:
            notify(warning)
        return Found(
            parameters=dict(zip(self.settings.parameters, candidate, strict=True)),
            procedure=self._procedure(candidate),
            goal=float(np.mean([frame["value"][0] for frame in frames[1:]])),
            confirmed=all(frame["met"].all() for frame in frames[1:]),
            checks=pd.concat(frames, ignore_index=True),
            candidates=len(self._scores),
            failed=failed,
            warnings=tuple(warnings),
        )

    def _warnings(self, best: tuple[float, ...]) -> Iterator[str]:
        total = len(self._scores)
        if self.failures:
            yield (
                f"{len(self.failures)} of {total} candidates failed, and count as infeasible. "
                f"The first: {self.failures[0]}"
            )
        if remnants := sum((score[:, 2] > 0).any() for score in self._scores.values()):
            yield (
                f"{remnants} of {total} candidates count as infeasible because a measure had no "
                "value in some replicates."
            )
        for name, value, ends, allowed in zip(
            self.settings.parameters, best, self.box, self.ranges, strict=True
        ):
            for end in set(ends) - {allowed.lower, allowed.upper}:
                if abs(value - end) <= 1e-3 * np.ptp(ends):
                    yield f"{name} stopped at its bound of {end:g}. A wider range may do better."

    def _rounded(self, x: Iterable[float]) -> tuple[float, ...]:
        pairs = zip(x, self.whole, self.settings.parameters.values(), strict=True)
        return tuple(
            round(value) if whole else min(max(float(f"{value:.{DIGITS}g}"), lower), upper)
            for value, whole, (lower, upper) in pairs
        )

    def _procedure(self, candidate: tuple[float, ...]) -> Procedure:
        return as_procedure(
            {"rule": self.base, **dict(zip(self.settings.parameters, candidate, strict=True))}
        )

    def _score(self, columns: Floats) -> Floats:
        """(candidate, measure, 3) for candidates given as columns; each is simulated only once."""
        candidates = [self._rounded(x) for x in np.atleast_2d(columns.T)]
        new = {}
        for candidate in dict.fromkeys(each for each in candidates if each not in self._scores):
            self._scores[candidate] = np.full((len(self.measures), 3), np.nan)
            try:
                new[candidate] = self._procedure(candidate)
            except InputError as error:  # such as a floor above the ceiling
                self.failures.append(error)
        if new:
            scores = self._measure(list(new.values()), self.plan.seed)
            scores[scores[..., 2] > 0, 0] = np.nan  # nothing is won on a remnant of the replicates
            self._scores.update(zip(new, scores, strict=True))
        return np.reshape([self._scores[each] for each in candidates], (-1, len(self.measures), 3))

    def _bounds(self, seed: int) -> Floats:
        """(2, objective): each bound, and the error that it has from another procedure's figure."""
        bounds = np.array([(objective.bound, 0.0) for objective in self.objectives]).reshape(-1, 2)
        for name in {each.relative_to for each in self.objectives if each.relative_to}:
            plan = replace(self.plan, procedures={name: self.plan.procedures[name]}, seed=seed)
            found, failures = measure_plan(plan, self.measures, self.known)
            if failures:
                raise ProcedureFailed(failures)
            for position, objective in enumerate(self.objectives):
                if objective.relative_to == name:
                    bounds[position] = objective.bound_from(found[0, 1 + position])
        return bounds.T

    def _measure(self, procedures: Sequence[Procedure], seed: int) -> Floats:
        found, failures = self.scorer(procedures, seed)
        self.failures += {failure.procedure: failure for failure in failures}.values()
        return found
