"""The quantities reported from a fit, and their uncertainty."""

import math
from collections.abc import Callable

import numpy as np

from operating_models.conditioned import Estimate
from operating_models.conditioning.integrated.anchors import in_bias_years, index_bias
from operating_models.conditioning.integrated.describing import maximum_yield
from operating_models.conditioning.integrated.fit import Fit
from operating_models.conditioning.integrated.problem import Problem
from operating_models.inputs.arrays import Z_95, Floats

SCALES = {"punt_kennedy": "sigma", "lognormal": "q"}
Quantities = Callable[[Floats], dict[str, float]]


def quantities_of(problem: Problem) -> Quantities:
    """A function from the parameter vector to everything that is reported."""
    assessment, names = problem.assessment, problem.parameters.names
    population = assessment.model.population
    start = assessment.position(assessment.last_year + 1)
    years = population.years[: start + 1]
    fishing = np.flatnonzero(population.legal * population.removals.any(axis=0)).tolist()
    yields: dict[bytes, dict[str, float]] = {}

    def quantities(x: Floats) -> dict[str, float]:
        values, evaluation = problem.evaluate(x)
        stock, k_sp = evaluation.stock, values["biology.k_sp"]
        key = x[: len(names)].tobytes()  # recruitment deviations do not move MSY
        if key not in yields:
            peak = maximum_yield(assessment, values, evaluation)
            yields[key] = {
                "msy": peak.removals,
                "b_msy": peak.spawning_biomass,
                "msyl": peak.spawning_biomass / k_sp,
            }
            for fleet in fishing if len(fishing) > 1 else ():
                peak = maximum_yield(assessment, values, evaluation, alone=fleet)
                yields[key][f"msy_{assessment.fleets[fleet]}"] = peak.removals
        found = {"k_sp": k_sp, "r0": stock.r0, "ln_r0": np.log(stock.r0), **yields[key]}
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
        return {name: float(value) for name, value in found.items()}

    return quantities


def delta_method(fit: Fit) -> list[Estimate]:
    """Intervals from the Hessian: lognormal for positive quantities, otherwise normal."""
    quantities, x = quantities_of(fit.problem), fit.optimum.x
    best = quantities(x)
    centre, covariance = np.array(list(best.values())), fit.optimum.covariance()
    slopes = np.zeros((len(x), len(centre)))
    for position in np.flatnonzero(np.diag(covariance) > 0):
        step = 1e-3 * min(math.sqrt(covariance[position, position]), 1.0)
        step *= 1 if x[position] + step <= fit.problem.parameters.upper[position] else -1
        moved = quantities(x + step * np.eye(len(x))[position])
        slopes[position] = (np.array(list(moved.values())) - centre) / step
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
