"""A Schaefer model as an estimator, fitted to every replicate's observations at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procedures.errors import AdviceError
from procedures.estimators.indicators import window
from procedures.estimators.interface import Estimate
from procedures.observations import Floats, Observations, mean_of_present

MIN_YEARS = 5  # of CPUE
ITERATIONS = 60
TOLERANCE = 1e-4  # of the fall in the sum of squares that a further step promises
SMALLEST = 1e-3  # depletion


@dataclass(frozen=True)
class Schaefer:
    """B' = B + r B (1 - B / K) - C, with CPUE = q B (Schaefer 1954). B and C are masses.

    Each parameter is the median of a lognormal prior, with its log-scale sd. An `msy` of 0 stands
    for twice the mean catch. The estimate is for the start of the year whose TAC is being set.
    """

    r: float
    r_sd: float
    msy: float
    msy_sd: float
    start_depletion: float
    start_sd: float
    cpue_sd: float

    def __call__(self, data: Observations) -> Estimate:
        window(data, "cpue", MIN_YEARS)
        # Under a data lag, the TACs stand in for the catches that are not yet reported.
        unreported = data.tac[:, data.catch.shape[1] :]
        catch = np.hstack([data.catch, unreported])
        index = np.hstack([data.cpue, np.full(unreported.shape, np.nan)])
        has_index = np.isfinite(index)
        if np.isnan(catch[np.logical_or.accumulate(has_index, axis=1)]).any():
            raise AdviceError("the model needs a catch for every year since the first CPUE")

        msy = np.full(len(catch), self.msy)
        if not self.msy:
            msy = 2 * mean_of_present(np.where(has_index, catch, np.nan))
        medians = np.broadcast_arrays(self.r, np.fmax(msy, 1e-300), self.start_depletion)
        sds = np.array([self.r_sd, self.msy_sd, self.start_sd])
        years = slice(has_index.any(axis=0).argmax(), None)
        with np.errstate(over="ignore", invalid="ignore"):
            fit = fit_schaefer(catch[:, years], index[:, years], np.log(medians), sds, self.cpue_sd)
            biomass = fit.depletion * 4 * fit.msy / fit.r
        failed = ~fit.converged | (has_index.sum(axis=1) < MIN_YEARS)
        return Estimate(data.year, biomass, fit.depletion, fit.msy, fit.r / 2, failed)


class SchaeferFit(NamedTuple):
    """Each is (replicate,)."""

    r: Floats
    msy: Floats
    depletion: Floats  # at the start of the year after the last catch
    converged: np.ndarray


class _Problem(NamedTuple):
    catch: Floats  # (year, replicate)
    log_index: Floats  # (year, replicate) 0 in gaps
    seen: Floats  # (year, replicate) 1 or 0
    started: np.ndarray  # (year, replicate) from the first index value on
    prior_mean: Floats  # (3, replicate) of ln r, ln MSY and ln initial depletion
    prior_sd: Floats  # (3, 1)
    index_sd: float

    def only(self, replicates: np.ndarray) -> "_Problem":
        catch, log_index, seen, started, prior_mean = (each[:, replicates] for each in self[:5])
        return _Problem(catch, log_index, seen, started, prior_mean, self.prior_sd, self.index_sd)


def _evaluate(x: Floats, problem: _Problem) -> tuple[Floats, Floats, Floats, Floats]:
    """The sum of squares, half its gradient, its Gauss-Newton curvature, and final depletion.

    Derivatives travel with the biomass, and catchability is profiled out by centring.
    """
    r, msy, depletion = np.exp(x)
    slopes = np.zeros_like(x)  # of depletion, with respect to x
    slopes[2] = depletion
    count, total, products = np.zeros(len(r)), np.zeros((4, len(r))), np.zeros((4, 4, len(r)))
    for catch, log_index, seen, started in zip(*problem[:4], strict=True):
        terms = seen * np.vstack([np.log(depletion) - log_index, slopes / depletion])
        count, total, products = count + seen, total + terms, products + terms[:, None] * terms
        production, taken = r * depletion * (1 - depletion), catch * r / (4 * msy)
        following = depletion + production - taken
        next_slopes = slopes * (1 + r - 2 * r * depletion)
        next_slopes[0] += production - taken
        next_slopes[1] += taken
        slopes = np.where(started, next_slopes * (following > SMALLEST), slopes)
        depletion = np.where(started, np.maximum(following, SMALLEST), depletion)
    centred = (products - total[:, None] * total / np.maximum(count, 1)) / problem.index_sd**2
    scores = (x - problem.prior_mean) / problem.prior_sd
    squares = centred[0, 0] + scores[0] ** 2 + scores[1] ** 2 + scores[2] ** 2
    curvature = centred[1:, 1:] + (np.eye(3) / problem.prior_sd**2)[..., None]
    return squares, centred[0, 1:] + scores / problem.prior_sd, curvature, depletion


def _step(gradient: Floats, curvature: Floats, damping: Floats | float) -> np.ndarray:
    damped = curvature + np.eye(3)[..., None] * damping
    return -np.linalg.solve(damped.transpose(2, 0, 1), gradient.T[..., None])[..., 0].T


def fit_schaefer(
    catch: Floats, index: Floats, prior_mean: Floats, prior_sd: Floats, index_sd: float
) -> SchaeferFit:
    """The most probable fit, by Levenberg and Marquardt's method.

    `catch` and `index` are (replicate, year), and the model starts at the first index value.
    The priors are normal on ln r, ln MSY and ln initial depletion.
    """
    seen = np.isfinite(index.T) & (index.T > 0)
    started = np.logical_or.accumulate(seen)
    log_index = np.log(np.where(seen, index.T, 1.0))
    catch = np.where(started, catch.T, 0.0)
    problem = _Problem(
        catch, log_index, seen.astype(float), started, prior_mean, prior_sd[:, None], index_sd
    )

    # Start from a stock that survives its catches: a collapsed one has no gradient to follow.
    x = prior_mean.copy()
    x[1] = np.maximum(x[1], np.log(np.maximum(catch.max(axis=0), 1e-300)))
    squares, gradient, curvature, depletion = _evaluate(x, problem)
    damping, converged = np.ones(len(squares)), np.zeros(len(squares), dtype=bool)
    active = np.flatnonzero(np.isfinite(squares + depletion + catch.sum(axis=0)))
    for _ in range(ITERATIONS):
        slope, bend = gradient[:, active], curvature[..., active]
        converged[active] = -(slope * _step(slope, bend, 1e-9)).sum(axis=0) < TOLERANCE
        active = active[~converged[active]]
        if not len(active):
            break
        step = _step(gradient[:, active], curvature[..., active], damping[active])
        trial = x[:, active] + step / np.maximum(np.abs(step).max(axis=0), 1.0)
        outcome = _evaluate(trial, problem.only(active))
        better = outcome[0] < squares[active]
        damping[active] *= np.where(better, 0.3, 5.0)
        for kept, new in zip(
            (x, squares, gradient, curvature, depletion), (trial, *outcome), strict=True
        ):
            kept[..., active[better]] = new[..., better]
    return SchaeferFit(np.exp(x[0]), np.exp(x[1]), depletion, converged)
