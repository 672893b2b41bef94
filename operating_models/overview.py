"""An operating model at a glance: its main figures, and the past that its plots show."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from operating_models.support.arrays import Floats, Integers
from operating_models.support.display import Card, Shown, counted, number
from operating_models.support.errors import spans
from operating_models.targets import MsyKind, Units, msy_label

NOTABLE = 0.05  # a relative difference between an estimate and the median of the draws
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


@dataclass(frozen=True, eq=False)
class History(Shown):
    """The fitted past, up to the year before projections start."""

    years: Integers
    spawning_biomass: Floats  # (draw, year)
    series: Mapping[str, Floats] = field(default_factory=dict)  # other variables, each (year,)

    def _headline(self) -> str:
        draws = counted(len(self.spawning_biomass), "draw")
        return f"History of {spans(self.years)}: {draws} of spawning_biomass"

    def _card(self) -> Card:
        return Card({"Other series": ", ".join(self.series)})


class Overview(Shown):
    """The part of an operating model that gives its main figures."""

    if TYPE_CHECKING:
        name: str
        k_sp: Floats
        b_msy: Floats
        history: History
        provenance: Mapping[str, Any]
        _units: Units

        @property
        def msy_kind(self) -> MsyKind: ...

        def maximum_yields(self) -> Floats | None: ...

    @property
    def _past(self) -> Past:
        past = self.history
        levels = self.k_sp, self.b_msy, msy_label("MSY level", self.msy_kind)
        return Past(self.name, past.years, past.spawning_biomass, *levels, past.series)

    @property
    def _main_draws(self) -> dict[str, Floats]:
        depletion = self.history.spawning_biomass[:, -1] / self.k_sp
        return {"k_sp": self.k_sp, "final_depletion": depletion, "b_msy": self.b_msy}

    @property
    def _estimates(self) -> dict[str, list[float]] | None:
        stored = self.provenance.get("estimates")
        mark = mark_of(list(self._main_draws.values()))
        if not isinstance(stored, Mapping) or stored.get("draws") != mark:
            return None
        return {name: np.array(stored[name], dtype=float).tolist() for name in QUANTITIES}

    @cached_property
    def _figure_values(self) -> dict[str, list[float]]:
        if estimates := self._estimates:
            return estimates
        draws = {**self._main_draws, "msy": self.maximum_yields()}
        return {name: median_and_interval(each) for name, each in draws.items()}

    @property
    def _figures(self) -> dict[str, MainFigure]:
        return main_figures(self._figure_values, self.history.years[-1], self._units, self.msy_kind)

    @property
    def _shows_medians(self) -> bool:
        return len(self.k_sp) > 1 and not self._estimates

    def _departures(self) -> list[str]:
        """A sentence if what is projected is not near the estimates, as with CMSY+."""
        figures, apart = self._figures, []
        for name, draws in self._main_draws.items():
            if abs((median := np.median(draws)) - figures[name].estimate) > NOTABLE * median:
                apart.append(f"{figures[name].heading} {number(median)}")
        start = f"Projections of {self.name} follow its draws, whose medians differ"
        return [f"{start}: {'; '.join(apart)}."] if apart else []
