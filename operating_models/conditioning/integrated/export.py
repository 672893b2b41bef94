"""From fitted parameters to an operating model."""

from typing import Any

import jax
import numpy as np

from operating_models.conditioning.integrated.anchors import in_bias_years, index_bias
from operating_models.conditioning.integrated.fit import equilibrium_model
from operating_models.conditioning.integrated.model import Assessment, Evaluation
from operating_models.conditioning.integrated.population import Values, length_given_age
from operating_models.conditioning.integrated.problem import Problem
from operating_models.inputs.arrays import Floats
from operating_models.interface import History
from operating_models.population.age_structured import AgeStructured

RELEASE_YEARS = 5  # future tag releases are the mean of this many past years
_length_given_age = jax.jit(length_given_age)


def operating_model(problem: Problem, draws: Floats, **filing: Any) -> AgeStructured:
    """The OM whose replicates follow `draws` (draw, parameter)."""
    assessment = problem.assessment
    settings, population = assessment.settings, assessment.model.population
    start = assessment.position(assessment.last_year + 1)
    order = _fleet_order(assessment)
    states, histories = [], []
    for x in draws:
        values, evaluation = problem.evaluate(x)
        states.append(_state(assessment, values, evaluation, order))
        histories.append(_history(assessment, evaluation, states[-1]["measured_length"]))
    series = {name: np.array([each[name][:start] for each in histories]) for name in histories[0]}
    history = History(
        years=population.years[:start],
        spawning_biomass=series.pop("spawning_biomass"),
        series={name: np.median(values, axis=0) for name, values in series.items()},
    )

    by_draw: dict[str, Any] = {name: np.array([s[name] for s in states]) for name in states[0]}
    fixed = [settings.projection.fixed_catch.get(name, 0.0) for name in assessment.fleets]
    added = len(order) - len(fixed)
    own = np.arange(len(order)) < len(fixed)
    mean_length = settings.projection.mean_length
    return AgeStructured(
        history=history,
        cycle=population.cycle,
        ages=population.ages,
        uncertain_ages=_uncertain_ages(assessment),
        fleets=tuple([assessment.fleets[f] for f in order[: len(fixed)]] + ["illegal"] * added),
        depredation=population.depredation[start, order],
        tac_share=assessment.tac_share[order] * own,
        fixed_catch=np.array(fixed)[order] * own,
        legal=population.legal[order] * own,
        index_fleet=order.index(assessment.index_fleet),
        index_timing=assessment.index.timing if assessment.index else None,
        mean_length_sd=mean_length.sd if mean_length else None,
        tag_releases=_tag_releases(assessment),
        **by_draw,
        **filing,
    )


def _fleet_order(assessment: Assessment) -> list[int]:
    """Illegal fleets last. If there is none, trials get one with the main fleet's gear."""
    legal = assessment.model.population.legal
    order = np.argsort(-legal, kind="stable").tolist()
    return [*order, int(assessment.tac_share.argmax())] if legal.all() else order


def _uncertain_ages(assessment: Assessment) -> Floats:
    """As given, or else the year classes after the last estimated one."""
    settings, ages = assessment.settings, assessment.model.population.ages
    last_estimated = (settings.recruitment.years or (0, assessment.last_year))[1]
    unseen = ages[0] + 1, ages[0] + assessment.last_year - last_estimated
    youngest, oldest = settings.projection.uncertain_ages or unseen
    return ((ages >= youngest) & (ages <= oldest)).astype(float)


def _tag_releases(assessment: Assessment) -> float | None:
    tags, given = assessment.settings.tags, assessment.settings.projection.tag_releases
    if tags is None:
        return None
    past = [n for year, n in assessment.tag_releases.items() if year <= assessment.last_year]
    releases = float(np.mean(past[-RELEASE_YEARS:] or [0])) if given is None else given
    return releases * (1 - tags.release_mortality)


