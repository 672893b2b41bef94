"""The manager's records, from which each decision's observations are cut."""

from collections.abc import Collection, Mapping

import numpy as np

from procedures.chance import Source
from procedures.memory import Memory, to_keep
from procedures.observations import (
    REAL_LENGTH,
    Calendar,
    Floats,
    Observations,
    Privileges,
    Truth,
    mean_of_present,
    read_only,
)


class Logbook:
    """The manager's records. It is all that connects a rule to a stock, simulated or real."""

    def __init__(
        self,
        calendar: Calendar,
        names: Collection[str],
        real: Mapping[str, Mapping[int, float]],
        *,
        simulated_from: int,
        final_year: int,
        replicates: int,
        random: Source | None = None,
        truth: Truth | None = None,
    ) -> None:
        self._calendar = calendar
        past = range(calendar.data_from, simulated_from)
        self._series: dict[str, Floats] = {}
        for name in names:
            values = np.empty((final_year + 1 - calendar.data_from, replicates))
            known = real.get(name, {})
            values[: len(past)] = np.array([known.get(year, np.nan) for year in past])[:, None]
            self._series[name] = values
        self._shown = {name: read_only(values) for name, values in self._series.items()}
        if "mean_length" in names and calendar.has_real_lengths:
            self._shown[REAL_LENGTH] = self._shown["mean_length"]
        self._scaled_until, self._privileges = 0, Privileges(Memory(), random, truth)
        self.fallbacks = np.zeros(replicates)  # the years in which each replicate's rule fell back

    def add(self, year: int, observed: Mapping[str, Floats]) -> None:
        for name, values in self._series.items():
            values[year - self._calendar.data_from] = observed.get(name, np.nan)
        if "reported_catch" in observed and "catch" in self._series:
            self._series["catch"][year - self._calendar.data_from] = observed["reported_catch"]

    def set_past(self, name: str, values: Floats) -> None:
        """Give a series' first years (year, replicate), where they differ between replicates."""
        self._series[name][: len(values)] = values

    def remember(self, data: Observations) -> None:
        """Keep what the rule has left in its memory."""
        if data.used_memory:
            memory = to_keep(data.memory, len(self.fallbacks))
            self._privileges = self._privileges._replace(memory=memory)

    def seen_for(
        self, year: int, data_lag: int, working: dict[str, Floats] | None = None
    ) -> Observations:
        if "mean_length" in self._series:
            self._scale_lengths(max(year - data_lag + 1 - self._calendar.data_from, 0))
        return Observations(
            self._shown, self._calendar, year, data_lag, working, self.fallbacks, self._privileges
        )

    def _scale_lengths(self, seen: int) -> None:
        """Bring relative mean length up to date. Only new years change once the base is whole."""
        lengths, start = self._series["mean_length"], self._calendar.data_from
        first, end = (max(year - start, 0) for year in self._calendar.mean_length_base)
        since = self._scaled_until
        if since <= end:
            self._base = mean_of_present(lengths[first : min(end + 1, seen)].T)
            self._relative, since = np.empty_like(lengths), first
            self._relative[:first] = np.nan
            self._shown = {**self._shown, "mean_length": read_only(self._relative)}
        np.divide(lengths[since:seen], self._base, out=self._relative[since:seen])
        self._scaled_until = seen
