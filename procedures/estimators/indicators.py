"""The summaries of data that rules are built from. Each notes its working, and is (replicate,)."""

import functools
import math

import numpy as np

from procedures.errors import AdviceError
from procedures.observations import Floats, Observations, lowest, mean_of_present

LABELS = {
    "cpue": "CPUE",
    "mean_length": "relative mean length",
    "real_mean_length": "mean length",
    "tag_recaptures": "tag recaptures",
    "biomass_estimate": "estimate of spawning biomass",
    "depletion_estimate": "estimate of depletion",
}


def window(data: Observations, series: str, years: int) -> tuple[Floats, str]:
    """The last `years` columns, and a label for them."""
    values = getattr(data, series)
    last = data.last_data_year
    span = f"{last - years + 1}–{last}" if years > 1 else str(last)
    if last - years + 1 < data.first_data_year:
        raise AdviceError(
            f"too few years: the rule needs {series} for {span}, "
            f"but the data start in {data.first_data_year}"
        )
    return values[:, -years:], f"{LABELS.get(series, series)}, {span}"


def recent_mean(data: Observations, series: str, years: int) -> Floats:
    """The mean over those years of the window that have data; NaN if none has."""
    values, label = window(data, series, years)
    mean = functools.reduce(np.add, values.T) / years
    if math.isnan(lowest(mean)):
        mean = mean_of_present(values)
    data.note(f"Mean {label}", mean)
    return mean


def last_present(values: Floats) -> Floats:
    """Each replicate's latest value; NaN if it has none."""
    years_back = (~np.isnan(values))[:, ::-1].argmax(axis=1)
    return values[np.arange(len(values)), -1 - years_back]


def latest(data: Observations, series: str) -> Floats:
    window(data, series, 1)
    value = last_present(getattr(data, series))
    data.note(f"Latest {LABELS.get(series, series)}", value)
    return value


def mean_length_above(data: Observations, sample: str, limit: float) -> Floats:
    """From the latest year that has a sample. Counts are taken at the middles of their classes."""
    calendar = data._calendar
    if sample not in calendar.of_lengths:
        known = ", ".join(sorted(calendar.of_lengths)) or "none"
        raise AdviceError(f"sample: '{sample}' is no sample of lengths. The study has {known}.")
    window(data, "tac", 1)
    edges, values = data.bins[sample], data.samples[sample]
    if sample in calendar.means_above:
        if not math.isclose(edges[0], limit):
            raise AdviceError(f"the sample {sample} is the mean above {edges[0]:g}, not {limit:g}")
        mean = last_present(values[..., 0])
    else:
        if not np.isclose(edges[1:], limit).any():
            raise AdviceError(
                f"a bin of the sample {sample}, after its first, must start at {limit:g}"
            )
        widths = np.diff(edges, append=2 * edges[-1] - edges[-2])
        is_above = edges >= limit * (1 - 1e-4)
        counts = values[..., is_above]
        total = counts.sum(axis=-1)
        lengths = (counts * (edges + widths / 2)[is_above]).sum(axis=-1)
        mean = last_present(lengths / np.where(total > 0, total, np.nan))
    data.note(f"Latest mean length above {limit:g}", mean)
    return mean


def before_management(data: Observations, series: str, years: int | None = None) -> Floats:
    """The last `years` columns that the first decision saw, which no later data change."""
    values = getattr(data, series)
    seen = values[:, : max(values.shape[1] - max(data.year - data.first_decision, 0), 0)]
    return seen[:, -years:] if years else seen


def two_over_three(data: Observations) -> Floats:
    """The mean of the index's last two years over that of the three before."""
    values, label = window(data, "cpue", 5)
    ratio = mean_of_present(values[:, 3:]) / mean_of_present(values[:, :3])
    data.note(f"Last two over the three before, {label}", ratio)
    return ratio


def or_else(data: Observations, values: Floats, otherwise: Floats | float) -> Floats:
    """`values`, but `otherwise` where no data lie behind them. That is counted as a fallback."""
    data.fall_back(blind := np.isnan(values))
    return np.where(blind, otherwise, values)