def _state(
    assessment: Assessment, values: Values, evaluation: Evaluation, order: list[int]
) -> dict[str, Any]:
    settings, stock = assessment.settings, evaluation.stock
    start = assessment.position(assessment.last_year + 1)
    k_sp, lag = values["biology.k_sp"], max(settings.cycle.recruitment_lag, 1)
    measured_length = np.zeros_like(stock.mass)
    if lengths := settings.projection.mean_length:
        width = lengths.class_width
        classes = np.arange(lengths.first_class, lengths.last_class + width / 2, width)
        key = _length_given_age(stock.length, values["biology.length_cv"], classes)
        measured_length = np.asarray(key) @ classes
    msy = equilibrium_model(assessment, values, evaluation).msy()
    return {
        "k_sp": k_sp,
        "b_msy": msy.spawning_biomass,
        "harvest_rate_msy": msy.overall_rate(assessment.tac_share),
        "r0": stock.r0,
        "steepness": values["biology.steepness"],
        "natural_mortality": values["biology.natural_mortality"],
        "sigma_r": settings.recruitment.sigma,
        "mass": stock.mass,
        "maturity": stock.maturity,
        "numbers": np.append(0.0, stock.numbers[start, 1:]),
        "tagged": evaluation.tags.pool[start] if evaluation.tags else np.zeros_like(stock.mass),
        "past_spawners": np.append(stock.spawning_biomass[:start][::-1], [k_sp] * lag)[:lag],
        "selectivity": stock.selectivity[start, order],
        **_index_state(assessment, evaluation, start),
        "measured_length": measured_length,
        "tag_loss": values.get("tags.loss_rate", 0.0),
        "tag_reporting": values.get("tags.reporting_rate", 1.0),
    }


def _index_state(assessment: Assessment, evaluation: Evaluation, start: int) -> dict[str, Any]:
    names = "catchability", "cpue_bias", "cpue_sd", "last_index_biomass"
    if assessment.index is None:
        return dict.fromkeys(names, np.nan)
    index = evaluation.indices[assessment.index.name]
    bias = index_bias(assessment.index.observed, index.predicted, in_bias_years(assessment))
    values = index.catchability, bias, index.sigma, index.biomass[start - 1]
    return dict(zip(names, values, strict=True))


def _history(assessment: Assessment, evaluation: Evaluation, lengths: Floats) -> dict[str, Floats]:
    stock = evaluation.stock
    history = {
        "spawning_biomass": stock.spawning_biomass,
        "exploitable_biomass": stock.exploitable_biomass @ assessment.tac_share,
        "recruitment": stock.numbers[:, 0],
        "removals": stock.catch_at_age.sum(axis=1) @ stock.mass,
    }
    if assessment.index:
        history["cpue"] = evaluation.indices[assessment.index.name].predicted
    if assessment.settings.projection.mean_length:
        with np.errstate(invalid="ignore", divide="ignore"):
            caught = _caught_as_in_future(assessment, evaluation)
            history["mean_length"] = caught @ lengths / caught.sum(axis=1)
    if evaluation.tags:
        history["tag_recaptures"] = evaluation.tags.expected.sum(axis=(1, 2))
    return history


def _caught_as_in_future(assessment: Assessment, evaluation: Evaluation) -> Floats:
    """(year, age) with the fleets mixed as at the last real catch. NaN if one did not fish."""
    population, catch = assessment.model.population, assessment.observed["catch"]
    given = assessment.settings.projection.fixed_catch
    fixed = population.legal * [given.get(name, 0.0) for name in assessment.fleets]
    landed = fixed + assessment.tac_share * (max(catch[max(catch)] - fixed.sum(), 0) or 1e-9)
    fishing = landed > 0
    scale = landed[fishing] / (population.removals / population.depredation)[:, fishing]
    return (scale[..., None] * evaluation.stock.catch_at_age[:, fishing]).sum(axis=1)
