"""Draws of the parameters: by NUTS, from the Hessian, or as refits of an anchored model."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from operating_models.conditioning.integrated.anchors import Anchor, build_anchors, read_anchors
from operating_models.conditioning.integrated.fit import MAX_SHORTFALL, Fit, fit
from operating_models.conditioning.integrated.likelihood import LikelihoodInputs, Problem, total
from operating_models.conditioning.integrated.settings import IntegratedSettings, Posterior
from operating_models.conditioning.sampling import SamplerSettings, run_nuts
from operating_models.conditioning.stock_file import StockFile
from operating_models.support.arrays import Array, Floats
from operating_models.support.errors import InputError, located, require_known

MOST_TRIES = 5  # for each draw or refit that is kept
MANY_REJECTED = 0.1


def sample_posterior(best: Fit, settings: SamplerSettings) -> tuple[Floats, int]:
    """Draws (chain, draw, parameter), and the number of divergent transitions.

    The sampler works in a space where the bounds are at infinity and, by the Hessian at the best
    fit, the parameters are uncorrelated with unit variance.
    """
    objective, parameters = best.problem.objective, best.problem.parameters
    lower, upper, optimum = parameters.lower, parameters.upper, best.optimum
    sd = np.sqrt(np.diag(optimum.covariance()))
    # On a bound the Hessian says little, and the slope sets how far the posterior reaches.
    reach = 1 / (np.abs(optimum.gradient) + np.sqrt(np.abs(np.diag(optimum.hessian))) + 1e-3)
    sd = np.minimum(np.where(optimum.free, sd, reach), (upper - lower) / 4)
    inside = np.clip(optimum.x, lower + sd, upper - sd)
    covariance = optimum.covariance() + np.diag(np.where(optimum.free, 0, sd**2))
    root = np.linalg.cholesky(covariance)

    def bounded(free: Array) -> Array:
        """The identity far from the bounds, bending smoothly to stay inside them."""
        low, high = np.maximum(lower, -1e300), np.minimum(upper, 1e300)
        return free + sd * (
            jax.nn.softplus((low - free) / sd) - jax.nn.softplus((free - high) / sd)
        )

    def potential(z: Array, objective: LikelihoodInputs) -> Array:
        x, slopes = jax.jvp(bounded, (inside + root @ z,), (jnp.ones_like(z),))
        value = total(x, objective) - parameters.log_jacobian(x) - jnp.log(slopes).sum()
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    starts = np.random.default_rng(settings.seed).normal(size=(settings.chains, len(inside)))
    draws, divergences = run_nuts(potential, objective, starts, settings)
    return np.asarray(bounded(inside + draws @ root.T)), divergences


def with_full_correction(problem: Problem) -> Problem:
    """Drawn deviations vary as much as real ones, unlike estimates, so they take all of it."""
    population, sigma = problem.model.population, problem.settings.recruitment.sigma
    correction = population.bias_correction.copy()
    correction[population.deviation_years] = sigma**2 / 2
    return problem.with_bias_correction(correction)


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


def check_errors(stock: StockFile, settings: IntegratedSettings) -> None:
    anchors = settings.anchors
    is_asked = settings.posterior and settings.posterior.method == "refits"
    if is_asked and not (anchors.enabled and anchors.file):
        raise InputError('posterior.method: "refits" redraws anchors, and this stock has none')
    for key in (key for key in ("errors", "shared_errors") if getattr(anchors, key)):
        if not (is_asked and anchors.file):
            raise InputError(f'anchors.{key}: these go only with posterior.method = "refits"')
        known = {str(each) for own in read_anchors(stock, anchors.file).values() for each in own}
        with located(f"anchors.{key}"):
            for name in getattr(anchors, key):
                require_known(name, sorted(known), "anchor")


def refit(
    best: Fit, sampling: Posterior, leaning_on: Sequence[Fit] | None
) -> tuple[list[Fit], list[str]]:
    """The refits, and any reason to doubt them. Each leans on the same one of another OM's.

    Each has its anchors redrawn within their errors, and the centres of its priors drawn from those
    priors. So whatever the anchors and the data leave free varies as the priors say it may.
    """
    problem, refits, redrawn = best.problem, [], 0
    shared = _shared_errors(problem.settings.anchors.shared_errors, sampling)
    for number, shifts in enumerate(shared):
        own = problem.leaning_on(leaning_on[number].as_reference()) if leaning_on else problem
        random = np.random.default_rng([sampling.seed, zlib.crc32(problem.name.encode()), number])
        tried: list[Fit] = []
        while not tried or (tried[-1].faults() and len(tried) < MOST_TRIES):
            drawn = _with_drawn_priors(_with_drawn_anchors(own, shifts, random), random)
            tried.append(fit(drawn, best.optimum.x, msyl_rounds=2))
        refits.append(tried[-1])
        redrawn += len(tried) > 1
    doubt = f"{redrawn} of its {len(refits)} refits failed at first, and were drawn again."
    return refits, [doubt] if redrawn else []


def faults_of(refits: Sequence[Fit]) -> list[str]:
    return [f"refit {n}: {fault}" for n, each in enumerate(refits) for fault in each.faults()][:3]


def _shared_errors(sds: dict[str, float], sampling: Posterior) -> list[dict[str, float]]:
    """By refit: evenly spaced quantiles, so that few cover the range. The first's are in order."""
    quantiles = ndtri((np.arange(sampling.kept) + 0.5) / sampling.kept)
    random = np.random.default_rng(sampling.seed)
    errors = {
        name: sds[name] * (random.permutation(quantiles) if position else quantiles)
        for position, name in enumerate(sorted(sds))
    }
    return [{name: own[n] for name, own in errors.items()} for n in range(sampling.kept)]


def _with_drawn_anchors(
    problem: Problem, shared: dict[str, float], random: np.random.Generator
) -> Problem:
    sds = problem.settings.anchors.errors

    def drawn(anchor: Anchor) -> Anchor:
        error = shared.get(str(anchor), 0) + random.normal(0, sds.get(str(anchor), anchor.log_sd))
        return anchor._replace(value=anchor.value * np.exp(error))

    anchors = [list(map(drawn, own)) for own in problem.anchors]
    views = tuple(
        view._replace(anchors=build_anchors(own, assessment))
        for view, own, assessment in zip(
            problem.objective.views, anchors, problem.assessments, strict=True
        )
    )
    return replace(problem, anchors=anchors, objective=problem.objective._replace(views=views))


def _with_drawn_priors(problem: Problem, random: np.random.Generator) -> Problem:
    parameters = problem.parameters
    precision = parameters.prior_precision
    sd = np.where(precision > 0, precision, np.inf) ** -0.5
    centre = parameters.prior_centre + random.normal(0, sd)
    return problem.with_parameters(replace(parameters, prior_centre=centre))
