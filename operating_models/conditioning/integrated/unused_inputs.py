"""Settings and data that the model cannot use: refused if that would mislead, and else named."""

from collections.abc import Iterator

import numpy as np

from operating_models.conditioning.integrated.model import PreparedModel
from operating_models.conditioning.integrated.parameters import declared_parameters
from operating_models.support.errors import InputError, spans


def refuse_estimates_of_future_gear(assessment: PreparedModel) -> None:
    population = assessment.model.population
    fitted = np.unique(population.curve_used[: assessment.position(assessment.last_year + 1)])
    for position, (name, curve) in enumerate(assessment.settings.selectivity.items()):
        estimated = any(each.estimate and not each.sd for _, each in declared_parameters(curve))
        estimated |= bool(curve.free_ages(population.ages))
        if position not in fitted and estimated:
            raise InputError(
                f"selectivity.{name}: no fitted year uses it, so it cannot be estimated"
            )


def idle_settings(assessment: PreparedModel) -> Iterator[str]:
    """One OM may switch off what the others use, so these are named and not refused."""
    settings, population = assessment.settings, assessment.model.population
    biology, projection = settings.biology, settings.projection
    for name, parameter in declared_parameters(settings):
        if not parameter.estimate and parameter.prior != "flat":
            yield f"{name}: the prior has no effect, as the parameter is not estimated"
        if parameter.estimate and parameter.anchor_sd and parameter.sd and settings.anchors.enabled:
            yield f"{name}: the prior has no effect, as anchor_sd takes its place"
    for name, index in settings.indices.items():
        weighted = assessment.model.indices[name].weight == index.weight
        if index.weight_from and (index.weight == 1 or not weighted.any()):
            yield f"indices.{name}.weight_from has no effect: no fitted year gets another weight"
        if index.timing == "after_illegal" and population.legal.all():
            yield f"indices.{name}.timing has no effect on the fit, as there is no illegal fleet"
    for name, fleet in settings.fleets.items():
        for year in sorted(y for y in fleet.selectivity if y <= population.years[0])[:-1]:
            yield f"fleets.{name}.selectivity: the block from {year} ends before the first year"
    tags = assessment.model.tags
    spreads = {
        each.length_cv for each in assessment.model.compositions.values() if each.by == "length"
    }
    spreads |= {*(tags.length_cvs if tags else ())}
    spreads |= {*map(settings.length_cv_of, settings.fleets if projection.mean_length else ())}
    for name, _ in declared_parameters(settings):
        if name.endswith(".length_cv") and name not in spreads:
            yield f"{name} has no effect without lengths to fit or a projection.mean_length"
    is_by_year = biology.by_year or any(fleet.catch_mass for fleet in settings.fleets.values())
    if biology.reference_years and not is_by_year:
        yield "biology.reference_years has no effect, as nothing is given by year"
    if projection.selectivity_years and not any(
        c.deviations for c in settings.selectivity.values()
    ):
        yield "projection.selectivity_years has no effect, as no curve has deviations"
    if biology.has_length and not (biology.mass_c or spreads):
        yield "biology: length at age has no effect, as mass is given and no lengths are used"
    if projection.uncertain_ages and not settings.recruitment.sigma:
        yield "projection.uncertain_ages has no effect while recruitment.sigma is 0"
    if settings.recruitment.bias_correction == "estimated_years" and not settings.recruitment.years:
        yield "recruitment.bias_correction has no effect without recruitment.years"
    for name, years in assessment.unfitted.items():
        if years:
            yield f"{name}: {spans(years)} is neither fitted nor projected"
