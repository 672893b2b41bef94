"""Catches, and the manager's view of a fishery, for every kind of model."""

from collections.abc import Mapping, Sequence

from operating_models.conditioning.stock_file import Management, StockFile
from operating_models.errors import InputError
from operating_models.stock import Fishery

Series = dict[int, float]
DEFAULT_YEARS = 20
MIN_INDEX_YEARS = 3


def read_catches(
    stock: StockFile, file: str, columns: Sequence[str], others_allowed: bool = False
) -> dict[str, Series]:
    table = stock.table(file, "year", *columns)
    years = set(table.years().tolist())
    if skipped := sorted(set(range(min(years), max(years))) - years):
        raise InputError(f"{table.path}: no row for {skipped[0]}. Write 0 if nothing was caught.")
    # A fleet left out by mistake would pass for a healthier stock.
    for other in table.other_columns(["year", *columns]):
        if not others_allowed and other.casefold() not in stock.header.ignore_columns:
            raise InputError(
                f"{table.path}: no fleet takes the catch in column '{other}'. Add the fleet, or "
                f'put ignore_columns = ["{other.casefold()}"] at the top of the stock file.'
            )
    return {column: table.series(column, gaps=False, minimum=0) for column in columns}


def describe_fishery(
    management: Management,
    last_year: int,
    observed: Mapping[str, Series],
    index_needs_fishing: bool = True,
) -> Fishery:
    """`observed` holds the legal `catch` and the `cpue`, including any after `last_year`."""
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
    base = management.mean_length_base or (first_year, first_year + 2)
    if base[0] != first_year:
        raise InputError(f"management.mean_length_base: must start in {first_year}")
    return Fishery(
        first_year=first_year,
        final_year=final_year,
        observed={**observed, "tac": dict(sorted(tac.items()))},
        catch_fraction=management.catch_fraction,
        index_needs_fishing=index_needs_fishing,
        index_interval=management.index_interval,
        summary_from=summary_from,
        horizons=management.horizons,
        recent_years=management.recent_years or (last_year - 2, last_year),
        mean_length_base=base,
        focus=management.focus,
        mass_unit=management.mass_unit,
        length_unit=management.length_unit,
    )
