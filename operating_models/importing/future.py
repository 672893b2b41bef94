"""From the description of an assessment's past to that of its future."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from operating_models.importing.assessment import Assessment
from operating_models.importing.settings import (
    Choices,
    ImportedFuture,
    ImportSettings,
    Tac,
    refuse_idle,
)
from operating_models.population.description import (
    FittedPast,
    Mortality,
    Population,
    Recruitment,
    Tags,
)
from operating_models.population.tracing import Trace, Tracer
from operating_models.population.year_classes import jump_in_recruitment
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, require_known, spans
from operating_models.support.parts import for_years, until_steady

OF_SELECTIVITY = "selectivity", "retention", "discard_mortality"
RELEASE_YEARS = 5
RECENT_YEARS = 3  # whose landings give the shares of fleets and seasons
NOTABLE_STEP = 0.1


def future_of(
    assessment: Assessment, history: Trace, settings: ImportSettings, choices: Choices
) -> Population:
    past, years = assessment.population, len(assessment.years)
    future = rows_to_come(past, years, assessment.usual_years, settings.projection, choices)
    future = _fishing_for_a_tac(future, assessment, settings, choices)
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


def fitted_past(
    assessment: Assessment, future: Population, observed: Population
) -> FittedPast | None:
    """`observed` is the assessment's population, with only the indices that go on."""
    years = len(assessment.years)
    strengths = [
        for_years(curve.multiplier, years) / curve.multiplier[:, -1:]
        for curve in observed.recruitment
    ]
    population = replace(
        observed.with_rows(lambda _, rows: rows[:, :years]),
        fleets=tuple(
            replace(each, legal=future.fleet(each.name).legal) for each in observed.fleets
        ),
        mean_length_sd=future.mean_length_sd,
        tags=None,
    )
    curves = (
        replace(c, name=later.name)
        for c, later in zip(population.recruitment, future.recruitment, strict=True)
    )
    return FittedPast(
        population=replace(population, recruitment=tuple(curves)),
        strengths=np.stack(np.broadcast_arrays(*strengths), axis=-1),
        restarts=None if assessment.numbers is None else assessment.numbers[:years],
        simulated_from=assessment.simulated_from,
    ).unless_too_large()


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
        return until_steady(rows[:, min(years, rows.shape[1] - 1) :])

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
        deviation = np.log(np.maximum(last / usual[:, 0], 1e-3))
        deviation = deviation + given.bias_correction * np.square(sigma) / 2
        is_known = np.any(rho) and np.all(sigma) and not assessment.unseen
        yield replace(
            curve.with_rows(lambda name, rows: rows[:, -1:]),
            past_output=output[:, : max(curve.lag, 1)],
            multiplier=usual * level,
            sigma=np.reshape(sigma, (-1, 1)),
            autocorrelation=np.reshape(rho, (-1, 1)),
            correlation=correlations[n],
            last_deviation=deviation if is_known else None,
            bias_correction=given.bias_correction,
            name=assessment.stocks[n],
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
    else:
        sd = choices.pick(setting, given.mean_length_sd, None, "mean length is not observed")
        if sd is not None:
            return replace(future, mean_length_sd=sd)
    return future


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


def with_split(assessment: Assessment, tac: Tac, choices: Choices) -> Assessment:
    """Each gear's share of the TAC. The past has it too, as it weights exploitable biomass."""
    population = assessment.population
    fleet_of = np.array([gear.fleet for gear in population.gears])
    bycatch = set(fleet_of[list(assessment.bycatch)])
    names = [fleet.name for fleet in population.fleets if fleet.name not in bycatch]
    for setting, given in (("tac.split", tac.split or {}), ("tac.outside", tac.outside)):
        for name in given:
            with located(setting):
                require_known(name, names, "fleet that lands fish")
    names = [name for name in names if name not in tac.outside]
    if not names or any(name in tac.outside for name in tac.split or ()):
        raise InputError("tac.outside: a fleet is either outside the TAC or has a share of it")
    fished = np.flatnonzero(assessment.landings[np.isin(fleet_of, names)].any(axis=0))
    recent = fished[-RECENT_YEARS:]
    landed = np.array([assessment.landings[fleet_of == name][:, recent].sum() for name in names])
    usual = landed / landed.sum() if len(recent) else np.full(len(names), 1 / len(names))
    split = {name: float(share) for name, share in zip(names, usual, strict=True) if share}
    if len(population.fleets) > 1:
        reason = f"shares of the landings of {spans(assessment.years[recent].tolist())}"
        split = choices.pick("tac.split", tac.split, split, reason if len(recent) else "equal")
    if tac.outside:
        choices.pick("tac.outside", tac.outside, {}, "")
    total, seasons = sum(split.values()), _seasonal_shares(assessment)
    gears = [
        replace(gear, tac_share=split.get(gear.fleet, 0.0) / total * share)
        for gear, share in zip(population.gears, seasons, strict=True)
    ]
    return replace(assessment, population=population.with_gears(gears))


def _seasonal_shares(assessment: Assessment) -> Floats:
    """(gear,) its share of its fleet's landings, in the last years in which that fleet fished."""
    fleet_of = np.array([gear.fleet for gear in assessment.population.gears])
    shares = np.zeros(len(fleet_of))
    for name in set(fleet_of):
        own = assessment.landings[fleet_of == name]
        landed = own[:, own.any(axis=0)][:, -RECENT_YEARS:].sum(axis=1)
        shares[fleet_of == name] = landed / landed.sum() if landed.any() else 1 / len(landed)
    return shares


def _fishing_for_a_tac(
    future: Population, assessment: Assessment, settings: ImportSettings, choices: Choices
) -> Population:
    """The known catches of the past give way to the TAC, fixed catches and bycatch."""
    outside, seasons = settings.tac.outside, _seasonal_shares(assessment)
    gears = [
        replace(
            gear,
            known_catch=np.nan,
            known_as="landed_mass",
            fixed_catch=outside.get(gear.fleet, 0.0) * seasons[n],
            rate=assessment.bycatch.get(n, np.nan),
        )
        for n, gear in enumerate(future.gears)
    ]
    fleets = tuple(replace(each, legal=each.name not in outside) for each in future.fleets)
    limits = settings.tac.limits or "landed_mass"
    future = replace(future.with_gears(gears), fleets=fleets, tac_limits=limits)
    if future.has_discards:
        choices.pick("tac.limits", settings.tac.limits, limits, "discards come on top of the TAC")
    return _with_caps(future, settings, choices)


def _with_caps(future: Population, settings: ImportSettings, choices: Choices) -> Population:
    """A replay has no cap of ours. The future needs one, for a TAC that cannot be taken."""
    given, fishing = settings.projection, next(s for s in future.mortalities if s.gears)
    if fishing.fishing == "continuous":
        refuse_idle("projection.harvest_limit", given.harvest_limit, "fishing is continuous")
        reason = "the highest F of any one fleet on any fish"
        cap = {"f_limit": choices.pick("projection.f_limit", given.f_limit, 4.0, reason)}
    else:
        refuse_idle("projection.f_limit", given.f_limit, "fishing is in pulses")
        has_own = fishing.gears[0].limit is not None
        reason = "each fleet's own u_max" if has_own else "the most that is taken of any age"
        usual = None if has_own else 0.9
        limit = choices.pick("projection.harvest_limit", given.harvest_limit, usual, reason)
        if limit is None:
            return future
        future = future.with_gears([replace(gear, limit=None) for gear in future.gears])
        cap = {"harvest_limit": limit}
    steps = (replace(s, **cap) if isinstance(s, Mortality) else s for s in future.steps)  # type: ignore[arg-type]
    return replace(future, steps=tuple(steps))


def jumps(assessment: Assessment, future: Population) -> Iterator[str]:
    """Caveats on steps between the assessment's past and the future."""
    if not assessment.simulated_from:
        yield from _in_recruitment(assessment, future)
    yield from _in_biology(assessment, future)


def _in_recruitment(assessment: Assessment, future: Population) -> Iterator[str]:
    curves = zip(
        assessment.stocks, assessment.population.recruitment, future.recruitment, strict=True
    )
    for stock, past, to_come in curves:
        usual = past.multiplier[:, -1:]
        strengths = np.median(for_years(past.multiplier, len(assessment.years)) / usual, axis=0)
        level = float(np.median(to_come.multiplier[:, -1:] / usual))
        if words := jump_in_recruitment(assessment.years, strengths, level):
            yield f"{stock}: {words}" if stock else words


def _in_biology(assessment: Assessment, future: Population) -> Iterator[str]:
    """The same fish are measured as in the last fitted year, and as in the future."""
    last = len(assessment.years) - 1
    as_it_was = assessment.population.with_rows(lambda _, rows: for_years(rows, last + 1)[:, -1:])
    as_it_will_be = future.with_rows(lambda _, rows: rows[:, -1:])
    measured = []
    for population in (as_it_was, as_it_will_be):
        idle = [
            replace(gear, known_catch=np.nan, rate=np.nan, fixed_catch=0)
            for gear in population.gears
        ]
        same_fish = replace(
            population.with_gears(idle),
            numbers=future.numbers,
            recruitment=future.recruitment,
            tags=None,
        )
        trace = Tracer(same_fish, assessment.draws).run(1)
        indices = {f"the index {i.name}": trace.abundance[i.name] for i in future.indices}
        measured.append({"spawning output": trace.totals["spawning_biomass"], **indices})
    before, after = measured
    steps = {name: np.median(after[name] / np.maximum(before[name], 1e-300)) for name in before}
    if large := [
        f"{name} by {x - 1:+.0%}" for name, x in steps.items() if abs(x - 1) > NOTABLE_STEP
    ]:
        yield (
            f"The future's biology and selectivity are not those of {assessment.last_year}. With "
            f"the same fish in the sea, that changes {' and '.join(large)}. To choose them, set "
            "projection.biology_years and projection.selectivity_years."
        )
