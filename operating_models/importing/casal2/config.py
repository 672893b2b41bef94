"""Casal2's configuration files, as blocks of keys and tables."""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, suggest
from operating_models.support.files import beside, read_text

MAX_VALUES = 100_000  # on one line, with its repeats and ranges written out
MAX_FILES = 1000
FOUND_BY_LABEL = "process", "time_step", "selectivity", "age_length", "length_weight", "observation"
TRUTH = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}


class Line(NamedTuple):
    place: str
    words: list[str]

    def numbers(self, skip: int = 0) -> Floats:
        with located(self.place):
            return numbers_in(self.words[skip:])


def numbers_in(words: Sequence[str]) -> Floats:
    values = []
    for word in words:
        try:
            values.append(math.nan if "_" in word else float(word))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise InputError(f"'{word[:40]}' is not a number")
    return np.array(values)


def written_out(words: Sequence[str]) -> list[str]:
    """`1*3` and `1990:1992` as three values each."""
    values: list[str] = []
    for word in words:
        repeat = re.fullmatch(r"(.+)\*(\d{1,9})", word)
        span = re.fullmatch(r"(\d{1,9}):(\d{1,9})", word)
        count = int(repeat[2]) if repeat else abs(int(span[2]) - int(span[1])) + 1 if span else 1
        if len(values) + count > MAX_VALUES:
            raise InputError(f"more than the limit of {MAX_VALUES:,} values")
        if span:
            step = 1 if int(span[2]) >= int(span[1]) else -1
            values += map(str, range(int(span[1]), int(span[2]) + step, step))
        else:
            values += [repeat[1] if repeat else word] * count
    return values


