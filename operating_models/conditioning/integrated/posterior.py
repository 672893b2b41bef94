"""Sampling the posterior of the age-structured model."""

import jax
import jax.numpy as jnp
import numpy as np

from operating_models.conditioning.integrated.fit import Fit
from operating_models.conditioning.integrated.likelihood import LikelihoodInputs, total
from operating_models.conditioning.sampling import SamplerSettings, run_nuts
from operating_models.support.arrays import Array, Floats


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
