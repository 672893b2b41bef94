"""Reasons to doubt a fit that has converged."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from operating_models.conditioning.extrapolation import remote_k
from operating_models.conditioning.integrated.biology import DEVIATIONS, expected_recruits
from operating_models.conditioning.integrated.fit import Fit
from operating_models.conditioning.integrated.operating_model import maximum_yield
from operating_models.conditioning.integrated.parameters import MAX_DEVIATION
from operating_models.conditioning.integrated.tags import future_share
from operating_models.population.year_classes import jump_in_recruitment
from operating_models.storage.conditioned import short_index
from operating_models.support.arrays import Floats
from operating_models.support.errors import listed, spans

CRASHED = 0.004
HIDDEN = 0.25  # the share of spawning biomass that is too much to have out of sight or reach
POORLY_SELECTED = 0.5  # of the best selected age
HARDLY_FISHED = 0.25  # of the most fished age
FEW_CLASSES = 5  # too few to show their own scatter
RECENT_CLASSES = 10
FAR = 1.6  # the factor by which mean recruitment may miss the curve, beyond two standard errors


def doubts(fit: Fit, refits: Sequence[Fit] = ()) -> Iterator[str]:
    """Each tests the fitted stock, so that no way of writing the settings can silence it."""
    assessment = fit.problem.assessment
    yield from _bounds(refits or [fit])
    yield from _recruitment_level(fit)
    yield from _start(fit)
    yield from _hidden_spawners(fit)
    spawning = fit.evaluation.stock.spawning_biomass[_fitted_years(fit)]
    yield from remote_k(spawning / fit.values["biology.k_sp"], "stock-recruit")
    yield from _short_index(fit)
    if (data := assessment.model.tags) and (tags := fit.evaluation.tags):
        share = future_share(data, tags, fit.evaluation.stock, assessment.tac_share)
        if share < 0.99:
            yield f"As of late, only {share:.0%} of the tags caught in future are looked for."
    if (residuals := fit.evaluation.catch_residuals) is not None:
        years = assessment.population.years[(np.abs(residuals) > 4).any(axis=1)]
        if len(years):
            yield f"The fit misses the catch of {spans(years)} by over four times its error."
    if maximum_yield(assessment, fit.values, fit.evaluation).is_capped:
        yield (
            "Yield still rises when the harvest cap is reached, so MSY and B_MSY depend on the "
            "cap. Judge procedures by depletion, not by B_MSY."
        )


def _fitted_years(fit: Fit) -> slice:
    return slice(fit.problem.assessment.fitted_years)


def _bounds(fits: Sequence[Fit]) -> Iterator[str]:
    """Of a sample of refits, any one may leave a bound. It binds if most of them rest on it."""
    counts = Counter(name for fit in fits for name in fit.on_bounds())
    counts["a recruitment deviation"] = sum(
        bool((np.abs(fit.values[DEVIATIONS]) >= MAX_DEVIATION).any()) for fit in fits
    )
    if not (names := [name for name, count in counts.items() if count > len(fits) / 2]):
        return
    if len(fits) > 1:
        yield f"Most refits stopped on the bound of {listed(names)}, which sets the estimate."
    else:
        yield (
            f"The search stopped on the bound of {listed(names)}, so the bound sets the "
            "estimate, and all intervals treat it as known."
        )


def _short_index(fit: Fit) -> Iterator[str]:
    if index := fit.problem.assessment.index:
        extra = f"indices.{index.name}.additional_variance"
        if index.se is None or extra in fit.problem.parameters.names:
            yield from short_index(int(np.count_nonzero(index.weight)))


def _start(fit: Fit) -> Iterator[str]:
    reached = float(fit.evaluation.stock.start_depletion)
    if abs(reached / fit.values.get("start.depletion", reached) - 1) > 0.02:
        yield f"No steady fishing gives start.depletion, so the stock starts at {reached:.2f}."
    elif reached < CRASHED:
        yield "The stock could not have borne start.f for ever. Lower it, or set start.depletion."


def _hidden_spawners(fit: Fit) -> Iterator[str]:
    """A curve that falls with age can hide any number of old fish, at little cost in likelihood."""
    stock, years = fit.evaluation.stock, _fitted_years(fit)
    output = (stock.numbers * stock.life.output)[years]
    ages = fit.problem.model.population.ages
    tests = (
        (
            _best_seen(fit),
            POORLY_SELECTED,
            "no fleet or survey with data selects over {:.0%} of it, so its size rests on little",
        ),
        (
            _relative(stock.share[years].sum(axis=(0, 1))),
            HARDLY_FISHED,
            "it is fished at no more than {:.0%} of the highest rate at any age, so procedures "
            "can hardly deplete it",
        ),
    )
    for reach, least, cause in tests:
        if not (reached := np.flatnonzero(reach >= least)).size:
            continue
        first = reached[-1] + 1
        shares = output[:, first:].sum(axis=1) / output.sum(axis=1)
        if (share := max(np.median(shares), shares[-1])) > HIDDEN:
            group = "The plus group"
            if first < len(ages) - 1:
                group = f"The group of ages {ages[first]:g} and over"
            when = "a typical year" if share > shares[-1] else "the last year"
            yield (
                f"{group} holds {share:.0%} of spawning biomass in {when}, but "
                f"{cause.format(reach[first:].max())}. Compare a fit in which a fleet or survey "
                "selects the oldest fish fully."
            )
            return


def _best_seen(fit: Fit) -> Floats:
    """(age,) the highest selectivity of any source of data, over the years that it covers."""
    model, stock, years = fit.problem.model, fit.evaluation.stock, _fitted_years(fit)
    sources = [index.weight @ stock.selectivity[:, index.fleet] for index in model.indices.values()]
    sources += [
        each.weight * stock.selectivity[each.rows, each.fleet].sum(axis=0)
        for each in model.compositions.values()
    ]
    if model.tags:
        sources.append(model.population.legal @ stock.share[years].sum(axis=0))
    nothing = np.zeros(len(model.population.ages))
    return np.max([nothing, *map(_relative, sources)], axis=0)


def _relative(by_age: Floats) -> Floats:
    return by_age / max(by_age.max(), 1e-300)


def _recruitment_level(fit: Fit) -> Iterator[str]:
    """Deviations that all lean one way stand in for a wrong K, and end when projections start."""
    assessment, stock, values = fit.problem.assessment, fit.evaluation.stock, fit.values
    population, k_sp = assessment.population, values["biology.k_sp"]
    years = population.deviation_years
    if not len(years):
        return
    parents = np.append(
        [k_sp * stock.start_depletion] * population.cycle.recruitment_lag, stock.spawning_biomass
    )[years]
    expected = expected_recruits(population, values, parents, stock.r0)
    ratio = stock.numbers[years, 0].sum() / expected.sum()
    sigma = assessment.settings.recruitment.sigma
    if len(years) >= FEW_CLASSES:  # a wide sigma may only be there to leave the deviations free
        sigma = min(sigma, float(np.std(values[DEVIATIONS], ddof=1)))
    chance = 2 * sigma / np.sqrt(len(years))
    if abs(np.log(ratio)) > max(np.log(FAR), chance):
        yield (
            f"Mean fitted recruitment is {stock.numbers[years, 0].mean() / stock.r0:.2g} times R0, "
            f"and {ratio:.2g} times the stock-recruit curve that projections follow. K and the "
            "reference points are probably wrong."
        )
        return
    recent = years[-RECENT_CLASSES:]
    ratio = stock.numbers[recent, 0].sum() / expected[-RECENT_CLASSES:].sum()
    chance = 2.5 * sigma / np.sqrt(len(recent))
    if abs(np.log(ratio)) > max(np.log(2), chance):
        size = f"{ratio:.2g} times"
        if assessment.settings.anchors.enabled:  # they do not measure it to two digits
            size = "under half of" if ratio < 1 else "over twice"
        yield (
            f"Recruitment in {spans(population.years[recent])} was {size} the "
            "stock-recruit curve, to which projections return. Test a recruitment_multiplier."
        )
    elif not assessment.settings.anchors.enabled:
        strengths = stock.numbers[years, 0] / expected
        yield from filter(None, [jump_in_recruitment(population.years[years], strengths)])
