"""What is reported from a fit: estimates with their uncertainty, and tables of fitted values."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from operating_models.conditioning.integrated.anchors import in_bias_years, index_bias, position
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
    peak = maximum_yields(assessment, distinct)
    k_sp = [each[0]["biology.k_sp"] for each in distinct]
    found = {
        "msy": peak.removals,
        "b_msy": peak.spawning_biomass,
        "msyl": peak.spawning_biomass / k_sp,
    }
    fishing = np.flatnonzero(population.legal * population.removals.any(axis=0)).tolist()
    if len(fishing) > 1:
        for fleet in fishing:
            alone = maximum_yields(assessment, distinct, fleet)
            found[f"msy_{assessment.fleets[fleet]}"] = alone.removals
    return pd.DataFrame(found).iloc[which.ravel()]


def _quantities(
    problem: Problem, values: Values, evaluation: Evaluation, yields: dict[str, float]
) -> dict[str, float]:
    assessment, names = problem.assessment, problem.parameters.names
    start = assessment.fitted_years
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

    parameters, estimates = fit.problem.parameters, []
    on_own_scale = {"ln_r0", *np.array(parameters.names)[~parameters.log_scale]}
    ends = (np.asarray(parameters.natural(end)) for end in (parameters.lower, parameters.upper))
    bounds = dict(zip(parameters.names, zip(*ends, strict=True), strict=True))
    on_bounds = fit.on_bounds()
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


def fitted_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """What the fit predicts beside what was observed, for each kind of data that it has."""
    parts = {
        "indices": list(_indices(fit)),
        "selectivity": list(_selectivity(fit)),
        "tags": list(_tags(fit)),
        "catches": list(_catches(fit)),
        "compositions": list(_compositions(fit)),
        "anchors": list(_anchors(fit)),
    }
    return {
        name: pd.concat(frames, ignore_index=True)
        for name, frames in parts.items()
        if any(map(len, frames))
    }


def _indices(fit: Fit) -> Iterator[pd.DataFrame]:
    model = fit.problem.assessment.model
    for name, data in model.indices.items():
        fitted = fit.evaluation.indices[name]
        columns = {
            "index": name,
            "year": model.population.years,
            "observed": data.observed,
            "fitted": fitted.predicted,
            "residual": np.log(data.observed / fitted.predicted) / fitted.sd,
        }
        yield pd.DataFrame(columns)[data.weight > 0]


def _catches(fit: Fit) -> Iterator[pd.DataFrame]:
    population, residuals = fit.problem.model.population, fit.evaluation.catch_residuals
    if residuals is None:
        return
    year, fleet = np.nonzero(population.removals)
    columns = {
        "fleet": np.array(fit.problem.assessment.fleets)[fleet],
        "year": population.years[year],
        "observed": population.removals[year, fleet],
        "fitted": fit.evaluation.stock.removals[year, fleet],
        "residual": residuals[year, fleet],
    }
    yield pd.DataFrame(columns)


def _compositions(fit: Fit) -> Iterator[pd.DataFrame]:
    model = fit.problem.assessment.model
    for name, data in model.compositions.items():
        fitted = fit.evaluation.compositions[name]
        columns = {
            "data": name,
            "by": data.by,
            "measure": "Numbers" if data.likelihood == "lognormal" else "Proportion",
            "year": np.repeat(model.population.years[data.rows], len(data.classes)),
            "bin": np.tile(data.classes, len(data.rows)),
            "observed": data.observed.ravel(),
            "fitted": fitted.predicted.ravel(),
            "residual": np.where(data.used, fitted.residuals, np.nan).ravel(),
        }
        yield pd.DataFrame(columns)


def _selectivity(fit: Fit) -> Iterator[pd.DataFrame]:
    assessment, stock = fit.problem.assessment, fit.evaluation.stock
    population, last, curves = assessment.population, assessment.last_year, {}
    for n, (name, _) in enumerate(population.curves):
        curves[name] = curve = stock.curves[n]
        if (shifts := stock.curve_shifts[n]).any():
            curves[f"{name}, in {last}"] = curve * np.exp(shifts[assessment.position(last)])
    for name, curve in curves.items():
        yield pd.DataFrame({"curve": name, "age": population.ages, "selectivity": curve})


def _tags(fit: Fit) -> Iterator[pd.DataFrame]:
    model = fit.problem.assessment.model
    if model.tags is None or fit.evaluation.tags is None:
        return
    expected = fit.evaluation.tags.mean
    columns = {
        "year": model.population.years,
        "observed": model.tags.recaptured.sum(axis=(1, 2)),
        "fitted": (expected * model.tags.observed).sum(axis=(1, 2)),
    }
    yield pd.DataFrame(columns)[model.tags.observed.any(axis=(1, 2))]


def _anchors(fit: Fit) -> Iterator[pd.DataFrame]:
    problem, rows = fit.problem, []
    for number, view in enumerate(problem.objective.views):
        if view.anchors is not None:
            evaluated = problem.evaluate(fit.optimum.x, number)
            predicted = np.asarray(view.anchors.predictions(view.model, *evaluated))
            for anchor in problem.anchors[number]:
                fitted = predicted[position(anchor, problem.assessments[number])]
                rows.append((str(anchor), anchor.value, fitted, anchor.log_sd))
    yield pd.DataFrame(rows, columns=["anchor", "published", "fitted", "log_sd"])
