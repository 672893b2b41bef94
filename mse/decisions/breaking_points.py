"""Where along one kind of trial a procedure first fails an objective.

Every size of the trial meets the same random numbers, so the margins change smoothly with it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.cube.evaluation import simulate
from mse.cube.results import build_cube
from mse.decisions.stress_axes import Path
from mse.engine.plan import Plan
from mse.performance.lowest_stock import COLLAPSED, LOWEST
from mse.performance.measures import Objective
from mse.performance.replicate_values import by_replicate
from mse.performance.statistic import Statistic
from mse.performance.summaries import sample_of
from operating_models.interface import OperatingModel
from operating_models.support.arrays import Z_95, Floats
from operating_models.support.settings_file import validate
from operating_models.trials import Trial

SCAN = (np.arange(1, 13) / 12) ** 2  # shares of the reach, closest together near no departure
ROUNDS = 6
TOLERANCE, TOLERANCE_OF_INTERVAL = 0.02, 0.1  # of the departure, before interpolating
BYTES_AT_ONCE = 200e6


class Break(NamedTuple):
    """As shares of the path's reach. NaN where that is not reached."""

    at: float
    earliest: float
    latest: float
    objective: int  # that fails first
    cause: str  # if it is not that a bound is crossed
    collapses_at: float  # the first share tried at which the objectives hold, yet a stock collapses


@dataclass(frozen=True)
class Scope:
    """An OM or the pool, with the objectives that are judged on it."""

    name: str
    plan: Plan  # with only its OMs, and the variables that the objectives need
    objectives: Sequence[Objective]
    known: Mapping[str, Statistic]
    years: Mapping[str, int | None]  # from_year and to_year

    @property
    def weights(self) -> Floats:
        weights = np.array([model.weight for model in self.plan.models])
        return weights / weights.sum() if len(weights) > 1 else np.ones(1)


