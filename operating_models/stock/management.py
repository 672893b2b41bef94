"""The manager's view of a fishery, from a stock's settings and its real data."""

import math
from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from operating_models.sample_design import RealSample, as_sample_name
from operating_models.stock.fishery import Fishery, Sampling, usual_interval
from operating_models.support.errors import InputError, notify, spans
from operating_models.support.settings_file import NonNegative, Settings, Span
from operating_models.targets import ReferencePoints
from operating_models.variables import index_variable

Series = dict[int, float]
Year = Annotated[int, Field(ge=1000, le=2999)]
DEFAULT_YEARS = 20
ENDED_AFTER = 3  # years without a value, or its usual interval if that is longer


class Management(Settings):
    """What the manager knows, and the years that the statistics refer to."""

    final_year: Year | None = None
    """The last year of a projection, unless a study gives another. By default, the 20th year after
    the last known catch."""
    agreed_tac: dict[Year, NonNegative] = {}
    """The TACs that were agreed, as in `{ 2018 = 575 }`. From `last_year` on, where a year with a
    known catch has none, the catch stands in, so that rules have a last TAC."""
    catch_fraction: dict[Year, NonNegative] = {}
    """The share of the TAC that is landed in given future years. By default, all of it."""
    horizons: tuple[Annotated[int, Field(ge=1)], ...] = (4, 10, 15, 20)
    """The lengths, in years, of the periods that statistics such as `mean_tac_20` cover."""
    recent_years: Span | None = None
    """The years with whose mean CPUE the statistics compare the final CPUE. By default, the last
    three fitted years."""
    mean_length_base: Span | None = None
    """The base period of relative mean length, which cannot start before the projection. By
    default, the first three years of the projection."""
    focus: tuple[str, ...] = ()
    """The OMs that get figures of their own."""
    reference_points: ReferencePoints | None = None
    """The target and the limit of those who manage the stock. By default none is stated."""
    mass_unit: str = "t"
    """The label of masses. Nothing is converted, so mass at age must be in the unit of the
    catch."""
    length_unit: str = "cm"
    """The label of lengths. Nothing is converted."""


class IndexSchedule(Settings):
    """When an index is observed in future."""

    every: Annotated[int, Field(ge=1, le=100)] | None = None
    """In future the index comes every so many years, counting from its last real value. Give this
    or `future_years`. By default, the spacing of its last four values if that is even, and
    otherwise 1."""
    future_years: tuple[Year, ...] | None = None
    """In future the index comes in these years alone, and an empty list ends it. With neither this
    nor `every`, an index other than the main one has ended if it has no value in the last three
    fitted years, or in its usual interval if that is longer. Rules then see only its past, and a
    note says so if one reads it."""

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if self.every and self.future_years is not None:
            raise ValueError("give `every` or `future_years`, not both")
        return self


class Records(NamedTuple):
    """The real data of the fishery, as one OM read them."""

    last_year: int
    observed: Mapping[str, Series]
    indices: Mapping[str, Sampling]
    samples: Mapping[str, RealSample] = {}


def sampling_of(
    index: IndexSchedule, series: Series, last_year: int, is_main: bool, needs_fishing: bool = True
) -> Sampling:
    """Unless its settings say otherwise, an index that stopped some years ago has ended."""
    has_ended = last_year - max(series) >= max(ENDED_AFTER, usual_interval(series))
    years = index.future_years
    if years is None and has_ended and not (is_main or index.every):
        years = ()
    return Sampling(is_main=is_main, needs_fishing=needs_fishing, every=index.every, years=years)


def by_series(indices: Mapping[str, Series], main: str) -> dict[str, Series]:
    named = {index_variable(name, name == main): s for name, s in indices.items()}
    if len(named) < len(indices):
        raise InputError("indices: two names differ only in their punctuation")
    return named


