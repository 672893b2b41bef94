"""What a rule is allowed to see, in simulation and in real life."""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from procedures.errors import nearest

Floats = NDArray[np.float64]
SERIES = ("cpue", "tac", "catch", "mean_length", "tag_recaptures")


class SeriesNeeded(BaseException):
    """A rule asked for a series that is not being kept.

    It is not an Exception, so that a rule's own `except` cannot hide it from the caller.
    """

    def __init__(self, series: str) -> None:
        super().__init__(series)
        self.series = series


@dataclass(frozen=True)
class Calendar:
    data_from: int
    first_decision: int  # the first year whose TAC a rule sets
    mean_length_base: tuple[int, int]
    indices: Mapping[str, str] = field(default_factory=dict)  # by name, the series of each


class Observations:
    """The data behind one year's TAC. Series are read-only (replicate, year), oldest first.

    A year without a value holds NaN. `tac` runs to the year before `year`. The others run to
    `last_data_year`, which is `year` less the data lag.
    """

    def __init__(
        self,
        series: Mapping[str, Floats],
        calendar: Calendar,
        year: int,
        data_lag: int,
        working: dict[str, Floats] | None = None,
        fallbacks: Floats | None = None,
    ) -> None:
        self._fallbacks, self._by_year = fallbacks, False
        self.year = year
        self.last_data_year = year - data_lag
        self.first_decision = calendar.first_decision
        self.first_data_year = calendar.data_from
        self._series, self._calendar, self._working = series, calendar, working
        self._seen = max(year - data_lag + 1 - calendar.data_from, 0)

    @property
    def years(self) -> NDArray[np.int64]:
        return np.arange(self._seen) + self._calendar.data_from

    @property
    def tac(self) -> Floats:
        return self._view("tac", self.year - self._calendar.data_from)

    @property
    def cpue(self) -> Floats:
        return self._view("cpue", self._seen)

    @property
    def indices(self) -> Mapping[str, Floats]:
        """Every index by its name. The main one is `cpue` too."""
        return _Indices(self._calendar.indices, lambda series: self._view(series, self._seen))

    @property
    def catch(self) -> Floats:
        """Legal landings."""
        return self._view("catch", self._seen)

    @property
    def tag_recaptures(self) -> Floats:
        return self._view("tag_recaptures", self._seen)

    @property
    def mean_length(self) -> Floats:
        """Mean length over its own mean in the base years seen so far, so it is near 1.

        Centimetres are withheld: their level would tell a rule which operating model is true.
        """
        return self._view("mean_length", self._seen)

    def note(self, label: str, values: ArrayLike) -> None:
        """Record a step of the working, for `mse advise` to show."""
        if self._working is not None:
            numbered = (f"{label} ({n})" if n > 1 else label for n in itertools.count(1))
            unused = next(each for each in numbered if each not in self._working)
            self._working[unused] = np.array(values, dtype=float)

    def fall_back(self, where: ArrayLike) -> None:
        """Have it counted that the rule could not do its usual work for these replicates."""
        if self._fallbacks is not None:
            self._fallbacks += np.asarray(where, dtype=bool)

    def only(
        self, replicate: int, *, by_year: bool = False, recorded: bool = False
    ) -> "Observations":
        """One replicate alone, as in real life.

        Its series are (1, year), or (year,) if `by_year`. If `recorded`, its notes and fallbacks
        count as these data's.
        """
        alone = self._with({name: v[:, replicate, None] for name, v in self._series.items()})
        alone._by_year = by_year
        if recorded:
            alone._working = self._working
            if self._fallbacks is not None:
                alone._fallbacks = self._fallbacks[replicate : replicate + 1]
        return alone

    def some(self, replicates: Sequence[int] | NDArray[np.int64]) -> "Observations":
        """A copy with these replicates only."""
        known = self.year - self._calendar.data_from
        return self._with(
            {n: _read_only(v[:known].take(replicates, 1)) for n, v in self._series.items()}
        )

    def imagined(self, year: int, factor: float) -> "Observations":
        """The data of an earlier `year`, had every figure been `factor` times as large."""
        return self._with({n: _read_only(v * factor) for n, v in self._series.items()}, year)

    def _with(self, series: Mapping[str, Floats], year: int | None = None) -> "Observations":
        lag = self.year - self.last_data_year
        return Observations(series, self._calendar, year or self.year, lag)

    def _view(self, name: str, years: int) -> Floats:
        if name not in self._series:
            raise SeriesNeeded(name)
        values = self._series[name][:years].T
        return values[0] if self._by_year else values


class _Indices(Mapping[str, Floats]):
    """Only those that a rule reads need to be simulated."""

    def __init__(self, series: Mapping[str, str], view: Callable[[str], Floats]) -> None:
        self._series, self._view = series, view

    def __getitem__(self, name: str) -> Floats:
        if name not in self._series:
            hint = nearest(str(name), self._series) if self._series else "The stock has none."
            raise KeyError(f"there is no index {name}. {hint}")
        return self._view(self._series[name])

    def __contains__(self, name: object) -> bool:
        return name in self._series

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)


def lowest(values: Floats) -> float:
    """NaN if any value is. On short arrays this is three times as quick as `values.min()`."""
    return values[values.argmin()]


def mean_of_present(values: Floats) -> Floats:
    """Each replicate's mean over the years that have a value; NaN if none has."""
    total, count = np.zeros(len(values)), np.zeros(len(values))
    for year in values.T:
        present = year == year
        total += np.where(present, year, 0.0)
        count += present
    return total / np.where(count, count, np.nan)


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
    ) -> None:
        self._calendar = calendar
        past = range(calendar.data_from, simulated_from)
        self._series: dict[str, Floats] = {}
        for name in names:
            values = np.empty((final_year + 1 - calendar.data_from, replicates))
            known = real.get(name, {})
            values[: len(past)] = np.array([known.get(year, np.nan) for year in past])[:, None]
            self._series[name] = values
        self._shown = {name: _read_only(values) for name, values in self._series.items()}
        self._scaled_until = 0
        self.fallbacks = np.zeros(replicates)  # the years in which each replicate's rule fell back

    def add(self, year: int, observed: Mapping[str, Floats]) -> None:
        for name, values in self._series.items():
            values[year - self._calendar.data_from] = observed.get(name, np.nan)

    def seen_for(
        self, year: int, data_lag: int, working: dict[str, Floats] | None = None
    ) -> Observations:
        if "mean_length" in self._series:
            self._scale_lengths(max(year - data_lag + 1 - self._calendar.data_from, 0))
        return Observations(self._shown, self._calendar, year, data_lag, working, self.fallbacks)

    def _scale_lengths(self, seen: int) -> None:
        """Bring relative mean length up to date. Only new years change once the base is whole."""
        lengths, start = self._series["mean_length"], self._calendar.data_from
        first, end = (max(year - start, 0) for year in self._calendar.mean_length_base)
        since = self._scaled_until
        if since <= end:
            self._base = mean_of_present(lengths[first : min(end + 1, seen)].T)
            self._relative, since = np.empty_like(lengths), first
            self._relative[:first] = np.nan
            self._shown = {**self._shown, "mean_length": _read_only(self._relative)}
        np.divide(lengths[since:seen], self._base, out=self._relative[since:seen])
        self._scaled_until = seen


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view
