"""The quantities reported from a fit, and their uncertainty."""

import math

import numpy as np
import pandas as pd

from operating_models.conditioning.integrated.anchors import in_bias_years, index_bias
from operating_models.conditioning.integrated.biology import (
    DEVIATIONS,
    RATES,
    START_NUMBERS,
    Values,
)
from operating_models.conditioning.integrated.fit import Fit
from operating_models.conditioning.integrated.likelihood import Problem
from operating_models.conditioning.integrated.model import Evaluation
from operating_models.conditioning.integrated.operating_model import Fits, maximum_yields
from operating_models.storage.conditioned import Estimate
from operating_models.support.arrays import Z_95, Floats

SCALES = {"punt_kennedy": "sigma", "lognormal": "q"}


def quantities_at(problem: Problem, points: Floats) -> pd.DataFrame:
    """Everything that is reported, with a row for each of `points` (point, parameter)."""
    fits = [problem.evaluate(x) for x in points]
    rows = zip(fits, _yields(problem, points, fits).to_dict("records"), strict=True)
    return pd.DataFrame([_quantities(problem, *fit, own) for fit, own in rows], dtype=float)


def _yields(problem: Problem, points: Floats, fits: Fits) -> pd.DataFrame:
    assessment, population = problem.assessment, problem.model.population
    moves_msy = np.ones(points.shape[1], dtype=bool)
    for block in (DEVIATIONS, RATES, START_NUMBERS):
        moves_msy[problem.parameters.place_of(block)] = False
    _, first, which = np.unique(points[:, moves_msy], True, True, axis=0)
    distinct = [fits[n] for n in first]
    peak, k_sp = (
        maximum_yields(assessment, distinct),
        [each[0]["biology.k_sp"] for each in distinct],
    )
    found = {
        "msy": peak.removals,
        "b_msy": peak.spawning_biomass,
        "msyl": peak.spawning_biomass / k_sp,
    }
    fishing = np.flatnonzero(population.legal * population.removals.any(axis=0)).tolist()
    if len(fishing) > 1:
        for fleet in fishing:
            found[f"msy_{assessment.fleets[fleet]}"] = maximum_yields(
                assessment, distinct, fleet
            ).removals
    return pd.DataFrame(found).iloc[which.ravel()]


def _quantities(
    problem: Problem, values: Values, evaluation: Evaluation, yields: dict[str, float]
) -> dict[str, float]:
    assessment, names = problem.assessment, problem.parameters.names
    start = assessment.position(assessment.last_year + 1)
    years = problem.model.population.years[: start + 1]
    stock, k_sp = evaluation.stock, values["biology.k_sp"]
    found = {"k_sp": k_sp, "r0": stock.r0, "ln_r0": np.log(stock.r0), **yields}
    found["final_depletion"] = stock.spawning_biomass[start - 1] / k_sp
    for name, fitted in evaluation.indices.items():
        found |= {f"q_{name}": fitted.catchability, f"sigma_{name}": fitted.sigma}
    if index := assessment.index:
        predicted = evaluation.indices[index.name].predicted
        found["theta"] = index_bias(index.observed, predicted, in_bias_years(assessment))
    for name, composition in assessment.model.compositions.items():
        if prefix := SCALES.get(composition.likelihood):
            label = name
            while label in assessment.model.indices or f"{prefix}_{label}" in found:
                label = f"composition_{label}"
            found[f"{prefix}_{label}"] = evaluation.compositions[name].scale
    found |= {name: values[name] for name in names if name != "biology.k_sp"}
    for fleet, name in enumerate(assessment.fleets):
        found[f"exploitable_{years[-1]}_{name}"] = stock.exploitable_biomass[start, fleet]
    for name, series in (
        ("spawning_biomass", stock.spawning_biomass),
        ("depletion", stock.spawning_biomass / k_sp),
        ("recruitment", stock.numbers[:, 0]),
    ):
        found |= {f"{name}_{year}": value for year, value in zip(years, series, strict=False)}
    if "f_before_spawning" in problem.model.population.tables and stock.life.f_before[start].any():
        for name in ("spawning_biomass", "depletion"):  # they would depend on that year's catch
            del found[f"{name}_{years[-1]}"]
    return {name: float(value) for name, value in found.items()}


def delta_method(fit: Fit) -> list[Estimate]:
    """Intervals from the Hessian: lognormal for positive quantities, otherwise normal."""
    x, covariance = fit.optimum.x, fit.optimum.covariance()
    varied = np.flatnonzero(np.diag(covariance) > 0)
    steps = 1e-3 * np.minimum(np.sqrt(np.diag(covariance)[varied]), 1.0)
    steps *= np.where(x[varied] + steps <= fit.problem.parameters.upper[varied], 1, -1)
    table = quantities_at(fit.problem, np.vstack([x, x + steps[:, None] * np.eye(len(x))[varied]]))
    best, slopes = table.iloc[0].to_dict(), np.zeros((len(x), table.shape[1]))
    slopes[varied] = (table.to_numpy()[1:] - table.to_numpy()[0]) / steps[:, None]
    errors = np.sqrt(np.maximum((slopes * (covariance @ slopes)).sum(axis=0), 0))

    names = fit.problem.parameters.names
    on_own_scale = {"ln_r0", *np.array(names)[~fit.problem.parameters.log_scale]}
    parameters, estimates = fit.problem.parameters, []
    ends = (np.asarray(parameters.natural(end)) for end in (parameters.lower, parameters.upper))
    bounds = dict(zip(names, zip(*ends, strict=True), strict=True))
    on_bounds = fit.convergence()["on_bounds"]
    for (name, value), error in zip(best.items(), errors.tolist(), strict=True):
        cv = error / abs(value) if value else math.nan
        parameter = "biology.k_sp" if name == "k_sp" else name
        # The Hessian says nothing of closed forms, nor of a parameter that rests on its bound.
        if name.startswith(("sigma_", "q_", "theta")) or parameter in on_bounds:
            estimates.append(Estimate(name, value))
            continue
        if name in on_own_scale or value <= 0:
            interval = value - Z_95 * error, value + Z_95 * error
        else:
            spread = math.exp(min(Z_95 * cv, 50))
            interval = value / spread, value * spread
        lower, upper = np.clip(interval, *bounds.get(parameter, (-np.inf, np.inf))).tolist()
        estimates.append(Estimate(name, value, lower, upper, cv))
    return estimates
