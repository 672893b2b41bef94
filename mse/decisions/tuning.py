"""Tuning: the value of one parameter that puts a measure on its target."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import NamedTuple

import numpy as np

from mse.decisions.candidates import Bounds, allowed_range, typical_size, with_start
from mse.decisions.solver import Solver
from mse.engine.failures import Failure, ProcedureFailed
from mse.engine.plan import Plan, ProcedureLike, as_procedure, make_plan, require_stock
from mse.engine.random_numbers import fresh_seed
from mse.performance.definitions import standard_statistics
from mse.performance.measures import Measure, measure_plan
from mse.performance.replicate_values import tried
from mse.performance.statistic import Statistic
from operating_models.stock.names import POOLED
from operating_models.stock.stock import Stock
from operating_models.support.arrays import Z_95
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import InputError, located, notify
from operating_models.support.progress import (
    Progress,
    ProgressLike,
    Steps,
    no_progress,
    part_of,
    watching,
)
from operating_models.support.settings_file import validate
from procedures import Procedure
from procedures.parameters import Range, public_name

MIN_FRESH_REPLICATES = 1000
USUAL_TRIES = 16  # for the progress bar

# The solver tries values that are a million million times too large or small. What the measure does
# there says nothing of use, so an end that is this many times its first value is left out.
FAR = 1000


class Unreachable(InputError):
    """No value of the parameter gives the target.

    Args:
        message: What was tried.
        reachable: The lowest and highest values that the measure took. It is kept as an attribute.
    """

    def __init__(self, message: str, reachable: tuple[float, float]) -> None:
        super().__init__(message)
        self.reachable = reachable


@dataclass(frozen=True)
class Tuning(Shown):
    """The value that puts a measure on its target, and how it did on fresh replicates."""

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
    on_target: bool = True
    failed: int = 0  # the values tried for which the rule failed
    warnings: tuple[str, ...] = ()

    def _headline(self) -> str:
        outcome = "is tuned to" if self.on_target else "MISSES"
        return f"Tuning: {self.parameter} = {self.value:.6g} {outcome} a target of {self.target:g}"

    def _card(self) -> Card:
        interval, achieved = (
            "{:.4g} to {:.4g}".format(*ends) for ends in (self.interval, self.achieved_interval)
        )
        own, fresh = (
            counted(self.replicates, "replicate"),
            counted(self.fresh_replicates, "fresh replicate"),
        )
        facts = {
            "Measure": self.measure,
            f"95% interval of {self.parameter}": f"{interval}, from {own}",
            f"On {fresh}": f"{self.achieved:.4g} ({achieved})",
            "Procedure": repr(self.procedure),
        }
        return Card(facts, notes=self.warnings)


def tune(
    stock: Stock,
    procedure: ProcedureLike,
    parameter: str,
    target: float | Sequence[float],
    *,
    statistic: str | Statistic = "final_depletion",
    om: str = POOLED,
    quantile: float | None = None,
    mean: bool = False,
    bounds: tuple[float, float] | None = None,
    replicates: int = 1000,
    seed: int = 1,
    final_year: int | None = None,
    limit: float | None = None,
    jobs: int | None = None,
    progress: ProgressLike = None,
) -> Tuning | list[Tuning]:
    """Find the `parameter` that puts the median, `quantile` or `mean` of `statistic` on `target`.

    Every value that is tried meets the same random numbers. Of several solutions, the one nearest
    to the procedure's present value is found.

    Args:
        stock: The stock, from `mse.load_stock`.
        procedure: A function of the observations, a `Procedure`, or a mapping like a study file's
            table.
        parameter: The name of the parameter or limit to solve for.
        target: The value that the measure should have, or a list of them.
        statistic: The name of a standard statistic, or a `Statistic` of your own.
        om: The name of an OM, or "pooled" for the weighted pool of the reference OMs.
        quantile: The quantile to tune, between 0 and 1. By default, the median.
        mean: Tune the mean instead of a quantile.
        bounds: The `(lower, upper)` within which to look. By default, all that the rule allows.
        replicates: The number of simulations of each value under each OM.
        seed: The seed of the random numbers.
        final_year: The last year of the projection. By default, the stock's.
        limit: The depletion that statistics of risk take as the limit. By default, the stock's own
            limit, or else 0.2.
        jobs: The number of threads. By default, one for each core, up to eight.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        A `Tuning`, with the `value`, its `interval`, what it `achieved` on fresh replicates and the
        tuned `procedure`. A list of targets gives a list of them.

    Raises:
        Unreachable: No value gives the target.

    Example:
        rule = mse.Procedure("cpue_target", t=0.768, max_change=0.15)
        tuning = mse.tune(mse.load_stock("pei"), rule, "t", 0.4, om="OM10")
    """
    oms = None if om == POOLED else [om]
    options = {"replicates": replicates, "seed": seed, "final_year": final_year}
    require_stock(stock)
    named = {"tuned": with_start(procedure, {parameter: bounds}, stock.fishery)}
    plan = make_plan(stock, named, operating_models=oms, **options)  # type: ignore[arg-type]
    known = standard_statistics(plan.fishery, plan.final_year, limit)
    if isinstance(statistic, Statistic):
        with located(f"statistic '{statistic.name}'"):
            known[statistic.name], statistic = tried(statistic, plan), statistic.name
    measure = validate(
        Measure, {"statistic": statistic, "om": om, "quantile": quantile, "mean": mean}
    )

    def tune_to(each: float, advance: Progress) -> Tuning:
        return tune_plan(plan, "tuned", parameter, each, measure, known, bounds, jobs, advance)

    return for_each_target(tune_to, target, progress)


def for_each_target(
    tune_to: Callable[[float, Progress], Tuning],
    target: float | Sequence[float],
    progress: ProgressLike,
) -> Tuning | list[Tuning]:
    targets = np.ravel(target).tolist()
    with watching(progress, "Tuning") as advance:
        tunings = [
            tune_to(each, part_of(advance, position, len(targets)))
            for position, each in enumerate(targets)
        ]
    return tunings if np.ndim(target) else tunings[0]


class _Outcome(NamedTuple):
    value: float
    error: float
    left_out: float  # replicates


def tune_plan(
    plan: Plan,
    name: str,
    parameter: str,
    target: float,
    measure: Measure,
    known: Mapping[str, Statistic],
    bounds: tuple[float, float] | None = None,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> Tuning:
    procedure, parameter = plan.procedures[name], public_name(parameter)
    measure.check(plan, known)
    allowed = allowed_range(plan, name, parameter, bounds)
    size = typical_size(allowed, plan.fishery)
    start = procedure.all_settings().get(parameter, size or 0.5)
    if not isinstance(start, Real) or not isinstance(target, Real) or not math.isfinite(target):
        raise InputError(f"{parameter} and its target must be numbers")
    failures: dict[float, Failure | InputError] = {}
    steps = Steps(progress, USUAL_TRIES)

    def with_value(value: float) -> Procedure:
        return as_procedure({"rule": procedure, parameter: value})

    def measured(value: float, plan: Plan) -> _Outcome:
        try:
            named = {f"{name} ({parameter} = {value:g})": with_value(value)}
        except InputError as error:  # such as a floor above the ceiling
            failures[value] = error
            return _Outcome(math.nan, math.nan, math.nan)
        found, failed = measure_plan(replace(plan, procedures=named), [measure], known, jobs)
        steps.take()
        if failed:
            failures[value] = failed[0]
        return _Outcome(*found[0, 0].tolist())

    response = cache(lambda value: measured(value, plan))
    solver = Solver(lambda value: response(value).value, allowed, float(start), size or 1.0)
    value, words = solver.solve(target), measure.describe(known)
    if value is None:
        if not solver.usable:
            raise _first_failure(failures)
        widest = allowed_range(plan, name, parameter, None) if bounds else allowed
        attempt = Attempt(
            solver, parameter, words, target, bounds, widest, known[measure.statistic]
        )
        failed_too = f" {_count_failures(solver, failures)}" if failures else ""
        raise Unreachable(attempt.explain() + failed_too, solver.reachable())
    own = response(value)
    interval = solver.interval(value, target, Z_95 * own.error)
    if own.value == target:  # the measure may be flat here
        for factor in (0.99, 1.01):
            solver.at(value * factor)
    failed = len(failures)
    warnings = [_count_failures(solver, failures)] if failures else []
    level = [each for each in solver.usable if solver.tried[each] == target]
    if not own.error > 0 and len(level) > 1:
        interval = level[0], level[-1]
        warnings.append(
            f"The {words} is {target:g} for {parameter} from {level[0]:g} to {level[-1]:g} at "
            "least, so the target does not settle it. Choose a target that is not at an extreme."
        )
    replicates = 1 if plan.deterministic else max(plan.replicates, MIN_FRESH_REPLICATES)
    fresh = measured(value, replace(plan, seed=fresh_seed(plan.seed), replicates=replicates))
    steps.finish()
    misses = list(_misses(own, fresh, target, f"at {parameter} = {value:.7g} the {words}"))
    if value in failures:
        misses = [f"The tuned value is not safe: on fresh replicates, {failures[value]}"]
    if own.left_out > 0 or fresh.left_out > 0:
        warnings.append(
            f"The measure leaves out {own.left_out:,.0f} of {plan.replicates:,} replicates, and "
            f"{fresh.left_out:,.0f} of the {replicates:,} fresh ones, which have no value."
        )
    for warning in misses + warnings:
        notify(f"{name}: {warning}")
    return Tuning(
        parameter=parameter,
        value=value,
        interval=interval,
        measure=words,
        target=target,
        achieved=fresh.value,
        achieved_interval=(fresh.value - Z_95 * fresh.error, fresh.value + Z_95 * fresh.error),
        replicates=plan.replicates,
        fresh_replicates=replicates,
        procedure=with_value(value),
        on_target=not misses,
        failed=failed,
        warnings=(*misses, *warnings),
    )


def _misses(own: _Outcome, fresh: _Outcome, target: float, what: str) -> Iterator[str]:
    rounding = 1e-4 * (abs(target) or 1e-2)
    own_error, fresh_error = np.nan_to_num([own.error, fresh.error])
    if abs(own.value - target) > max(own_error, rounding):
        yield (
            f"The target of {target:g} was missed: {what} is {own.value:.4g}. It jumps past the "
            "target there, so no value nearby meets it."
        )
    elif not abs(fresh.value - target) <= max(4 * math.hypot(own_error, fresh_error), rounding):
        yield (
            f"The target of {target:g} was missed on fresh replicates: {what} is "
            f"{fresh.value:.4g}. Tune with more replicates."
        )


def _count_failures(solver: Solver, failures: Mapping[float, object]) -> str:
    return (
        f"{len(failures)} of the {len(solver.tried)} values tried failed, and count as infeasible. "
        f"The first: {next(iter(failures.values()))}"
    )


def _first_failure(failures: Mapping[float, Failure | InputError]) -> Exception:
    first = next(iter(failures.values()), InputError("the measure has no value to tune"))
    return ProcedureFailed([first]) if isinstance(first, Failure) else first


@dataclass(frozen=True)
class Attempt:
    solver: Solver  # after it has looked everywhere
    parameter: str
    measure: str
    target: float
    bounds: Bounds | None
    widest: Range  # what the rule allows
    statistic: Statistic

    def explain(self) -> str:
        return " ".join([self._outcome(), *self._advice()])

    def _outcome(self) -> str:
        low, high = self.solver.reachable()
        span = " from {:g} to {:g}".format(*self.bounds) if self.bounds else ""
        start = (
            f"the target of {self.target:g} is out of reach: no value of {self.parameter}{span} "
            f"gives it as the {self.measure}."
        )
        if low == high:
            return f"{start} That is {self._shown(low)} for every {self.parameter} that worked."
        if low < self.target < high:
            return (
                f"{start} That passes the target only where the rule fails or the measure has no "
                "value."
            )
        return f"{start} The reachable range {self._range(low, high)}."

    def _range(self, low: float, high: float) -> str:
        tried, usable = self.solver.tried, set(self.solver.usable)
        usual = next(abs(tried[value]) for value in tried if value in usable and tried[value])
        if self.target < low and high > FAR * usual:
            return f"starts at {self._shown(low, usual)}"
        if self.target > high and low < -FAR * usual:
            return f"ends at {self._shown(high, usual)}"
        return f"is {self._shown(low, usual)} to {self._shown(high, usual)}"

    def _shown(self, end: float, usual: float = 0.0) -> str:
        """Rounded, but never as far as the target."""
        choices = ["0"] if abs(end) < usual / FAR**2 else []
        choices += [f"{float(f'{end:.{digits}g}'):.15g}" for digits in (4, 6, 9)]
        side = end - self.target
        return next((c for c in choices if (float(c) - self.target) * side > 0), repr(end))

    def _advice(self) -> Iterator[str]:
        (low, high), share = self.solver.reachable(), self.target / 100
        if not self.statistic.has_unit and 1 < self.target <= 100 and low <= share <= high:
            yield f"If you mean {self.target:g}%, write {share:g}."
        elif self.bounds and low < high and not low < self.target < high:
            gaps = {
                value: abs(self.solver.tried[value] - self.target) for value in self.solver.usable
            }
            nearest = [value for value, gap in gaps.items() if gap == min(gaps.values())]
            movable = set(self.bounds) - {self.widest.lower, self.widest.upper}
            if len(nearest) == 1 and nearest[0] in movable:
                yield f"It came nearest at the bound of {nearest[0]:g}, so wider bounds may help."
