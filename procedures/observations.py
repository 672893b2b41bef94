"""What a rule is allowed to see, in simulation and in real life."""

import copy
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from procedures.errors import AdviceError, SeriesNeeded, nearest
from procedures.runtime.indexing import Form
from procedures.runtime.interrupts import stop_if_interrupted
from procedures.runtime.memory import EACH, Memory, rows_of
from procedures.runtime.random_numbers import Random, Source

Floats = NDArray[np.float64]
REAL_LENGTH, RANDOM, TRUTH = "real_mean_length", "random numbers", "the truth"
# What the stand-in for an assessment is shown, and what it assumes for a forecast.
BIOMASS_WITH_ERROR, NUMBERS_WITH_ERROR = "biomass_with_error", "numbers_with_error"
FORECAST_BIOLOGY = "forecast_biology"
# Given a multiple of F_MSY, the TAC (replicate,) that would fish at that rate in the coming year.
Truth = Callable[[float], Floats]
# Given the name of a series that is not at hand, its values (year, replicate).
Fetch = Callable[[str], Floats]


@dataclass(frozen=True)
class Calendar:
    data_from: int
    first_decision: int  # the first year whose TAC a rule sets
    mean_length_base: tuple[int, int]
    indices: Mapping[str, str] = field(default_factory=dict)  # by name, the series of each
    has_real_lengths: bool = True  # false where their level would tell which OM is true
    fleets: tuple[str, ...] = ()  # the legal ones
    ages: tuple[float, ...] = ()  # of the estimates
    bins: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # by sample
    means_above: frozenset[str] = frozenset()  # the samples that are mean lengths
    of_lengths: frozenset[str] = frozenset()  # those, and the samples by length

    def further_sizes(self, series: str) -> tuple[int, ...]:
        """Of a series that has more than one number a year."""
        if series.startswith("sample_"):
            return (len(self.bins[series.removeprefix("sample_")]),)
        if series in ("numbers_estimate", NUMBERS_WITH_ERROR):
            return (len(self.ages),)
        is_by_fleet = series in ("tac_by_fleet", "effort_by_fleet", "f_set_by_fleet")
        return (len(self.fleets),) if is_by_fleet else ()


class Privileges(NamedTuple):
    """What a rule may use besides the data."""

    memory: Memory
    random: Source | None = None
    truth: Truth | None = None
    control: str = ""  # the series of its earlier decisions

    def of(self, rows: Any) -> "Privileges":
        memory, random, truth, control = self
        return Privileges(
            rows_of(memory, rows),
            random and (lambda stream, count: random(stream, count)[:, rows]),
            truth and (lambda multiple: truth(multiple)[rows]),
            control,
        )


_NONE = Privileges({})


class _Faults(list[BaseException]):
    """What went wrong in serving a rule. It is kept here because the rule may catch it."""

    def __deepcopy__(self, memo: Any) -> "_Faults":
        return self


def _nothing_more(name: str) -> NoReturn:
    raise SeriesNeeded(name)


