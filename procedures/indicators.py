"""The summaries of data that rules are built from. Each notes its working, and is (replicate,)."""

import numpy as np

from procedures.errors import AdviceError
from procedures.observations import Floats, Observations, mean_of_present

LABELS = {"cpue": "CPUE", "mean_length": "relative mean length", "tag_recaptures": "tag recaptures"}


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
    mean = values[:, 0].copy()
    for year in values.T[1:]:
        mean += year
    mean /= years
    if np.isnan(mean.min()):
        mean = mean_of_present(values)
    data.note(f"Mean {label}", mean)
    return mean


def slope(values: Floats) -> Floats:
    """Each replicate's least-squares change per year; NaN with fewer than two values."""
    time = np.where(np.isnan(values), np.nan, np.arange(values.shape[1], dtype=float))
    centred = time - mean_of_present(time)[:, None]
    spread = mean_of_present(centred**2)
    return mean_of_present(centred * values) / np.where(spread > 0, spread, np.nan)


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
    weights = np.where(np.isnan(values), np.nan, step * step[::-1])
    trend = mean_of_present(weights * values) / mean_of_present(weights)
    data.note(f"Slope of cumulative {label}", trend)
    return trend


def moving_target(data: Observations, start: float, rate: float, years: int) -> float:
    """`start` at the first decision, changing by `rate` a year for `years` years."""
    target = start + rate * min(max(data.year - data.first_decision, 0), years)
    if target <= 0:
        raise AdviceError(f"the target has fallen to {target:g}; it must stay above 0")
    data.note("CPUE target", target)
    return target


def relative_to(value: Floats, target: float | Floats) -> Floats:
    return value / target - 1


def change_tac(data: Observations, *signals: Floats) -> Floats:
    """Last year's TAC times (1 + the sum of `signals`), and never below 0.

    A signal that has no data behind it is NaN and counts as 0, so with no data the TAC is held.
    """
    change: float | Floats = 0.0
    for signal in signals:
        change = change + (np.nan_to_num(signal) if np.isnan(signal.min()) else signal)
    data.note("Relative change", change)
    return data.tac[:, -1] * np.maximum(1 + change, 0.0)
