"""One reader for every data file: CSV, TSV and xlsx, as people really save them."""

from operating_models.support.tables.labels import column_key
from operating_models.support.tables.numbers import DecimalMark
from operating_models.support.tables.table import Table, read_table, split_source

__all__ = ["DecimalMark", "Table", "column_key", "read_table", "split_source"]
