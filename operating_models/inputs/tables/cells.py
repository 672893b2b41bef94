"""From a file to rows of cells, with the header found."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from operating_models.inputs.errors import InputError
from operating_models.inputs.files import read_bytes, read_text
from operating_models.inputs.tables.rows import MAX_ROWS, MAX_TITLE_ROWS, Cell, Row, tidy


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
        from operating_models.inputs.tables.workbooks import (
            sheet_rows,  # openpyxl is slow to import
        )

        rows, delimiter = sheet_rows(path, sheet, lambda rows: _find_header(rows, keys)[0]), ""
    else:
        rows, delimiter = _text_rows(text := read_text(path), keys)
    if not rows:
        raise InputError("the file is empty")
    if len(rows) > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")
    matches, position = _find_header(rows, keys)
    if not matches:
        raise InputError(f"no header row names the columns {', '.join(expected)}")
    header = [f"{cell:g}" if isinstance(cell, float) else cell for cell in rows[position].cells]
    body = [row for row in rows[position + 1 :] if row.cells != rows[position].cells]
    body = _without_notes(body, header)
    if delimiter == " ":
        body = _placed_by_position(text, rows[position], body)
    return Grid(header, body, delimiter)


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
        rows.extend(tidy(reader.line_num, list(cells)) for cells in reader)
    except csv.Error as error:
        if strict:
            line = rows[-1].number + 1 if rows else 1
            raise InputError(f"row {line}: a quotation mark is out of place ({error})") from None
    return [row for row in rows if row.cells]


def _placed_by_position(text: str, header: Row, rows: list[Row]) -> list[Row]:
    """Between spaces a blank cell leaves no trace, so a short row must line up with the header."""
    short = [row for row in rows if len(row.cells) < len(header.cells)]
    if not short:
        return rows
    lines = text.split("\n")

    def extents(row: Row) -> list[tuple[int, int]]:
        return [cell.span() for cell in re.finditer(r'"[^"]*"|\S+', lines[row.number - 1])]

    headings = extents(header)

    def columns(row: Row) -> list[int]:
        """The headings that the row's cells start or end with. -1 is none, or more than one."""
        under = [
            [n for n, heading in enumerate(headings) if start == heading[0] or end == heading[1]]
            for start, end in extents(row)
        ]
        return [each[0] if len(each) == 1 else -1 for each in under]

    whole = [row for row in rows if len(row.cells) == len(header.cells)]
    is_padded = any("  " in lines[row.number - 1].strip() for row in (header, *whole))
    lines_up = is_padded and all(columns(row) == list(range(len(headings))) for row in whole)
    placed = {}
    for row in short:
        at = columns(row)
        if not lines_up or -1 in at or len(set(at)) != len(row.cells):
            raise InputError(
                f"row {row.number} has {len(row.cells)} values for {len(header.cells)} columns, "
                "and spaces do not show which is blank. Write NA in each blank, and use _ for any "
                "space within a heading."
            )
        by_column = dict(zip(at, row.cells, strict=True))
        placed[row.number] = Row(row.number, [by_column.get(n, "") for n in range(len(headings))])
    return [placed.get(row.number, row) for row in rows]
