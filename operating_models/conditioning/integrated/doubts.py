"""Reasons to doubt a fit that has converged."""

from collections.abc import Iterator

import numpy as np

from operating_models.conditioning.integrated.describing import maximum_yield
from operating_models.conditioning.integrated.fit import Fit
from operating_models.conditioning.integrated.parameters import MAX_DEVIATION
from operating_models.conditioning.integrated.population import DEVIATIONS
from operating_models.inputs.errors import listed
from operating_models.population.recruitment import beverton_holt

FAR = 1.6  # the factor by which mean recruitment may miss the curve, beyond two standard errors


def doubts(fit: Fit) -> Iterator[str]:
    assessment = fit.problem.assessment
    on_bounds = fit.convergence()["on_bounds"]
    if (np.abs(fit.values[DEVIATIONS]) >= MAX_DEVIATION).any():
        on_bounds = [*on_bounds, "a recruitment deviation"]
    if on_bounds:
        yield (
            f"The search stopped on the bound of {listed(on_bounds)}, so the bound sets the "
            "estimate, and all intervals treat it as known."
        )
    yield from _recruitment_level(fit)
    if maximum_yield(assessment, fit.values, fit.evaluation).is_capped:
        yield (
            "Yield still rises when the harvest cap is reached, so MSY and B_MSY depend on the "
            "cap. Judge procedures by depletion, not by B_MSY."
        )


def _recruitment_level(fit: Fit) -> Iterator[str]:
    """Deviations that all lean one way stand in for a wrong K, and end when projections start."""
    assessment, stock, values = fit.problem.assessment, fit.evaluation.stock, fit.values
    population, k_sp = assessment.model.population, values["biology.k_sp"]
    years = population.deviation_years
    if not len(years):
        return
    parents = np.append([k_sp] * population.cycle.recruitment_lag, stock.spawning_biomass)[years]
    expected = beverton_holt(parents, stock.r0, k_sp, values["biology.steepness"])
    ratio = stock.numbers[years, 0].sum() / expected.sum()
    chance = 2 * assessment.settings.recruitment.sigma / np.sqrt(len(years))
    if abs(np.log(ratio)) > max(np.log(FAR), chance):
        yield (
            f"Mean fitted recruitment is {stock.numbers[years, 0].mean() / stock.r0:.2g} times R0, "
            f"and {ratio:.2g} times the stock-recruit curve that projections follow. K and the "
            "reference points are probably wrong."
        )
