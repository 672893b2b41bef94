"""A damped Newton method within bounds.

Line-search methods fail on these problems: a long step asks for more catch than there are fish.
Damping keeps steps short until the quadratic model has earned trust. A Hessian costs a gradient
for each parameter, so it is measured once a round and updated by BFGS in between.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from operating_models.support.arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats]]  # the value and its gradient
MAX_ROUNDS = 30
STEPS_PER_ROUND = 400
MAX_STEP = 1.0
TOLERANCE = 1e-10  # of the fall in the objective that a full Newton step still promises
ACCEPTABLE = 1e-6


class Optimum(NamedTuple):
    x: Floats
    value: float
    gradient: Floats
    hessian: Floats
    free: np.ndarray  # False where a parameter rests on a bound
    max_gradient: float
    promised_fall: float  # infinite if the Hessian is not positive definite
    iterations: int

    @property
    def converged(self) -> bool:
        return self.promised_fall < ACCEPTABLE

    def covariance(self) -> Floats:
        """The inverse Hessian, with zeros for parameters on a bound."""
        covariance, free = np.zeros_like(self.hessian), np.ix_(self.free, self.free)
        covariance[free] = np.linalg.inv(self.hessian[free]) if self.converged else np.nan
        return covariance


def _newton_step(hessian: Floats, gradient: Floats, free: np.ndarray, damping: float) -> Floats:
    """NaN if the damped Hessian is not positive definite."""
    step = np.zeros_like(gradient)
    try:
        damped = hessian[np.ix_(free, free)] + damping * np.eye(free.sum())
        step[free] = -cho_solve(cho_factor(damped), gradient[free])
    except (np.linalg.LinAlgError, ValueError):
        step[:] = np.nan
    return step


def hessian_at(objective: Objective, x: Floats, gradient: Floats | None = None) -> Floats:
    """Central differences of the exact gradient or, given `gradient`, cheaper forward ones."""
    if gradient is None:
        steps = 1e-5 * np.eye(len(x))
        rows = np.array([objective(x + step)[1] - objective(x - step)[1] for step in steps]) / 2e-5
    else:
        rows = (
            np.array([objective(x + step)[1] - gradient for step in 1e-7 * np.eye(len(x))]) / 1e-7
        )
    return (rows + rows.T) / 2


def _positive_definite(hessian: Floats) -> Floats:
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
    return (vectors * np.maximum(np.abs(values), 1e-6)) @ vectors.T


def _bfgs_update(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """With Powell's safeguard, which keeps the result positive definite."""
    predicted = hessian @ step
    curvature = step @ predicted
    if step @ change < 0.2 * curvature:
        mix = 0.8 * curvature / (curvature - step @ change)
        change = mix * change + (1 - mix) * predicted
    gain, loss = np.outer(change, change), np.outer(predicted, predicted)
    return hessian + gain / (step @ change) - loss / curvature


class _Descent:
    def __init__(self, objective: Objective, start: Floats, lower: Floats, upper: Floats) -> None:
        self.objective, self.lower, self.upper = objective, lower, upper
        self.x = np.clip(start, lower, upper)
        self.value, self.gradient = objective(self.x)
        self.iterations = 0

    @property
    def free(self) -> np.ndarray:
        held_low = (self.x <= self.lower) & (self.gradient >= 0)
        return ~(held_low | ((self.x >= self.upper) & (self.gradient <= 0)))

    def promise(self, hessian: Floats) -> float:
        fall = -self.gradient @ _newton_step(hessian, self.gradient, self.free, 0.0) / 2
        return np.inf if np.isnan(fall) else float(fall)

    def descend(self, hessian: Floats) -> None:
        """Take damped steps, learning the curvature as they go, until they stop helping."""
        damping = min(self.promise(hessian), 1.0)
        for _ in range(STEPS_PER_ROUND):
            if self.promise(hessian) < TOLERANCE / 100 or damping > 1e12:
                return
            step = _newton_step(hessian, self.gradient, self.free, damping)
            step /= max(np.abs(step).max() / MAX_STEP, 1.0)
            x = np.clip(self.x + step, self.lower, self.upper)
            value, gradient = self.objective(x)
            if not (value < self.value and np.isfinite(gradient).all()):
                damping = max(damping * 4, 1e-3)
                continue
            hessian = _bfgs_update(hessian, x - self.x, gradient - self.gradient)
            self.x, self.value, self.gradient, damping = x, value, gradient, damping / 3
            self.iterations += 1


def minimise(
    objective: Objective, start: Floats, lower: Floats, upper: Floats, rough: bool = False
) -> Optimum:
    """A `rough` search stops early, for use as the start of another."""
    search = _Descent(objective, start, lower, upper)
    hessian = hessian_at(objective, search.x, search.gradient)
    for _ in range(2 if rough else MAX_ROUNDS):
        before = search.value
        search.descend(_positive_definite(hessian))
        hessian = hessian_at(objective, search.x)
        if search.promise(hessian) < (0.1 if rough else TOLERANCE) or not search.value < before:
            break
    free = search.free
    steepest = float(np.abs(search.gradient[free]).max(initial=0))
    promise = search.promise(hessian)
    return Optimum(
        search.x, search.value, search.gradient, hessian, free, steepest, promise, search.iterations
    )
