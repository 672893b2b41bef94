"""The No-U-Turn sampler, and the checks that say whether its draws can be trusted."""

import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import jax
import numpy as np
import pandas as pd
from pydantic import Field

from operating_models.arrays import Array, Floats
from operating_models.settings_file import Settings

MAX_R_HAT = 1.05
MIN_EFFECTIVE_DRAWS = 100
MAX_DIVERGENT = 0.01  # share of draws


class Sampling(Settings):
    chains: Annotated[int, Field(ge=2, le=32)] = 2
    warmup: Annotated[int, Field(ge=10, le=100_000)] = 300
    draws: Annotated[int, Field(ge=10, le=100_000)] = 500  # in each chain
    kept: Annotated[int, Field(ge=2, le=10_000)] = 500  # in all, for the operating model
    target_acceptance: Annotated[float, Field(ge=0.5, lt=1)] = 0.85
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 1


def run_nuts(
    potential: Callable[[Array], Array], starts: Floats, settings: Sampling
) -> tuple[Floats, int]:
    """Draws (chain, draw, parameter) from `starts` (chain, parameter), and the divergences."""
    from joblib import Parallel, delayed
    from numpyro.infer.hmc import hmc  # slow to import

    initialise, step = hmc(potential, algo="NUTS")

    def chain(start: Array, key: Array) -> tuple[Array, Array]:
        state = initialise(
            start,
            settings.warmup,
            step_size=0.1,
            target_accept_prob=settings.target_acceptance,
            rng_key=key,
        )

        def advance(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
            state = step(state)
            return state, (state.z, state.diverging)

        return jax.lax.scan(advance, state, length=settings.warmup + settings.draws)[1]

    # One compilation serves every chain, and the chains then run side by side in threads.
    keys = jax.random.split(jax.random.PRNGKey(settings.seed), settings.chains)
    compiled = jax.jit(chain).lower(starts[0], keys[0]).compile()
    run = delayed(lambda start, key: jax.device_get(compiled(start, key)))
    chains = Parallel(-1, backend="threading")(map(run, starts, keys))
    draws, diverging = (np.array(part)[:, settings.warmup :] for part in zip(*chains, strict=True))
    return draws, int(diverging.sum())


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


def thinned(chains: Floats, kept: int) -> Floats:
    """At most `kept` evenly spaced draws, from (chain, draw, ...) to (draw, ...)."""
    draws = chains.reshape(-1, *chains.shape[2:])
    return draws[np.linspace(0, len(draws) - 1, min(kept, len(draws))).astype(int)]
