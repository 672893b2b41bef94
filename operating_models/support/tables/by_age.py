"""Tables by year and age: a column for each age, a row for each year and age, or Lowestoft's."""

import os
from pathlib import Path

import numpy as np

from operating_models.support.errors import InputError, listed, located, notify
from operating_models.support.tables.cells import (
    DecimalMark,
    Row,
    age_in,
    ages_of,
    is_bare_plus_group,
)
from operating_models.support.tables.grid import Grid
from operating_models.support.tables.lowestoft import MAX_AGE, ByAge, is_lowestoft, read_lowestoft
from operating_models.support.tables.table import Table, read_table, split_source


def lowestoft_at(source: str | Path, decimal: DecimalMark | None = None) -> ByAge | None:
    """None for a file of another form. `survey.dat#name` picks one of a file's surveys."""
    path, _, wanted = split_source(source)
    file, _, survey = str(path).rpartition("#")
    if file and not os.path.lexists(path):
        path = Path(file)
    else:
        survey = ""
    if wanted or not path.is_file() or not is_lowestoft(path):
        return None
    return read_lowestoft(path, survey, decimal)


def as_table(found: ByAge) -> Table:
    """With a column for the year, and one for each age."""
    cells = np.column_stack([found.years, found.values]).tolist()
    rows = [Row(found.first_line + n, row) for n, row in enumerate(cells)]
    return Table(Path(found.source), Grid(["year", *map(str, found.ages)], rows, ""), ".", {})


def read_by_age(source: str | Path, decimal: DecimalMark | None = None) -> ByAge:
    if found := lowestoft_at(source, decimal):
        return found
    table = read_table(source, ["year"], decimal, by_age=True)
    with located(path := table.path):
        by_age = _long(table, str(source)) if "age" in table else _wide(table, str(source))
    if len(by_age.ages) < 2 or (np.diff(by_age.ages) != 1).any() or by_age.ages[-1] > MAX_AGE:
        raise InputError(
            f"{path}: it needs two or more consecutive ages up to {MAX_AGE}, as in the columns "
            f"year, 1, 2, 3 (got {listed(by_age.ages) or 'none'})"
        )
    return by_age


def _wide(table: Table, source: str) -> ByAge:
    years, headings = table.years(), table.other_columns(["year"])
    empty = [name for name in headings if is_bare_plus_group(name) and not any(table.text(name))]
    columns, has_plus_group = ages_of(name for name in headings if name not in empty)
    ages = np.array(list(columns.values()), dtype=np.int64)
    if columns and (others := [name for name in headings if name not in columns]):
        advice = "" if has_plus_group else f" Label any plus group among them '{ages[-1] + 1}+'."
        names = listed(others, most=len(others))
        notify(f"{table.path}: only the ages are used, not {names}.{advice}")
    values = np.reshape([table.numbers(name, minimum=0) for name in columns], (-1, len(years))).T
    order = np.argsort(years)
    return ByAge(source, years[order], ages, values[order], has_plus_group=has_plus_group)


def _long(table: Table, source: str) -> ByAge:
    of_row, others = table.years(unique=False), table.other_columns(["year", "age"])
    names = others if len(others) == 1 else [name for name in ("value", "data") if name in table]
    if len(names) != 1:
        raise InputError("beside year and age, it needs one column, or one named value")
    if unused := table.other_columns(["year", "age", names[0]]):
        notify(f"{table.path}: only '{names[0]}' is used, not {listed(unused, most=len(unused))}.")
    labels = table.text("age")
    # Rows may spell one age in two ways, so one spelling speaks for each.
    spelling = {age_in(label): label for label in labels}
    bare = {label for label in labels if age_in(label) is None}
    known = ages_of(sorted({*spelling.values(), *bare}))
    age_of_row = [known.by_label.get(label, age_in(label)) for label in labels]
    if None in age_of_row:
        position = age_of_row.index(None)
        raise table.error(position, f"'{labels[position]}' is not an age", "age")
    table.require_unique([f"{y}, age {a}" for y, a in zip(of_row, age_of_row, strict=True)])
    (years, rows), (ages, columns) = (
        np.unique(np.array(each), return_inverse=True) for each in (of_row, age_of_row)
    )
    values = np.full((len(years), len(ages)), np.nan)
    values[rows, columns] = table.numbers(names[0], minimum=0)
    return ByAge(source, years, ages, values, has_plus_group=known.has_plus_group)