@dataclass(eq=False)
class ConfigBlock:
    kind: str
    label: str
    place: str
    keys: dict[str, Line] = field(default_factory=dict)
    tables: dict[str, list[Line]] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.place}: @{self.kind} {self.label}".strip()

    def __contains__(self, key: str) -> bool:
        return key in self.keys and bool(self.keys[key].words)

    @property
    def type(self) -> str:
        return self.word("type", "").lower()

    def error(self, cause: str, key: str = "") -> InputError:
        place = self.keys[key].place if key in self.keys else self.place
        return InputError(f"{place}: {f'@{self.kind} {self.label}'.strip()}: {cause}")

    def unsupported(self, what: str, supported: str, key: str = "type") -> InputError:
        return self.error(f"{what} is not supported. An import can use {supported}.", key)

    def words(self, key: str, default: Sequence[str] | None = None) -> list[str]:
        if key in self:
            with located(self.keys[key].place):
                return written_out(self.keys[key].words)
        if default is None:
            raise self.error(f"`{key}` is missing")
        return list(default)

    def word(self, key: str, default: str | None = None) -> str:
        words = self.words(key, None if default is None else [default])
        if len(words) != 1:
            raise self.error(f"`{key}` takes one value", key)
        return words[0]

    def numbers(self, key: str, default: Sequence[float] | None = None) -> Floats:
        if key not in self and default is not None:
            return np.array(default, dtype=float)
        words = self.words(key)
        return Line(self.keys[key].place, words).numbers()

    def whole(self, key: str, default: int | None = None) -> int:
        values = self.numbers(key, None if default is None else [default])
        if len(values) != 1 or values[0] % 1 or not 0 <= values[0] < 1e15:
            raise self.error(f"`{key}` must be one whole number", key)
        return int(values[0])

    def is_true(self, key: str, default: bool) -> bool:
        if (word := self.word(key, str(default)).lower()) not in TRUTH:
            raise self.error(f"`{key}` must be true or false", key)
        return TRUTH[word]

    def table(self, name: str) -> list[Line]:
        if not self.tables.get(name):
            raise self.error(f"`table {name}` is missing or empty")
        return self.tables[name]

    def one_each(self, key: str, count: int, default: Sequence[str] | None = None) -> list[str]:
        """One value may serve them all."""
        words = self.words(key, default)
        if len(words) not in (1, count):
            raise self.error(f"`{key}` has {len(words)} values, but needs 1 or {count}", key)
        return words * (count // len(words))


class Configuration:
    def __init__(self, path: Path) -> None:
        self.path, self._files = path, 0
        self.blocks: dict[tuple[str, str], ConfigBlock] = {}
        self.notes: list[str] = []
        block, lines = None, deque(self._lines(path, ()))
        while lines:
            line = lines.popleft()
            first = line.words[0].lower()
            if first.startswith("@"):
                block = self._open(first[1:], line)
            elif block is None:
                raise InputError(f"{line.place}: '{line.words[0][:40]}' stands before any @block")
            elif _opens_table(line):
                if (name := line.words[1].lower()) in block.tables:
                    raise InputError(f"{line.place}: `table {name}` is given twice")
                block.tables[name] = self._take_rows(line, lines)
            elif first in block.keys and block.keys[first].words != _joined(line.words[1:]):
                raise InputError(f"{line.place}: `{first}` is given twice")
            else:
                block.keys[first] = Line(line.place, _joined(line.words[1:]))

    def _take_rows(self, opening: Line, lines: deque[Line]) -> list[Line]:
        """With no end_table, a table stops at the next block, table or key, or with its file."""
        rows: list[Line] = []
        while lines and not lines[0].words[0].startswith("@") and not _opens_table(lines[0]):
            if (line := lines.popleft()).words[0].lower() == "end_table":
                return rows
            rows.append(line)
        while rows and _is_key_after(rows):
            lines.appendleft(rows.pop())
        if rows and (not lines or _file_of(lines[0]) != _file_of(rows[-1])):
            self.notes.append(
                f"`{' '.join(opening.words)}` has no end_table, and ends with "
                f"{Path(_file_of(rows[-1])).name}. Check that this file is not cut short."
            )
        return rows

    def of_kind(self, kind: str) -> list[ConfigBlock]:
        return [block for block in self.blocks.values() if block.kind == kind]

    def only(self, kind: str) -> ConfigBlock:
        if len(found := self.of_kind(kind)) != 1:
            raise InputError(f"{self.path}: it needs one @{kind} block, and has {len(found)}")
        return found[0]

    def named(self, kind: str, label: str, user: ConfigBlock) -> ConfigBlock:
        if (kind, label) not in self.blocks:
            if "[" in label:
                raise user.unsupported("a block declared in brackets", f"a separate @{kind}")
            labels = [block.label for block in self.of_kind(kind)]
            raise user.error(f"there is no @{kind} {label}. {suggest(label, labels)}")
        return self.blocks[kind, label]

    def _open(self, kind: str, line: Line) -> ConfigBlock:
        block = ConfigBlock(kind, " ".join(line.words[1:]), line.place)
        if (earlier := self.blocks.get((kind, block.label))) and kind in FOUND_BY_LABEL:
            raise block.error(f"it is also at {earlier.place}")
        self.blocks[kind, line.place if earlier else block.label] = block
        return block

    def _lines(self, path: Path, within: tuple[Path, ...]) -> Iterator[Line]:
        self._files += 1
        if path.resolve() in within or self._files > MAX_FILES or len(within) > 50:
            raise InputError(f"{path}: the files include each other without end")
        for number, text in enumerate(_without_comments(read_text(path), path), start=1):
            place = f"{path}: line {number}"
            if include := re.fullmatch(
                r"""!include\s*["']?(.*?)["']?""", text.strip(), re.IGNORECASE
            ):
                with located(place):
                    included = self._included(include[1], path)
                yield from self._lines(included, (*within, path.resolve()))
            elif text.strip():
                yield Line(place, text.split())

    def _included(self, name: str, within: Path) -> Path:
        """Casal2 looks from the folder that it runs in. Windows ignores case."""
        for folder in (self.path.parent, within.parent):
            path = beside(folder, name)
            siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
            for each in (path, *(p for p in siblings if p.name.lower() == path.name.lower())):
                if each.is_file():
                    return each
        raise InputError(f"the included file '{name}' is missing")


def _opens_table(line: Line) -> bool:
    return line.words[0].lower() == "table" and len(line.words) > 1


def _file_of(line: Line) -> str:
    return line.place.rpartition(": line ")[0]


def _is_key_after(rows: list[Line]) -> bool:
    """Whether the last line is not a row of the table, but one of its block's keys."""
    header, last = rows[0], rows[-1]
    if any(row.words[0][0].isdigit() for row in rows):
        return last.words[0][0].isalpha()
    return _file_of(last) != _file_of(header) and len(last.words) != len(header.words)


def _without_comments(text: str, path: Path) -> list[str]:
    def blank(comment: re.Match[str]) -> str:
        if comment[0].startswith("/*") and not comment[0].endswith("*/"):
            line = text.count("\n", 0, comment.start()) + 1
            raise InputError(f"{path}: line {line}: this /* comment never ends")
        return "\n" * comment[0].count("\n") or " "

    return re.sub(r"#[^\n]*|/\*.*?(?:\*/|\Z)", blank, text, flags=re.DOTALL).split("\n")


def _joined(words: list[str]) -> list[str]:
    """Spaces may stand around the signs that join values, as in `1.0 * 120`."""
    text = re.sub(r"(?<=[^\s.=]) ?\* ?(?=\d+(?: |$))", "*", " ".join(words))
    return re.sub(r" ?([+:,=]) ?(?=\S)", r"\1", text).split()
