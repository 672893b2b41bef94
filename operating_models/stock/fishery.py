"""What the manager knows of a fishery, and when its data come."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from operating_models.interface import OperatingModel
from operating_models.observation.assessment_error import Estimation
from operating_models.population.age_structured import structure_of
from operating_models.sample_design import RealSample, SampleDesign
from operating_models.support.display import Card, Shown, number
from operating_models.support.errors import listed, spans
from operating_models.support.settings_file import NonNegative, Settings, Span
from operating_models.targets import MSY_WORDS, MsyKind, ReferencePoint, ReferencePoints, msy_label
from operating_models.trials import Implementation, ProcessError
from operating_models.variables import SAMPLE_PREFIX, STANDARD, from_source, index_variable, kind_of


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
    fbar_ages: Span | None = None
    """The first and last of the ages over which F is a mean. By default there is no mean F."""
    samples: dict[str, SampleDesign] = {}
    """The samples of ages or lengths that rules may read, by name."""
    real_samples: dict[str, RealSample] = {}
    """The real samples of ages or lengths, by name."""
    process_error: ProcessError | None = None
    """Chance in the stock beyond its lognormal recruitment. By default there is none."""
    members: dict[str, tuple[str | float, ...]] = {}
    """In a run, the legal fleets, stocks and areas of its OMs, and the ages that are estimated."""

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
        """With the kind of B_MSY that these OMs have, and their parts."""
        models = list(models)
        kind, members = msy_kind_of(models), members_of(models)
        if not self.assessment:
            members.pop("age", None)
        changes: dict[str, Any] = {"members": members}
        return self.model_copy(update=changes | ({} if kind == "model" else {"msy_kind": kind}))

    def labels(self, dimension: str) -> tuple[Any, ...]:
        """Along "fleet", "stock", "area" or "age", or the bins of a sample."""
        if dimension.startswith("bin_"):
            design = self.samples.get(dimension.removeprefix("bin_"))
            return (design and design.bins) or ()
        return self.members.get(dimension, ())

    def design_of(self, series: str) -> SampleDesign | None:
        is_sample = series.startswith(SAMPLE_PREFIX)
        return self.samples.get(series.removeprefix(SAMPLE_PREFIX)) if is_sample else None

    def made_up_years(self, series: str) -> list[int]:
        """The past years in which a sample is simulated, for lack of a real one."""
        if not ((design := self.design_of(series)) and design.simulate_past):
            return []
        years = set(range(design.simulate_past[0], design.simulate_past[1] + 1))
        if design.index:
            years &= self.real(self.index_series[design.index]).keys()
        return sorted(years - self.real(series).keys())

    @property
    def first_decision(self) -> int:
        """The first year whose TAC a rule sets."""
        return next(y for y in itertools.count(self.first_year) if y not in self.real("tac"))

    @property
    def records(self) -> dict[str, Mapping[int, Any]]:
        """All that rules are told of the past: the real series and samples, and an effort of 1."""
        effort = dict.fromkeys(range(self.first_year - 1, self.first_decision), 1.0)
        samples = {SAMPLE_PREFIX + name: self.real(SAMPLE_PREFIX + name) for name in self.samples}
        return {**self.observed, **samples, "effort": effort}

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
        if design := self.design_of(variable):
            is_mean = design.mean_above is not None
            return "fish" if design.size else self.length_unit if is_mean else "index units"
        own = {"mass": self.mass_unit, "length": self.length_unit, "spawning": self.spawning_in}
        unit = kind_of(variable).unit
        return own.get(unit, unit)

    @property
    def data_from(self) -> int:
        return min(min(series) for series in self.observed.values() if series)

    def real(self, name: str) -> Mapping[int, Any]:
        if self.samples and self.design_of(name):
            sample = self.real_samples.get(name.removeprefix(SAMPLE_PREFIX))
            return sample.by_year if sample else {}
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
        if design := self.design_of(series):
            return not design.index or self.indices[design.index].needs_fishing
        kind = kind_of(series)
        return self.sampling(series).needs_fishing if kind.is_index else kind.needs_fishing

    def interval(self, series: str) -> int:
        """The years between an index's values: as stated, or as of late if that was even, or 1."""
        return self.sampling(series).every or usual_interval(self.real(series))

    def is_gap(self, series: str, year: int) -> bool:
        """Whether a projected year goes without `series`: it is known to have, or none is due."""
        return bool(self.gaps(series, [year]))

    def gaps(self, series: str, years: Iterable[int]) -> set[int]:
        if design := self.design_of(series):
            return self._without_sample(design, self.real(series), list(years))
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

    def _without_sample(
        self, design: SampleDesign, real: Mapping[int, Any], years: list[int]
    ) -> set[int]:
        last = max(real, default=0)
        gaps = {year for year in years if year < last or not design.is_due(year, self.first_year)}
        if design.index and not design.every and design.years is None:
            gaps |= self.gaps(self.index_series[design.index], years)
        return gaps - real.keys()

    def assumptions(self) -> Iterator[str]:
        """What projections assume about the manager's data, where the stock file did not say."""
        tacs, last = self.real("tac"), self.summary_from - 1
        if "tac" in self.assumed:
            yield f"Rules start from a last TAC that is each replicate's own catch in {last}."
        elif last == max(tacs) and tacs[last] == self.real("catch").get(last):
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
        for name in self.samples:
            if made_up := spans(self.made_up_years(SAMPLE_PREFIX + name)):
                yield f"The sample {name} is simulated for {made_up}, from each OM's fitted past."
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


def members_of(models: Iterable[OperatingModel]) -> dict[str, tuple[Any, ...]]:
    """By dimension, all that any of the OMs has."""
    found: dict[str, dict[Any, None]] = {}
    last = None
    for structure in filter(None, map(structure_of, models)):
        if structure.members != last:
            last = structure.members
            for dimension, members in last.items():
                found.setdefault(dimension, {}).update(dict.fromkeys(members))
    found["age"] = dict.fromkeys(sorted(found.get("age", ())))
    return {dimension: tuple(members) for dimension, members in found.items() if members}
