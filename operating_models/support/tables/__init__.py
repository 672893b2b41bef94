"""One reader for every data file: CSV, TSV and xlsx, as people really save them."""

from operating_models.support.tables.cells import DecimalMark, column_key
from operating_models.support.tables.table import Table, read_table, split_source

__all__ = ["DecimalMark", "Table", "column_key", "read_table", "split_source"]
