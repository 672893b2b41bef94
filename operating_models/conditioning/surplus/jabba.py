"""A Bayesian state-space production model, after JABBA (Winker, Carvalho and Kapur, 2018)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import distributions

from operating_models.conditioning import STATIC
from operating_models.conditioning.sampling import judge_chains, run_nuts, thinned
from operating_models.conditioning.surplus.common import (
    HEADLINE,
    Data,
    Result,
    SurplusFitter,
    yearly_columns,
)
from operating_models.conditioning.surplus.settings import JabbaSettings
from operating_models.population.surplus_production import (
    FLOOR,
    depletion_at_msy,
    surplus_production,
)
from operating_models.storage.conditioned import from_draws, short_index
from operating_models.support.arrays import Array, Floats
from operating_models.support.errors import InputError, spans

EARLY_SD = 0.01  # of the process, before any index
STIFFNESS = 500.0  # of the soft bounds, on the log scale
MAX_PROCESS_SD, MAX_ADDITIONAL_SD = 0.2, 1.0
NEAR_BOUND = 1.1  # the factor within which a median counts as held by a soft bound
NOTE = (
    "Estimates are posterior medians. Each replicate of a study follows one posterior draw. "
    "The model has one pool of biomass, which is reported as spawning biomass."
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JabbaModel:
    early_years: int = field(metadata=STATIC)  # that have no process error to speak of
    catch: Array
    log_index: Array  # (index, year)
    seen: Array  # (index, year) 1 or 0
    known_variance: Array  # (index, year)
    additional: Array  # 1 if there is additional variance
    priors: Array  # (4, 2) log-scale mean and sd of r, K, initial depletion and shape
    precision_prior: Array
    additional_priors: Array  # (2, index) the shape and rate of each additional precision's gamma
    q_priors: Array  # (2, index) the log-scale mean and precision, which is 0 for a flat prior
    hinge: Array
    log_bounds: Array  # (2, year) on depletion


class JabbaParameters(NamedTuple):
    r: Array
    k: Array
    initial_depletion: Array
    shape: Array
    process_sd: Array
    catchability: Array  # (index,)
    additional_sd: Array  # (index,)
    depletion: Array  # (year,)


def _parts(z: Array, model: JabbaModel) -> list[Array]:
    """The sampler's vector: the four lognormal parameters in prior sds, then logs of the process
    precision, of q K and of the additional precisions, then the early errors and later depletions.
    """
    count = len(model.seen)
    return jnp.split(z, np.cumsum([4, 1, count, count, model.early_years]).tolist())


def _expected(
    depletion: Array, catch: Array, r: Array, k: Array, shape: Array, model: JabbaModel
) -> Array:
    """The log of next year's median depletion."""
    production = surplus_production(depletion, r, shape, model.hinge)
    return jnp.log(jnp.maximum(depletion + production - catch / k, FLOOR))