class Observations:
    """The data behind one year's TAC. Series are read-only (replicate, year), oldest first.

    A year without a value holds NaN. `tac` runs to the year before `year`. The others run to
    `last_data_year`, which is `year` less the data lag. The replicates of several OMs may arrive
    stacked in one call.
    """

    year: int
    """The year whose TAC is being set."""
    last_data_year: int
    """The year of the last column, which is `year` less the data lag."""
    first_data_year: int
    """The year of the first column."""
    first_decision: int
    """The first year whose TAC a rule sets."""

    def __init__(
        self,
        series: Mapping[str, Floats],
        calendar: Calendar,
        year: int,
        data_lag: int,
        working: dict[str, Floats] | None = None,
        fallbacks: Floats | None = None,
        privileges: Privileges = _NONE,
        fetch: Fetch = _nothing_more,
    ) -> None:
        self._fetch, self._faults = fetch, _Faults()
        self._fallbacks, self._privileges = fallbacks, privileges
        self._form: Form | None = None
        self.year = year
        self.last_data_year = year - data_lag
        self.first_decision = calendar.first_decision
        self.first_data_year = calendar.data_from
        self._series, self._calendar, self._working = series, calendar, working
        self._seen = max(year - data_lag + 1 - calendar.data_from, 0)

    @property
    def years(self) -> NDArray[np.int64]:
        """The year of each column. The last is `year` less the data lag."""
        return np.arange(self._seen) + self._calendar.data_from

    @property
    def tac(self) -> Floats:
        """The TACs. They start in the same year as the others, but always run to `year` − 1.

        Where the rule sets one for each fleet, this is their sum. Where it sets an effort or an F,
        there is none.
        """
        return self._view("tac", self.year - self._calendar.data_from)

    @property
    def fleets(self) -> tuple[str, ...]:
        """The names of the legal fleets."""
        return self._calendar.fleets

    @property
    def tac_by_fleet(self) -> Mapping[str, Floats]:
        """Each fleet's TACs, to `year` − 1. One TAC for all is shared as the OM shares it."""
        return self._by_fleet("tac_by_fleet")

    @property
    def effort(self) -> Floats:
        """The efforts that the rule has set, to `year` − 1. It starts from an effort of 1."""
        return self._view("effort", self.year - self._calendar.data_from)

    @property
    def effort_by_fleet(self) -> Mapping[str, Floats]:
        """The same for each fleet. One that cannot be given an effort starts from 0."""
        return self._by_fleet("effort_by_fleet")

    @property
    def samples(self) -> Mapping[str, Floats]:
        """Each sample by its name, as (replicate, year, bin). A year without one is all NaN."""
        return _Named(
            "sample", self._calendar.bins, lambda n: self._view(f"sample_{n}", self._seen)
        )

    @property
    def bins(self) -> Mapping[str, Floats]:
        """Each sample's ages, or the lower edges of its length classes, as (bin,)."""
        return _Named("sample", self._calendar.bins, lambda n: np.array(self._calendar.bins[n]))

    @property
    def cpue(self) -> Floats:
        """The main index: real data, and then simulated.

        It is NaN in a year with no catch, unless it comes from a survey.
        """
        return self._view("cpue", self._seen)

    @property
    def indices(self) -> Mapping[str, Floats]:
        """Every index by its name, as in `data.indices["survey"]`. The main one is `cpue` too."""
        series = self._calendar.indices
        return _Named("index", series, lambda name: self._view(series[name], self._seen))

    @property
    def catch(self) -> Floats:
        """Legal landings as they were reported: real data, and then simulated."""
        return self._view("catch", self._seen)

    @property
    def tag_recaptures(self) -> Floats:
        """The tags recaptured in each year: real data, and then simulated."""
        return self._view("tag_recaptures", self._seen)

    @property
    def tag_releases(self) -> Floats:
        """The tags released in each year."""
        return self._view("tag_releases", self._seen)

    def recaptures_from(self, release_year: int) -> Floats:
        """The recaptures of one year's release. They count from the next year on.

        They are NaN in years with real recaptures, which stocks hold only as totals.

        Args:
            release_year: The year in which the tags were released.
        """
        if release_year < self.first_data_year or release_year != int(release_year):
            raise AdviceError(
                f"recaptures_from({release_year}): give a year from {self.first_data_year} on"
            )
        values = self._view(f"recaptures_from_{int(release_year)}", self._seen)
        counted = np.where(self.years > release_year, values, 0.0)
        return self._form.show(np.atleast_2d(counted)) if self._form else counted

    @property
    def biomass_estimate(self) -> Floats:
        """Spawning biomass as an assessment estimates it. It needs `[assessment]` in the study."""
        return self._view("biomass_estimate", self._seen)

    @property
    def depletion_estimate(self) -> Floats:
        """`biomass_estimate` over the assessment's estimate of the unfished level."""
        return self._view("depletion_estimate", self._seen)

    @property
    def recruitment_estimate(self) -> Floats:
        """Each year's recruits, in fish, as an assessment estimates them."""
        return self._view("recruitment_estimate", self._seen)

    @property
    def numbers_estimate(self) -> Floats:
        """The fish that survive each year, as estimated: (replicate, year, age).

        They are at the ages that they have as the next year starts, so the first age has none.
        """
        return self._view("numbers_estimate", self._seen)

    @property
    def ages(self) -> Floats:
        """The ages of `numbers_estimate`. The last is a plus group."""
        return np.array(self._calendar.ages)

    @property
    def _forecast_biology(self) -> Floats:
        """(4, replicate, age): M, F over its mean, and the mass of catch and of spawning."""
        return np.moveaxis(self._whole(FORECAST_BIOLOGY)[0], 1, 0)

    @property
    def _control(self) -> str:
        return self._privileges.control

    def _last(self, control: str) -> Floats:
        return self._whole(control)[self.year - self._calendar.data_from - 1]

    def _by_fleet(self, control: str) -> Mapping[str, Floats]:
        def of(fleet: str) -> Floats:
            by_year = self._whole(control)[: self.year - self._calendar.data_from]
            values = by_year[..., self.fleets.index(fleet)].T
            return self._form.show(values) if self._form else values

        return _Named("legal fleet", self.fleets, of)

    @property
    def _biomass_with_error(self) -> Floats:
        return self._view(BIOMASS_WITH_ERROR, self._seen)

    @property
    def real_mean_length(self) -> Floats:
        """Mean length in the stock's unit of length.

        An anchored OM withholds it, because its level would tell a rule which OM is true.
        """
        self._view("mean_length", 0)
        return self._view(REAL_LENGTH, self._seen)

    @property
    def mean_length(self) -> Floats:
        """Relative mean length: over its own mean in the base years seen so far, so near 1.

        Years before the base period have none, and nor does a year with no catch.
        """
        return self._view("mean_length", self._seen)

    @cached_property
    def memory(self) -> Memory:
        """A dict that is kept from one decision to the next. It starts empty.

        Each value is an array with a row for each replicate, or one number for all.
        """
        return copy.deepcopy(self._privileges.memory)

    @property
    def used_memory(self) -> bool:
        return "memory" in self.__dict__

    @cached_property
    def random(self) -> Random:
        """The rule's own random numbers, which are the only ones that it may use."""
        if self._privileges.random is None:
            self._refuse(RANDOM)
        return Random(self._privileges.random, self.year, bool(self._form and self._form.by_year))

    def true_tac(self, f_over_fmsy: float) -> Floats:
        """The TAC that fishes at this rate. Only reference rules may ask."""
        if self._privileges.truth is None:
            self._refuse(TRUTH)
        return self._served(self._privileges.truth, f_over_fmsy)

    def raise_any_fault(self) -> None:
        """A rule's answer counts for nothing if it was interrupted, or not given what it needs."""
        stop_if_interrupted()
        if self._faults:
            raise self._faults[0]

    def note(self, label: str, values: ArrayLike) -> None:
        """Record a step of the working, for `mse advise` to show.

        Args:
            label: What the step is, in a few words.
            values: Its value for each replicate, or one for all.
        """
        if self._working is not None:
            numbered = (f"{label} ({n})" if n > 1 else label for n in itertools.count(1))
            unused = next(each for each in numbered if each not in self._working)
            self._working[unused] = np.array(values, dtype=float)

    def fall_back(self, where: ArrayLike) -> None:
        """Have it counted that the rule could not do its usual work for these replicates.

        Args:
            where: True or false for each replicate.
        """
        if self._fallbacks is not None:
            self._fallbacks += np.asarray(where, dtype=bool)

    def only(self, replicate: int, form: Form | None = None) -> "Observations":
        """One replicate alone, as in real life, with its own memory, notes and fallbacks."""
        row = slice(replicate, replicate + 1)
        alone = self._with(lambda values: values[:, row], row)
        alone._form, alone._fallbacks = form, np.zeros(1)
        if EACH in (kept := alone._privileges.memory):
            alone._privileges = alone._privileges._replace(memory=kept[EACH][0])
        if self._working is not None:
            alone._working = {}
        return alone

    def take_notes(self, replicate: int, alone: "Observations") -> None:
        """Count the notes and fallbacks of `only(replicate)` as these data's."""
        for label, values in (alone._working or {}).items():
            self.note(label, values)
        if self._fallbacks is not None and alone._fallbacks is not None:
            self._fallbacks[replicate] += alone._fallbacks[0]

    def some(self, replicates: Sequence[int] | NDArray[np.int64]) -> "Observations":
        """A copy with these replicates only."""
        known, rows = self.year - self._calendar.data_from, np.asarray(replicates)
        return self._with(lambda values: read_only(values[:known].take(rows, 1)), rows)

    def imagined(self, year: int, factor: float) -> "Observations":
        """The data of an earlier `year`, had every figure been `factor` times as large."""
        return self._with(lambda values: read_only(values * factor), year=year)

    def _with(
        self, change: Callable[[Floats], Floats], rows: Any = slice(None), year: int | None = None
    ) -> "Observations":
        """Its memory is as this decision found it."""
        fetch = self._fetch
        changed = Observations(
            {name: change(values) for name, values in self._series.items()},
            self._calendar,
            year or self.year,
            self.year - self.last_data_year,
            privileges=self._privileges.of(rows),
            fetch=lambda name: change(fetch(name)),
        )
        changed._faults = self._faults
        return changed

    def _view(self, name: str, years: int) -> Floats:
        values = self._whole(name)[:years].swapaxes(0, 1)
        return self._form.show(values) if self._form else values

    def _whole(self, name: str) -> Floats:
        return self._series[name] if name in self._series else self._served(self._fetch, name)

    def _served(self, serve: Callable[[Any], Floats], request: Any) -> Floats:
        try:
            return serve(request)
        except BaseException as fault:
            self._faults.append(fault)
            raise

    def _refuse(self, name: str) -> NoReturn:
        self._faults.append(need := SeriesNeeded(name))
        raise need


class _Named(Mapping[str, Floats]):
    """Only those that a rule reads need to be simulated."""

    def __init__(self, noun: str, names: Collection[str], view: Callable[[str], Floats]) -> None:
        self._noun, self._names, self._view = noun, names, view

    def __getitem__(self, name: str) -> Floats:
        if name not in self._names:
            hint = nearest(str(name), self._names) if self._names else "The stock has none."
            raise KeyError(f"there is no {self._noun} {name}. {hint}")
        return self._view(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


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


def read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view
