"""Refits that test a fit: jittered starts, likelihood profiles and retrospectives."""

from dataclasses import replace

import numpy as np
import pandas as pd

from operating_models.conditioning.integrated.biology import RATES
from operating_models.conditioning.integrated.fit import Fit, fit, fit_afresh
from operating_models.conditioning.integrated.likelihood import Problem
from operating_models.conditioning.integrated.model import Model
from operating_models.support.arrays import Floats

JITTER_SD = 0.2
PROFILE_STEPS = 5  # on each side of the estimate
PROFILE_REACH = 3.0  # standard errors


def jitter(best: Fit, starts: int) -> tuple[Fit, pd.DataFrame]:
    """Start again from scattered points. Returns the best fit found, which may be a new one."""
    problem, parameters = best.problem, best.problem.parameters
    scalars = len(parameters.names)
    scale = np.ones(len(parameters.start))
    scale[:scalars] = np.where(parameters.log_scale, 1, np.abs(parameters.start[:scalars]) / 2)
    refit = fit_afresh if problem.model.population.has_free_rates else fit
    random, fits = np.random.default_rng(1), [best]
    for _ in range(starts):
        start = parameters.start + JITTER_SD * scale * random.normal(size=len(scale))
        fits.append(refit(problem, start))
    for each in fits:
        if not each.faults() and (best.faults() or each.optimum.value < best.optimum.value - 1e-3):
            best = each
    rows = [
        (
            f"jitter {number}" if number else "as given",
            round(each.optimum.value - best.optimum.value, 3),
            float(each.values["biology.k_sp"]),
            not each.faults(),
        )
        for number, each in enumerate(fits)
    ]
    return best, pd.DataFrame(rows, columns=["start", "above_the_best", "k_sp", "converged"])


def profile(best: Fit, name: str) -> pd.DataFrame:
    """Each source's negative log-likelihood, less its lowest, with `name` held at other values."""
    parameters, centre = best.problem.parameters, best.optimum.x
    at = parameters.names.index(name)
    error = np.sqrt(best.optimum.covariance()[at, at])
    error = min(error, 0.3 * (1 if parameters.log_scale[at] else abs(centre[at]) or 1)) or 0.05
    fits = {centre[at]: best}
    for direction in (-1, 1):
        x = centre
        for step in range(1, PROFILE_STEPS + 1):
            value = centre[at] + direction * step * error * PROFILE_REACH / PROFILE_STEPS
            value = np.clip(value, parameters.lower[at], parameters.upper[at])
            held = np.arange(len(x)) == at
            bounds = {
                key: np.where(held, value, getattr(parameters, key)) for key in ("lower", "upper")
            }
            refit = fit(best.problem.with_parameters(replace(parameters, **bounds)), x)
            if refit.optimum.converged:
                fits[value], x = refit, refit.optimum.x
    table = pd.DataFrame(
        {
            float(each.values[name]): {"total": each.optimum.value, **each.components()}
            for each in fits.values()
        }
    ).T.sort_index()
    table = table - table.min()
    table = table.loc[:, table.max() > 1e-6].rename_axis("value").reset_index()
    return table.melt("value", var_name="source", value_name="change").assign(parameter=name)


def retrospective(best: Fit, peels: int) -> pd.DataFrame:
    """Refits with the last 0 to `peels` years of data left out."""
    assessment, frames, refit = best.problem.assessment, [], best
    for peel in range(peels + 1):
        end = assessment.fitted_years - peel
        if peel:
            refit = fit(_until(best.problem, end), refit.optimum.x)
        biomass = refit.evaluation.stock.spawning_biomass[:end]
        columns = {
            "last_year": assessment.last_year - peel,
            "year": assessment.population.years[:end],
            "spawning_biomass": biomass,
            "depletion": biomass / refit.values["biology.k_sp"],
            "converged": not refit.faults(),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def _until(problem: Problem, end: int) -> Problem:
    """The problem without its years from position `end` on. Shapes stay, so nothing recompiles."""
    model = problem.assessment.model
    kept: Floats = (np.arange(len(model.population.years)) < end).astype(float)
    shorter = Model(
        population=replace(model.population, removals=model.population.removals * kept[:, None]),
        indices={
            name: replace(each, weight=each.weight * kept) for name, each in model.indices.items()
        },
        tags=model.tags and replace(model.tags, observed=model.tags.observed * kept[:, None, None]),
        compositions={
            name: replace(each, used=each.used * kept[each.rows, None])
            for name, each in model.compositions.items()
        },
    )
    precision = problem.parameters.prior_precision.copy()
    if (cells := model.population.fished_cells) is not None:
        # Nothing else would settle the rates of the years left out.
        precision[problem.parameters.place_of(RATES)] = shorter.population.removals.flat[cells] == 0
    parameters = replace(problem.parameters, prior_precision=precision)
    return problem.with_model(shorter).with_parameters(parameters)
