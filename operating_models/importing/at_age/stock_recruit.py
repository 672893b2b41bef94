"""A stock-recruit curve through an assessment's own spawners and recruits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from operating_models.importing.assessment import spread_of
from operating_models.importing.at_age.settings import Curve
from operating_models.population.description import Recruitment
from operating_models.population.recruitment import CURVES, with_steepness
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

MIN_PAIRS = 5
STEEPNESS = {"beverton_holt": (0.21, 1.0), "ricker": (0.21, 20.0)}
STARTS = 12
MOST_R0 = 3  # times the largest year class


class FittedCurve(NamedTuple):
    curve: Recruitment
    shape: float  # steepness, or a hockey stick's breakpoint
    is_on_bound: bool
    sigma: float
    autocorrelation: float


def on_curve(curve: Recruitment, spawning: Floats) -> Floats:
    arrays = curve.r0, curve.unfished, curve.steepness, curve.shape
    return CURVES[curve.curve](spawning, *(each.item() for each in arrays))


def fit_curve(
    name: str,
    given: Curve,
    r0: float | None,
    spawning: Floats,
    recruits: Floats,
    per_recruit: float,
) -> FittedCurve:
    """Least squares on the log scale, with the level at which recruits average the curve's.

    `per_recruit` is the unfished spawning biomass of one recruit, which defines steepness.
    """
    if len(recruits) < MIN_PAIRS or not (spawning > 0).all():
        raise InputError(f"recruitment: it needs {MIN_PAIRS} years of recruits with known spawners")
    build = _builder(name, per_recruit)
    bounds = STEEPNESS.get(name, (spawning.min(), spawning.max() * (1 + 1e-9)))
    shape = 1.0 if name == "constant" else given.steepness or given.breakpoint
    free, fixed = np.array([r0 is None, shape is None]), np.log([r0 or 1.0, shape or 1.0])

    def unpacked(x: Floats) -> Floats:
        logs = fixed.copy()
        logs[free] = x
        return np.exp(logs)

    def deviations(x: Floats) -> Floats:
        return np.log(recruits / np.maximum(on_curve(build(*unpacked(x)), spawning), 1e-300))

    def misfit(x: Floats) -> Floats:
        """The scatter about the curve, and a heavy penalty on a wrong mean."""
        logs = deviations(x)
        if not free[0]:
            return logs + logs.var() / 2
        return np.append(logs - logs.mean(), 1e3 * np.log(np.exp(np.minimum(logs, 600)).mean()))

    level = np.log(recruits.mean())
    low, high = np.log([[recruits.min() / 10, bounds[0]], [MOST_R0 * recruits.max(), bounds[1]]])
    starts = np.column_stack([[level] * STARTS, np.linspace(low[1], high[1], STARTS + 2)[1:-1]])
    x = fixed[free]
    if free.any():
        tries = [
            least_squares(misfit, start[free], bounds=(low[free], high[free])) for start in starts
        ]
        x = min(tries, key=lambda each: each.cost).x
    is_on_bound = bool((np.minimum(x - low[free], high[free] - x) < 2e-3).any())
    sigma, correlation = map(float, spread_of(deviations(x)))
    return FittedCurve(build(*unpacked(x)), float(unpacked(x)[1]), is_on_bound, sigma, correlation)


def _builder(name: str, per_recruit: float) -> Callable[[float, float], Recruitment]:
    def build(r0: float, shape: float) -> Recruitment:
        if name == "hockey_stick":  # at a steepness of 0.2, the capped curve is a straight line
            return Recruitment(curve="capped_beverton_holt", r0=r0, unfished=shape, steepness=0.2)
        steepness = with_steepness(name, shape)
        return Recruitment(curve=name, r0=r0, unfished=r0 * per_recruit, steepness=steepness)  # type: ignore[arg-type]

    return build
