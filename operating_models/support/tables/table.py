"""A table of cells that gives checked columns, and errors that name the row."""

import itertools
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, listed, located, notify, spans, suggest
from operating_models.support.tables.cells import (
    GAPS,
    YEAR_HEADINGS,
    Cell,
    DecimalMark,
    Row,
    as_text,
    column_key,
    decimal_mark,
    is_corner,
    is_year,
    names_an_axis,
    parse_number,
    parse_year,
    readings,
)
from operating_models.support.tables.grid import Grid, read_grid

T = TypeVar("T")
TONNES = {"t": 1, "tonnes": 1, "kg": 1e-3, "g": 1e-6, "kt": 1e3, "1000 t": 1e3, "lb": 4.5e-4}


def read_table(
    source: str | Path,
    columns: Collection[str],
    decimal: DecimalMark | None = None,
    by_age: bool = False,
) -> "Table":
    """Read the table that has `columns`. One that is `by_age` need only have its ages or years.

    `book.xlsx#name` picks a sheet, and `file.csv#stock=A` the rows whose `stock` is A.
    """
    path, sheet, wanted = split_source(source)
    with located(path):
        expected = [*columns, *YEAR_HEADINGS] if "year" in columns else columns
        table = Table(path, read_grid(path, expected, sheet, by_age), decimal, wanted)
        if "year" in columns:
            table.find_years()
        table.account_for_unheaded_cells()
        return table


def split_source(source: str | Path) -> tuple[Path, str | None, dict[str, str]]:
    """The file, the sheet, and the label that the rows must have in each of some columns."""
    name, wanted = str(source), {}
    while not os.path.lexists(name) and (part := re.fullmatch(r"(.+)#([^#=/\\]+)=([^#]*)", name)):
        name, wanted[part[2].strip()] = part[1], part[3].strip()
    if part := re.fullmatch(r"(.+\.xlsx)#(.*)", name, re.IGNORECASE):
        return Path(part[1]), part[2], wanted
    return Path(name), None, wanted


def _cell_at(row: Row, position: int) -> Cell:
    return row.cells[position] if position < len(row.cells) else ""


