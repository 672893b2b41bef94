"""One operating model's objective function: data, priors and anchors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from operating_models.conditioning.integrated.anchors import (
    FUTURE_REMOVALS,
    Anchor,
    AnchorData,
    build_anchors,
    read_anchors,
)
from operating_models.conditioning.integrated.biology import Values
from operating_models.conditioning.integrated.model import (
    Evaluation,
    Model,
    PreparedModel,
    build_assessment,
)
from operating_models.conditioning.integrated.parameters import (
    EstimatedParameters,
    Reference,
    build_parameters,
)
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.stock_file import StockFile
from operating_models.storage.conditioned import fingerprint
from operating_models.support.arrays import Array, Floats
from operating_models.support.errors import located, require_known
from operating_models.support.settings_file import merged, validate


class View(NamedTuple):
    """The estimated parameters under one version of the settings."""

    model: Model
    fixed: dict[str, Array]
    anchors: AnchorData | None


class LikelihoodInputs(NamedTuple):
    """The numbers that the compiled functions need. The first view is the OM itself."""

    parameters: EstimatedParameters
    views: tuple[View, ...]


def total(x: Array, objective: LikelihoodInputs) -> Array:
    parts, values = objective.parameters.penalties(x), objective.parameters.values(x)
    for number, view in enumerate(objective.views):
        view_values = {**values, **view.fixed}
        evaluation = view.model.evaluate(view_values)
        if number == 0:
            parts |= evaluation.likelihoods()
        if view.anchors:
            misfit = view.anchors.nll(view.model, view_values, evaluation)
            parts["anchors"] = parts.get("anchors", 0.0) + misfit
    return sum(parts.values())


value_and_gradient = jax.jit(jax.value_and_grad(total))


@jax.jit
def _evaluate(x: Array, parameters: EstimatedParameters, view: View) -> tuple[Values, Evaluation]:
    values = {**parameters.values(x), **view.fixed}
    return values, view.model.evaluate(values)


@dataclass(frozen=True)
class Problem:
    name: str
    assessments: Sequence[PreparedModel]  # one for each view
    anchors: Sequence[Sequence[Anchor]]
    objective: LikelihoodInputs

    @property
    def assessment(self) -> PreparedModel:
        return self.assessments[0]

    @property
    def settings(self) -> IntegratedSettings:
        return self.assessment.settings

    @property
    def parameters(self) -> EstimatedParameters:
        return self.objective.parameters

    @property
    def model(self) -> Model:
        """As it is fitted, which may be with other weights or corrections than it was read with."""
        return self.objective.views[0].model

    def shortfall(self, evaluation: Evaluation) -> float:
        """The largest share of a year's recorded removals that the stock does not yield."""
        history = slice(self.assessment.fitted_years)
        recorded = self.model.population.removals[history].sum(axis=1)
        taken = evaluation.stock.removals[history].sum(axis=1)
        return float(np.max((recorded - taken) / np.maximum(recorded, 1e-300)))

    def with_free_rates(self, catch_sd: Floats, least: float = 0.0) -> "Problem":
        freed = self.with_model(self.model.with_free_rates(catch_sd, least))
        is_new = not self.model.population.has_free_rates
        return freed.with_parameters(build_parameters(freed.assessment)) if is_new else freed

    def evaluate(self, x: Floats, view: int = 0) -> tuple[Values, Evaluation]:
        without_anchors = self.objective.views[view]._replace(anchors=None)
        return jax.tree.map(np.asarray, _evaluate(x, self.parameters, without_anchors))

    def with_parameters(self, parameters: EstimatedParameters) -> "Problem":
        return replace(self, objective=self.objective._replace(parameters=parameters))

    def with_model(self, model: Model) -> "Problem":
        (view, *views), (assessment, *assessments) = self.objective.views, self.assessments
        objective = self.objective._replace(views=(view._replace(model=model), *views))
        assessments = [replace(assessment, model=model), *assessments]
        return replace(self, objective=objective, assessments=assessments)

    def with_bias_correction(self, by_year: Floats) -> "Problem":
        population = replace(self.model.population, bias_correction=by_year)
        return self.with_model(replace(self.model, population=population))

    def leaning_on(self, reference: Reference) -> "Problem":
        return self.with_parameters(build_parameters(self.assessment, reference))

    def fingerprint(self) -> str:
        data = jax.tree.leaves([view.model for view in self.objective.views])
        return fingerprint(data, repr([list(map(tuple, anchors)) for anchors in self.anchors]))


def build_problem(stock: StockFile, name: str, given: Mapping[str, Any]) -> Problem:
    """Read and check everything that the fit of OM `name` needs."""
    settings = validate(IntegratedSettings, given)
    every_om = {}
    if settings.anchors.enabled and settings.anchors.file:
        every_om = read_anchors(stock, settings.anchors.file)
    own = every_om.get(name, [])
    until = max((anchor.year for anchors in every_om.values() for anchor in anchors), default=0)

    assessments, anchors, views = [], [], []
    for under in dict.fromkeys(["", *(anchor.under for anchor in own)]):
        changed = settings
        if under:
            require_known(under, settings.anchors.under, "table of anchors.under")
            with located(f"anchors.under.{under}"):
                changed = validate(IntegratedSettings, merged(given, settings.anchors.under[under]))
        rows = [anchor for anchor in own if anchor.under == under]
        removals = sum(anchor.value for anchor in rows if anchor.quantity == FUTURE_REMOVALS)
        targets = [anchor for anchor in rows if anchor.quantity != FUTURE_REMOVALS]
        assessment = build_assessment(stock, changed, until, removals)
        data = build_anchors(targets, assessment) if every_om else None
        views.append(View(assessment.model, build_parameters(assessment).fixed, data))
        assessments.append(assessment)
        anchors.append(targets)
    objective = LikelihoodInputs(build_parameters(assessments[0]), tuple(views))
    return Problem(name, assessments, anchors, objective)
