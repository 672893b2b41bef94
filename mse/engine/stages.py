"""The stages of a year that follow a decision: implement it, observe, and estimate."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from operating_models.implementation_error import intended_catch
from operating_models.interface import Advance
from operating_models.observation.assessment_error import BiomassObserver
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, listed
from operating_models.variables import ESTIMATES, OBSERVED, kind_of
from procedures.estimators.interface import Estimator
from procedures.interface import Control
from procedures.logbook import Logbook
from procedures.observations import BIOMASS_WITH_ERROR, Truth, lowest

Year = dict[str, Floats]  # variables (replicate,), which stay valid only until the next year's


class Started(NamedTuple):
    advance: Advance
    truth: Truth | None  # only for a reference rule
    # These two only where estimates are wanted.
    observe_biomass: BiomassObserver | None
    estimator: Estimator | None


class Stages:
    """They simulate only the series that have been asked for, and can add others at any time."""

    def __init__(
        self,
        start: Callable[[frozenset[str]], Started],
        fishery: Fishery,
        years: Integers,
    ) -> None:
        self._start, self.fishery, self.years = start, fishery, years
        self._series: frozenset[str] = frozenset()
        self._controls: list[Control] = []
        self._biomass = np.empty(0)  # the latest, which a second run must reach too

    def implement(self, year: int, control: Control) -> Year:
        """The fleets fish under `control`, and the true stock lives through the year."""
        self._fished_for = intended_catch(control.value, year, self.fishery)
        outcome = {**self.started.advance(len(self._controls), self._fished_for)}
        outcome[control.quantity] = control.value
        self._controls.append(Control(control.quantity, control.value.copy()))
        self._biomass = outcome["spawning_biomass"].copy()
        return outcome

    def observe(
        self, year: int, outcome: Year, logbook: Logbook, only: Collection[str] | None = None
    ) -> None:
        """Blank what is not reported, put real data in place of simulated, and log the rest."""
        step, fishery, fished_for = len(self._controls) - 1, self.fishery, self._fished_for
        if not step:
            sampled = (name for name in outcome if name.startswith(OBSERVED))
            self._known = {name: _known(name, fishery, self.years) for name in sampled}
        any_closed = lowest(fished_for) == 0
        for name, known in self._known.items():
            if year in known:
                outcome[name] = np.full(len(fished_for), known[year])
            elif any_closed and fishery.needs_fishing(name):
                outcome[name] = np.where(fished_for > 0, outcome[name], np.nan)
        if observe_biomass := self.started.observe_biomass:
            outcome[BIOMASS_WITH_ERROR] = observe_biomass(step, outcome["spawning_biomass"])
        logbook.add(year, outcome, only)

    def estimate(self, year: int, logbook: Logbook) -> Year:
        """From the logbook alone. An estimate is logged as first made, and is never revised."""
        if not self.started.estimator:
            return {}
        estimates = self.started.estimator(logbook.up_to(year)).as_series()
        logbook.add(year, estimates, self._series.intersection(estimates))
        return estimates

    def widen(self, names: Collection[str], logbook: Logbook) -> None:
        """Run the years so far again, under the same controls and noise, with these series too."""
        new, controls, biomass = frozenset(names) - self._series, self._controls, self._biomass
        self._series, self._controls = self._series | new, []
        self.started = self._start(self._series)
        logbook.keep(new)
        if self.started.observe_biomass and BIOMASS_WITH_ERROR in new:
            logbook.set_past(BIOMASS_WITH_ERROR, self.started.observe_biomass.past())
        if new.intersection(ESTIMATES):
            for year in range(self.fishery.data_from, self.fishery.first_year):
                self.estimate(year, logbook)
        for year, control in enumerate(controls, self.fishery.first_year):
            self.observe(year, self.implement(year, control), logbook, only=new)
            self.estimate(year, logbook)
        if controls and not np.allclose(self._biomass, biomass, 1e-9, 0, equal_nan=True):
            raise InputError(
                f"an operating model gave another biomass for {year} when it was run again to "
                f"add {listed(sorted(new - {BIOMASS_WITH_ERROR}))}. It must take all its random "
                "numbers from setup.noise, and no variable may depend on which others are wanted."
            )


def _known(name: str, fishery: Fishery, years: Integers) -> dict[int, float]:
    """The years in which an observation is not simulated: its real value, or NaN for a gap."""
    series = kind_of(name).total or name
    settled = fishery.gaps(series, years.tolist()) | fishery.real(series).keys()
    return {year: fishery.real(name).get(year, np.nan) for year in settled}
