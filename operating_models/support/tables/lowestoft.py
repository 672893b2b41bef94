"""ICES's Lowestoft files: one table by year and age, or several surveys."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, located, notify, require_known, spans
from operating_models.support.files import read_bytes, read_text
from operating_models.support.tables.cells import (
    MAX_TITLE_ROWS,
    DecimalMark,
    decimal_mark,
    parse_number,
    readings,
)

# By code, as SAM's read.ices takes them: whether there is a row a year, and a column an age.
LAYOUTS = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}
MAX_AGE, MAX_YEARS = 300, 1000
MAX_LINES_OF_CODES = 2
GAPS = "na", "nan", "n/a", "#n/a"  # a dash may open a remark


class ByAge(NamedTuple):
    source: str
    years: Integers
    ages: Integers
    values: Floats  # (year, age) with gaps as NaN
    month: float | None = None  # of a survey; 1 is 1 January
    first_line: int = 0
    has_plus_group: bool = False  # the last age is labelled as one

    def at(self, years: Integers, ages: Floats | Integers) -> Floats:
        """(year, age). It must have them all."""
        return self.values[np.searchsorted(self.years, years)][:, np.isin(self.ages, ages)]


class _Line(NamedTuple):
    number: int
    text: str

    @property
    def parts(self) -> list[str]:
        """Its words, if commas separate them."""
        return re.findall(r'[^\s;|",]+', self.text)

    @property
    def opening(self) -> list[str]:
        return _leading_numbers(self.parts)

    def words(self, count: int) -> list[str]:
        """The first `count`. A remark may follow them, but no further number."""
        words = [word for each in re.split(r'[\s;|"]', self.text) if (word := each.strip(","))]
        numbers = _leading_numbers(words)
        has_decimal_comma = any("," in word and "," in readings(word) for word in numbers)
        if len(numbers) != count and not (has_decimal_comma and len(numbers) > 1):
            words, numbers = self.parts, self.opening
        if len(numbers) < min(count, len(words)):
            raise InputError(f"line {self.number}: '{words[len(numbers)][:40]}' is not a number")
        if len(numbers) != count:
            raise InputError(
                f"line {self.number}: it should have {count} numbers, but has {len(numbers)}"
            )
        return numbers

    def span(self, limit: int) -> Integers:
        first, last = _values([self], 2)[0]
        if not (0 <= first <= last < min(first + limit, 3000)) or first % 1 or last % 1:
            raise InputError(f"line {self.number}: it should give a first and a last year, or age")
        return np.arange(int(first), int(last) + 1)


def _is_number(word: str) -> bool:
    return word.casefold() in GAPS or bool(readings(word))


def _leading_numbers(words: list[str]) -> list[str]:
    return list(itertools.takewhile(_is_number, words))


def _values(lines: list[_Line], count: int, decimal: str | None = None) -> Floats:
    """(line, count)"""
    rows = [line.words(count) for line in lines]
    words = {word for row in rows for word in row}
    delimiter = ";" if any(re.search(r"\d;", line.text) for line in lines) else " "
    if delimiter == " " and not any("," in word for word in words):
        decimal = "."  # the format's own, whatever the user's other files have
    decimal, values = decimal or decimal_mark(words, delimiter), []
    for line, row in zip(lines, rows, strict=True):
        with located(f"line {line.number}"):
            values.append([parse_number(word, decimal) for word in row])
    return np.array(values)


def _lines(path: Path) -> Iterator[_Line]:
    lines = itertools.starmap(_Line, enumerate(read_text(path).split("\n"), start=1))
    return (line for line in lines if line.parts)


def _is_year(word: str) -> bool:
    return bool(re.fullmatch(r"[12]\d{3}(\.0*)?", word))


def _opens_a_table(lines: list[_Line]) -> bool:
    """Two years, above lines of other numbers. In a yearly series, each line has a year."""
    if len(lines) < 3 or len(years := lines[0].opening) != 2 or not all(map(_is_year, years)):
        return False
    below = [word for line in lines[1:3] for word in line.opening[:2]]
    return bool(lines[1].opening) and not any(map(_is_year, below))


def _start(lines: list[_Line]) -> int | None:
    """The position of the first line of years, under any titles and codes."""
    numeric = 0
    for position, line in enumerate(lines[:MAX_TITLE_ROWS]):
        if _opens_a_table(lines[position : position + 3]):
            # A survey needs a name above its years. With none, they head a table by year.
            return position if position or len(lines[1].opening) == 2 else None
        if (numeric := numeric + (len(line.opening) > 1)) > MAX_LINES_OF_CODES:
            break
    return None


def is_lowestoft(path: Path) -> bool:
    if read_bytes(path)[:2] in (b"PK", b"\xd0\xcf"):
        return False
    lines = list(itertools.islice(_lines(path), MAX_TITLE_ROWS + 3))
    return _start(lines) is not None


def read_lowestoft(path: Path, survey: str | None, decimal: DecimalMark | None) -> ByAge:
    lines = list(_lines(path))
    start = _start(lines) or 0
    with located(path):
        lines = _without_closing_notes(path, lines)
        if len(lines) < start + 3:
            raise InputError(f"it ends at line {lines[-1].number}, before any values")
        if len(lines[start + 1].opening) <= 2:  # ages, where a survey has its timing
            if survey:
                raise InputError(f"it holds one table, and no survey '{survey}'")
            return _table(str(path), lines[start:], decimal)
        surveys = list(_surveys(lines[start - 1 :], decimal))
        names = [each.source for each in surveys]
        if not survey and len(surveys) > 1:
            raise InputError(f"name one survey, as in '{path.name}#{names[0]}'")
        name = " ".join(_Line(0, survey).parts) if survey else names[0]
        require_known(name, names, "survey")
        if names.count(name) > 1:
            raise InputError(f"two surveys are named '{name}'. Rename one.")
        return surveys[names.index(name)]._replace(source=f"{path}#{name}")


def _without_closing_notes(path: Path, lines: list[_Line]) -> list[_Line]:
    notes = list(itertools.takewhile(lambda line: not line.opening, reversed(lines)))
    rows = [n.number for n in notes if sum(map(_is_number, n.parts)) > len(n.parts) / 2]
    if rows:
        notify(f"{path}: the numbers in line {spans(rows)} are outside the table, and not used.")
    return lines[: len(lines) - len(notes)]


def _table(source: str, lines: list[_Line], decimal: DecimalMark | None) -> ByAge:
    years, ages = lines[0].span(MAX_YEARS), lines[1].span(MAX_AGE)
    if (code := _values(lines[2:3], 1).item()) not in LAYOUTS:
        raise InputError(f"line {lines[2].number}: layout {code:g} is not one of 1, 2, 3 and 5")
    rows, columns = (
        len(each) if varies else 1
        for each, varies in zip((years, ages), LAYOUTS[int(code)], strict=True)
    )
    if len(body := lines[3:]) != rows:
        raise InputError(f"it has {len(body)} rows, but its first lines promise {rows}")
    if columns == 1 and "," in lines[0].text:
        # Commas separate this file's values, so '0,2' is not the one number that is wanted.
        body = [line._replace(text=line.text.replace(",", " ")) for line in body]
    values = np.broadcast_to(_values(body, columns, decimal), (len(years), len(ages)))
    return ByAge(source, years, ages, values, None, body[0].number)


def _surveys(lines: list[_Line], decimal: DecimalMark | None) -> Iterator[ByAge]:
    """Each row is effort, then numbers at age. A negative number is a gap."""
    name = ""
    while lines:
        if name and not _opens_a_table(lines[1:4]):
            if len(lines[0].opening) == len(lines[0].parts):
                raise InputError(
                    f"line {lines[0].number}: {name} has more rows than its years, or the next "
                    "survey has no name"
                )
            raise InputError(
                f"line {lines[0].number}: a survey's name should come next, and then lines of its "
                "years, timing and ages"
            )
        name = " ".join(lines[0].parts)
        years, ages = lines[1].span(MAX_YEARS), lines[3].span(MAX_AGE)
        # Shares of a year have no thousands, so either mark is a decimal one.
        timing = _values(lines[2:3], 4, "," if "." not in lines[2].text else ".")[0, 2:]
        body, lines = lines[4 : 4 + len(years)], lines[4 + len(years) :]
        if len(body) < len(years) or not 0 <= timing[0] <= timing[1] <= 1:
            raise InputError(f"{name} needs a row for each year, and a start and end from 0 to 1")
        table = _values(body, 1 + len(ages), decimal)
        effort = np.where(table[:, :1] > 0, table[:, :1], np.nan)
        values = np.where(table[:, 1:] < 0, np.nan, table[:, 1:]) / effort
        yield ByAge(name, years, ages, values, float(1 + 12 * timing.mean()), body[0].number)