def held_if_blind(data: Observations, tac: Floats) -> Floats:
    return np.maximum(or_else(data, tac, data.tac[:, -1]), 0.0)


def slope(values: Floats) -> Floats:
    """Each replicate's least-squares change per year; NaN with fewer than two values."""
    time = np.arange(values.shape[1]) - (values.shape[1] - 1) / 2
    trend = _weighted_sum(values, time / (time**2).sum())
    if (gappy := np.isnan(trend)).any():
        times = np.where(np.isnan(values[gappy]), np.nan, time)
        centred = times - mean_of_present(times)[:, None]
        spread = mean_of_present(centred**2)
        trend[gappy] = mean_of_present(centred * values[gappy]) / np.where(spread, spread, np.nan)
    return trend


def _weighted_sum(values: Floats, weights: Floats) -> Floats:
    # Not a matrix product, whose last digit can depend on how many replicates there are.
    total = values[:, 0] * weights[0]
    for year in range(1, len(weights)):
        total += values[:, year] * weights[year]
    return total


def log_slope(data: Observations, series: str, years: int) -> Floats:
    """The relative change per year."""
    values, label = window(data, series, years)
    trend = slope(np.log(np.maximum(values, 1e-300)))
    data.note(f"Slope of log {label}", trend)
    return trend


def recapture_trend(data: Observations, years: int) -> Floats:
    """The least-squares slope of cumulative recaptures over the last `years` yearly steps.

    That slope is a mean of the steps with parabolic weights, a form that can bridge gaps.
    """
    values, label = window(data, "tag_recaptures", years)
    step = np.arange(1.0, years + 1)
    weights = step * step[::-1]
    trend = _weighted_sum(values, weights / weights.sum())
    if (gappy := np.isnan(trend)).any():
        present = np.where(np.isnan(values[gappy]), np.nan, weights)
        trend[gappy] = mean_of_present(present * values[gappy]) / mean_of_present(present)
    data.note(f"Slope of cumulative {label}", trend)
    return trend


def recaptures_per_catch(data: Observations, years: int, mass: float) -> Floats:
    """Total recaptures for each `mass` of the total catch, over the years that have both."""
    (found, label), catch = window(data, "tag_recaptures", years), data.catch[:, -years:]
    gap = np.isnan(found + catch)
    found, catch = (functools.reduce(np.add, np.where(gap, 0, each).T) for each in (found, catch))
    rate = mass * found / np.where(catch > 0, catch, np.nan)
    data.note(f"Per {mass:g} of catch: {label}", rate)
    return rate


def years_elapsed(data: Observations, most: int) -> int:
    """Since the first decision."""
    return min(max(data.year - data.first_decision, 0), most)


def moving_target(data: Observations, start: float, rate: float, years: int) -> float:
    """`start` at the first decision, changing by `rate` a year for `years` years."""
    target = start + rate * years_elapsed(data, years)
    if target <= 0:
        raise AdviceError(f"the target has fallen to {target:g}; it must stay above 0")
    data.note("CPUE target", target)
    return target


def relative_to(value: Floats, target: float | Floats) -> Floats:
    return value / target - 1


def change_tac(data: Observations, *signals: Floats) -> Floats:
    """Last year's TAC times (1 + the sum of `signals`), and never below 0.

    A signal that has no data behind it is NaN and counts as 0, so with no data the TAC is held.
    That is counted as a fallback.
    """
    known = [np.nan_to_num(each) if math.isnan(lowest(each)) else each for each in signals]
    if blind := [each for each, kept in zip(signals, known, strict=True) if each is not kept]:
        data.fall_back(np.isnan(blind).any(axis=0))
    change = functools.reduce(np.add, known)
    data.note("Relative change", change)
    tac = data.tac[:, -1] * (1 + change)
    return tac if lowest(change) >= -1 else np.maximum(tac, 0.0)
