"""Draws of the parameters from the normal distribution that the Hessian implies."""

from dataclasses import replace

import numpy as np

from operating_models.conditioning.integrated.fit import MAX_SHORTFALL, Fit
from operating_models.conditioning.integrated.likelihood import Problem
from operating_models.support.arrays import Floats

MOST_TRIES = 5  # for each draw that is kept
MANY_REJECTED = 0.1


def with_full_correction(problem: Problem) -> Problem:
    """Drawn deviations vary as much as real ones, unlike estimates, so they take all of it."""
    population, sigma = problem.model.population, problem.assessment.settings.recruitment.sigma
    correction = population.bias_correction.copy()
    correction[population.deviation_years] = sigma**2 / 2
    return problem.with_model(
        replace(problem.model, population=replace(population, bias_correction=correction))
    )


def normal_draws(best: Fit, problem: Problem, count: int, seed: int) -> tuple[Floats, list[str]]:
    """Up to `count` draws (draw, parameter) that are possible, and any reasons to doubt them."""
    optimum, parameters = best.optimum, problem.parameters
    free = np.flatnonzero(optimum.free)
    root = np.linalg.cholesky(optimum.covariance()[np.ix_(free, free)])
    random, kept, tried, short = np.random.default_rng(seed), list[Floats](), 0, 0
    while len(kept) < count and tried < MOST_TRIES * count:
        step = root @ random.normal(size=len(free))
        for sign in (1, -1):  # opposite pairs keep the draws centred on the best fit
            x, tried = optimum.x.copy(), tried + 1
            x[free] += sign * step
            if not ((parameters.lower <= x) & (x <= parameters.upper)).all():
                continue
            is_short = not problem.model.population.has_free_rates and not (
                problem.shortfall(problem.evaluate(x)[1]) <= MAX_SHORTFALL
            )
            short += is_short
            kept += [] if is_short else [x]
    doubts = []
    if (rejected := tried - len(kept)) > MANY_REJECTED * tried:
        doubts.append(
            f"Of the draws from the Hessian, {(rejected - short) / tried:.0%} were outside a "
            f"parameter's bounds and {short / tried:.0%} too small for the catches. They are left "
            'out, but the rest may misstate the uncertainty. Check with posterior.method = "nuts".'
        )
    return np.array(kept[:count] or [optimum.x]), doubts
