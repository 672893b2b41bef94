"""The stages of a year that follow a decision: implement it, observe, and estimate."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from mse.engine.controls import Fleets
from mse.engine.past import OwnPast
from operating_models.implementation_error import intended
from operating_models.interface import Advance, Fishing
from operating_models.observation.assessment_error import BiomassObserver
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, listed
from operating_models.variables import (
    ESTIMATES,
    ESTIMATES_AT_AGE,
    NUMBERS_AT_AGE,
    OBSERVED,
    is_variable,
    kind_of,
)
from procedures.control import Decision
from procedures.estimators.interface import Estimator
from procedures.logbook import Logbook
from procedures.observations import (
    BIOMASS_WITH_ERROR,
    FORECAST_BIOLOGY,
    NUMBERS_WITH_ERROR,
    Truth,
    lowest,
)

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
        start: Callable[[frozenset[str], str], Started],
        fishery: Fishery,
        years: Integers,
        fleets: Fleets,
        past: OwnPast,
    ) -> None:
        self._start, self.fishery, self.years = start, fishery, years
        self._fleets, self._past = fleets, past
        self.control = "tac"  # the series of the rule's decisions
        self._series: frozenset[str] = frozenset()
        self._decisions: list[Decision] = []
        self._biomass = np.empty(0)  # the latest, which a second run must reach too

    def implement(self, year: int, decision: Decision, logbook: Logbook) -> Year:
        """The fleets fish under `decision`, and the true stock lives through the year."""
        step, fishing = len(self._decisions), self._fleets.fishing(decision)
        if decision.series not in ("tac", self.control):
            self.control = decision.series
            self.widen({decision.series}, logbook)
        fishing = intended(fishing, year, self.fishery)
        outcome = {**self.started.advance(step, fishing), decision.series: decision.value}
        if decision.series == "tac_by_fleet":
            outcome["tac"] = decision.value.sum(axis=1)
        elif decision.series == "tac" and "tac_by_fleet" in self._series:
            outcome["tac_by_fleet"] = self._fleets.shares_of(decision.value, step)
        self._decisions.append(Decision(decision.series, decision.value.copy(), decision.left_out))
        self._fishing, self._biomass = fishing, outcome["spawning_biomass"]
        if self.started.truth:  # trying the next year would write over it
            self._biomass = self._biomass.copy()
        return outcome

    def observe(
        self, year: int, outcome: Year, logbook: Logbook, only: Collection[str] | None = None
    ) -> None:
        """Blank what is not reported, put real data in place of simulated, and log the rest."""
        step, fishery, fishing = len(self._decisions) - 1, self.fishery, self._fishing
        if not step:
            sampled = (name for name in outcome if name.startswith(OBSERVED))
            self._known = {name: _known(name, fishery, self.years) for name in sampled}
        any_closed = isinstance(fishing, Fishing) or lowest(fishing) == 0
        for name, known in self._known.items():
            if year in known:
                outcome[name] = np.full((logbook.replicates, *outcome[name].shape[1:]), known[year])
            elif any_closed and fishery.needs_fishing(name):
                is_open = self._fleets.behind(name, fishing) > 0
                outcome[name] = np.where(is_open, outcome[name].T, np.nan).T
        if observe_biomass := self.started.observe_biomass:
            outcome[BIOMASS_WITH_ERROR] = observe_biomass(step, outcome["spawning_biomass"])
            if NUMBERS_AT_AGE in outcome:
                outcome[NUMBERS_WITH_ERROR] = observe_biomass(step, outcome[NUMBERS_AT_AGE])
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
        new, decisions, biomass = frozenset(names) - self._series, self._decisions, self._biomass
        self._series, self._decisions = self._series | new, []
        self.started = self._start(self._series, self.control)
        logbook.keep(new)
        self._give_past(new, logbook)
        for year, decision in enumerate(decisions, self.fishery.first_year):
            self.observe(year, self.implement(year, decision, logbook), logbook, only=new)
            self.estimate(year, logbook)
        if decisions and not np.allclose(self._biomass, biomass, 1e-9, 0, equal_nan=True):
            raise InputError(
                f"an operating model gave another biomass for {year} when it was run again to "
                f"add {listed(sorted(new - {BIOMASS_WITH_ERROR}))}. It must take all its random "
                "numbers from setup.noise, and no variable may depend on which others are wanted."
            )

    def _give_past(self, new: frozenset[str], logbook: Logbook) -> None:
        """Where it differs between replicates."""
        for name in filter(is_variable, new):
            if (own := self._past.simulated(name)) is not None:
                logbook.set_past(name, own)
        if "tac_by_fleet" in new:
            shared = [self._fleets.shares_of(tac, 0) for tac in self._past.tacs()]
            logbook.set_past("tac_by_fleet", np.array(shared))
        if "effort_by_fleet" in new:
            last = self._fleets.first_efforts()
            efforts = np.full((len(self._past.years), *last.shape), np.nan)
            efforts[-1] = last
            logbook.set_past("effort_by_fleet", efforts)
        if FORECAST_BIOLOGY in new:
            logbook.put(FORECAST_BIOLOGY, self._past.forecast_biology())
        if observer := self.started.observe_biomass:
            if BIOMASS_WITH_ERROR in new:
                logbook.set_past(BIOMASS_WITH_ERROR, observer.past())
            if NUMBERS_WITH_ERROR in new:
                logbook.set_past(NUMBERS_WITH_ERROR, observer.with_past_error(self._past.numbers()))
        if new.intersection((*ESTIMATES, *ESTIMATES_AT_AGE)):
            for year in range(self.fishery.data_from, self.fishery.first_year):
                self.estimate(year, logbook)


def _known(name: str, fishery: Fishery, years: Integers) -> dict[int, Any]:
    """The years in which an observation is not simulated: its real value, or NaN for a gap."""
    series = kind_of(name).total or name
    settled = fishery.gaps(series, years.tolist()) | fishery.real(series).keys()
    return {year: fishery.real(name).get(year, np.nan) for year in settled}
