"""From fitted parameters to an operating model."""

from typing import Any

import numpy as np

from operating_models.conditioning.integrated.describing import describe, measured_length
from operating_models.conditioning.integrated.model import Assessment, Evaluation
from operating_models.conditioning.integrated.problem import Problem
from operating_models.conditioning.integrated.tags import recaptures_by_year
from operating_models.interface import History, index_variable
from operating_models.population.age_structured import AgeStructured
from operating_models.support.arrays import Floats


def operating_model(problem: Problem, draws: Floats, **filing: Any) -> AgeStructured:
    """The OM whose replicates follow `draws` (draw, parameter)."""
    assessment, fits = problem.assessment, [problem.evaluate(x) for x in draws]
    start = assessment.position(assessment.last_year + 1)
    lengths = np.array([measured_length(assessment, *fit) for fit in fits])
    histories = [_history(assessment, fit[1], own) for fit, own in zip(fits, lengths, strict=True)]
    series = {name: np.array([each[name][:start] for each in histories]) for name in histories[0]}
    history = History(
        years=assessment.model.population.years[:start],
        spawning_biomass=series.pop("spawning_biomass"),
        series={name: np.median(values, axis=0) for name, values in series.items()},
    )
    k_sp = np.array([values["biology.k_sp"] for values, _ in fits])
    model = AgeStructured(
        population=describe(assessment, fits, lengths),
        history=history,
        k_sp=k_sp,
        b_msy=np.nan * k_sp,
        **filing,
    )
    return model.with_reference_points()


def _history(assessment: Assessment, evaluation: Evaluation, lengths: Floats) -> dict[str, Floats]:
    stock = evaluation.stock
    history = {
        "spawning_biomass": stock.spawning_biomass,
        "exploitable_biomass": stock.exploitable_biomass @ assessment.tac_share,
        "recruitment": stock.numbers[:, 0],
        "removals": stock.removals.sum(axis=1),
    }
    for name, sampling in assessment.samplings.items():
        if sampling.years != ():
            history[index_variable(name, sampling.is_main)] = evaluation.indices[name].predicted
    if assessment.settings.projection.mean_length:
        with np.errstate(invalid="ignore", divide="ignore"):
            caught = _caught_as_in_future(assessment, evaluation)
            history["mean_length"] = (caught * lengths).sum(axis=(1, 2)) / caught.sum(axis=(1, 2))
    if evaluation.tags and assessment.model.tags:
        history["tag_recaptures"] = recaptures_by_year(assessment.model.tags, evaluation.tags)
    return history


def _caught_as_in_future(assessment: Assessment, evaluation: Evaluation) -> Floats:
    """(year, fleet, age) with the fleets mixed as at the last catch. NaN if one did not fish."""
    population, catch = assessment.model.population, assessment.observed["catch"]
    fixed = population.legal * assessment.fixed_catch
    landed = fixed + assessment.tac_share * (max(catch[max(catch)] - fixed.sum(), 0) or 1e-9)
    stock = evaluation.stock
    removals = stock.removals if population.has_free_rates else population.removals
    scale = np.where(landed > 0, landed / (removals / population.depredation), 0)
    return scale[..., None] * stock.catch_at_age
