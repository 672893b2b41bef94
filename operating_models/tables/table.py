"""A table of cells that gives checked columns, and errors that name the row."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from operating_models.arrays import Floats, Integers
from operating_models.errors import InputError, located, suggest
from operating_models.tables.cells import Cell, Grid, column_key, read_grid
from operating_models.tables.numbers import GAPS, DecimalMark, parse_number, parse_year, readings

T = TypeVar("T")


def read_table(
    source: str | Path, columns: Collection[str], decimal: DecimalMark | None = None
) -> "Table":
    """Read the table that has `columns`. `book.xlsx#name` picks a sheet."""
    path, sheet = Path(source), None
    if ".xlsx#" in str(source).lower():
        split = str(source).lower().rindex(".xlsx#") + len(".xlsx")
        path, sheet = Path(str(source)[:split]), str(source)[split + 1 :]
    with located(path):
        expected = [*columns, "season"] if "year" in columns else columns
        return Table(path, read_grid(path, expected, sheet), decimal)


class Table:
    def __init__(self, path: Path, grid: Grid, decimal: DecimalMark | None) -> None:
        self.path, self._grid, self._given_decimal = path, grid, decimal
        self._keys = [column_key(name) for name in grid.header]
        if "year" not in self._keys and "season" in self._keys:
            self._keys[self._keys.index("season")] = "year"
        if not grid.rows:
            raise InputError("there are no rows of data below the header")
        for row in grid.rows:
            if len(row.cells) > len(grid.header):
                raise InputError(
                    f"row {row.number} has {len(row.cells)} cells but the header has "
                    f"{len(grid.header)}. Is there a comma inside a number?"
                )

    def __len__(self) -> int:
        return len(self._grid.rows)

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self._keys

    def other_columns(self, known: Collection[str]) -> list[str]:
        keys = {"", *map(column_key, known)}
        pairs = zip(self._grid.header, self._keys, strict=True)
        return [name for name, key in pairs if key not in keys]

    def error(self, position: int, cause: str, column: str = "") -> InputError:
        place = f"row {self._grid.rows[position].number}" + (column and f", column '{column}'")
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

    def years(self, column: str = "year", *, unique: bool = True) -> Integers:
        years = self._parsed(column, lambda c: parse_year(c if isinstance(c, str) else f"{c:g}"))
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
                raise self.error(
                    position, f"{label} is also in row {self._grid.rows[first].number}"
                )

    def _cells(self, column: str) -> Iterator[Cell]:
        key = column_key(column)
        if key not in self._keys:
            names = [name for name in self._grid.header if name]
            raise InputError(f"{self.path}: no column '{column}'. {suggest(column, names)}")
        if self._keys.count(key) > 1:
            raise InputError(f"{self.path}: there are two columns named '{column}'")
        index = self._keys.index(key)
        return (row.cells[index] if index < len(row.cells) else "" for row in self._grid.rows)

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
        """The decimal mark, if the user, the file's plain cases or its delimiter settle it."""
        if self._given_decimal:
            return self._given_decimal
        texts = {cell for row in self._grid.rows for cell in row.cells if isinstance(cell, str)}
        found = [readings(text) for text in texts if "," in text or "." in text]
        marks = {next(iter(each)) for each in found if len(each) == 1}
        if marks:
            return marks.pop() if len(marks) == 1 else None
        has_commas = any("," in text and readings(text) for text in texts)
        has_points = any("." in text and readings(text) for text in texts)
        if self._grid.delimiter == ";":
            return None if has_points else ","
        return None if has_commas else "."
