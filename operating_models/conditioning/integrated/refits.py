"""The uncertainty of an anchored fit, as a sample of refits.

Each refit has its anchors redrawn within their errors, and the centres of its priors drawn from
those priors. So whatever the anchors and the data leave free varies as the priors say it may.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from operating_models.conditioning.integrated.anchors import (
    Anchor,
    build_anchors,
    read_anchors,
)
from operating_models.conditioning.integrated.fit import Fit, fit
from operating_models.conditioning.integrated.likelihood import Problem
from operating_models.conditioning.integrated.settings import IntegratedSettings, Posterior
from operating_models.conditioning.stock_file import StockFile
from operating_models.support.errors import InputError, located, require_known

MOST_TRIES = 5


def check_errors(stock: StockFile, settings: IntegratedSettings) -> None:
    anchors = settings.anchors
    is_asked = settings.posterior and settings.posterior.method == "refits"
    if is_asked and not (anchors.enabled and anchors.file):
        raise InputError('posterior.method: "refits" redraws anchors, and this stock has none')
    for key in (key for key in ("errors", "shared_errors") if getattr(anchors, key)):
        if not (is_asked and anchors.file):
            raise InputError(f'anchors.{key}: these go only with posterior.method = "refits"')
        known = {str(each) for own in read_anchors(stock, anchors.file).values() for each in own}
        with located(f"anchors.{key}"):
            for name in getattr(anchors, key):
                require_known(name, sorted(known), "anchor")


def refit(
    best: Fit, sampling: Posterior, leaning_on: Sequence[Fit] | None
) -> tuple[list[Fit], list[str]]:
    """The refits, and any reason to doubt them. Each leans on the same one of another OM's."""
    problem, refits, redrawn = best.problem, [], 0
    shared = shared_errors(problem.assessment.settings.anchors.shared_errors, sampling)
    for number, shifts in enumerate(shared):
        own = problem.leaning_on(leaning_on[number].as_reference()) if leaning_on else problem
        random = np.random.default_rng([sampling.seed, zlib.crc32(problem.name.encode()), number])
        tried: list[Fit] = []
        while not tried or (tried[-1].faults() and len(tried) < MOST_TRIES):
            drawn = _with_drawn_priors(_with_drawn_anchors(own, shifts, random), random)
            tried.append(fit(drawn, best.optimum.x, msyl_rounds=2))
        refits.append(tried[-1])
        redrawn += len(tried) > 1
    doubt = f"{redrawn} of its {len(refits)} refits failed at first, and were drawn again."
    return refits, [doubt] if redrawn else []


def faults_of(refits: Sequence[Fit]) -> list[str]:
    return [f"refit {n}: {fault}" for n, each in enumerate(refits) for fault in each.faults()][:3]


def shared_errors(sds: dict[str, float], sampling: Posterior) -> list[dict[str, float]]:
    """By refit: evenly spaced quantiles, so that few cover the range. The first's are in order."""
    quantiles = ndtri((np.arange(sampling.kept) + 0.5) / sampling.kept)
    random = np.random.default_rng(sampling.seed)
    errors = {
        name: sds[name] * (random.permutation(quantiles) if position else quantiles)
        for position, name in enumerate(sorted(sds))
    }
    return [{name: own[n] for name, own in errors.items()} for n in range(sampling.kept)]


def _with_drawn_anchors(
    problem: Problem, shared: dict[str, float], random: np.random.Generator
) -> Problem:
    sds = problem.assessment.settings.anchors.errors

    def drawn(anchor: Anchor) -> Anchor:
        error = shared.get(str(anchor), 0) + random.normal(0, sds.get(str(anchor), anchor.log_sd))
        return anchor._replace(value=anchor.value * np.exp(error))

    anchors = [list(map(drawn, own)) for own in problem.anchors]
    views = tuple(
        view._replace(anchors=build_anchors(own, assessment))
        for view, own, assessment in zip(
            problem.objective.views, anchors, problem.assessments, strict=True
        )
    )
    return replace(problem, anchors=anchors, objective=problem.objective._replace(views=views))


def _with_drawn_priors(problem: Problem, random: np.random.Generator) -> Problem:
    parameters = problem.parameters
    precision = parameters.prior_precision
    sd = np.where(precision > 0, precision, np.inf) ** -0.5
    centre = parameters.prior_centre + random.normal(0, sd)
    return problem.with_parameters(replace(parameters, prior_centre=centre))
