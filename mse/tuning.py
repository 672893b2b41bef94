"""Tuning: the value of one parameter that puts a measure on its target."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from mse.performance.definitions import DEFAULT_LIMIT, Statistic, standard_statistics
from mse.performance.measures import Measure, measure_plan
from mse.performance.summaries import Z_95, Estimate
from mse.plan import Plan, ProcedureLike, as_procedure, make_plan
from mse.streams import fresh_seed
from operating_models.errors import InputError
from operating_models.settings_file import validate
from operating_models.stock import POOLED, Stock
from procedures import Procedure, SettingError
from procedures.parameters import Range, public_name

MIN_FRESH_REPLICATES = 1000
STEPS = (0.05, 0.15, 0.4, 1.0, 2.0, 4.0, 9.0, 30.0, 99.0, 999.0, 1e5)  # relative to the start


class Unreachable(InputError):
    """No value of the parameter gives the target. `reachable` is the range that it can give."""

    def __init__(self, message: str, reachable: tuple[float, float]) -> None:
        super().__init__(message)
        self.reachable = reachable


@dataclass(frozen=True)
class Tuning:
    parameter: str
    value: float
    interval: tuple[float, float]  # 95%, of `value`; infinite where the measure cannot bound it
    measure: str
    target: float
    achieved: float  # on fresh replicates
    achieved_interval: tuple[float, float]
    replicates: int
    fresh_replicates: int
    procedure: Procedure  # with the tuned value


def tune(
    stock: Stock,
    procedure: ProcedureLike,
    parameter: str,
    target: float,
    *,
    statistic: str | Statistic = "final_depletion",
    om: str = POOLED,
    quantile: float | None = None,
    mean: bool = False,
    bounds: tuple[float, float] | None = None,
    replicates: int = 1000,
    seed: int = 1,
    final_year: int | None = None,
    limit: float = DEFAULT_LIMIT,
    jobs: int | None = None,
) -> Tuning:
    """Find the `parameter` that puts the median, `quantile` or `mean` of `statistic` on `target`.

    Every trial meets the same random numbers. Of several solutions, the one nearest to the
    procedure's present value is found.
    """
    oms = None if om == POOLED else [om]
    options = {"replicates": replicates, "seed": seed, "final_year": final_year}
    named = {"tuned": with_start(procedure, parameter, bounds)}
    plan = make_plan(stock, named, operating_models=oms, **options)  # type: ignore[arg-type]
    known = standard_statistics(plan.fishery, plan.final_year, limit)
    if isinstance(statistic, Statistic):
        known[statistic.name], statistic = statistic, statistic.name
    measure = validate(
        Measure, {"statistic": statistic, "om": om, "quantile": quantile, "mean": mean}
    )
    return tune_plan(plan, "tuned", parameter, target, measure, known, bounds, jobs)


def with_start(
    procedure: ProcedureLike, parameter: str, bounds: tuple[float, float] | None
) -> Procedure:
    """The procedure, with a first guess at `parameter` if it needs one and has none."""
    try:
        return as_procedure(procedure)
    except InputError as error:
        if not str(error).startswith(f"{public_name(parameter)}: this rule needs a value"):
            raise
    given = procedure if isinstance(procedure, Mapping) else {"rule": procedure}
    return as_procedure({**given, parameter: sum(bounds) / 2 if bounds else 1.0})


def allowed_range(
    procedure: Procedure, parameter: str, bounds: tuple[float, float] | None
) -> Range:
    try:
        allowed = procedure.range_of(parameter) or Range()
        if bounds is None:
            return allowed
        lower, upper = (allowed.check(f"bounds of {parameter}", bound) for bound in bounds)
    except SettingError as error:
        raise InputError(str(error)) from None
    if lower >= upper:
        raise InputError(f"bounds of {parameter}: give [lower, upper], the smaller first")
    return Range(lower, upper, whole=allowed.whole)


def tune_plan(
    plan: Plan,
    name: str,
    parameter: str,
    target: float,
    measure: Measure,
    known: Mapping[str, Statistic],
    bounds: tuple[float, float] | None = None,
    jobs: int | None = None,
) -> Tuning:
    procedure, parameter = plan.procedures[name], public_name(parameter)
    measure.check(plan, known)
    allowed = allowed_range(procedure, parameter, bounds)
    start = procedure.all_settings().get(parameter, 0.5)
    if not isinstance(start, int | float) or not math.isfinite(target):
        raise InputError(f"{parameter} and its target must be numbers")

    def with_value(value: float) -> Procedure:
        return as_procedure({"rule": procedure, parameter: value})

    def measured(value: float, plan: Plan) -> Estimate:
        trial = replace(plan, procedures={f"{name} ({parameter} = {value:g})": with_value(value)})
        return Estimate(*measure_plan(trial, [measure], known, jobs)[0, 0].tolist())

    response = cache(lambda value: measured(value, plan))
    solver = _Solver(lambda value: response(value).value, allowed, float(start))
    value = solver.solve(target)
    if value is None:
        low, high = solver.reachable()
        raise Unreachable(
            f"no value of {parameter} from {min(solver.tried):g} to {max(solver.tried):g} makes "
            f"the {measure.describe(known)} {target:g}. "
            f"The reachable range is {low:.4g} to {high:.4g}.",
            (low, high),
        )
    fresh = 1 if plan.deterministic else max(plan.replicates, MIN_FRESH_REPLICATES)
    achieved, error = measured(value, replace(plan, seed=fresh_seed(plan.seed), replicates=fresh))
    return Tuning(
        parameter=parameter,
        value=value,
        interval=solver.interval(value, target, Z_95 * response(value).error),
        measure=measure.describe(known),
        target=target,
        achieved=achieved,
        achieved_interval=(achieved - Z_95 * error, achieved + Z_95 * error),
        replicates=plan.replicates,
        fresh_replicates=fresh,
        procedure=with_value(value),
    )


class _Solver:
    """Looks outwards from a start for where a function crosses a level."""

    def __init__(self, function: Callable[[float], float], allowed: Range, start: float) -> None:
        self._function, self._allowed = function, allowed
        self._start = min(max(start, allowed.lower), allowed.upper)
        self.tried: dict[float, float] = {}

    def solve(self, level: float) -> float | None:
        for value in itertools.chain(self._outwards(), self._extremes()):
            if value is not None:
                self._at(value)
            if bracket := self._bracket(level):
                return self._root(level, *bracket)
        return None

    def reachable(self) -> tuple[float, float]:
        values = list(self.tried.values())
        return float(np.nanmin(values)), float(np.nanmax(values))

    def interval(self, value: float, level: float, margin: float) -> tuple[float, float]:
        """The values at which the function is `margin` either side of `level`."""
        if not margin > 0:
            return (value, value) if margin == 0 else (math.nan, math.nan)
        self._start = value
        ends = [
            value,
            *(end for sign in (-1, 1) if (end := self.solve(level + sign * margin)) is not None),
        ]
        if len(ends) == 3:
            return min(ends), max(ends)
        return (
            min(ends) if min(ends) < value else -math.inf,
            max(ends) if max(ends) > value else math.inf,
        )

    def _at(self, value: float) -> float:
        value = round(value) if self._allowed.whole else float(value)
        self.tried[value] = self._function(value)
        return self.tried[value]

    def _outwards(self) -> Iterator[float]:
        allowed, start = self._allowed, self._start
        yield start
        for step in STEPS:
            distance = step * (abs(start) or 1.0)
            lower = start / (1 + step) if allowed.lower >= 0 and start > 0 else start - distance
            yield min(start + distance, allowed.upper)
            yield max(lower, allowed.lower)
        if math.isfinite(allowed.lower) and not allowed.open:
            yield allowed.lower
        if math.isfinite(allowed.upper):
            yield allowed.upper

    def _extremes(self) -> Iterator[None]:
        """A peak or a trough may hide between the values tried."""
        for sign in (1, -1):
            values = sorted(value for value in self.tried if not math.isnan(self.tried[value]))
            if not values:
                raise InputError("the measure has no value, whatever the parameter")
            best = min(range(len(values)), key=lambda n: sign * self.tried[values[n]])
            if 0 < best < len(values) - 1:
                minimize_scalar(
                    lambda value, sign=sign: sign * self._at(value),
                    bounds=(values[best - 1], values[best + 1]),
                    method="bounded",
                    options={"maxiter": 12},
                )
            yield None

    def _bracket(self, level: float) -> tuple[float, float] | None:
        crossings = [
            (a, b)
            for a, b in itertools.pairwise(sorted(self.tried))
            if (self.tried[a] - level) * (self.tried[b] - level) <= 0
        ]
        return min(
            crossings, key=lambda pair: min(abs(x - self._start) for x in pair), default=None
        )

    def _root(self, level: float, a: float, b: float) -> float:
        if self._allowed.whole:
            while b - a > 1:
                middle = (a + b) // 2
                same_side = (self._at(middle) - level) * (self.tried[a] - level) > 0
                a, b = (middle, b) if same_side else (a, middle)
            return min(a, b, key=lambda value: abs(self.tried[value] - level))
        return brentq(lambda x: self._at(x) - level, a, b, xtol=1e-6 * max(abs(a), abs(b)))
