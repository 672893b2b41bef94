"""Reading catches, for every kind of model."""

from collections.abc import Sequence

from operating_models.conditioning.stock_file import StockFile
from operating_models.stock.management import Series
from operating_models.support.errors import InputError
from operating_models.support.tables import Table, column_key

MIN_INDEX_YEARS = 3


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
