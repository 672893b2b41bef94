"""CMSY+: the values of r and K that could have given the catches and met the priors."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from operating_models.conditioning.stock_file import Specification, StockFile
from operating_models.conditioning.surplus.common import Data, Result, SurplusFitter, yearly_columns
from operating_models.conditioning.surplus.settings import CmsySettings
from operating_models.population.surplus_production import COLLAPSE, surplus_production
from operating_models.storage.conditioned import Conditioned, Estimate, from_draws, short_index
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError

Interval = tuple[float, float]
EDGE = 3  # years at each end that the search for the highest and lowest catch leaves out
CORRELATION = -0.607  # of ln r and ln K
PROCESS_SD, CATCH_SD, START_SD = 0.1, math.sqrt(math.log1p(0.3**2)), 0.01
HINGE = 0.25
PAIRS, ROUGH_PAIRS, PAIRS_AT_ONCE = 20_000, 6000, 2000
ENOUGH, FEW, HARDLY_ANY = 400, 50, 5  # viable trajectories
OTHER_ENDS = (0.01, 0.4), (0.2, 0.6), (0.4, 0.8)
NOTES = [
    "The estimates of r and K are not medians. As in CMSY+, r is the 75th percentile of the viable "
    "values and K the 25th; `median_r` and `median_k` are the medians. A study's replicates follow "
    "the viable trajectories, so they centre on the medians.",
    "Catches alone say little about depletion: the result mostly repeats its prior for final "
    "depletion, as the sensitivity table shows.",
]
PRIOR_WARNING = "The fit is to catches alone, so its depletion mostly repeats its prior."
CALIBRATION_NOTE = (
    "The index and its errors play no part in the fit. It is used only afterwards, to give each "
    "trajectory the catchability and error with which future CPUE is simulated."
)


class Priors(NamedTuple):
    r: Interval
    k: Interval
    start: Interval
    middle_at: int  # a position among the years
    middle: Interval
    end: Interval


def smoothed(catch: Floats, bandwidth: float = 3.0) -> Floats:
    """A Gaussian kernel whose quartiles are a quarter of the bandwidth out, cut at 4 sd."""
    distance = np.subtract.outer(np.arange(len(catch)), np.arange(len(catch))) / (
        0.37065 * bandwidth
    )
    weights = np.exp(-(distance**2) / 2) * (np.abs(distance) <= 4)
    return weights @ catch / weights.sum(axis=1)


def priors_for(settings: CmsySettings, years: Integers, raw: Floats) -> Priors:
    """The settings' ranges, or else CMSY+'s default rules (Froese and others, 2017 and 2019)."""
    catch = smoothed(raw)
    peak, trough = (EDGE + int(find(catch[EDGE:-EDGE])) for find in (np.argmax, np.argmin))
    start = settings.initial_depletion or _start(catch[0] / catch[peak], years[0])
    if settings.intermediate_year and settings.intermediate_depletion:
        middle_at = int(settings.intermediate_year - years[0])
        middle = settings.intermediate_depletion
    else:
        middle_at, middle = _middle(catch, peak, trough, start)
    end = settings.final_depletion or _end(catch, raw, middle)
    scale = catch.max() / np.mean(settings.r)
    k = settings.k or (2 * scale, (6 if np.mean(end) <= 0.5 else 10) * scale)
    return Priors(settings.r, k, start, middle_at, middle, end)


def _start(first_over_peak: float, first_year: int) -> Interval:
    for below, lower in ((0.1, 0.9), (0.25, 0.8), (0.33, 0.6)):
        if first_over_peak < below:
            return lower, 1.0
    return (0.4, 0.8) if first_over_peak < 0.66 or first_year <= 1960 else (0.2, 0.6)


def _middle(catch: Floats, peak: int, trough: int, start: Interval) -> tuple[int, Interval]:
    last, contrast = len(catch) - 1, catch[trough] / catch[peak]

    def early(position: int) -> bool:
        return start[0] >= 0.5 and position < last - position

    if catch.min() / catch.max() > 0.6:
        return last // 2, start
    if trough > peak:
        return trough - 1, (0.2, 0.6) if early(trough - 1) and contrast > 0.3 else (0.01, 0.4)
    year = peak - 1
    if early(year) or (1 - contrast) / max(peak - trough, 1) > 0.04:
        return year, (0.5, 0.9)
    return year, (0.4, 0.8) if catch[max(year - 5, 0)] < 0.33 * catch[peak] else (0.2, 0.6)


def _end(catch: Floats, raw: Floats, middle: Interval) -> Interval:
    last = raw[-1] / catch.max()
    end = (0.4, 0.8) if catch[-1] / catch.max() > 0.8 else (0.01, 0.4) if last < 0.5 else (0.2, 0.6)
    lower, upper = middle if end[0] > middle[0] else end
    if upper == 0.4:
        upper = 0.1 if last < 0.05 else 0.2 if last < 0.15 else 0.3 if last < 0.35 else upper
    return lower, upper


class Effort(NamedTuple):
    replicates: int = 3
    start_values: int = 11
    error_factor: float = 1.0
    bandwidth: float = 3.0
    check_middle: bool = True


class Viable(NamedTuple):
    r: Floats  # (trajectory,)
    k: Floats  # (trajectory,)
    depletion: Floats  # (trajectory, year)


def _joined(parts: list[Viable]) -> Viable:
    return Viable(*map(np.concatenate, zip(*parts, strict=True)))


def _try_pairs(random: np.random.Generator, raw: Floats, priors: Priors, effort: Effort) -> Viable:
    """One viable trajectory, if there is any, for each new pair and each start value."""
    logs = np.log([priors.r, priors.k])
    scores = random.multivariate_normal(
        [0, 0], [[1, CORRELATION], [CORRELATION, 1]], PAIRS_AT_ONCE, method="cholesky"
    )
    pairs = np.exp(logs.mean(axis=1) + scores * np.diff(logs).T / 4)
    r, k = np.repeat(pairs, effort.start_values * effort.replicates, axis=0).T
    starts = np.repeat(np.linspace(*priors.start, effort.start_values), effort.replicates)
    catch, paths = smoothed(raw, effort.bandwidth), np.empty((len(raw), len(r)))
    depletion = np.tile(starts, PAIRS_AT_ONCE) * np.exp(START_SD * random.standard_normal(len(r)))
    alive = np.arange(len(r))
    for year in range(len(raw)):
        lower, upper = priors.end if year == len(raw) - 1 else (COLLAPSE, np.inf)
        if year == priors.middle_at and effort.check_middle:
            lower, upper = max(lower, priors.middle[0]), min(upper, priors.middle[1])
        inside = (depletion >= max(lower, COLLAPSE)) & (depletion <= upper)
        alive, depletion = alive[inside], depletion[inside]
        paths[year, alive] = depletion
        sd = effort.error_factor * np.array([[PROCESS_SD], [CATCH_SD]])
        process_error, misreporting = np.exp(sd * random.standard_normal((2, len(alive))))
        production = surplus_production(depletion, r[alive], 2.0, HINGE)
        depletion = depletion + production * process_error - catch[year] * misreporting / k[alive]
    last_replicates = alive[np.diff(alive // effort.replicates, append=-1) != 0]
    return Viable(r[last_replicates], k[last_replicates], paths[:, last_replicates].T)


def find_viable(
    raw: Floats, priors: Priors, seed: int, first_pairs: int = PAIRS
) -> tuple[Viable, list[str]]:
    """The viable trajectories, and the fallbacks that it took to find enough."""
    random, effort = np.random.default_rng(seed), Effort()
    fallbacks: list[str] = []

    def batch(pairs: int) -> list[Viable]:
        return [_try_pairs(random, raw, priors, effort) for _ in range(pairs // PAIRS_AT_ONCE)]

    viable = _joined(batch(first_pairs))
    for extra in (1, 2, 3):
        if len(viable.r) > ENOUGH:
            break
        effort = effort._replace(replicates=6)
        fallbacks.append(f"{extra * PAIRS:,} more pairs")
        if extra == 2 and len(viable.r) < FEW:
            effort = effort._replace(start_values=21, error_factor=2.0, bandwidth=4.0)
            fallbacks.append("both errors doubled")
        if extra == 3 and len(viable.r) < HARDLY_ANY:
            effort = effort._replace(check_middle=False)
            fallbacks.append("the intermediate prior dropped")
        viable = _joined([viable, *batch(extra * PAIRS)])
    return viable, fallbacks


def summarise(viable: Viable, years: np.ndarray) -> list[Estimate]:
    r, k = np.unique(np.column_stack([viable.r, viable.k]), axis=0).T
    r_best, r_upper = np.quantile(r, [0.75, 0.9875])
    k_best, k_lower = np.quantile(k, [0.25, 0.0125])
    r_range, k_range = (r_best**2 / r_upper, r_upper), (k_lower, k_best**2 / k_lower)
    inside = (r >= r_range[0]) & (r <= r_range[1]) & (k >= k_range[0]) & (k <= k_range[1])
    depletion = viable.depletion
    columns = {"final_depletion": depletion[:, -1], "initial_depletion": depletion[:, 0]}
    columns |= {
        "final_over_bmsy": 2 * depletion[:, -1],
        **yearly_columns(years, k_best * depletion, depletion),
    }
    return [
        Estimate("r", r_best, *r_range),
        Estimate("k", k_best, *k_range),
        *from_draws(pd.DataFrame({"msy": (r * k / 4)[inside if inside.any() else ...]})),
        *from_draws(pd.DataFrame({"median_r": r, "median_k": k, "median_msy": r * k / 4})),
        Estimate("k_sp", k_best, *k_range),
        Estimate("b_msy", k_best / 2, k_range[0] / 2, k_range[1] / 2),
        Estimate("msyl", 0.5),
        *from_draws(pd.DataFrame(columns)),
    ]


class CmsyFitter(SurplusFitter[CmsySettings]):
    settings_type = CmsySettings

    def __init__(self, stock: StockFile, specification: Specification) -> None:
        super().__init__(stock, specification)
        self.priors = priors_for(self.settings, self.data.years, self.data.catch)
        # K's range is held, so that only the prior for final depletion differs.
        for end in (end for end in OTHER_ENDS if end != self.priors.end):
            changed = self.settings.model_copy(update={"final_depletion": end, "k": self.priors.k})
            self.cases.setdefault("Final depletion {:g} to {:g}".format(*end), (changed, self.data))

    def check(self, settings: CmsySettings, data: Data) -> None:
        first, last = data.years[0], data.years[data.used - 1]
        if settings.intermediate_year and not first < settings.intermediate_year < last:
            raise InputError(f"intermediate_year: must lie between {first} and {last}")
        if not data.catch[3 : data.used - 3].any():
            raise InputError("catch: there is none outside the first and last three years")

    def run(self, others: Mapping[str, object]) -> Conditioned:
        conditioned = super().run(others)
        if not self.data.names:
            return conditioned
        return replace(conditioned, notes=[*conditioned.notes, CALIBRATION_NOTE])

    def fit(self, settings: CmsySettings, data: Data, rough: bool = False) -> Result:
        years, raw = data.years[: data.used], data.catch[: data.used]
        priors = priors_for(settings, years, raw)
        viable, fallbacks = find_viable(raw, priors, settings.seed, ROUGH_PAIRS if rough else PAIRS)
        count = len(viable.r)
        if not count:
            if not rough:
                raise InputError("no values of r and K give these catches and meet the priors")
            viable = Viable(
                np.full(1, np.nan), np.full(1, np.nan), np.full((1, len(years)), np.nan)
            )
        ranges = {"r": priors.r, "k": priors.k, years[0]: priors.start}
        ranges |= {years[priors.middle_at]: priors.middle, years[-1]: priors.end}
        convergence = {
            "faults": [f"only {count} trajectories are viable"] if count < FEW else [],
            "viable_trajectories": count,
            "fallbacks": fallbacks,
            "priors": [f"{name}: {low:.5g} to {high:.5g}" for name, (low, high) in ranges.items()],
        }
        kept = np.random.default_rng(settings.seed).permutation(len(viable.r))[: settings.kept]
        k, depletion = viable.k[kept], viable.depletion[kept]
        catchability, index_sd = np.full((2, len(k), len(data.names)), np.nan)
        for n, index in enumerate(() if rough else data.indices):
            ratios = np.log(index / (k[:, None] * depletion))[:, np.isfinite(index)]
            catchability[:, n] = np.exp(ratios.mean(axis=1))
            index_sd[:, n] = ratios.std(axis=1, ddof=1)
        parameters = {
            "r": viable.r[kept],
            "shape": np.full(len(k), 2.0),
            "hinge": HINGE,
            "process_sd": np.full(len(k), PROCESS_SD),
            "error_on_production": True,
            "catchability": catchability,
            "index_sd": index_sd,
        }
        warnings = [PRIOR_WARNING]
        if fallbacks:
            warnings.append(f"Few trajectories were viable, so it took {', '.join(fallbacks)}.")
        if data.names and not rough:
            warnings += short_index(
                np.isfinite(data.indices[data.names.index(settings.projected_index)]).sum()
            )
        estimates = summarise(viable, years)
        return Result(estimates, convergence, k, depletion, parameters, {}, NOTES, warnings)
