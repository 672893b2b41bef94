"""From the description of an assessment's past to that of its future."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from operating_models.importing.assessment import Assessment
from operating_models.importing.choices import Choices, refuse_idle
from operating_models.importing.fleets import fishing_for_a_tac
from operating_models.importing.settings import ImportedFuture, ImportSettings
from operating_models.population.description import Population, Recruitment, Tags
from operating_models.population.tracing import Trace
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError
from operating_models.support.parts import for_years

OF_SELECTIVITY = "selectivity", "retention", "discard_mortality"
RELEASE_YEARS = 5


def future_of(
    assessment: Assessment, history: Trace, settings: ImportSettings, choices: Choices
) -> Population:
    past, years = assessment.population, len(assessment.years)
    future = rows_to_come(past, years, assessment.usual_years, settings.projection, choices)
    future = fishing_for_a_tac(future, assessment, settings, choices)
    numbers = history.last_numbers
    if assessment.numbers is not None and len(assessment.numbers) > years:
        numbers = assessment.numbers[None, years]
    curves = tuple(_recruitment(assessment, history, settings, choices))
    future = replace(
        future, first_year=assessment.last_year + 1, numbers=numbers, recruitment=curves
    )
    future = _with_lengths(future, settings.projection, choices)
    return replace(
        future,
        uncertainty=_uncertainty(future, assessment.unseen, settings.projection, choices),
        tags=_tags(assessment, history, settings.projection, choices),
    )


def rows_to_come(
    past: Population, years: int, usual_years: int, given: ImportedFuture, choices: Choices
) -> Population:
    """The rows after the first `years`, or else the means over some of those years."""
    first, last = past.first_year, past.first_year + years - 1
    has_forecast = any(step.years > years for step in past.steps)
    usual = (max(last - usual_years + 1, first), last) if usual_years else None
    reason = "as in the assessment's forecast" if has_forecast else f"as in {last}"
    spans = {}
    for name in ("selectivity_years", "biology_years"):
        setting, own = f"projection.{name}", getattr(given, name)
        if own and not first <= own[0] <= own[1] <= last:
            raise InputError(f"{setting}: give years from {first} to {last}")
        spans[name] = choices.pick(setting, own, usual, "the mean over these" if usual else reason)

    def to_come(name: str, rows: Floats) -> Floats:
        span = spans["selectivity_years" if name in OF_SELECTIVITY else "biology_years"]
        if rows.shape[1] == 1:
            return rows
        if span:
            return for_years(rows, years)[:, span[0] - first : span[1] - first + 1].mean(
                axis=1, keepdims=True
            )
        later = rows[:, min(years, rows.shape[1] - 1) :]
        changes = (later != later[:, -1:]).any(axis=(0, *range(2, later.ndim)))
        return later[:, : np.flatnonzero(changes).max(initial=-1) + 2]

    return past.with_rows(to_come)


def _recruitment(
    assessment: Assessment, history: Trace, settings: ImportSettings, choices: Choices
) -> Iterator[Recruitment]:
    given, years = settings.recruitment, len(assessment.years)
    stocks = len(assessment.stocks)

    def by_stock(name: str, count: int) -> list[Any]:
        value = choices.pick(
            f"recruitment.{name}", getattr(given, name), *getattr(assessment, name)
        )
        if isinstance(value, tuple) and len(value) != count:
            raise InputError(f"recruitment.{name}: give one value, or a list of {count}")
        return list(value) if isinstance(value, tuple) else [value] * count

    if stocks == 1:
        refuse_idle("recruitment.correlation", given.correlation, "there is one stock")
    sigmas, rhos = by_stock("sigma", stocks), by_stock("autocorrelation", stocks)
    correlations = [0.0, *(by_stock("correlation", stocks - 1) if stocks > 1 else ())]
    level = choices.pick(
        "recruitment.multiplier", given.multiplier, 1.0, "recruits follow the curve"
    )
    for n, curve in enumerate(assessment.population.recruitment):
        sigma, rho = sigmas[n], rhos[n]
        earlier = np.broadcast_to(curve.past_output, (assessment.draws, curve.past_output.shape[1]))
        output = np.hstack([history.spawning[:, ::-1, n], earlier])
        usual, last = curve.multiplier[:, -1:], for_years(curve.multiplier, years)[:, -1]
        deviation = np.log(np.maximum(last / usual[:, 0], 1e-3)) + np.square(sigma) / 2
        is_known = np.any(rho) and np.all(sigma) and not assessment.unseen
        yield replace(
            curve.with_rows(lambda name, rows: rows[:, -1:]),
            past_output=output[:, : max(curve.lag, 1)],
            multiplier=usual * level,
            sigma=np.reshape(sigma, (-1, 1)),
            autocorrelation=np.reshape(rho, (-1, 1)),
            correlation=correlations[n],
            last_deviation=deviation if is_known else None,
        )


def _uncertainty(
    future: Population, unseen: int, given: ImportedFuture, choices: Choices
) -> Floats:
    """Year classes that were not estimated count as unseen until half of them can be caught."""
    ages = future.ages
    youngest = int(future.numbers.any(axis=(0, 1)).argmax())
    selected = sum(
        (gear.selectivity[:, 0].max(axis=1) * gear.tac_share[:, :1]).mean(axis=0)
        * np.ones(len(ages))
        for gear in future.gears
    )
    oldest = min(youngest + unseen, int(np.argmax(selected >= np.max(selected) / 2)) + 1) - 1
    usual = (int(ages[youngest]), int(ages[oldest])) if oldest >= youngest else ()
    reason = "not estimated, so drawn afresh" if usual else "every year class was estimated"
    span = choices.pick("projection.uncertain_ages", given.uncertain_ages, usual, reason)
    if span and not ages[0] <= span[0] <= span[1] <= ages[-1]:
        raise InputError(f"projection.uncertain_ages: give ages from {ages[0]:g} to {ages[-1]:g}")
    is_uncertain = (ages >= span[0]) & (ages <= span[1]) if span else 0 * ages
    if span and not (future.numbers * is_uncertain).any():
        cause = f"the year starts with no fish younger than {ages[youngest]:g}"
        refuse_idle("projection.uncertain_ages", span, cause)
    sigma = sum(curve.sigma for curve in future.recruitment) / len(future.recruitment)
    return np.reshape(sigma, (-1, 1, 1)) * is_uncertain


def _with_lengths(future: Population, given: ImportedFuture, choices: Choices) -> Population:
    setting = "projection.mean_length_sd"
    if not all(gear.length.any() for gear in future.gears if gear.tac_share.any()):
        refuse_idle(setting, given.mean_length_sd, "the assessment gives no lengths")
    elif (
        choices.pick(setting, given.mean_length_sd, None, "mean length is not observed") is not None
    ):
        return replace(future, mean_length_sd=given.mean_length_sd)
    return future.with_gears([replace(gear, length=0.0) for gear in future.gears])


def _tags(
    assessment: Assessment, history: Trace, given: ImportedFuture, choices: Choices
) -> Tags | None:
    if (tags := assessment.population.tags) is None:
        for name in ("tag_releases", "tag_loss", "tag_reporting"):
            refuse_idle(f"projection.{name}", getattr(given, name), "there are no tag releases")
        return None
    releases = for_years(tags.releases, len(assessment.years))[0]
    released = np.flatnonzero(releases)
    reason = "those that survive release; the mean of the last five years with any"
    usual = float(releases[released[-RELEASE_YEARS:]].mean())
    return Tags(
        releases=choices.pick("projection.tag_releases", given.tag_releases, usual, reason),
        loss=choices.pick(
            "projection.tag_loss", given.tag_loss, tags.loss.item(), "as for the latest releases"
        ),
        reporting=choices.pick(
            "projection.tag_reporting",
            given.tag_reporting,
            tags.reporting.item(),
            "the detection rate of the latest recaptures",
        ),
        at_large=history.tagged[:, released],
        release_years=tuple(assessment.years[released].tolist()),
    )
