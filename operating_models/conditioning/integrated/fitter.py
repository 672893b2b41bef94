"""Conditioning one age-structured operating model."""

from collections.abc import Mapping
from dataclasses import replace

from operating_models.conditioning.conditioned import Conditioned, Estimate, Records
from operating_models.conditioning.integrated.estimates import delta_method
from operating_models.conditioning.integrated.export import operating_model
from operating_models.conditioning.integrated.fit import Fit, fit
from operating_models.conditioning.integrated.fitted_values import fitted_tables
from operating_models.conditioning.integrated.problem import build_problem
from operating_models.conditioning.stock_file import Specification, StockFile


class Fitter:
    best: Fit

    def __init__(self, stock: StockFile, specification: Specification) -> None:
        self.name, self.twin = specification.name, specification.variant.same_fit_as
        self.problem = build_problem(stock, self.twin or self.name, specification.settings)
        assessment = self.problem.assessment
        settings, anchors = assessment.settings, assessment.settings.anchors
        leans = anchors.enabled and anchors.lean_on not in ("", self.name)
        self.needs = [self.twin] if self.twin else [anchors.lean_on] * leans
        index_fleet = assessment.model.indices[settings.projected_index].fleet
        needs_fishing = bool(assessment.tac_share[index_fleet])
        self.records = Records(assessment.last_year, assessment.observed, needs_fishing)

    def run(self, others: Mapping[str, "Fitter"]) -> Conditioned:
        if self.twin:
            shared = others[self.twin].best
            problem = replace(shared.problem, assessments=self.problem.assessments)
            self.best = Fit(problem, shared.optimum)
        elif self.needs:
            self.best = fit(self.problem.leaning_on(others[self.needs[0]].best.as_reference()))
        else:
            self.best = fit(self.problem)
        best, problem = self.best, self.best.problem
        provenance = {
            "data_fingerprint": self.problem.fingerprint(),
            "anchored": problem.assessment.settings.anchors.enabled,
        }
        model = operating_model(
            problem, best.optimum.x[None], name=self.name, provenance=provenance
        )
        estimates = delta_method(best)
        estimates += [Estimate(f"nll_{name}", value) for name, value in best.components().items()]
        return Conditioned(model, estimates, best.convergence(), fitted_tables(best))
