"""Yearly series that an import file names: catches, spawning biomass and indices."""

from pathlib import Path

from operating_models.importing.assessment import Survey
from operating_models.importing.settings import IndexChoices
from operating_models.stock.management import Series
from operating_models.support.errors import InputError, listed
from operating_models.support.files import beside
from operating_models.support.tables import DecimalMark, Table, read_table


class IndexFile(IndexChoices):
    file: str | None = None
    """A file with `year` and the index. Every real index needs one."""
    column: str | None = None
    """The index's column in that file. By default, the column named for the index, `cpue` or
    `index`, or else the only one."""
    se_column: str | None = None
    """A column of the index's log-scale standard errors."""


def read_series(folder: Path, file: str, names: list[str], decimal: DecimalMark | None) -> Series:
    """The first column of `names` that the file has, or else its only one. It has no gaps."""
    table = read_table(beside(folder, file), ["year", *names], decimal)
    return table.series(_column(table, names, []), gaps=False, minimum=0)


def read_survey(folder: Path, name: str, own: IndexFile, decimal: DecimalMark | None) -> Survey:
    if not own.file:
        raise InputError(f"indices.{name}.file: this setting is required")
    names = [own.column] if own.column else [name, "cpue", "index"]
    others = [own.se_column or "year"]
    table = read_table(beside(folder, own.file), ["year", *names], decimal)
    observed = table.series(own.column or _column(table, names, others), positive=True)
    errors = table.series(own.se_column, positive=True) if own.se_column else {}
    return Survey(observed, {year: errors[year] for year in observed if year in errors})


def _column(table: Table, names: list[str], known: list[str]) -> str:
    if found := [name for name in names if name in table]:
        return found[0]
    if len(others := table.other_columns(["year", *known])) != 1:
        raise InputError(
            f"{table.path}: name one column '{names[0]}'. It has {listed(others) or 'none'}."
        )
    return others[0]
