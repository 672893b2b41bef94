"""The summaries of data that rules are built from. Each notes its working, and is (replicate,)."""

import numpy as np

from procedures.errors import AdviceError
from procedures.observations import Floats, Observations, mean_of_present

LABELS = {"cpue": "CPUE", "mean_length": "relative mean length", "tag_recaptures": "tag recaptures"}


def window(data: Observations, series: str, years: int, ago: int = 0) -> tuple[Floats, str]:
    """The `years` columns that end `ago` years before the last, and a label for them."""
    values = getattr(data, series)
    end = values.shape[1] - ago
    if end < years:
        raise AdviceError(
            f"too few years: the rule needs {years + ago} years of {series} "
            f"but there are {values.shape[1]}"
        )
    last = data.last_data_year - ago
    span = f"{last - years + 1}–{last}" if years > 1 else str(last)
    return values[:, end - years : end], f"{LABELS.get(series, series)}, {span}"


def recent_mean(data: Observations, series: str, years: int, ago: int = 0) -> Floats:
    """The mean over those years of the window that have data; NaN if none has."""
    values, label = window(data, series, years, ago)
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
