"""Finding the best estimate, and judging whether it can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from operating_models.conditioning.integrated import likelihood as compiled
from operating_models.conditioning.integrated.biology import DEVIATIONS, RATES, Values
from operating_models.conditioning.integrated.compositions import francis_factor
from operating_models.conditioning.integrated.likelihood import Problem
from operating_models.conditioning.integrated.model import Evaluation, catch_errors
from operating_models.conditioning.integrated.operating_model import maximum_yield
from operating_models.conditioning.integrated.parameters import Reference, declared_parameters
from operating_models.conditioning.newton import Optimum, minimise
from operating_models.support.arrays import Floats

MAX_SHORTFALL = 0.02  # of a year's recorded removals
MAX_LOG_SD = 3.0  # of K, beyond which the data say nothing of the stock's size
EXACT_INDEX = 1e-3  # a sigma so small that its likelihood is on the way to infinity
HEAVY = 0.35  # a usual harvest rate above which exact catches make the search unreliable
LOOSE_CATCHES = 0.3, 0.06  # the errors of the stages on the way to a catch's own
FRANCIS_ROUNDS, FRANCIS_TOLERANCE = 8, 0.03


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
        declared = dict(declared_parameters(self.problem.settings))
        shifts = {name: float(self.values[name]) - each.start for name, each in declared.items()}
        return Reference(shifts, self.values[DEVIATIONS])

    def shortfall(self) -> float:
        return self.problem.shortfall(self.evaluation)

    def on_bounds(self) -> list[str]:
        scalars = zip(self.problem.parameters.names, self.optimum.free, strict=False)
        return [name for name, is_free in scalars if not is_free]

    def faults(self) -> list[str]:
        """Why the fit should not be used, and what to do about it; empty if it converged."""
        optimum, parameters, faults = self.optimum, self.problem.parameters, []
        exact = [name for name, own in self.evaluation.indices.items() if own.sigma < EXACT_INDEX]
        if exact and not optimum.converged:
            faults.append(f"the model can follow index {exact[0]} exactly (give it an se_column)")
        elif np.isinf(optimum.promised_fall):
            faults.append(f"the Hessian is not positive definite{self._flattest()}")
        elif not optimum.converged:
            steepest = parameters.labels[np.abs(optimum.gradient * optimum.free).argmax()]
            faults.append(
                f"the gradient is still {optimum.max_gradient:.2g} (for {steepest}. Try other "
                "starting values, or diagnostics.jitters, or fix a parameter)"
            )
        elif "biology.k_sp" in parameters.names and optimum.covariance()[0, 0] > MAX_LOG_SD**2:
            faults.append(
                "the data do not determine the size of the stock (give biology.k_sp a prior, or "
                "add tags, ages or a survey whose catchability is known)"
            )
        is_exact = not any(each.catch_sd for each in self.problem.settings.fleets.values())
        if is_exact and not self.shortfall() <= MAX_SHORTFALL:
            faults.append(
                f"the stock falls {self.shortfall():.0%} short of a year's catch (check that "
                "masses at age are in the catch's unit, raise any bound on biology.k_sp, or give "
                "the fleet a catch_sd)"
            )
        return faults

    def _flattest(self) -> str:
        free, hessian = self.optimum.free, self.optimum.hessian
        if not np.isfinite(hessian).all():
            return " (the model gives no number near these values. Try other starting values)"
        direction = np.linalg.eigh(hessian[np.ix_(free, free)])[1][:, 0]
        name = self.problem.parameters.labels[np.flatnonzero(free)[np.abs(direction).argmax()]]
        if name == "biology.k_sp":
            return (
                f" (look at {name}: the data do not settle the stock's size. Give it a prior, or "
                "use [start] if the stock was already fished)"
            )
        return f" (look at {name}: the data do not settle it. Fix it, bound it or give it a prior)"

    def convergence(self) -> dict[str, Any]:
        optimum = self.optimum
        return {
            "faults": self.faults(),
            "objective": optimum.value,
            "max_gradient": optimum.max_gradient,
            "hessian_positive_definite": bool(np.isfinite(optimum.promised_fall)),
            "iterations": optimum.iterations,
            "parameters": len(optimum.x),
            "on_bounds": self.on_bounds(),
            "catch_shortfall": self.shortfall(),
        }


def fit_afresh(problem: Problem, start: Floats | None = None) -> Fit:
    """From starting values, by the route that suits the stock.

    Subtracting exact catches from a heavily fished stock magnifies every small change in its
    parameters, year upon year. Estimating each year's rate against its catch does not.
    """
    if problem.model.population.has_free_rates:
        return _in_stages(problem, start)
    exact = fit(problem, start)
    share = exact.evaluation.stock.share.sum(axis=1).max(axis=1)
    is_heavy = np.quantile(share, 0.75) > HEAVY
    if problem.settings.anchors.enabled or not (exact.faults() or is_heavy):
        return exact
    errors = catch_errors(problem.settings, problem.model.population.years)
    free = _in_stages(problem.with_free_rates(errors), None)
    is_better = free.optimum.value < exact.optimum.value - 1
    if exact.faults():
        return free if is_better or not free.faults() else exact
    return free if is_better and not free.faults() else exact


def _in_stages(problem: Problem, start: Floats | None) -> Fit:
    """Loose catches first, as tight ones leave only a narrow, winding valley to follow."""
    sd, iterations = problem.model.population.catch_sd, 0
    assert sd is not None
    x = _matching_the_catches(problem, problem.parameters.start if start is None else start)
    for loose in (each for each in LOOSE_CATCHES if each > 1.5 * np.min(sd)):
        rough = _minimise(problem.with_free_rates(sd, loose), x, rough=True)
        x, iterations = rough.x, iterations + rough.iterations
    best = fit(problem, x)
    return replace(
        best, optimum=best.optimum._replace(iterations=iterations + best.optimum.iterations)
    )


def _matching_the_catches(problem: Problem, start: Floats) -> Floats:
    """`start`, with moderate rates, and a stock so large that they give about the catches."""
    parameters, population = problem.parameters, problem.model.population
    x, rates = start.copy(), parameters.place_of(RATES)
    recorded = population.removals.ravel()[population.fished_cells]
    largest = population.removals.sum(axis=1).max()
    x[rates] = np.log(0.25 * recorded / largest)
    if "biology.k_sp" in parameters.names:
        taken = problem.evaluate(x)[1].stock.removals.ravel()[population.fished_cells]
        x[0] += np.nan_to_num(np.log(recorded.sum() / taken.sum()))
    return np.clip(x, parameters.lower, parameters.upper)


def fit(problem: Problem, start: Floats | None = None, msyl_rounds: int = 4) -> Fit:
    """From a start that is near enough."""
    x = _large_enough(problem, problem.parameters.start if start is None else start)
    needs_msyl = any(a.quantity == "b_over_bmsy" for view in problem.anchors for a in view)
    # MSYL hardly depends on what is estimated, so refitting with its new value soon settles it.
    iterations = 0
    for _ in range(msyl_rounds if needs_msyl else 1):
        problem = _with_msyl_at(problem, x) if needs_msyl else problem
        optimum = _minimise(problem, x)
        x, iterations = optimum.x, iterations + optimum.iterations
    return Fit(problem, optimum._replace(iterations=iterations))


def _large_enough(problem: Problem, start: Floats) -> Floats:
    """`start`, with K raised until the stock can yield its catches; else there is no gradient."""
    x, parameters = start.copy(), problem.parameters
    if problem.model.population.has_free_rates or "biology.k_sp" not in parameters.names:
        return x
    for _ in range(40):
        if problem.evaluate(x)[1].stock.overshoot.max() < 0.1:
            break
        x[0] = min(x[0] + 0.4, parameters.upper[0])
    return x


def with_adjusted_bias(best: Fit) -> Fit:
    """Refit with each year's correction scaled by how well the data see that year class.

    A deviation that the data cannot see is estimated as 0, and the full correction would then
    make recruitment too low and K too high (the remedy is Methot and Taylor's).
    """
    population, sigma = best.problem.model.population, best.problem.settings.recruitment.sigma
    if not (len(population.deviation_years) and best.optimum.converged):
        return best
    variance = np.diag(best.optimum.covariance())[best.problem.parameters.place_of(DEVIATIONS)]
    correction = np.zeros(len(population.years))
    correction[population.deviation_years] = np.maximum(sigma**2 - variance, 0) / 2
    return fit(best.problem.with_bias_correction(correction), best.optimum.x)


def with_francis_weights(best: Fit) -> tuple[Fit, dict[str, float]]:
    """Refit until the sample sizes suit the scatter of the yearly means, and give the factors."""
    given = best.problem.settings.compositions
    factors = {name: 1.0 for name, own in given.items() if own.reweight}
    if not factors:
        return best, factors
    for _ in range(FRANCIS_ROUNDS):
        model = best.problem.model
        changes = {
            n: francis_factor(model.compositions[n], best.evaluation.compositions[n])
            for n in factors
        }
        if not np.abs(np.log(list(changes.values()))).max() > FRANCIS_TOLERANCE:
            break
        resized = dict(model.compositions)
        for name, change in changes.items():
            resized[name] = replace(resized[name], size=resized[name].size * change)
            factors[name] *= change
        best = fit(best.problem.with_model(replace(model, compositions=resized)), best.optimum.x)
    return best, factors


def _minimise(problem: Problem, start: Floats, rough: bool = False) -> Optimum:
    objective = jax.device_put(problem.objective)

    def value_and_gradient(x: Floats) -> tuple[float, Floats]:
        value, gradient = compiled.value_and_gradient(x, objective)
        return float(value), np.asarray(gradient)

    parameters = problem.parameters
    return minimise(value_and_gradient, start, parameters.lower, parameters.upper, rough)


def _with_msyl_at(problem: Problem, x: Floats) -> Problem:
    views = []
    for number, view in enumerate(problem.objective.views):
        values, evaluation = problem.evaluate(x, number)
        peak = maximum_yield(problem.assessments[number], values, evaluation)
        msyl = peak.spawning_biomass / float(values["biology.k_sp"])
        views.append(view._replace(anchors=view.anchors and replace(view.anchors, msyl=msyl)))
    return replace(problem, objective=problem.objective._replace(views=tuple(views)))
