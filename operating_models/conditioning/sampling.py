"""The No-U-Turn sampler, and the checks that say whether its draws can be trusted."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pydantic import Field

from operating_models.conditioning import double_precision
from operating_models.support.arrays import Array, Floats
from operating_models.support.settings_file import Settings

MAX_R_HAT = 1.05
MIN_EFFECTIVE_DRAWS = 100
MAX_DIVERGENT = 0.01  # share of draws
ROUGH_DRAWS = 400  # in each chain of a diagnostic refit

Potential = Callable[[Array, Any], Array]  # a negative log density, given the data


class SamplerSettings(Settings):
    chains: Annotated[int, Field(ge=2, le=32)] = 2
    """The number of chains of NUTS."""
    warmup: Annotated[int, Field(ge=10, le=100_000)] = 300
    """The steps in which each chain adapts, which are then dropped."""
    draws: Annotated[int, Field(ge=10, le=100_000)] = 500
    """The draws in each chain, after the warm-up."""
    kept: Annotated[int, Field(ge=2, le=10_000)] = 500
    """The draws that the OM keeps, in all. Each replicate of a study follows one of them."""
    target_acceptance: Annotated[float, Field(ge=0.5, lt=1)] = 0.85
    """The sampler's target rate of acceptance. Raise it if draws diverge."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 1
    """The seed of the draws."""


@functools.partial(jax.jit, static_argnames=("potential", "settings", "dense"))
def _chain(
    potential: Potential,
    settings: SamplerSettings,
    dense: bool,
    data: Any,
    start: Array,
    key: Array,
    draws: Array,
) -> tuple[Array, Array]:
    from numpyro.infer.hmc import hmc  # slow to import

    initialise, step = hmc(lambda z: potential(z, data), algo="NUTS")
    options = {"step_size": 0.1, "target_accept_prob": settings.target_acceptance}
    state = initialise(start, settings.warmup, dense_mass=dense, rng_key=key, **options)

    def advance(n: Array, carried: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, path, diverging = step(carried[0]), *carried[1:]
        return state, path.at[n].set(state.z), diverging.at[n].set(state.diverging)

    most = settings.warmup + settings.draws
    empty = jnp.zeros((most, len(start))), jnp.zeros(most, bool)
    return jax.lax.fori_loop(0, settings.warmup + draws, advance, (state, *empty))[1:]


def run_nuts(
    potential: Potential,
    data: Any,
    starts: Floats,
    settings: SamplerSettings,
    dense: bool = False,
    rough: bool = False,
) -> tuple[Floats, int]:
    """Draws (chain, draw, parameter) from `starts` (chain, parameter), and the divergences.

    One compilation serves every chain, and every later run that differs only in `data`.
    """
    draws = min(settings.draws, ROUGH_DRAWS) if rough else settings.draws
    keys = jax.random.split(jax.random.PRNGKey(settings.seed), settings.chains)
    chain = _chain.lower(potential, settings, dense, data, starts[0], keys[0], draws).compile()

    @delayed
    def run(start: Floats, key: Array) -> tuple[Floats, Floats]:
        with double_precision():
            return jax.device_get(chain(data, start, key, draws))

    chains = Parallel(-1, backend="threading")(map(run, starts, keys))
    sampled = slice(settings.warmup, settings.warmup + draws)
    paths, diverging = (np.array(part)[:, sampled] for part in zip(*chains, strict=True))
    return paths, int(diverging.sum())


def judge_chains(
    chains: Mapping[str, Floats], divergences: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Each quantity's rank-normalised R-hat and effective draws, and the verdict on them all."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version
        import arviz

        rows = [
            (name, float(arviz.rhat(draws)), float(arviz.ess(draws)))
            for name, draws in chains.items()
            if draws.any()  # such as F in a year without catch, which is 0 in every draw
        ]
    table = pd.DataFrame(rows, columns=["quantity", "r_hat", "effective_draws"])
    r_hat, effective = table["r_hat"].max(skipna=False), table["effective_draws"].min(skipna=False)
    count, faults = next(iter(chains.values())).size, []
    if not r_hat <= MAX_R_HAT:
        faults.append(f"R-hat is {r_hat:.2f}, above {MAX_R_HAT}")
    if not effective >= MIN_EFFECTIVE_DRAWS:
        faults.append(f"there are only {effective:.0f} effective draws")
    if divergences > MAX_DIVERGENT * count:
        faults.append(f"{divergences} of {count} draws diverged (try a higher target_acceptance)")
    verdict = {"max_r_hat": r_hat, "min_effective_draws": effective, "divergences": divergences}
    return table, {"faults": faults, "draws": count, **verdict}


def thinned(chains: np.ndarray, kept: int) -> np.ndarray:
    """At most `kept` evenly spaced draws, from (chain, draw, ...) to (draw, ...)."""
    draws = chains.reshape(-1, *chains.shape[2:])
    return draws[np.linspace(0, len(draws) - 1, min(kept, len(draws))).astype(int)]
