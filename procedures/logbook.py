"""The manager's records, from which each decision's observations are cut."""

import threading
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from procedures.control import in_words
from procedures.errors import AdviceError, SeriesNeeded
from procedures.observations import (
    FORECAST_BIOLOGY,
    REAL_LENGTH,
    Calendar,
    Floats,
    Observations,
    Privileges,
    Truth,
    mean_of_present,
    read_only,
)
from procedures.runtime.memory import Memory, to_keep
from procedures.runtime.random_numbers import Source

# Makes a logbook keep one more series, filled in so far, or else raises SeriesNeeded.
Supply = Callable[["Logbook", str], None]
# In a year whose TAC was agreed, these stay as they were, so that a rule has one to start from.
_HELD = frozenset({"effort", "effort_by_fleet", "f_set", "f_set_by_fleet"})


class Logbook:
    """The manager's records. It is all that connects a rule to a stock, simulated or real."""

    def __init__(
        self,
        calendar: Calendar,
        names: Collection[str],
        real: Mapping[str, Mapping[int, Any]],
        *,
        simulated_from: int,
        final_year: int,
        replicates: int,
        random: Source | None = None,
        truth: Truth | None = None,
        supply: Supply | None = None,
    ) -> None:
        self._calendar, self._real, self._supply = calendar, real, supply
        self._past = range(calendar.data_from, simulated_from)
        self.replicates, self._years = replicates, final_year + 1 - calendar.data_from
        self._series: dict[str, Floats] = {}
        self._shown: dict[str, Floats] = {}
        self._lock = threading.Lock()  # a rule may read from several threads
        self._scaled_until, self._privileges = 0, Privileges(Memory(), random, truth)
        self.fallbacks = np.zeros(replicates)  # the years in which each replicate's rule fell back
        self.fetched: set[str] = set()  # what the rule asked for that was not at hand
        self.keep(names)

    def keep(self, names: Iterable[str]) -> None:
        """Start these series, with their real past."""
        for name in names:
            further, known = self._calendar.further_sizes(name), self._real.get(name, {})
            values = np.empty((self._years, self.replicates, *further))
            gap = np.full(further, np.nan) if further else np.nan
            past = [known.get(year, gap) for year in self._past]
            if further:
                past = [np.broadcast_to(each, further) for each in past]
            values[: len(past)] = np.reshape(past, (len(past), 1, *further))
            self.put(name, values)

    def put(self, name: str, values: Floats) -> None:
        """Keep `values` (year, replicate, ...) as a series."""
        self._series[name] = values
        # A new dict, so that a decision under way cannot see a series before it is filled in.
        self._shown = {**self._shown, name: read_only(values)}

    def add(
        self, year: int, observed: Mapping[str, Floats], only: Iterable[str] | None = None
    ) -> None:
        row = year - self._calendar.data_from
        for name in self._series if only is None else only:
            if name == FORECAST_BIOLOGY:  # it is the same in every year
                continue
            if name in _HELD and year in self._real["tac"]:
                self._series[name][row] = self._series[name][row - 1]
                continue
            is_reported = name == "catch" and "reported_catch" in observed
            source = "reported_catch" if is_reported else name
            self._series[name][row] = observed.get(source, np.nan)

    def set_past(self, name: str, values: Floats) -> None:
        """Give a series' first years (year, replicate), where they differ between replicates."""
        self._series[name][: len(values)] = values

    def is_steered_by(self, control: str) -> None:
        """Note the series in which the rule's decisions are recorded."""
        if control == (before := self._privileges.control):
            return
        if before:
            raise AdviceError(
                f"the rule set {in_words(control)}, but before that {in_words(before)}. It must "
                "keep to one kind of control."
            )
        self._privileges = self._privileges._replace(control=control)

    def remember(self, data: Observations) -> None:
        """Keep what the rule has left in its memory."""
        if data.used_memory:
            memory = to_keep(data.memory, self.replicates)
            self._privileges = self._privileges._replace(memory=memory)

    def seen_for(
        self, year: int, data_lag: int, working: dict[str, Floats] | None = None
    ) -> Observations:
        seen = max(year - data_lag + 1 - self._calendar.data_from, 0)
        if "mean_length" in self._series:
            self._scale_lengths(seen)
        return Observations(
            self._shown,
            self._calendar,
            year,
            data_lag,
            working,
            self.fallbacks,
            self._privileges,
            lambda name: self._fetch(name, seen),
        )

    def up_to(self, year: int) -> Observations:
        """For an estimator: the series that are being kept, as they stand at the end of `year`."""
        seen = year + 1 - self._calendar.data_from
        return Observations({}, self._calendar, year + 1, 1, fetch=partial(self._kept, seen=seen))

    def _fetch(self, name: str, seen: int) -> Floats:
        """The rule's call goes on, and it cannot tell that the series was not being kept."""
        with self._lock:
            if (kept := self._kept_as(name)) not in self._series and self._supply:
                self._supply(self, kept)
            values = self._kept(name, seen)
            self.fetched.add(name)
            return values

    def _kept_as(self, name: str) -> str:
        if name == REAL_LENGTH and not self._calendar.has_real_lengths:
            raise SeriesNeeded(name)
        return "mean_length" if name == REAL_LENGTH else name

    def _kept(self, name: str, seen: int) -> Floats:
        if (kept := self._kept_as(name)) not in self._series:
            raise SeriesNeeded(name)
        is_relative = name == "mean_length"
        return read_only(self._relative_lengths(seen)[0] if is_relative else self._series[kept])

    def _scale_lengths(self, seen: int) -> None:
        """Bring relative mean length up to date. Only new years change once the base is whole."""
        since, calendar = self._scaled_until, self._calendar
        if since <= max(calendar.mean_length_base[1] - calendar.data_from, 0):
            self._relative, self._base = self._relative_lengths(seen)
            self._shown = {**self._shown, "mean_length": read_only(self._relative)}
        else:
            lengths = self._series["mean_length"]
            np.divide(lengths[since:seen], self._base, out=self._relative[since:seen])
        self._scaled_until = seen

    def _relative_lengths(self, seen: int) -> tuple[Floats, Floats]:
        """As they stand after `seen` years, and the mean of the base that they are relative to."""
        lengths, start = self._series["mean_length"], self._calendar.data_from
        first, end = (max(year - start, 0) for year in self._calendar.mean_length_base)
        base = mean_of_present(lengths[first : min(end + 1, seen)].T)
        relative = np.empty_like(lengths)
        relative[:first] = np.nan
        np.divide(lengths[first:seen], base, out=relative[first:seen])
        return relative, base
