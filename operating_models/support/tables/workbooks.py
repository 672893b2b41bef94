"""The rows of an xlsx sheet. Only the start of each other sheet is read."""

import io
import itertools
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from operating_models.support.errors import InputError, suggest
from operating_models.support.files import MAX_INPUT_BYTES, read_bytes
from operating_models.support.tables.cells import MAX_ROWS, MAX_TITLE_ROWS, Cell, Row, tidy

MAX_COLUMNS = 2000
MAX_CELLS = 50_000_000  # of one sheet, counting the empty ones within its rows
HEADER_SEARCH_ROWS = 1000


class _Sheet(ReadOnlyWorksheet):
    def _get_size(self) -> None:
        """Some programs record a wrong size. Without one, openpyxl reads the whole sheet."""


class _Reader(ExcelReader):
    def read_worksheets(self) -> None:
        for sheet, part in self.parser.find_sheets():
            if part.target not in self.valid_files:
                continue
            if "chartsheet" in part.Type:
                self.read_chartsheet(sheet, part)
            else:
                self.wb._sheets.append(
                    _Sheet(self.wb, sheet.name, part.target, self.shared_strings)
                )


def sheet_rows(path: Path, sheet: str | None, score: Callable[[list[Row]], int]) -> list[Row]:
    """The named sheet or else the one whose opening rows have the highest `score`."""
    content = read_bytes(path)
    with _opened(content, computed=True) as sheets:
        if sheet is None:
            scores = {name: score(_opening(each)) for name, each in sheets.items()}
            best = [name for name, value in scores.items() if value == max(scores.values())]
            if len(best) > 1 and scores[best[0]]:
                raise InputError(
                    f"sheets {', '.join(best)} all have these columns. "
                    f"Name one, as in '{path.name}#{best[0]}'."
                )
            sheet = best[0]
        if sheet not in sheets:
            raise InputError(f"no sheet '{sheet}'. {suggest(sheet, sheets)}")
        rows = list(_rows(sheets[sheet]))
    filled = {row.number: _count_filled(row) for row in rows}
    with _opened(content, computed=False) as sheets:
        for row in _rows(sheets[sheet]):
            if _count_filled(row) > filled.get(row.number, 0):
                raise InputError(
                    f"row {row.number}: a formula has no stored value. Save the workbook from a "
                    "spreadsheet program, or paste the cells as values."
                )
    return rows


def _count_filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


@contextmanager
def _opened(content: bytes, computed: bool) -> Iterator[dict[str, Any]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as parts:
            if sum(part.file_size for part in parts.infolist()) > MAX_INPUT_BYTES:
                raise InputError(f"unpacked, it is over the limit of {MAX_INPUT_BYTES >> 20} MB")
        reader = _Reader(io.BytesIO(content), read_only=True, data_only=computed, keep_links=False)
        reader.read()
        yield {sheet.title: sheet for sheet in reader.wb.worksheets}
    except InputError:
        raise
    except (zipfile.BadZipFile, LookupError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"not a readable xlsx workbook ({error})") from None


def _opening(sheet: Any) -> list[Row]:
    rows = _rows(sheet, max_row=HEADER_SEARCH_ROWS, max_col=MAX_COLUMNS)
    return list(itertools.islice(rows, MAX_TITLE_ROWS))


def _rows(sheet: Any, **limits: int) -> Iterator[Row]:
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True, **limits), 1):
        cells += len(values)
        beyond = values[MAX_COLUMNS:]
        if number > MAX_ROWS or cells > MAX_CELLS or beyond.count(None) < len(beyond):
            raise InputError(
                f"sheet '{sheet.title}', row {number}: this is beyond the limit of "
                f"{MAX_COLUMNS:,} columns, {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            )
        if values.count(None) < len(values):
            row = tidy(number, [_cell(value) for value in values[:MAX_COLUMNS]])
            if row.cells:
                yield row


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