def unpack(z: Array, model: JabbaModel) -> JabbaParameters:
    """Early years are sampled as errors and later ones as states, which suits the sampler best."""
    scores, log_precision, log_qk, log_precisions, early_errors, log_states = _parts(z, model)
    r, k, initial, shape = jnp.exp(model.priors[:, 0] + model.priors[:, 1] * scores)

    def early_year(log_median: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        depletion = jnp.exp(log_median + EARLY_SD * inputs[0])
        return _expected(depletion, inputs[1], r, k, shape, model), depletion

    inputs = early_errors, model.catch[: model.early_years]
    early = jax.lax.scan(early_year, jnp.log(initial), inputs)[1]
    return JabbaParameters(
        r,
        k,
        initial,
        shape,
        process_sd=jnp.exp(-log_precision[0] / 2),
        catchability=jnp.exp(log_qk) / k,
        additional_sd=jnp.exp(-log_precisions / 2) * model.additional,
        depletion=jnp.concatenate([early, jnp.exp(log_states)]),
    )


def potential(z: Array, model: JabbaModel) -> Array:
    """The negative log posterior density of `z`."""
    scores, log_precision, _, log_precisions, early_errors, log_states = _parts(z, model)
    p, normal = unpack(z, model), distributions.Normal
    log_depletion = jnp.log(p.depletion)
    medians = _expected(p.depletion[:-1], model.catch[:-1], p.r, p.k, p.shape, model)
    medians = jnp.concatenate([jnp.log(p.initial_depletion)[None], medians])[model.early_years :]
    predicted = jnp.log(p.catchability * p.k)[:, None] + log_depletion
    sd = jnp.sqrt(model.known_variance + p.additional_sd[:, None] ** 2)
    log_q, (q_centre, q_precision) = jnp.log(p.catchability), model.q_priors

    def gamma_on_logs(log_value: Array, shape: Array, rate: Array) -> Array:
        return shape * log_value - rate * jnp.exp(log_value)

    def soft_bound(excess: Array) -> Array:
        return -STIFFNESS * jnp.maximum(excess, 0) ** 2

    terms = (
        normal().log_prob(scores),
        normal().log_prob(early_errors),
        normal(medians, p.process_sd).log_prob(log_states),
        model.seen * normal(predicted, sd).log_prob(model.log_index),
        # Without a prior of its own, it is flat in q, not in its log.
        jnp.where(q_precision > 0, -q_precision * (log_q - q_centre) ** 2 / 2, log_q),
        gamma_on_logs(log_precision, *model.precision_prior),
        jnp.where(
            model.additional,
            gamma_on_logs(log_precisions, *model.additional_priors),
            -(log_precisions**2),
        ),
        soft_bound(model.log_bounds[0] - log_depletion),
        soft_bound(log_depletion - model.log_bounds[1]),
        soft_bound(jnp.log(p.process_sd / MAX_PROCESS_SD)),
        soft_bound(-log_precisions / 2 - math.log(MAX_ADDITIONAL_SD)) * model.additional,
    )
    return -sum(term.sum() for term in terms)


def shape_of(settings: JabbaSettings) -> float:
    if settings.shape != "pella":
        return 2.0 if settings.shape == "schaefer" else 1.001
    grid = np.delete(np.arange(1, 10_000), 999) / 1000
    return float(grid[np.abs(depletion_at_msy(grid) - settings.bmsy_over_k).argmin()])


def build_model(settings: JabbaSettings, data: Data) -> JabbaModel:
    """Peeled years keep their place with no data, so that nothing has to be compiled again."""
    kept = np.arange(len(data.years)) < data.used
    seen = np.isfinite(data.indices) & kept
    log_k, k_sd = settings.k.on_log_scale()
    log_k += k_sd**2 / 2 if settings.k.range else 0  # as JABBA shifts a range of K
    priors = settings.r.on_log_scale(), (log_k, k_sd), settings.initial_depletion.on_log_scale()
    bounds = np.log(np.outer(settings.depletion_bounds, np.ones(len(kept))))
    bounds[1, 0] = math.log(settings.initial_depletion_bound or settings.depletion_bounds[1])
    first_index = int(seen.any(axis=0).argmax())
    indices = [settings.indices[name] for name in data.names]
    q = [each.catchability.on_log_scale() if each.catchability else (0, np.inf) for each in indices]
    return JabbaModel(
        early_years=first_index if settings.process_error_from == "first_index" else 0,
        catch=data.catch * kept,
        log_index=np.log(np.where(seen, data.indices, 1.0)),
        seen=seen.astype(float),
        known_variance=np.where(seen, data.errors**2 + settings.fixed_observation_sd**2, 1.0),
        additional=float(settings.additional_variance),
        priors=np.array([*priors, (math.log(shape_of(settings)), settings.shape_cv or 0.0)]),
        precision_prior=np.array(settings.process_precision),
        additional_priors=np.transpose([each.additional_precision for each in indices]),
        q_priors=np.transpose([(centre, sd**-2.0) for centre, sd in q]),
        hinge=settings.hinge,
        log_bounds=np.where(kept, bounds, [[-50], [50]]),
    )


def _starts(model: JabbaModel, chains: int, seed: int) -> Floats:
    """Scattered about a stock that is large enough for its catches, and half depleted."""
    later = len(model.catch) - model.early_years
    (log_r, _), (log_k, k_sd) = model.priors[:2]
    ample = max((math.log(4 * model.catch.max()) - log_r - log_k) / k_sd, 0)
    log_qk = (model.seen * model.log_index).sum(axis=1) / model.seen.sum(axis=1) - math.log(0.5)
    precisions = np.full(len(log_qk), 4.0 * model.additional)
    log_precision = math.log(model.precision_prior[0] / model.precision_prior[1])
    states = np.linspace(min(model.priors[2, 0], 0) - 0.1, math.log(0.5), later)
    scores, early_errors = [0, min(ample, 3), 0, 0], np.zeros(model.early_years)
    centre = np.r_[scores, log_precision, log_qk, precisions, early_errors, states]
    scatter = np.where(np.arange(len(centre)) < len(centre) - later, 0.3, 0.01)
    return centre + scatter * np.random.default_rng(seed).normal(size=(chains, len(centre)))


_unpack_all = jax.jit(jax.vmap(unpack, in_axes=(0, None)))


class JabbaFitter(SurplusFitter[JabbaSettings]):
    settings_type = JabbaSettings

    def check(self, settings: JabbaSettings, data: Data) -> None:
        for name, index in zip(data.names, data.indices, strict=True):
            if not np.isfinite(index[: data.used]).any():
                raise InputError(f"index {name} has no year left")

    def fit(self, settings: JabbaSettings, data: Data, rough: bool = False) -> Result:
        sampling, model = settings.posterior, build_model(settings, data)
        starts = _starts(model, sampling.chains, sampling.seed)
        chains, divergences = run_nuts(potential, model, starts, sampling, dense=True, rough=rough)
        p = JabbaParameters(
            *map(np.asarray, _unpack_all(chains.reshape(-1, chains.shape[-1]), model))
        )
        depletion, b_msy = p.depletion[:, : data.used], p.k * depletion_at_msy(p.shape)
        biomass = p.k[:, None] * depletion
        columns = {
            "r": p.r,
            "k": p.k,
            "msy": p.r / p.shape * b_msy,
            "final_depletion": depletion[:, -1],
            "initial_depletion": depletion[:, 0],
            "final_over_bmsy": biomass[:, -1] / b_msy,
            "final_f_over_fmsy": data.catch[data.used - 1] / biomass[:, -1] / (p.r / p.shape),
            "process_sd": p.process_sd,
            **{f"q_{name}": q for name, q in zip(data.names, p.catchability.T, strict=True)},
        }
        if settings.additional_variance:
            columns |= {
                f"additional_sd_{n}": sd
                for n, sd in zip(data.names, p.additional_sd.T, strict=True)
            }
        if settings.shape_cv:
            columns["shape"] = p.shape
        watched = {
            name: columns[name].reshape(chains.shape[:2])
            for name in (HEADLINE if rough else columns)
        }
        checks, convergence = judge_chains(watched, divergences)
        columns |= {"k_sp": p.k, "b_msy": b_msy, "msyl": b_msy / p.k}
        columns |= yearly_columns(data.years[: data.used], biomass, depletion)

        known = np.average(model.known_variance, axis=1, weights=model.seen)
        by_draw = {
            "r": p.r,
            "shape": p.shape,
            "process_sd": p.process_sd,
            "catchability": p.catchability,
            "index_sd": np.sqrt(known + p.additional_sd**2),
        }
        kept = thinned(np.arange(len(p.k))[None], sampling.kept)
        return Result(
            estimates=from_draws(pd.DataFrame(columns)),
            convergence=convergence,
            k=p.k[kept],
            depletion=depletion[kept],
            parameters={name: draws[kept] for name, draws in by_draw.items()}
            | {"hinge": settings.hinge, "error_on_production": False},
            tables={"sampling": checks, "indices": _fitted_indices(data, model, p)},
            notes=[NOTE],
            warnings=list(_doubts(settings, data, p)),
        )


def _doubts(settings: JabbaSettings, data: Data, p: JabbaParameters) -> Iterator[str]:
    if np.median(p.process_sd) * NEAR_BOUND > MAX_PROCESS_SD:
        yield (
            f"The process error rests on its bound of {MAX_PROCESS_SD}, so the bound sets the "
            "estimate, and the stock may vary more than projections do."
        )
    lowest = settings.depletion_bounds[0]
    is_held = np.median(p.depletion[:, : data.used], axis=0) < lowest * NEAR_BOUND
    if years := data.years[: data.used][is_held].tolist():
        yield (
            f"Depletion rests on its lower bound of {lowest:g} in {spans(years)}, so the bound "
            "sets the estimate. Compare a fit with lower depletion_bounds."
        )
    if settings.additional_variance and settings.projected_index in data.names:
        index = data.indices[data.names.index(settings.projected_index)]
        yield from short_index(int(np.isfinite(index[: data.used]).sum()))


def _fitted_indices(data: Data, model: JabbaModel, p: JabbaParameters) -> pd.DataFrame:
    frames = []
    for n, name in enumerate(data.names):
        fitted = np.median((p.catchability[:, n] * p.k)[:, None] * p.depletion, axis=0)
        sd = np.sqrt(model.known_variance[n] + np.median(p.additional_sd[:, n]) ** 2)
        columns = {"index": name, "year": data.years, "observed": data.indices[n], "fitted": fitted}
        columns["residual"] = np.log(data.indices[n] / fitted) / sd
        frames.append(pd.DataFrame(columns)[model.seen[n] > 0])
    return pd.concat(frames, ignore_index=True)
