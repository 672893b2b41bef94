"""Tidy tables of what a fit predicts beside what was observed."""

import numpy as np
import pandas as pd

from operating_models.conditioning.integrated.anchors import position
from operating_models.conditioning.integrated.fit import Fit


def fitted_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    tables = {
        "indices": _indices(fit),
        "selectivity": _selectivity(fit),
        "tags": _tags(fit),
        "catches": _catches(fit),
        "compositions": _compositions(fit),
        "anchors": _anchors(fit),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _indices(fit: Fit) -> pd.DataFrame:
    model, frames = fit.problem.assessment.model, []
    for name, data in model.indices.items():
        fitted = fit.evaluation.indices[name]
        columns = {
            "index": name,
            "year": model.population.years,
            "observed": data.observed,
            "fitted": fitted.predicted,
            "residual": np.log(data.observed / fitted.predicted) / fitted.sd,
        }
        frames.append(pd.DataFrame(columns)[data.weight > 0])
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _catches(fit: Fit) -> pd.DataFrame:
    population, residuals = fit.problem.model.population, fit.evaluation.catch_residuals
    if residuals is None:
        return pd.DataFrame()
    year, fleet = np.nonzero(population.removals)
    columns = {
        "fleet": np.array(fit.problem.assessment.fleets)[fleet],
        "year": population.years[year],
        "observed": population.removals[year, fleet],
        "fitted": fit.evaluation.stock.removals[year, fleet],
        "residual": residuals[year, fleet],
    }
    return pd.DataFrame(columns)


def _compositions(fit: Fit) -> pd.DataFrame:
    model, frames = fit.problem.assessment.model, []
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
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _selectivity(fit: Fit) -> pd.DataFrame:
    assessment, stock = fit.problem.assessment, fit.evaluation.stock
    population, last, curves = assessment.model.population, assessment.last_year, {}
    for (name, _), curve, shifts in zip(
        population.curves, stock.curves, stock.curve_shifts, strict=True
    ):
        curves[name] = curve
        if shifts.any():
            curves[f"{name}, in {last}"] = curve * np.exp(shifts[assessment.position(last)])
    frames = [
        pd.DataFrame({"curve": name, "age": population.ages, "selectivity": curve})
        for name, curve in curves.items()
    ]
    return pd.concat(frames, ignore_index=True)


def _tags(fit: Fit) -> pd.DataFrame:
    model = fit.problem.assessment.model
    if model.tags is None or fit.evaluation.tags is None:
        return pd.DataFrame()
    expected = fit.evaluation.tags.mean
    columns = {
        "year": model.population.years,
        "observed": model.tags.recaptured.sum(axis=(1, 2)),
        "fitted": (expected * model.tags.observed).sum(axis=(1, 2)),
    }
    return pd.DataFrame(columns)[model.tags.observed.any(axis=(1, 2))].reset_index(drop=True)


def _anchors(fit: Fit) -> pd.DataFrame:
    problem, rows = fit.problem, []
    for number, view in enumerate(problem.objective.views):
        if view.anchors is not None:
            evaluated = problem.evaluate(fit.optimum.x, number)
            predicted = np.asarray(view.anchors.predictions(view.model, *evaluated))
            for anchor in problem.anchors[number]:
                fitted = predicted[position(anchor, problem.assessments[number])]
                rows.append((str(anchor), anchor.value, fitted, anchor.log_sd))
    return pd.DataFrame(rows, columns=["anchor", "published", "fitted", "log_sd"])
