"""Catches, and the manager's view of a fishery, for every kind of model."""

from collections.abc import Mapping, Sequence

from operating_models.conditioning.stock_file import IndexSettings, Management, StockFile
from operating_models.inputs.errors import InputError, notify
from operating_models.inputs.tables import Table, column_key
from operating_models.interface import index_variable
from operating_models.stock import Fishery, Sampling, usual_interval

Series = dict[int, float]
DEFAULT_YEARS = 20
MIN_INDEX_YEARS = 3
ENDED_AFTER = 3  # years without a value, or its usual interval if that is longer


def read_catches(stock: StockFile, table: Table, columns: Sequence[str]) -> dict[str, Series]:
    keys = ["year"]
    for column in columns:
        if column_key(column) in keys or column.casefold() in stock.header.ignore_columns:
            raise InputError(
                f"{table.path}: the column '{column}' is named for a catch and also for another use"
            )
        keys.append(column_key(column))
    years = set(table.years().tolist())
    if skipped := sorted(set(range(min(years), max(years))) - years):
        raise InputError(f"{table.path}: no row for {skipped[0]}. Write 0 if nothing was caught.")
    catches = {column: table.series(column, gaps=False, minimum=0) for column in columns}
    for column in columns:
        table.note_other_unit(column, stock.header.management.mass_unit)
    return catches


def unclaimed_columns(stock: StockFile, table: Table, used: Sequence[str]) -> list[str]:
    """A fleet left out by mistake would pass for a healthier stock."""
    others = table.other_columns(["year", *used])
    return [name for name in others if name.casefold() not in stock.header.ignore_columns]


def sampling_of(
    index: IndexSettings, series: Series, last_year: int, is_main: bool, needs_fishing: bool = True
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
    if base[0] != first_year:
        raise InputError(f"management.mean_length_base: must start in {first_year}")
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
        summary_from=summary_from,
        horizons=management.horizons,
        recent_years=(since, until),
        mean_length_base=base,
        focus=management.focus,
        mass_unit=management.mass_unit,
        length_unit=management.length_unit,
    )
