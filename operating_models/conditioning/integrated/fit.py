"""Finding the best estimate, and judging whether it can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from operating_models.conditioning.integrated import problem as compiled
from operating_models.conditioning.integrated.describing import maximum_yield
from operating_models.conditioning.integrated.model import Evaluation
from operating_models.conditioning.integrated.parameters import Reference, declared_parameters
from operating_models.conditioning.integrated.population import DEVIATIONS, Values
from operating_models.conditioning.integrated.problem import Problem
from operating_models.conditioning.newton import Optimum, minimise
from operating_models.inputs.arrays import Floats

MAX_SHORTFALL = 0.02  # of a year's recorded removals
MAX_LOG_SD = 3.0  # of K, beyond which the data say nothing of the stock's size


@dataclass(frozen=True)
class Fit:
    problem: Problem
    optimum: Optimum

    @cached_property
    def _evaluated(self) -> tuple[Values, Evaluation]:
        return self.problem.evaluate(self.optimum.x)

    @property
    def values(self) -> Values:
        return self._evaluated[0]

    @property
    def evaluation(self) -> Evaluation:
        return self._evaluated[1]

    def components(self) -> dict[str, float]:
        parts = self.evaluation.likelihoods() | self.problem.parameters.penalties(self.optimum.x)
        if any(self.problem.anchors):
            parts["anchors"] = self.optimum.value - sum(parts.values())
        return {name: float(value) for name, value in parts.items()}

    def as_reference(self) -> Reference:
        declared = dict(declared_parameters(self.problem.assessment.settings))
        shifts = {name: float(self.values[name]) - each.start for name, each in declared.items()}
        return Reference(shifts, self.values[DEVIATIONS])

    def shortfall(self) -> float:
        """The largest share of a year's recorded removals that the fitted stock cannot supply."""
        assessment, stock = self.problem.assessment, self.evaluation.stock
        history = slice(assessment.position(assessment.last_year) + 1)
        recorded = assessment.model.population.removals[history].sum(axis=1)
        taken = stock.catch_at_age[history].sum(axis=1) @ stock.mass
        return float(np.max((recorded - taken) / np.maximum(recorded, 1e-300)))

    def faults(self) -> list[str]:
        """Why the fit should not be used; empty if it converged."""
        optimum, names, faults = self.optimum, self.problem.parameters.names, []
        if np.isinf(optimum.promised_fall):
            faults.append(f"the Hessian is not positive definite{self._flattest()}")
        elif not optimum.converged:
            faults.append(f"the gradient is still {optimum.max_gradient:.2g}")
        elif "biology.k_sp" in names and optimum.covariance()[0, 0] > MAX_LOG_SD**2:
            faults.append("the data do not determine the size of the stock")
        if not self.shortfall() <= MAX_SHORTFALL:
            faults.append(f"the stock falls {self.shortfall():.0%} short of a year's catch")
        return faults

    def _flattest(self) -> str:
        free, hessian = self.optimum.free, self.optimum.hessian
        if not np.isfinite(hessian).all():
            return ""
        direction = np.linalg.eigh(hessian[np.ix_(free, free)])[1][:, 0]
        position, names = (
            np.flatnonzero(free)[np.abs(direction).argmax()],
            self.problem.parameters.names,
        )
        return f" (look at {names[position] if position < len(names) else DEVIATIONS})"

    def convergence(self) -> dict[str, Any]:
        optimum, names = self.optimum, self.problem.parameters.names
        return {
            "faults": self.faults(),
            "objective": optimum.value,
            "max_gradient": optimum.max_gradient,
            "hessian_positive_definite": bool(np.isfinite(optimum.promised_fall)),
            "iterations": optimum.iterations,
            "parameters": len(optimum.x),
            "on_bounds": [
                name for name, free in zip(names, optimum.free, strict=False) if not free
            ],
            "catch_shortfall": self.shortfall(),
        }


def fit(problem: Problem, start: Floats | None = None) -> Fit:
    x = _large_enough(problem, problem.parameters.start if start is None else start)
    needs_msyl = any(a.quantity == "b_over_bmsy" for view in problem.anchors for a in view)
    # MSYL hardly depends on what is estimated, so refitting with its new value soon settles it.
    iterations = 0
    for _ in range(4 if needs_msyl else 1):
        problem = _with_msyl_at(problem, x) if needs_msyl else problem
        optimum = _minimise(problem, x)
        x, iterations = optimum.x, iterations + optimum.iterations
    return Fit(problem, optimum._replace(iterations=iterations))


def _large_enough(problem: Problem, start: Floats) -> Floats:
    """`start`, with K raised until the stock can yield its catches; else there is no gradient."""
    x, parameters = start.copy(), problem.parameters
    for _ in range(40 if "biology.k_sp" in parameters.names else 0):
        if problem.evaluate(x)[1].stock.overshoot.max() < 0.1:
            break
        x[0] = min(x[0] + 0.4, parameters.upper[0])
    return x


def with_adjusted_bias(best: Fit) -> Fit:
    """Refit with each year's correction scaled by how well the data see that year class.

    A deviation that the data cannot see is estimated as 0, and the full correction would then
    make recruitment too low and K too high (the remedy is Methot and Taylor's).
    """
    assessment = best.problem.assessment
    population, sigma = assessment.model.population, assessment.settings.recruitment.sigma
    if not (len(population.deviation_years) and best.optimum.converged):
        return best
    variance = np.diag(best.optimum.covariance())[len(best.problem.parameters.names) :]
    correction = np.zeros(len(population.years))
    correction[population.deviation_years] = np.maximum(sigma**2 - variance, 0) / 2
    model = replace(assessment.model, population=replace(population, bias_correction=correction))
    return fit(best.problem.with_model(model), best.optimum.x)


def _minimise(problem: Problem, start: Floats) -> Optimum:
    objective = jax.device_put(problem.objective)

    def value_and_gradient(x: Floats) -> tuple[float, Floats]:
        value, gradient = compiled.value_and_gradient(x, objective)
        return float(value), np.asarray(gradient)

    parameters = problem.parameters
    return minimise(value_and_gradient, start, parameters.lower, parameters.upper)


def _with_msyl_at(problem: Problem, x: Floats) -> Problem:
    views = []
    for number, view in enumerate(problem.objective.views):
        values, evaluation = problem.evaluate(x, number)
        peak = maximum_yield(problem.assessments[number], values, evaluation)
        msyl = peak.spawning_biomass / float(values["biology.k_sp"])
        views.append(view._replace(anchors=view.anchors and replace(view.anchors, msyl=msyl)))
    return replace(problem, objective=problem.objective._replace(views=tuple(views)))
