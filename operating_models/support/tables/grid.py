"""From a file to rows of cells, with the header found."""

import csv
import io
import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

from operating_models.support.errors import InputError, notify, spans
from operating_models.support.files import read_bytes, read_text
from operating_models.support.tables.cells import (
    GAPS,
    MAX_ROWS,
    MAX_TITLE_ROWS,
    Cell,
    Row,
    age_in,
    as_text,
    column_key,
    is_bare_plus_group,
    is_year,
    names_an_axis,
    parse_year,
    readings,
    tidy,
)


class HeaderRow(NamedTuple):
    score: int  # 0 if there is none
    position: int


def by_names(rows: list[Row], names: Collection[str]) -> HeaderRow:
    """The first of the rows that hold the most `names`."""
    keys = set(map(column_key, names))
    scores = [len(keys & set(map(column_key, row.cells))) for row in rows[:MAX_TITLE_ROWS]]
    return HeaderRow(max(scores), scores.index(max(scores))) if scores else HeaderRow(0, 0)


def by_ages_or_years(rows: list[Row]) -> HeaderRow:
    """Above the data, a row of ages or of years, or else one that names them."""
    best, best_rank = HeaderRow(0, 0), (False, False)
    for position, row in enumerate(rows[:MAX_TITLE_ROWS]):
        cells = [cell for cell in row.cells if cell != ""]
        named = len({column_key(cell) for cell in cells if names_an_axis(cell)})
        labels = _count_labels(cells)
        rank = labels > 0, named > 0
        if rank > best_rank or (rank == best_rank == (False, True) and named >= best.score):
            best, best_rank = HeaderRow(named + labels, position), rank
        elif best.score and sum(map(_is_number_or_age, cells)) > 2:
            break
    return best


def _is_number_or_age(cell: Cell) -> bool:
    return bool(readings(as_text(cell))) or age_in(cell) is not None


def _count_labels(cells: list[Cell]) -> int:
    """0 unless the row is mostly ages, or mostly years, and has no other number."""
    years = [parse_year(as_text(cell)) for cell in cells if is_year(cell)]
    ages = [age for cell in cells if (age := age_in(cell)) is not None]
    others = [cell for cell in cells if age_in(cell) is None and not is_year(cell)]
    if (years and ages) or any(readings(as_text(cell)) for cell in others):
        return 0
    labels = set(years or ages)
    count = len(labels) + bool(ages and any(map(is_bare_plus_group, others)))
    is_span = len(labels) == 2 and max(labels) - min(labels) > 1  # as in 'Ages 1 - 7'
    return count if count >= max(2, len(cells) / 2) and not is_span else 0


Finder = Callable[[list[Row]], HeaderRow]


class Grid(NamedTuple):
    header: list[str]
    rows: list[Row]
    delimiter: str


def read_grid(path: Path, expected: Collection[str], sheet: str | None, by_age: bool) -> Grid:
    """The table whose header holds the most `expected` names or, if `by_age`, ages or years."""
    find: Finder = by_ages_or_years if by_age else partial(by_names, names=expected)
    start = read_bytes(path)[:4]
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old-style or encrypted workbook. Save it as .xlsx or CSV.")
    if start == b"PK\x03\x04":
        # openpyxl is slow to import.
        from operating_models.support.tables.workbooks import sheet_rows

        most = 2 if by_age else len(expected)  # a sheet is no likelier for having more ages
        rows, delimiter = sheet_rows(path, sheet, lambda rows: min(find(rows).score, most)), ""
    else:
        rows, delimiter = _text_rows(text := read_text(path), find)
    if not rows:
        raise InputError("the file is empty")
    if len(rows) > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")
    matches, position = find(rows)
    if not matches and by_age:
        raise InputError(
            "no header row has ages or years, as in 'year, 1, 2, 3', and it does not open as a "
            "Lowestoft file does, with a line of years and then one of ages or a survey's timing"
        )
    if not matches:
        raise InputError(f"no header row names the columns {', '.join(expected)}")
    header = rows[position]
    body = [row for row in rows[position + 1 :] if row.cells != header.cells]
    body = _without_notes(body, header)
    _name_skipped_numbers(path, rows, header, body)
    if _has_row_names(header, body):
        header = Row(header.number, ["", *header.cells])
    if delimiter == " ":
        body = _placed_by_position(text, header, body)
    return Grid([as_text(cell) for cell in header.cells], body, delimiter)


def _without_notes(rows: list[Row], header: Row) -> list[Row]:
    """Drop comments, a lone 'Age' or 'Year' under the header, and the prose that follows."""
    rows = [row for row in rows if not _is_comment(str(row.cells[0]))]
    if rows and len(stub := [cell for cell in rows[0].cells if cell != ""]) == 1:
        rows = rows[1:] if names_an_axis(stub[0]) else rows
    while rows and len(header.cells) > 1:
        filled = [cell for cell in rows[-1].cells if cell != ""]
        if len(filled) > 1 or not re.match(r"\W*[^\W\d]{2}", str(filled[0])):
            break
        rows.pop()
    return rows


def _is_comment(first_cell: str) -> bool:
    return first_cell.startswith("#") and first_cell.casefold() not in GAPS


def _name_skipped_numbers(path: Path, rows: list[Row], header: Row, body: list[Row]) -> None:
    """What passes for a title, a comment or a note may be a row of the table."""
    kept, skipped = {row.number for row in body}, []
    for row in rows:
        if row.number not in kept and row.cells != header.cells:
            words = re.findall(r"[^\s,;|#]+", " ".join(map(as_text, row.cells)))
            count = sum(bool(readings(word)) for word in words)
            if count >= max(2, len(header.cells) / 2) and count > len(words) / 2:
                skipped.append(row.number)
    if skipped:
        notify(f"{path}: the numbers in row {spans(skipped)} are outside the table, and not used.")


def _has_row_names(header: Row, rows: list[Row]) -> bool:
    """R writes no heading above its row names, which are the years, the ages or a count."""
    if not rows or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return False
    if not any(map(names_an_axis, header.cells)):
        return header.cells[0] != "" and (is_year(header.cells[0]) or is_year(rows[0].cells[0]))
    # Anything but a count might be the first half of a number that a comma has split.
    is_count = all(as_text(row.cells[0]) == str(n) for n, row in enumerate(rows, 1))
    shifted = zip(header.cells, rows[0].cells[1:], strict=False)
    has_years = any(names_an_axis(heading) and is_year(cell) for heading, cell in shifted)
    return is_count and has_years and len(rows) > 2


def _text_rows(text: str, find: Finder) -> tuple[list[Row], str]:
    opening = "\n".join(text.split("\n", 4 * MAX_TITLE_ROWS)[:-1]) + "\n" + text[-200:]

    def merit(delimiter: str) -> tuple[int, bool]:
        """A header of one name has no delimiter, so the row below it must show that."""
        score, position = find(rows := _split(opening, delimiter, False))
        return score, any(len(row.cells) > 1 for row in rows[position : position + 2])

    delimiter = max(",;\t| ", key=merit)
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
