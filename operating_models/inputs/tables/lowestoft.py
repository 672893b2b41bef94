"""ICES's Lowestoft files: one table by year and age, or several surveys."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operating_models.inputs.arrays import Floats, Integers
from operating_models.inputs.errors import InputError, located, require_known
from operating_models.inputs.files import read_bytes, read_text

# By code, as SAM's read.ices takes them: whether there is a row a year, and a column an age.
LAYOUTS = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}
MAX_AGE, MAX_YEARS = 300, 1000


class ByAge(NamedTuple):
    source: str
    years: Integers
    ages: Integers
    values: Floats  # (year, age) with gaps as NaN
    month: float | None = None  # of a survey; 1 is 1 January
    first_line: int = 0


class _Line(NamedTuple):
    number: int
    words: list[str]

    def values(self, count: int) -> Floats:
        """The first `count`. A remark may follow them, but no further number."""
        words = self.words[:count]
        for word in (word for word in words if not _is_number(word)):
            raise InputError(f"line {self.number}: '{word[:40]}' is not a number")
        if len(words) < count or any(map(_is_number, self.words[count : count + 1])):
            raise InputError(f"line {self.number}: it should have {count} numbers")
        return np.array([np.nan if word == "NA" else float(word) for word in words])

    def span(self, limit: int) -> Integers:
        first, last = self.values(2)
        if not (0 <= first <= last < min(first + limit, 3000)) or first % 1 or last % 1:
            raise InputError(f"line {self.number}: it should give a first and a last year, or age")
        return np.arange(int(first), int(last) + 1)


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"NA|[-+]?(\d{1,30}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", word))


def _lines(path: Path) -> list[_Line]:
    """After the title and the line of codes."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    found = [_Line(n, text.replace(",", " ").split()) for n, text in lines]
    return [line for line in found[2:] if line.words]


def is_lowestoft(path: Path) -> bool:
    if read_bytes(path)[:2] in (b"PK", b"\xd0\xcf") or not (lines := _lines(path)[:4]):
        return False
    return (
        any(_is_years(line) for line in lines[:2])
        and len(lines) == 4
        and not any(map(_is_years, lines[2:]))
    )


def _is_years(line: _Line) -> bool:
    words = [word for word in line.words[:3] if _is_number(word)]
    is_pair = len(words) == 2 and all(re.fullmatch(r"[12]\d{3}", word) for word in words)
    return is_pair and words[0] <= words[1]


def read_lowestoft(path: Path, survey: str | None) -> ByAge:
    lines = _lines(path)
    with located(path):
        if _is_years(lines[0]):
            if survey:
                raise InputError(f"it holds one table, and no survey '{survey}'")
            return _table(str(path), lines)
        surveys = {each.source: each for each in _surveys(lines)}
        if not survey and len(surveys) > 1:
            raise InputError(f"name one survey, as in '{path.name}#{next(iter(surveys))}'")
        require_known(name := survey or next(iter(surveys)), surveys, "survey")
        return surveys[name]._replace(source=f"{path}#{name}")


def _table(source: str, lines: list[_Line]) -> ByAge:
    years, ages, code = lines[0].span(MAX_YEARS), lines[1].span(MAX_AGE), lines[2].values(1)[0]
    if code not in LAYOUTS:
        raise InputError(f"line {lines[2].number}: layout {code:g} is not one of 1, 2, 3 and 5")
    rows, columns = (
        len(each) if varies else 1
        for each, varies in zip((years, ages), LAYOUTS[code], strict=True)
    )
    body = lines[3:]
    while body and not _is_number(body[-1].words[0]):
        body.pop()
    if len(body) != rows:
        raise InputError(f"it has {len(body)} rows, but its first lines promise {rows}")
    values = np.array([line.values(columns) for line in body])
    return ByAge(
        source, years, ages, np.broadcast_to(values, (len(years), len(ages))), None, body[0].number
    )


def _surveys(lines: list[_Line]) -> Iterator[ByAge]:
    """Each row is effort, then numbers at age. A negative number is a gap."""
    while lines:
        name = " ".join(lines[0].words)
        if len(lines) < 4 or _is_number(lines[0].words[0]):
            raise InputError(f"line {lines[0].number}: a survey's name should come next")
        years, timing, ages = (
            lines[1].span(MAX_YEARS),
            lines[2].values(4)[2:],
            lines[3].span(MAX_AGE),
        )
        body, lines = lines[4 : 4 + len(years)], lines[4 + len(years) :]
        if len(body) < len(years) or not 0 <= timing[0] <= timing[1] <= 1:
            raise InputError(f"{name} needs a row for each year, and a start and end from 0 to 1")
        table = np.array([line.values(1 + len(ages)) for line in body])
        effort = np.where(table[:, :1] > 0, table[:, :1], np.nan)
        values = np.where(table[:, 1:] < 0, np.nan, table[:, 1:]) / effort
        yield ByAge(name, years, ages, values, float(1 + 12 * timing.mean()), body[0].number)