class Probe:
    """Simulates procedures along a path, and remembers their margins."""

    def __init__(self, scope: Scope, path: Path) -> None:
        self.scope, self.path = scope, path
        # By procedure and share of the reach: (objective, 2) values and their errors.
        self._measured: dict[str, dict[float, Floats]] = {n: {} for n in scope.plan.procedures}
        self._causes: dict[tuple[str, float], str] = {}
        self._collapses: set[tuple[str, float]] = set()

    def breaks(self) -> dict[str, Break]:
        names = list(self._measured)
        self._measure(names, [0.0])
        open_questions = [name for name in names if self._bracket(name, Z_95) is None]
        self._measure(open_questions, SCAN.tolist())
        for name in open_questions:
            for _ in range(ROUNDS):
                self._measure([name], self._next_shares(name))
        return {name: self._break(name) for name in names}

    def _margins(self, name: str, share: float, errors: float) -> Floats:
        """By objective: how far it is met, with so many Monte Carlo errors in its favour."""
        margins = []
        for number, objective in enumerate(self.scope.objectives):
            value, error = self._measured[name][share][number]
            bound, bound_error = objective.bound, 0.0
            if objective.relative_to:
                theirs = self._measured[objective.relative_to][share][number]
                bound, bound_error = objective.bound_from(np.append(theirs, 0))
            error = np.nan_to_num(np.hypot(error, bound_error)) * (objective.relative_to != name)
            margins.append(objective.sign * (value - bound) + errors * error)
        return np.array(margins)

    def _shares(self, name: str) -> list[float]:
        return sorted(self._measured[name])

    def _bracket(self, name: str, errors: float) -> tuple[float, float] | None:
        """The last share that passes and the first that fails."""
        last = 0.0
        for share in self._shares(name):
            if not (self._margins(name, share, errors) >= 0).all():
                return last, share
            last = share
        return None

    def _next_shares(self, name: str) -> list[float]:
        shares = []
        for errors in (0.0, -Z_95, Z_95):
            low, high = self._bracket(name, errors) or (0.0, 0.0)
            if high - low > high * (TOLERANCE_OF_INTERVAL if errors else TOLERANCE):
                shares += np.linspace(low, high, 3 if errors else 5)[1:-1].tolist()
        return shares

    def _crossing(self, name: str, errors: float) -> tuple[float, int, str]:
        if not (bracket := self._bracket(name, errors)):
            return np.nan, -1, ""
        low, high = bracket
        before, after = (self._margins(name, share, errors) for share in bracket)
        with np.errstate(invalid="ignore", divide="ignore"):
            part = np.nan_to_num(before / (before - after), nan=1, posinf=1, neginf=1)
        if low == high:  # it fails already, so name the objective that is missed by most
            part = after / [abs(each.bound) or 1 for each in self.scope.objectives]
        first = int(np.where(after >= 0, np.inf, np.nan_to_num(part, nan=-np.inf)).argmin())
        cause = self._causes.get((name, high), "some replicates have no value")
        share = low + (high - low) * float(np.nan_to_num(part[first]))
        return share, first, cause if np.isnan(after[first]) else ""

    def _break(self, name: str) -> Break:
        at, objective, cause = self._crossing(name, 0.0)
        earliest, latest = (self._crossing(name, errors)[0] for errors in (-Z_95, Z_95))
        passing = (share for share in self._shares(name) if not share >= at)
        collapse = next((share for share in passing if (name, share) in self._collapses), np.nan)
        return Break(at, np.fmin(earliest, at), np.maximum(latest, at), objective, cause, collapse)

    def _measure(self, names: Sequence[str], shares: Iterable[float]) -> None:
        others = [each.relative_to for each in self.scope.objectives if each.relative_to]
        every, plan = list(dict.fromkeys([*names, *others])), self.scope.plan
        new = [s for s in dict.fromkeys(shares) if any(s not in self._measured[n] for n in every)]
        plan = replace(plan, procedures={name: plan.procedures[name] for name in every})
        step = max(int(BYTES_AT_ONCE // max(plan.bytes, 1)), 1)
        for first in range(0, len(new) * bool(names), step):
            self._simulate(plan, new[first : first + step])

    def _stressed(self, share: float) -> list[OperatingModel]:
        models, (setting, starts, reach) = [], self.path
        for model, start in zip(self.scope.plan.models, starts, strict=True):
            name = f"{model.name} at {share!r}"
            if share:
                value = round(start + share * reach, 14)  # exactly the end of a range, at its end
                trial = validate(Trial, {**self.scope.years, setting: value})
                model = model.with_trial(f"The stress of {model.name}", trial)
            models.append(replace(model, name=name))
        return models

    def _simulate(self, plan: Plan, shares: Sequence[float]) -> None:
        scope, count = self.scope, len(plan.models)
        plan = replace(plan, models=tuple(m for share in shares for m in self._stressed(share)))
        values, incidents = simulate(plan, jobs=1)
        results, oms = build_cube(plan, values, incidents), [m.name for m in plan.models]
        statistics = [scope.known[each.statistic] for each in scope.objectives]
        for failure in incidents.failures:
            where = failure.procedure, shares[oms.index(failure.om) // count]
            self._causes[where] = f"the rule failed in {failure.year}: {failure.cause}"
        for position, name in enumerate(plan.procedures):
            *by_statistic, lowest = by_replicate(
                results, position, [*statistics, scope.known[LOWEST]]
            )
            for om in np.flatnonzero(np.median(lowest, axis=1) < COLLAPSED).tolist():
                self._collapses.add((name, shares[om // count]))
            for level, share in enumerate(shares):
                found = self._measured[name][share] = np.full((len(statistics), 2), np.nan)
                for number, statistic in enumerate(statistics):
                    rows = by_statistic[number][level * count : (level + 1) * count]
                    sample = sample_of(rows, scope.weights, statistic.year_reported)
                    if not (sample.is_remnant or (name, share) in self._causes):
                        found[number] = scope.objectives[number].of(sample, statistic)
