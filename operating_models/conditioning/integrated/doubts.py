"""Reasons to doubt a fit that has converged."""

from collections.abc import Iterator

import numpy as np

from operating_models.conditioning.integrated.describing import maximum_yield
from operating_models.conditioning.integrated.fit import Fit
from operating_models.conditioning.integrated.life import DEVIATIONS, expected_recruits
from operating_models.conditioning.integrated.parameters import MAX_DEVIATION
from operating_models.conditioning.integrated.tags import future_share
from operating_models.inputs.errors import listed, spans

CRASHED = 0.004
REMOTE = 5
RECENT_CLASSES = 10
FAR = 1.6  # the factor by which mean recruitment may miss the curve, beyond two standard errors


def doubts(fit: Fit) -> Iterator[str]:
    assessment = fit.problem.assessment
    on_bounds = fit.convergence()["on_bounds"]
    if (np.abs(fit.values[DEVIATIONS]) >= MAX_DEVIATION).any():
        on_bounds = [*on_bounds, "a recruitment deviation"]
    sampling = assessment.settings.posterior
    if on_bounds and not (sampling and sampling.method == "refits"):  # each may leave the bound
        yield (
            f"The search stopped on the bound of {listed(on_bounds)}, so the bound sets the "
            "estimate, and all intervals treat it as known."
        )
    yield from _recruitment_level(fit)
    yield from _start(fit)
    yield from _unseen_plus_group(fit)
    if (ratio := fit.values["biology.k_sp"] / fit.evaluation.stock.spawning_biomass.max()) > REMOTE:
        yield (
            f"K is {ratio:.0f} times the highest fitted spawning biomass, so it, MSY and any "
            "recovery are extrapolations from the stock-recruit curve."
        )
    if (data := assessment.model.tags) and (tags := fit.evaluation.tags):
        share = future_share(data, tags, fit.evaluation.stock, assessment.tac_share)
        if share < 0.99:
            yield f"As of late, only {share:.0%} of the tags caught in future are looked for."
    if (residuals := fit.evaluation.catch_residuals) is not None:
        years = assessment.model.population.years[(np.abs(residuals) > 4).any(axis=1)]
        if len(years):
            yield f"The fit misses the catch of {spans(years)} by over four times its error."
    if maximum_yield(assessment, fit.values, fit.evaluation).is_capped:
        yield (
            "Yield still rises when the harvest cap is reached, so MSY and B_MSY depend on the "
            "cap. Judge procedures by depletion, not by B_MSY."
        )


def _start(fit: Fit) -> Iterator[str]:
    reached = float(fit.evaluation.stock.start_depletion)
    if abs(reached / fit.values.get("start.depletion", reached) - 1) > 0.02:
        yield f"No steady fishing gives start.depletion, so the stock starts at {reached:.2f}."
    elif reached < CRASHED:
        yield "The stock could not have borne start.f for ever. Lower it, or set start.depletion."


def _unseen_plus_group(fit: Fit) -> Iterator[str]:
    """A free curve can hide any number of old fish, at little cost in likelihood."""
    stock, oldest = fit.evaluation.stock, fit.problem.model.population.ages[-1]
    if not any(name.endswith(f".age.{oldest:g}") for name in fit.problem.parameters.names):
        return
    selected = stock.selectivity.mean(axis=0)
    seen = (selected[:, -1] / selected.max(axis=1)).max()
    output = stock.numbers * stock.life.output
    share = np.median(output[:, -1] / output.sum(axis=1))
    if seen < 0.5 and share > 0.25:
        yield (
            f"The plus group holds {share:.0%} of spawning biomass, but nothing selects over "
            f"{seen:.0%} of it, so its size rests on little. Compare a fit in which a curve's "
            "`ages` end a year earlier."
        )


def _recruitment_level(fit: Fit) -> Iterator[str]:
    """Deviations that all lean one way stand in for a wrong K, and end when projections start."""
    assessment, stock, values = fit.problem.assessment, fit.evaluation.stock, fit.values
    population, k_sp = assessment.model.population, values["biology.k_sp"]
    years = population.deviation_years
    if not len(years):
        return
    parents = np.append(
        [k_sp * stock.start_depletion] * population.cycle.recruitment_lag, stock.spawning_biomass
    )[years]
    expected = expected_recruits(population, values, parents, stock.r0)
    ratio = stock.numbers[years, 0].sum() / expected.sum()
    chance = 2 * assessment.settings.recruitment.sigma / np.sqrt(len(years))
    if abs(np.log(ratio)) > max(np.log(FAR), chance):
        yield (
            f"Mean fitted recruitment is {stock.numbers[years, 0].mean() / stock.r0:.2g} times R0, "
            f"and {ratio:.2g} times the stock-recruit curve that projections follow. K and the "
            "reference points are probably wrong."
        )
        return
    recent = years[-RECENT_CLASSES:]
    ratio = stock.numbers[recent, 0].sum() / expected[-RECENT_CLASSES:].sum()
    chance = 2.5 * assessment.settings.recruitment.sigma / np.sqrt(len(recent))
    if abs(np.log(ratio)) > max(np.log(2), chance):
        size = f"{ratio:.2g} times"
        if assessment.settings.anchors.enabled:  # they do not measure it to two digits
            size = "under half of" if ratio < 1 else "over twice"
        yield (
            f"Recruitment in {spans(population.years[recent])} was {size} the "
            "stock-recruit curve, to which projections return. Test a recruitment_multiplier."
        )
