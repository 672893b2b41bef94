"""The truth behind one procedure's run: implement a TAC, advance the stock, and observe it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from operating_models.implementation_error import intended_catch
from operating_models.interface import Advance
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, listed
from operating_models.variables import OBSERVED, kind_of
from procedures.logbook import Logbook
from procedures.observations import Truth, lowest


class Started(NamedTuple):
    advance: Advance
    truth: Truth | None  # only for a reference rule
    past: Mapping[str, Floats]  # (year, replicate), of series whose past differs by replicate


class TrueStock:
    """It simulates only the series that have been asked for, and can add others at any time."""

    def __init__(
        self,
        start: Callable[[frozenset[str]], Started],
        series: frozenset[str],
        fishery: Fishery,
        years: Integers,
    ) -> None:
        self._start, self.series, self.fishery, self.years = start, series, fishery, years
        self._begin()

    def _begin(self) -> None:
        self.started, self._steps = self._start(self.series), 0
        self._biomass = np.empty(0)  # the latest, which a second run must reach too

    def next_year(self, year: int, tac: Floats) -> dict[str, Floats]:
        """Its variables (replicate,), which stay valid only until the next year's."""
        fishery = self.fishery
        catch = intended_catch(tac, year, fishery)
        outcome = {**self.started.advance(self._steps, catch), "tac": tac}
        if not self._steps:
            observed = (name for name in outcome if name.startswith(OBSERVED))
            self._reported = {name: _known(name, fishery, self.years) for name in observed}
        observe(outcome, catch, year, self._reported, fishery)
        self._steps, self._biomass = self._steps + 1, outcome["spawning_biomass"].copy()
        return outcome

    def widen(self, names: set[str], logbook: Logbook) -> None:
        """Run the years so far again, under the same TACs and noise, with these series too."""
        years, biomass = self.years[: self._steps].tolist(), self._biomass
        logbook.keep(names := names - self.series)
        self.series |= names
        self._begin()
        for name in names & self.started.past.keys():
            logbook.set_past(name, self.started.past[name])
        for year in years:
            logbook.add(year, self.next_year(year, logbook.tac_of(year)), names)
        if not np.allclose(self._biomass, biomass, 1e-9, 0, equal_nan=True):
            raise InputError(
                f"an operating model gave another biomass for {years[-1]} when it was run again to "
                f"add {listed(sorted(names))}. It must take all its random numbers from "
                "setup.noise, and no variable may depend on which others are wanted."
            )


def observe(
    outcome: dict[str, Floats],
    fished_for: Floats,
    year: int,
    reported: Mapping[str, Mapping[int, float]],
    fishery: Fishery,
) -> None:
    """Blank what is not reported, and put real data in place of simulated."""
    any_closed = lowest(fished_for) == 0
    for name, known in reported.items():
        if year in known:
            outcome[name] = np.full(len(fished_for), known[year])
        elif any_closed and fishery.needs_fishing(name):
            outcome[name] = np.where(fished_for > 0, outcome[name], np.nan)


def _known(name: str, fishery: Fishery, years: Integers) -> dict[int, float]:
    """The years in which an observation is not simulated: its real value, or NaN for a gap."""
    series = kind_of(name).total or name
    settled = fishery.gaps(series, years.tolist()) | fishery.real(series).keys()
    return {year: fishery.real(name).get(year, np.nan) for year in settled}