class Table:
    def __init__(
        self, path: Path, grid: Grid, decimal: DecimalMark | None, wanted: Mapping[str, str]
    ) -> None:
        self.path, self._grid, self._given_decimal = path, grid, decimal
        self._keys = [column_key(name) for name in grid.header]
        for heading in YEAR_HEADINGS:
            if "year" not in self._keys and heading in self._keys:
                self._keys[self._keys.index(heading)] = "year"
        if not grid.rows:
            raise InputError("there are no rows of data below the header")
        self._selectors = list(wanted)
        self._row, self._column = "row", "column"  # what they are in the file
        for column, label in wanted.items():
            labels = self.text(column)
            if not any(kept := [each.casefold() == label.casefold() for each in labels]):
                raise InputError(f"no row has {column} '{label}'. {suggest(label, labels)}")
            self._keep(kept)

    def _keep(self, kept: Iterable[bool]) -> None:
        self._grid = self._grid._replace(rows=list(itertools.compress(self._grid.rows, kept)))

    def find_years(self) -> None:
        """They may run down under another heading, such as 'Year/Age', or across the top."""
        header, rows = self._grid.header, self._grid.rows
        across = [n for n, heading in enumerate(header) if is_year(heading)]
        corners = [n for n, heading in enumerate(header) if is_corner(heading)]
        if "year" in self._keys:
            corners = [self._keys.index("year")]
        for corner in corners:
            opening = [_cell_at(row, corner) for row in rows[:3]]
            if sum(map(is_year, opening)) > len(opening) / 2:
                self._keys[corner] = "year"
                return
        if len(across) > 1:
            named = [n for n in corners if names_an_axis(header[n])]
            if labels := named or [n for n in corners if n < across[0]]:
                self._turn(labels[-1], across)

    def _turn(self, labels_at: int, years_at: list[int]) -> None:
        self._keys[labels_at] = "year"
        self.account_for_unheaded_cells()
        header, rows = self._grid.header, self._grid.rows
        if others := self.other_columns(["year", *(header[n] for n in years_at)]):
            notify(f"{self.path}: only the columns of years are used, not {listed(others)}.")
        labels = [as_text(_cell_at(row, labels_at)) for row in rows]
        for row, label in zip(rows, labels, strict=True):
            if not label and any(_cell_at(row, n) != "" for n in years_at):
                raise InputError(f"row {row.number} has values, but no age or name before them")
        turned = [Row(n + 1, [header[n], *(_cell_at(row, n) for row in rows)]) for n in years_at]
        self._grid = self._grid._replace(header=["year", *labels], rows=turned)
        self._keys = [column_key(name) for name in self._grid.header]
        self._row, self._column = "column", "row"

    def account_for_unheaded_cells(self) -> None:
        """Remarks beside a table are left out. A number there may be half of one that was split."""
        width, remarks = len(self._keys), []
        unheaded = [position for position, key in enumerate(self._keys) if not key]
        if 0 in unheaded and self._opens_with_row_names():
            unheaded.remove(0)
        for number, cells in self._grid.rows:
            beyond = cells[width:]
            if beyond and (isinstance(beyond[0], float) or readings(beyond[0])):
                raise InputError(
                    f"row {number} has {len(cells)} cells but the header has {width}. Is there a "
                    "comma inside a number, or a heading missing?"
                )
            if beyond and self._grid.delimiter == " ":
                raise InputError(f"row {number} has {len(cells)} cells but the header has {width}")
            if beyond or any(cells[n] != "" for n in unheaded if n < len(cells)):
                remarks.append(number)
        if remarks:
            notify(f"{self.path}: cells with no heading were not used, in row {spans(remarks)}.")

    def _opens_with_row_names(self) -> bool:
        """R and pandas write these under no heading. Fractions there are data."""
        firsts = (as_text(row.cells[0]) for row in self._grid.rows)
        found = (readings(text) for text in firsts if not text.isdigit())
        return not any(value % 1 for each in found for value in each.values())

    def keep_years(self, first: int, last: int = 9999) -> None:
        """Leave out the other rows, whatever they hold."""
        years = self.years(unique=False)
        self._keep((years >= first) & (years <= last))
        if not len(self):
            raise InputError(f"{self.path}: there is no row for {first} or later")

    def note_other_unit(self, column: str, mass_unit: str) -> None:
        heading = self._grid.header[self._keys.index(column_key(column))]
        stated = re.search(r"[(\[]\s*(.*?)\s*[)\]]$", heading)
        theirs, ours = TONNES.get(stated[1].lower() if stated else ""), TONNES.get(mass_unit)
        if theirs and ours and theirs != ours:
            notify(f"{self.path}: '{heading}' is read as {mass_unit}, the stock's mass_unit.")

    def __len__(self) -> int:
        return len(self._grid.rows)

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self._keys

    def other_columns(self, known: Collection[str]) -> list[str]:
        keys = {"", *map(column_key, (*known, *self._selectors))}
        pairs = zip(self._grid.header, self._keys, strict=True)
        return [name for name, key in pairs if key not in keys]

    def error(self, position: int, cause: str, column: str = "") -> InputError:
        place = f"{self._row} {self._grid.rows[position].number}"
        if column:
            place += f", {self._column} '{column}'"
        return InputError(f"{self.path}: {place}: {cause}")

    def text(self, column: str) -> list[str]:
        """Labels, with gaps as empty strings."""
        labels = [f"{c:.15g}" if isinstance(c, float) else c for c in self._cells(column)]
        return ["" if label.casefold() in GAPS else label for label in labels]

    def numbers(
        self, column: str, *, gaps: bool = True, minimum: float = -np.inf, positive: bool = False
    ) -> Floats:
        """Numbers with gaps as NaN."""

        def parse(cell: Cell) -> float:
            value = cell if isinstance(cell, float) else parse_number(cell, self._decimal)
            if np.isnan(value) and not gaps:
                raise InputError("a value is missing. Write 0 if there was none.")
            if value < minimum or (positive and value <= 0):
                need = "above 0" if positive else f"at least {minimum:g}"
                raise InputError(f"must be {need} (got {value:g})")
            return value

        return np.array(self._parsed(column, parse))

    def years(self, *, unique: bool = True) -> Integers:
        years = self._parsed("year", lambda cell: parse_year(as_text(cell)))
        if unique:
            self.require_unique([f"year {year}" for year in years])
        return np.array(years, dtype=np.int64)

    def series(self, column: str, **checks: bool | float) -> dict[int, float]:
        """Year to value, oldest first and without the gaps."""
        values = self.numbers(column, **checks)  # type: ignore[arg-type]
        pairs = sorted(zip(self.years().tolist(), values.tolist(), strict=True))
        return {year: value for year, value in pairs if not np.isnan(value)}

    def require_unique(self, labels: Sequence[str]) -> None:
        seen: dict[str, int] = {}
        for position, label in enumerate(labels):
            if (first := seen.setdefault(label, position)) != position:
                cause = f"{label} is also in {self._row} {self._grid.rows[first].number}"
                raise self.error(position, cause + self._how_to_pick(first, position))

    def _how_to_pick(self, *positions: int) -> str:
        """Advice for two rows that a column of names tells apart, as in a file of many stocks."""
        pair = (self._grid.rows[position].cells for position in positions)
        for heading, one, other in zip(self._grid.header, *pair, strict=False):
            is_name = isinstance(one, str) and one.casefold() not in GAPS and not readings(one)
            if heading and is_name and one != other:
                return f". To read one {heading} alone, write '{self.path.name}#{heading}={one}'."
        return ""

    def _cells(self, column: str) -> Iterator[Cell]:
        key = column_key(column)
        if key not in self._keys:
            names = [name for name in self._grid.header if name]
            raise InputError(f"{self.path}: no {self._column} '{column}'. {suggest(column, names)}")
        if self._keys.count(key) > 1:
            raise InputError(f"{self.path}: there are two {self._column}s named '{column}'")
        index = self._keys.index(key)
        return (_cell_at(row, index) for row in self._grid.rows)

    def _parsed(self, column: str, parse: Callable[[Cell], T]) -> list[T]:
        known: dict[Cell, T] = {}
        cells = list(self._cells(column))
        for position, cell in enumerate(cells):
            if cell not in known:
                try:
                    known[cell] = parse(cell)
                except InputError as error:
                    raise self.error(position, str(error), column) from None
        return [known[cell] for cell in cells]

    @cached_property
    def _decimal(self) -> str | None:
        if self._given_decimal:
            return self._given_decimal
        texts = {cell for row in self._grid.rows for cell in row.cells if isinstance(cell, str)}
        return decimal_mark(texts, self._grid.delimiter)
