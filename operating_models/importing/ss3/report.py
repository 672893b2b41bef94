"""The tables of a Report.sso, in the layouts of versions 3.2 to 3.30."""

import gzip
import io
import itertools
import re
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError
from operating_models.support.files import MAX_INPUT_BYTES, decoded, read_bytes

MISSING = frozenset({"_", "-", "NA"})
NOTE_LINES = 80  # the most that stand between a table's name and its header
CLOSING_TABLES = "SPR/YPR_Profile", "Dynamic_Bzero", "Z_AT_AGE_Annual_1"
SYNONYMS = {"year": "yr", "gender": "sex", "spawn_bio": "spawnbio", "supr_per": "suprper"}
RERUN = "Run Stock Synthesis again with full reporting, or check that the file is whole."
IsRow = Callable[[list[str]], bool]


def starts_with_number(words: list[str]) -> bool:
    return len(words) > 3 and words[0].lstrip("-")[:1].isdecimal()


class ReportTable:
    def __init__(
        self, name: str, header: list[str], rows: list[list[str]], lines: list[int]
    ) -> None:
        self.name, self.rows, self._lines = name, rows, lines
        self.header = [SYNONYMS.get(word.lower(), word.lower()) for word in header]

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column.lower() in self.header

    def error(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"line {self._lines[row]}: {self.name}: {cause}")

    def where(self, kept: ArrayLike) -> "ReportTable":
        chosen = np.flatnonzero(kept).tolist()
        rows, lines = [self.rows[n] for n in chosen], [self._lines[n] for n in chosen]
        return ReportTable(self.name, self.header, rows, lines)

    def require_whole_rows(self) -> None:
        """A word lost or gained would move every later value into the wrong column."""
        widths = [len(row) for row in self.rows]
        usual = max(set(widths), key=widths.count, default=0)
        for n, width in enumerate(widths):
            if width != usual:
                raise self.error(n, f"this row has {widths[n]} values, and others have {usual}")

    def text(self, *names: str) -> np.ndarray:
        """The first of the columns `names` that the table has."""
        found = [self.header.index(name.lower()) for name in names if name in self]
        if not found:
            raise InputError(f"{self.name} has no column {names[0]}")
        return self.text_at(found[0])

    def text_at(self, position: int) -> np.ndarray:
        return np.array(
            [row[position] if position < len(row) else "_" for row in self.rows], dtype=object
        )

    def numbers(self, *names: str, gaps: bool = False) -> Floats:
        return self._parsed([[word] for word in self.text(*names)], 1, gaps)[:, 0]

    def numbers_at(self, position: int, gaps: bool = False) -> Floats:
        return self._parsed([[word] for word in self.text_at(position)], 1, gaps)[:, 0]

    def whole(self, *names: str) -> Integers:
        values = self.numbers(*names)
        for n in np.flatnonzero((values % 1 != 0) | (np.abs(values) > 1e6)):
            raise self.error(n, f"{names[0]} must be a whole number")
        return values.astype(np.int64)

    def classes(self) -> Floats:
        """The ages or lengths with which the header ends."""
        numeric = itertools.takewhile(re.compile(r"\d+(\.\d*)?$").match, reversed(self.header))
        return np.array(list(numeric)[::-1], dtype=float)

    def by_class(self, count: int) -> Floats:
        """(row, class)"""
        if len(self.classes()) != count:
            raise InputError(f"{self.name} has {len(self.classes())} classes, but needs {count}")
        values = self._parsed([row[len(self.header) - count :] for row in self.rows], count, False)
        for n in np.flatnonzero((values < -1e-9).any(axis=1)):
            raise self.error(n, "a value is negative")
        return np.maximum(values, 0)

    def _parsed(self, rows: list[list[str]], width: int, gaps: bool) -> Floats:
        table = np.empty((len(rows), width))
        for n, row in enumerate(rows):
            if len(row) != width:
                raise self.error(n, f"this row has {len(row)} values in place of {width}")
            try:
                table[n] = [np.nan if gaps and word in MISSING else float(word) for word in row]
            except ValueError as error:
                raise self.error(
                    n, f"{str(error).rpartition(': ')[2][:40]} is not a number"
                ) from None
        for n in np.flatnonzero(~np.isfinite(table).all(axis=1) & (not gaps)).tolist():
            raise self.error(n, "a value is not a finite number. Did the fit fail?")
        return table


