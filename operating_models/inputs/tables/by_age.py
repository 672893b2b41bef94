"""Tables by year and age: a column for each age, a row for each year and age, or Lowestoft's."""

import os
import re
from pathlib import Path

import numpy as np

from operating_models.inputs.errors import InputError, listed, located, notify
from operating_models.inputs.tables.cells import Grid, column_key, read_grid
from operating_models.inputs.tables.lowestoft import MAX_AGE, ByAge, is_lowestoft, read_lowestoft
from operating_models.inputs.tables.numbers import DecimalMark
from operating_models.inputs.tables.rows import Row
from operating_models.inputs.tables.table import YEAR_HEADINGS, Table, split_source

_AGE = re.compile(r"(?:age|a|x)?[_.]?(\d{1,3})(?:\+|\.|_?plus)?")


def lowestoft_at(source: str | Path) -> ByAge | None:
    """None for a file of another form. `survey.dat#name` picks one of a file's surveys."""
    path, _, wanted = split_source(source)
    file, _, survey = str(path).rpartition("#")
    if file and not os.path.lexists(path):
        path = Path(file)
    else:
        survey = ""
    return (
        read_lowestoft(path, survey)
        if not wanted and path.is_file() and is_lowestoft(path)
        else None
    )


def as_table(found: ByAge) -> Table:
    """With a column for the year, and one for each age."""
    cells = np.column_stack([found.years, found.values]).tolist()
    rows = [Row(found.first_line + n, row) for n, row in enumerate(cells)]
    return Table(Path(found.source), Grid(["year", *map(str, found.ages)], rows, ""), ".", {})


def read_by_age(source: str | Path, decimal: DecimalMark | None = None) -> ByAge:
    if found := lowestoft_at(source):
        return found
    path, sheet, wanted = split_source(source)
    with located(path):
        try:
            grid = read_grid(path, ["year", *YEAR_HEADINGS], sheet)
        except InputError as error:
            try:  # R writes a matrix with nothing above its years
                grid = read_grid(path, ["", *map(str, range(13))], sheet)
            except InputError:
                raise error from None
            if grid.header[0]:
                raise
            grid.header[0] = "year"
        table = Table(path, grid, decimal, wanted)
    by_age = _long(table, str(source)) if "age" in table else _wide(table, str(source))
    if len(by_age.ages) < 2 or (np.diff(by_age.ages) != 1).any() or by_age.ages[-1] > MAX_AGE:
        raise InputError(
            f"{path}: it needs two or more consecutive ages up to {MAX_AGE}, as in the columns "
            f"year, 1, 2, 3 (got {listed(by_age.ages) or 'none'})"
        )
    return by_age


def _wide(table: Table, source: str) -> ByAge:
    headings = table.other_columns(["year"])
    columns = sorted(
        (int(age[1]), name) for name in headings if (age := _AGE.fullmatch(column_key(name)))
    )
    if columns and (others := [name for name in headings if not _AGE.fullmatch(column_key(name))]):
        notify(f"{table.path}: only the columns of ages are used, not {listed(others)}.")
    years, values = table.years(), [table.numbers(name, minimum=0) for _, name in columns]
    order, ages = np.argsort(years), np.array([age for age, _ in columns], dtype=np.int64)
    return ByAge(source, years[order], ages, np.reshape(values, (len(ages), len(years))).T[order])


def _long(table: Table, source: str) -> ByAge:
    others = table.other_columns(["year", "age"])
    names = others if len(others) == 1 else [name for name in ("value", "data") if name in table]
    if len(names) != 1:
        raise InputError(
            f"{table.path}: beside year and age, it needs one column, or one named value"
        )
    of_row, labels = table.years(unique=False), table.text("age")
    for position, label in enumerate(labels):
        if not _AGE.fullmatch(column_key(label)):
            raise table.error(position, f"'{label}' is not an age", "age")
    age_of_row = [int(re.sub(r"\D", "", label)) for label in labels]
    table.require_unique([f"{y}, age {a}" for y, a in zip(of_row, age_of_row, strict=True)])
    (years, rows), (ages, columns) = (
        np.unique(each, return_inverse=True) for each in (of_row, age_of_row)
    )
    values = np.full((len(years), len(ages)), np.nan)
    values[rows, columns] = table.numbers(names[0], minimum=0)
    return ByAge(source, years, ages, values)
