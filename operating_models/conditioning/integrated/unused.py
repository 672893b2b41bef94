"""Settings and data that the model cannot use: refused if that would mislead, and else named."""

from collections.abc import Iterator

import numpy as np

from operating_models.conditioning.integrated.model import Assessment
from operating_models.conditioning.integrated.parameters import declared_parameters
from operating_models.inputs.errors import InputError, spans

MISPLACED = 0.001  # the share of a year's catch that may go to another gear, as by rounding


def refuse_what_cannot_be_projected(assessment: Assessment) -> None:
    """A projection keeps the gear of its first year, and one split of the catch."""
    settings, start = assessment.settings, assessment.last_year + 1
    for name, fleet in settings.fleets.items():
        knots = sorted(fleet.depredation)
        at_start = np.interp(start, knots, [fleet.depredation[year] for year in knots])
        changes = {
            "depredation": [y for y in knots if y > start and fleet.depredation[y] != at_start],
            "selectivity": [year for year in fleet.selectivity if year > start],
        }
        for key, years in changes.items():
            if years:
                raise InputError(
                    f"fleets.{name}.{key}: a change dated {min(years)} cannot be applied, because "
                    f"projections keep the settings of {start}. Use a trial in the study."
                )
    for year in assessment.observed["catch"]:
        if year >= start:
            _require_catch_as_projected(assessment, year)


def _require_catch_as_projected(assessment: Assessment, year: int) -> None:
    population, fleets = assessment.model.population, assessment.fleets
    known = np.array([assessment.catches.get(name, {}).get(year, 0.0) for name in fleets])
    fixed = np.array([assessment.settings.projection.fixed_catch.get(name, 0.0) for name in fleets])
    legal_catch, reserved = known @ population.legal, fixed @ population.legal
    kept = np.where(population.legal, min(legal_catch / reserved, 1) if reserved else 0, 1)
    projected = fixed * kept + assessment.tac_share * max(legal_catch - reserved, 0)
    start = assessment.position(assessment.last_year + 1)
    gear = np.array([population.curve_used[start], population.depredation[start], population.legal])
    same_gear = (gear[:, :, None] == gear[:, None]).all(axis=0)
    misplaced = same_gear @ (known - projected)
    if np.abs(misplaced).max() > MISPLACED * known.sum():
        fleet = np.argmax(misplaced if misplaced.max() > MISPLACED * known.sum() else -misplaced)
        raise InputError(
            f"last_year: {fleets[fleet]} caught {known[fleet]:g} in {year}, but after last_year "
            f"catches follow projection.catch_split and fixed_catch, which give it "
            f"{projected[fleet]:g}. Fit up to {max(assessment.observed['catch'])}, or remove the "
            "later rows."
        )


def idle_settings(assessment: Assessment) -> Iterator[str]:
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
    by_length = any(each.by == "length" for each in settings.compositions.values())
    if biology.length_cv and not (by_length or projection.mean_length):
        yield "biology.length_cv has no effect without lengths to fit or a projection.mean_length"
    if biology.has_length and not (biology.mass_c or by_length or projection.mean_length):
        yield "biology: length at age has no effect, as mass is given and no lengths are used"
    if projection.uncertain_ages and not settings.recruitment.sigma:
        yield "projection.uncertain_ages has no effect while recruitment.sigma is 0"
    if settings.recruitment.bias_correction == "estimated_years" and not settings.recruitment.years:
        yield "recruitment.bias_correction has no effect without recruitment.years"
    for name, years in assessment.unfitted.items():
        if years:
            yield f"{name}: {spans(years)} is neither fitted nor projected"