class Report:
    def __init__(self, path: Path) -> None:
        self.path, text = path, _text_of(path)
        self.lines = text.split("\n")
        self._starts: dict[str, list[int]] = {}
        for number, line in enumerate(self.lines):
            if (first := line[:80].split(maxsplit=1)) and not first[0][0].isdigit():
                self._starts.setdefault(first[0].lower().rstrip(":"), []).append(number)
        if not (version := re.search(r"3\.\d\d[.\w]*", text.lstrip()[:200].partition("\n")[0])):
            raise InputError("line 1 does not give a version of Stock Synthesis")
        self.version = version[0].rstrip("._")
        self.release = tuple(map(int, re.findall(r"\d+", self.version)[:3]))
        self.is_old = self.release < (3, 30)
        if self.lines[-1].strip() and not any(map(self.has, CLOSING_TABLES)):
            raise InputError(f"it is cut short, in the middle of line {len(self.lines)}")

    def has(self, name: str) -> bool:
        return name.lower() in self._starts

    def start_of(self, name: str) -> int:
        if not self.has(name):
            raise InputError(f"the table {name} is missing. {RERUN}")
        return self._starts[name.lower()][0]

    def fact(self, *starts: str) -> list[str]:
        """The words after the first one of a line that starts so. A name may end in `*`."""
        for start in map(str.lower, starts):
            keys = (
                [k for k in self._starts if k.startswith(start[:-1])] if "*" in start else [start]
            )
            for key in keys:
                if key in self._starts:
                    return self.lines[self._starts[key][0]].split()[1:]
        return []

    def numbers(self, *starts: str) -> Floats:
        """Those of a fact, as far as its words are numbers."""
        is_number = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$").match
        values = np.array(list(itertools.takewhile(is_number, self.fact(*starts))), dtype=float)
        return values if np.isfinite(values).all() else values[:0]

    def table(
        self, name: str, *header_starts: str, is_row: IsRow = starts_with_number
    ) -> ReportTable:
        start, firsts = self.start_of(name), [each.lower() for each in header_starts]
        for number in range(start + 1, min(start + NOTE_LINES, len(self.lines))):
            header = self.lines[number].split()
            if len(header) > 3 and header[0].lower() in firsts:
                return self.table_at(number, name, is_row)
        raise InputError(f"line {start + 1}: {name} has no header. {RERUN}")

    def table_at(self, header: int, name: str, is_row: IsRow = starts_with_number) -> ReportTable:
        rows, numbers = [], []
        for number in range(header + 1, len(self.lines)):
            if words := self.lines[number].split():
                if not is_row(words):
                    break
                rows.append(words)
                numbers.append(number + 1)
        else:
            raise InputError(f"the file ends within {name}. {RERUN}")
        following = next((w for w in map(str.split, self.lines[number + 1 : number + 3]) if w), [])
        width = len(rows[-1]) if rows else len(self.lines[header].split())
        if len(following) == width and is_row(following):
            raise InputError(f"line {number + 1}: {name}: this line breaks the table")
        return ReportTable(name, self.lines[header].split(), rows, numbers)

    def lines_starting(self, word: str) -> list[int]:
        return self._starts.get(word.lower(), [])


def _text_of(path: Path) -> str:
    content = read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_INPUT_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"it is cut short or damaged: {error}") from None
        if len(content) > MAX_INPUT_BYTES:
            raise InputError(f"unpacked, it is over the limit of {MAX_INPUT_BYTES // 2**20} MB")
    return decoded(content, path, last_resort="latin-1")
