"""Conditioning one age-structured operating model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from operating_models.conditioning.integrated import diagnostics
from operating_models.conditioning.integrated.biology import selectivity_by_year, selectivity_curves
from operating_models.conditioning.integrated.estimates import (
    delta_method,
    fitted_tables,
    quantities_at,
)
from operating_models.conditioning.integrated.fit import (
    Fit,
    fit_afresh,
    with_adjusted_bias,
    with_francis_weights,
)
from operating_models.conditioning.integrated.fit_warnings import doubts
from operating_models.conditioning.integrated.likelihood import build_problem
from operating_models.conditioning.integrated.model import PreparedModel
from operating_models.conditioning.integrated.operating_model import operating_model
from operating_models.conditioning.integrated.parameters import declared_parameters
from operating_models.conditioning.integrated.past import real_samples
from operating_models.conditioning.integrated.posterior import (
    check_errors,
    faults_of,
    normal_draws,
    refit,
    sample_posterior,
    with_full_correction,
)
from operating_models.conditioning.integrated.settings import Posterior
from operating_models.conditioning.sampling import judge_chains, thinned
from operating_models.conditioning.stock_file import MIN_INDEX_YEARS, Specification, StockFile
from operating_models.stock.management import Records
from operating_models.storage.conditioned import (
    Conditioned,
    Estimate,
    failed_peels,
    from_draws,
    mohns_rho,
)
from operating_models.support.errors import InputError, located, notify, require_known, spans

MIN_SELECTIVITY = 1e-6
HESSIAN_NOTE = "Estimates are the best fit. Intervals and CVs come from the Hessian."
POSTERIOR_NOTE = (
    "Estimates are posterior medians, and each replicate of a study follows one posterior draw. "
    "Fitted values, residuals and diagnostics are those of the best fit."
)
NORMAL_NOTE = "Each replicate of a study follows one draw from the Hessian."
REFITS_NOTE = (
    "Estimates are medians over refits with redrawn anchors and priors, and each replicate of a "
    "study follows one refit. Fitted values and residuals are those of the best fit."
)
FREED_NOTE = (
    "Exact catches made this fit unstable, so each year's harvest rate is estimated against its "
    "catch, with an error of 1%."
)


class IntegratedFitter:
    best: Fit
    refits: Sequence[Fit] = ()

    def __init__(self, stock: StockFile, specification: Specification) -> None:
        self.name, self.twin = specification.name, specification.variant.same_fit_as
        self.problem = build_problem(stock, self.twin or self.name, specification.settings)
        assessment = self.problem.assessment
        self.settings, anchors = assessment.settings, assessment.settings.anchors
        leans = anchors.enabled and anchors.lean_on not in ("", self.name)
        other = self.twin or (anchors.lean_on if leans else "")
        self.needs = [other] if other else []
        self.records = Records(
            assessment.last_year,
            assessment.observed,
            assessment.samplings,
            real_samples(assessment),
        )
        with located("diagnostics"):
            self._check_diagnostics()
        self._require_selected_fish()
        check_errors(stock, self.settings)
        for sentence in self._ages_out_of_reach():
            notify(f"{stock.path}: {sentence}.")
        _refuse_estimates_of_future_gear(assessment)
        for sentence in _idle_settings(assessment):
            notify(f"{stock.path}: {sentence}.")

    def fingerprint(self) -> str:
        return self.problem.fingerprint()

    def _require_selected_fish(self) -> None:
        population, parameters = self.problem.assessment.population, self.problem.parameters
        curves = selectivity_curves(population, parameters.values(parameters.start))
        for (name, _), curve in zip(population.curves, np.asarray(curves), strict=True):
            if not curve.max() >= MIN_SELECTIVITY:
                raise InputError(
                    f"selectivity.{name}: this curve selects next to nothing (at most "
                    f"{curve.max():.1g}) at ages {population.ages[0]:g} to {population.ages[-1]:g}."
                    " Its parameters are ages, not lengths."
                )

    def _ages_out_of_reach(self) -> Iterator[str]:
        model, parameters = self.problem.model, self.problem.parameters
        if by_age := {n: each for n, each in model.compositions.items() if each.by == "age"}:
            selected = selectivity_by_year(model.population, parameters.values(parameters.start))[2]
        for name, data in by_age.items():
            possible = np.asarray(selected)[data.rows, data.fleet] @ data.age_key > 0
            if ages := data.classes[((data.observed > 0) & ~possible).any(axis=0)].tolist():
                yield (
                    f"compositions.{name} has fish of age {spans(map(int, ages))}, which its fleet "
                    "cannot select. Widen the `ages`, or group them"
                )

    def _warnings(self, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
        yield from doubts(self.best, self.refits)
        if "retrospectives" in tables:
            yield from failed_peels(tables["retrospectives"])

    def _check_diagnostics(self) -> None:
        asked, assessment = self.settings.diagnostics, self.problem.assessment
        for name in asked.profiles:
            require_known(name, self.problem.parameters.names, "estimated parameter")
        if asked.retrospectives and any(self.problem.anchors):
            raise InputError("anchors know the later years, so retrospectives would mean nothing")
        end = max(assessment.fitted_years - asked.retrospectives, 0)
        for name, index in assessment.model.indices.items():
            if np.count_nonzero(index.weight[:end]) < MIN_INDEX_YEARS:
                raise InputError(
                    f"so many retrospectives leave index {name} under {MIN_INDEX_YEARS} years"
                )

    def run(self, others: Mapping[str, Self]) -> Conditioned:
        tables, estimates = self._fit(others)
        best, sampling = self.best, self.settings.posterior
        convergence, draws, notes = best.convergence(), best.optimum.x[None], [HESSIAN_NOTE]
        drawn_from, doubted = best.problem, list[str]()
        method = sampling.method if sampling and not convergence["faults"] else ""
        if sampling and method == "nuts":
            chains, divergences = sample_posterior(best, sampling)
            named = zip(best.problem.parameters.labels, np.moveaxis(chains, -1, 0), strict=True)
            tables["sampling"], verdict = judge_chains(dict(named), divergences)
            convergence |= verdict
            draws, notes = thinned(chains, sampling.kept), [POSTERIOR_NOTE]
            summaries = from_draws(quantities_at(best.problem, draws))
        elif sampling and method == "refits":
            self.refits, doubted = self._refit(others, sampling)
            draws, notes = np.array([each.optimum.x for each in self.refits]), [REFITS_NOTE]
            summaries = from_draws(quantities_at(best.problem, draws))
            convergence["draws"] = len(draws)
            convergence["faults"] = faults_of(self.refits)
        else:
            summaries = delta_method(best)
        if sampling and method == "hessian":
            drawn_from = with_full_correction(best.problem) if self._adjusts_bias else best.problem
            draws, doubted = normal_draws(best, drawn_from, sampling.kept, sampling.seed)
            convergence["draws"], notes = len(draws), [*notes, NORMAL_NOTE]
        if best.problem.model.population.has_free_rates and not self.settings.has_catch_error:
            notes.append(FREED_NOTE)
        estimates += [Estimate(f"nll_{name}", value) for name, value in best.components().items()]
        provenance = {
            "data_fingerprint": self.fingerprint(),
            "anchored": self.settings.anchors.enabled,
            **({"draws_are_matched": True} if method == "refits" else {}),
        }
        model = operating_model(drawn_from, draws, name=self.name, provenance=provenance)
        tables |= fitted_tables(best)
        warnings = [*self._warnings(tables), *doubted]
        return Conditioned(model, summaries + estimates, convergence, tables, notes, warnings)

    def _refit(
        self, others: Mapping[str, Self], sampling: Posterior
    ) -> tuple[Sequence[Fit], list[str]]:
        if not self.needs:
            return refit(self.best, sampling, None)
        other = others[self.needs[0]]
        if len(other.refits) != sampling.kept:
            raise InputError(f"posterior: {other.name} must have as many refits as this OM")
        return (other.refits, []) if self.twin else refit(self.best, sampling, other.refits)

    @property
    def _adjusts_bias(self) -> bool:
        """A sampled posterior varies as much as the data allow, so it needs the full correction."""
        settings = self.settings
        is_sampled = settings.posterior and settings.posterior.method == "nuts"
        is_asked = settings.recruitment.bias_correction == "adjusted"
        return is_asked and not (is_sampled or settings.anchors.enabled)

    def _fit(self, others: Mapping[str, Self]) -> tuple[dict[str, pd.DataFrame], list[Estimate]]:
        """Find `best`, and run the diagnostics that were asked for."""
        asked, problem = self.settings.diagnostics, self.problem
        if self.needs and not isinstance(other := others[self.needs[0]], IntegratedFitter):
            raise InputError(f"{self.needs[0]} is another kind of model")
        if self.twin:
            problem = replace(other.best.problem, assessments=problem.assessments)
            self.best = Fit(problem, other.best.optimum)
            return {}, []
        first = fit_afresh(problem.leaning_on(other.best.as_reference()) if self.needs else problem)
        (self.best, factors), adjust, tables = with_francis_weights(first), self._adjusts_bias, {}
        estimates = [Estimate(f"francis_{name}", factor) for name, factor in factors.items()]
        if adjust:
            self.best = with_adjusted_bias(self.best)
        if asked.jitters:
            first = self.best
            self.best, tables["jitters"] = diagnostics.jitter(first, asked.jitters)
            if adjust and first.faults():  # it could not be adjusted before
                self.best = with_adjusted_bias(self.best)
        if asked.profiles and not self.best.faults():
            tables["profiles"] = pd.concat(
                diagnostics.profile(self.best, n) for n in asked.profiles
            )
        if asked.retrospectives and not self.best.faults():
            tables["retrospectives"] = diagnostics.retrospective(self.best, asked.retrospectives)
            estimates.append(mohns_rho(tables["retrospectives"]))
        return tables, estimates


def _refuse_estimates_of_future_gear(assessment: PreparedModel) -> None:
    population = assessment.population
    fitted = np.unique(population.curve_used[: assessment.fitted_years])
    for position, (name, curve) in enumerate(assessment.settings.selectivity.items()):
        estimated = any(each.estimate and not each.sd for _, each in declared_parameters(curve))
        estimated |= bool(curve.free_ages(population.ages))
        if position not in fitted and estimated:
            raise InputError(
                f"selectivity.{name}: no fitted year uses it, so it cannot be estimated"
            )


def _idle_settings(assessment: PreparedModel) -> Iterator[str]:
    """One OM may switch off what the others use, so these are named and not refused."""
    settings, population = assessment.settings, assessment.population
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
