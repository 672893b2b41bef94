"""From a file to rows of cells, with the header found."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from operating_models.errors import InputError, suggest
from operating_models.files import read_bytes, read_text

MAX_ROWS = 2_000_000
MAX_TITLE_ROWS = 50
Cell = str | float  # a float only where a workbook holds a true number


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell]


class Grid(NamedTuple):
    header: list[str]
    rows: list[Row]
    delimiter: str


def column_key(name: Cell) -> str:
    """'Mean length (cm)' and 'mean_length' name the same column."""
    text = f"{name:g}" if isinstance(name, float) else name
    text = re.sub(r"(?<=\S)\s*[(\[].*[)\]]$", "", text)
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).casefold().strip())


def read_grid(path: Path, expected: Collection[str], sheet: str | None) -> Grid:
    """The table whose header row holds the most `expected` names."""
    start = read_bytes(path)[:4]
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old-style or encrypted workbook. Save it as .xlsx or CSV.")
    keys = {column_key(name) for name in expected}
    if start == b"PK\x03\x04":
        rows, delimiter = _sheet_rows(path, keys, sheet), ""
    else:
        rows, delimiter = _text_rows(read_text(path), keys)
    if not rows:
        raise InputError("the file is empty")
    if len(rows) > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")
    matches, position = _find_header(rows, keys)
    if not matches:
        raise InputError(f"no header row names the columns {', '.join(expected)}")
    header = [f"{cell:g}" if isinstance(cell, float) else cell for cell in rows[position].cells]
    body = [row for row in rows[position + 1 :] if row.cells != rows[position].cells]
    return Grid(header, _without_notes(body, header), delimiter)


def _find_header(rows: list[Row], keys: set[str]) -> tuple[int, int]:
    scores = [len(keys & set(map(column_key, row.cells))) for row in rows[:MAX_TITLE_ROWS]]
    return max(scores, default=0), scores.index(max(scores)) if scores else 0


def _without_notes(rows: list[Row], header: list[str]) -> list[Row]:
    """Drop comments, and the lines of prose that follow a table."""
    rows = [row for row in rows if not str(row.cells[0]).startswith("#")]
    while rows and len(header) > 1:
        filled = [cell for cell in rows[-1].cells if cell != ""]
        if len(filled) > 1 or not re.match(r"\W*[^\W\d]{2}", str(filled[0])):
            break
        rows.pop()
    return rows


def _tidy(number: int, cells: list[Cell]) -> Row:
    cells = [
        cell.replace("\u200b", "").strip() if isinstance(cell, str) else cell for cell in cells
    ]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(number, cells)


def _text_rows(text: str, keys: set[str]) -> tuple[list[Row], str]:
    opening = "\n".join(text.split("\n", 4 * MAX_TITLE_ROWS)[:-1]) + "\n" + text[-200:]
    delimiter = max(",;\t| ", key=lambda d: _find_header(_split(opening, d, False), keys)[0])
    return _split(text, delimiter, True), delimiter


def _split(text: str, delimiter: str, strict: bool) -> list[Row]:
    if strict:  # spaces after a closing quote are harmless, but a strict reader rejects them
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    rows: list[Row] = []
    try:
        rows.extend(_tidy(reader.line_num, list(cells)) for cells in reader)
    except csv.Error as error:
        if strict:
            line = rows[-1].number + 1 if rows else 1
            raise InputError(f"row {line}: a quotation mark is out of place ({error})") from None
    return [row for row in rows if row.cells]


def _sheet_rows(path: Path, keys: set[str], sheet: str | None) -> list[Row]:
    sheets = _workbook(path, computed=True)
    if sheet is None:
        scores = {name: _find_header(rows, keys)[0] for name, rows in sheets.items()}
        best = [name for name, score in scores.items() if score == max(scores.values())]
        if len(best) > 1 and scores[best[0]]:
            raise InputError(
                f"sheets {', '.join(best)} all have these columns. "
                f"Name one, as in '{path.name}#{best[0]}'."
            )
        sheet = best[0]
    if sheet not in sheets:
        raise InputError(f"no sheet '{sheet}'. {suggest(sheet, sheets)}")
    values = {row.number: row.cells for row in sheets[sheet]}
    for number, cells in _workbook(path, computed=False)[sheet]:
        if sum(cell != "" for cell in cells) > sum(cell != "" for cell in values.get(number, ())):
            raise InputError(
                f"row {number}: a formula has no stored value. Save the workbook from a "
                "spreadsheet program, or paste the cells as values."
            )
    return sheets[sheet]


def _workbook(path: Path, computed: bool) -> dict[str, list[Row]]:
    import openpyxl  # slow to import, and rarely needed

    def cell(value: object) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return "" if value is None else str(value)

    try:
        book = openpyxl.load_workbook(io.BytesIO(read_bytes(path)), True, data_only=computed)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
            numbered = enumerate(sheet.iter_rows(values_only=True), 1)
            rows = (_tidy(number, [cell(value) for value in row]) for number, row in numbered)
            sheets[sheet.title] = [row for row in rows if row.cells]
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"not a readable xlsx workbook ({error})") from None
    return sheets
