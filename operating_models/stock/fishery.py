"""What the manager knows of a fishery, and when its data come."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from operating_models.interface import OperatingModel
from operating_models.observation.assessment_error import Estimation
from operating_models.support.display import Card, Shown, number
from operating_models.support.errors import listed, spans
from operating_models.support.settings_file import NonNegative, Settings, Span
from operating_models.targets import MSY_WORDS, MsyKind, ReferencePoint, ReferencePoints, msy_label
from operating_models.trials import Implementation
from operating_models.variables import STANDARD, from_source, index_variable, kind_of


class Sampling(Settings):
    """When an index is observed in future. By default, as often as it was."""

    is_main: bool = False
    """Whether this is the main index, which rules read as `data.cpue`."""
    needs_fishing: bool = True
    """Whether the index goes missing in a year when the fishery is closed."""
    every: Annotated[int, Field(ge=1, le=100)] | None = None
    """The number of years between values. By default, the spacing of the last four if it was even,
    and otherwise 1."""
    years: tuple[int, ...] | None = None
    """The only future years that have a value; an empty list means that the index has ended. By
    default, the years follow from `every`."""


_AS_IN_THE_PAST = Sampling.model_construct()


def usual_interval(years: Iterable[int]) -> int:
    """The spacing of the last four years if it is even, and otherwise 1."""
    recent = sorted(years)[-4:]
    steps = {later - earlier for earlier, later in itertools.pairwise(recent)}
    return steps.pop() if len(steps) == 1 and len(recent) > 2 else 1


class Fishery(Shown, Settings):
    """What the manager knows, and the years that the statistics refer to."""

    first_year: int
    """The first year of the projection, which follows the last fitted year."""
    final_year: int
    """The last year of the projection, unless a study gives another."""
    observed: dict[str, dict[int, float]]
    """The real series, each by year. They replace simulated values."""
    catch_fraction: dict[int, NonNegative] = {}
    """The share of the TAC that is landed, in the years when it is not 1."""
    indices: dict[str, Sampling] = {}
    """When each index is observed in future, by name."""
    summary_from: int
    """The first year of the statistics of catch, such as mean TAC and AAV."""
    horizons: tuple[int, ...]
    """The lengths, in years, of the periods that the statistics cover."""
    recent_years: Span
    """The first and last of the years that statistics take as the recent past."""
    mean_length_base: Span
    """The first and last of the years against which relative mean length is measured."""
    focus: tuple[str, ...] = ()
    """The OMs that get figures of their own."""
    mass_unit: str = "t"
    """The unit of catches and biomass."""
    length_unit: str = "cm"
    """The unit of lengths."""
    spawning_unit: str | None = None
    """The unit of spawning output, where that is not a mass. By default it is in `mass_unit`."""
    spawners: Literal["females", "females in some OMs"] | None = None
    """Whose spawning biomass it is, where that is not both sexes'."""
    assumed: tuple[str, ...] = ()
    """The series whose past comes from a model and stands in for data."""
    implementation: Implementation | None = None
    """How the catch departs from the TAC. By default the TAC is taken exactly."""
    assessment: Estimation | None = None
    """The error of the estimate of biomass that rules may read. By default there is no such
    estimate."""
    reference_points: ReferencePoints | None = None
    """The managers' own target and limit. By default none is stated."""
    msy_kind: MsyKind | None = None
    """In a run, the kind of B_MSY that its OMs have, unless that is simply the model's own."""

    @property
    def target(self) -> ReferencePoint | None:
        return self.reference_points.target if self.reference_points else None

    @property
    def limit(self) -> ReferencePoint | None:
        return self.reference_points.limit if self.reference_points else None

    def of_msy(self, symbol: str) -> str:
        """A label such as "B_MSY", with its kind."""
        return msy_label(symbol, self.msy_kind)

    @property
    def msy_in_words(self) -> str:
        return MSY_WORDS[self.msy_kind or "model"].meaning

    def under(self, models: Iterable[OperatingModel]) -> "Fishery":
        """With the kind of B_MSY that these OMs have."""
        kind = msy_kind_of(models)
        return self if kind == "model" else self.model_copy(update={"msy_kind": kind})

    @property
    def spawning_name(self) -> str:
        if self.spawning_unit:
            return "Spawning output"
        return "Female spawning biomass" if self.spawners == "females" else "Spawning biomass"

    @property
    def spawning_in(self) -> str:
        return self.spawning_unit or self.mass_unit

    @property
    def spawning_label(self) -> str:
        return f"{self.spawning_name} ({self.spawning_in})"

    def unit_of(self, variable: str) -> str:
        own = {"mass": self.mass_unit, "length": self.length_unit, "spawning": self.spawning_in}
        unit = kind_of(variable).unit
        return own.get(unit, unit)

    @property
    def data_from(self) -> int:
        return min(min(series) for series in self.observed.values() if series)

    def real(self, name: str) -> Mapping[int, float]:
        return self.observed.get(name, {})

    @property
    def index_series(self) -> dict[str, str]:
        """By name, the series of each index."""
        return {name: index_variable(name, each.is_main) for name, each in self.indices.items()}

    @property
    def observable(self) -> set[str]:
        """The series that a rule can read in any study that simulates them."""
        return {*from_source(STANDARD, "record", "sample"), *self.index_series.values()}

    @property
    def ended(self) -> dict[str, str]:
        """By series, the names of the indices that have only a past."""
        return {s: name for name, s in self.index_series.items() if self.indices[name].years == ()}

    def sampling(self, series: str) -> Sampling:
        named = (self.indices[name] for name, own in self.index_series.items() if own == series)
        return next(named, _AS_IN_THE_PAST)

    def needs_fishing(self, series: str) -> bool:
        """Whether a closed fishery goes without it."""
        kind = kind_of(series)
        return self.sampling(series).needs_fishing if kind.is_index else kind.needs_fishing

    def interval(self, series: str) -> int:
        """The years between an index's values: as stated, or as of late if that was even, or 1."""
        return self.sampling(series).every or usual_interval(self.real(series))

    def is_gap(self, series: str, year: int) -> bool:
        """Whether a projected year goes without `series`: it is known to have, or none is due."""
        return bool(self.gaps(series, [year]))

    def gaps(self, series: str, years: Iterable[int]) -> set[int]:
        if not (real := self.real(series)):
            return set()
        last, listed, every = max(real), self.sampling(series).years, self.interval(series)

        def is_due(year: int) -> bool:
            if not kind_of(series).is_index:
                return year > last
            if listed is not None:
                return year in listed
            return year >= max(last, self.summary_from) and (year - last) % every == 0

        return {year for year in years if year not in real and not is_due(year)}

    def assumptions(self) -> Iterator[str]:
        """What projections assume about the manager's data, where the stock file did not say."""
        tacs, last = self.real("tac"), self.summary_from - 1
        if last == max(tacs) and tacs[last] == self.real("catch").get(last):
            yield (
                f"Rules start from a last TAC of {tacs[last]:g} {self.mass_unit}, the catch of "
                f"{last}. To change that, set management.agreed_tac."
                + (
                    " A rule that multiplies it stays at 0 without a reopen_tac."
                    if tacs[last] == 0
                    else ""
                )
            )
        if self.spawners == "females in some OMs":
            yield (
                "Spawning biomass is of females alone in some OMs and of both sexes in others, so "
                "compare them by depletion."
            )
        if self.assessment:
            yield (
                "Rules that read an estimate of biomass get the truth with a declared error. No "
                "assessment is fitted, so none can fail or be misled by a trial."
            )
        if self.assessment and (self.spawning_unit or self.spawners):
            yield (
                f"The estimate that rules read is {self.spawning_name.lower()} in "
                f"{self.spawning_in}, and not the mass of all the spawners."
            )
        for name, series in self.index_series.items():
            years, sampling = self.real(series), self.indices[name]
            recent = range(max(last - 4, min(years, default=last + 1)), last + 1)
            every, is_stated = self.interval(series), sampling.every or sampling.years is not None
            if not is_stated and (every > 1 or not set(recent) <= set(years)):
                often = f"every {every} years" if every > 1 else "yearly"
                yield (
                    f"The index {name} has gaps, and is assumed to come {often} in future. "
                    f"To change that, set indices.{name}.every."
                )

    def _headline(self) -> str:
        years = f"{self.first_year}–{self.final_year}"
        return f"Fishery with data from {self.data_from}, projected over {years}"

    def _card(self) -> Card:
        facts = {
            "Statistics of catch from": str(self.summary_from),
            "Units": ", ".join(dict.fromkeys([self.mass_unit, self.spawning_in, self.length_unit])),
            "Indices": listed(self.indices),
            "Taken from a model, not from data": listed(self.assumed),
        }
        rows = [
            (name, spans(series), number(series[max(series)]))
            for name, series in self.observed.items()
            if series
        ]
        return Card(facts, ("Series", "Years", "Latest"), rows, list(self.assumptions()))

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "index_needs_fishing" not in given:
            return given
        main = {"is_main": True, "needs_fishing": given["index_needs_fishing"]}
        rest = {key: value for key, value in given.items() if key != "index_needs_fishing"}
        return {**rest, "indices": {"cpue": main} if "cpue" in given.get("observed", ()) else {}}

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.first_year - 1 not in self.real("tac"):
            raise ValueError("there is no TAC for the last fitted year")
        if min(self.horizons, default=1) < 1:
            raise ValueError("a horizon is shorter than a year")
        years = 0, self.data_from, self.first_year, self.summary_from, self.final_year, 9999
        if list(years) != sorted(years):
            raise ValueError("the years are out of order")
        if any(value < 0 for series in self.observed.values() for value in series.values()):
            raise ValueError("an observation is negative")
        return self


def msy_kind_of(models: Iterable[OperatingModel]) -> MsyKind:
    kinds = {model.msy_kind for model in models} or {"model"}
    return kinds.pop() if len(kinds) == 1 else "mixed"