def describe_fishery(
    management: Management,
    last_year: int,
    observed: Mapping[str, Series],
    indices: Mapping[str, Sampling],
    samples: Mapping[str, RealSample] | None = None,
) -> Fishery:
    """`observed` holds the legal `catch` and the indices, including any after `last_year`."""
    first_year, catch = last_year + 1, observed["catch"]
    summary_from = max(first_year, max(catch) + 1)
    # A rule needs a last TAC to start from. Where none was agreed, the catch stands in.
    tac = {year: catch[year] for year in range(last_year, summary_from)} | management.agreed_tac
    final_year = management.final_year or summary_from + DEFAULT_YEARS - 1
    if final_year < summary_from:
        raise InputError(f"management.final_year: must be {summary_from} or later")
    for year in management.catch_fraction:
        if year < summary_from:
            raise InputError(f"management.catch_fraction: the catch of {year} is already known")
        if year > final_year:
            notify(f"management.catch_fraction: {year} counts only in a study that runs so far.")
    base = management.mean_length_base or (first_year, first_year + 2)
    if base[0] < first_year:
        raise InputError(f"management.mean_length_base: must start in {first_year} or later")
    since, until = management.recent_years or (last_year - 2, last_year)
    if management.recent_years and not any(since <= y <= until for y in observed.get("cpue", ())):
        raise InputError("management.recent_years: the index has no value in these years")
    for name, sampling in indices.items():
        if min(sampling.years or [summary_from]) < summary_from:
            raise InputError(f"indices.{name}.future_years: the future starts in {summary_from}")
    return Fishery(
        first_year=first_year,
        final_year=final_year,
        observed={**observed, "tac": dict(sorted(tac.items()))},
        catch_fraction=management.catch_fraction,
        indices=dict(indices),
        real_samples={as_sample_name(name): each for name, each in (samples or {}).items()},
        summary_from=summary_from,
        horizons=management.horizons,
        recent_years=(since, until),
        mean_length_base=base,
        focus=management.focus,
        reference_points=management.reference_points,
        mass_unit=management.mass_unit,
        length_unit=management.length_unit,
    )


def shared_records(records: Mapping[str, Records]) -> Records:
    """One manager faces all the OMs, so they must agree on the last year and on later data."""
    first = next(iter(records.values()))
    observed: dict[str, dict[int, float]] = {}
    indices: dict[str, Sampling] = {}
    for name, theirs in records.items():
        if theirs.last_year != first.last_year:
            raise InputError(f"operating model {name}: every OM must have the same last_year")
        for index, sampling in theirs.indices.items():
            # OMs may know the main index by different names, or fish it differently.
            same = next(
                (each for each in indices.values() if each.is_main and sampling.is_main), None
            )
            shared_sampling = indices.get(index) or same or indices.setdefault(index, sampling)
            if _schedule(shared_sampling) != _schedule(sampling):
                raise InputError(
                    f"operating model {name}: every OM must sample {index} in the same years"
                )
        for series, own in theirs.observed.items():
            shared = observed.setdefault(series, own)
            differ = [y for y in {*own, *shared} if not _same(own.get(y), shared.get(y))]
            if differ and series == "cpue":
                raise InputError(
                    f"operating model {name}: every OM must project the same index, but the data "
                    f"of its main one differ in {spans(differ)}"
                )
            if max(differ, default=0) > first.last_year:
                raise InputError(
                    f"operating model {name}: every OM must have the same {series} after last_year"
                )
            if differ:
                notify(
                    f"Operating model {name} is fitted to its own {series} of {spans(differ)}, but "
                    "rules see the first OM's."
                )
    samples = {n: s for theirs in list(records.values())[::-1] for n, s in theirs.samples.items()}
    return Records(first.last_year, observed, indices, samples)


def _schedule(sampling: Sampling) -> tuple[object, ...]:
    return sampling.every, sampling.years


def _same(one: float | None, other: float | None) -> bool:
    return one is not None and other is not None and math.isclose(one, other)
