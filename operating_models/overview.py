"""An operating model at a glance: its main figures, and the past that its plots show."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from operating_models.support.arrays import Floats, Integers
from operating_models.support.display import number
from operating_models.targets import MsyKind, Units, msy_label

QUANTITIES = ("k_sp", "final_depletion", "b_msy", "msy")  # as estimates.csv names them
POINTS = 0.5, 0.025, 0.975


class MainFigure(NamedTuple):
    """NaN stands for what is not known."""

    label: str
    unit: str
    estimate: float
    lower: float
    upper: float

    @property
    def heading(self) -> str:
        return with_unit(self.label, self.unit)

    def in_words(self) -> str:
        if np.isnan(self.estimate):
            return "not known"
        interval = f" (95%: {number(self.lower)} to {number(self.upper)})"
        return f"{number(self.estimate)} {self.unit}".strip() + interval * (self.lower < self.upper)


class Past(NamedTuple):
    name: str
    years: Integers
    spawning_biomass: Floats  # (draw, year)
    k_sp: Floats
    b_msy: Floats
    msy_level: str  # the label of its line
    series: Mapping[str, Floats]


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def median_and_interval(draws: Floats | None) -> list[float]:
    if draws is None:
        return [np.nan] * 3
    return np.quantile(draws, POINTS).tolist() if len(draws) > 1 else [draws.item(), np.nan, np.nan]


def mark_of(draws: Sequence[Floats]) -> str:
    """Tells whether an OM's draws are still those that its stored estimates went with."""
    return hashlib.sha256(np.concatenate(draws).astype("<f8").tobytes()).hexdigest()[:16]


def main_figures(
    values: Mapping[str, Sequence[float]], last_year: int, units: Units, kind: MsyKind
) -> dict[str, MainFigure]:
    names = {
        "k_sp": ("K", units.spawning),
        "final_depletion": (f"Depletion in {last_year}", ""),
        "b_msy": (msy_label("B_MSY", kind), units.spawning),
        "msy": (msy_label("MSY", kind), units.mass),
    }
    return {key: MainFigure(*names[key], *values[key]) for key in QUANTITIES}
