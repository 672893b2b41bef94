"""R's RDS format, version 2, as far as is needed to write S4 objects."""

import gzip
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from operating_models.support.errors import InputError

HEADER = b"X\n" + struct.pack(">3i", 2, 0x40202, 0x20300)  # format; R that wrote, and may read, it
SYMBOL, PAIR, STRING, LOGICAL, INTEGER, DOUBLE, TEXT, LIST, S4 = 1, 2, 9, 10, 13, 14, 16, 19, 25
HAS_CLASS, HAS_ATTRIBUTES, HAS_TAG, IS_S4 = 0x100, 0x200, 0x400, 0x10000
UTF8, ASCII = 0x8000, 0x40000
END, NA = 254, -(2**31)
NULL_SLOT = "\x01NULL\x01"


@dataclass(frozen=True)
class Object:
    """An S4 object. A slot that holds None is NULL."""

    name: str
    package: str
    slots: Mapping[str, object]


@dataclass(frozen=True)
class Text:
    """A character vector."""

    values: Sequence[str]


@dataclass(frozen=True)
class Frame:
    """A data frame of text. Its rows are numbered unless they have names."""

    columns: Mapping[str, Sequence[str]]
    row_names: Sequence[str] | None = None


class EmptyArray:
    """R's `array()`."""


def write_rds(path: Path, value: object) -> None:
    """A str is text, a list a list, a dict a named list, and a NumPy array a vector or array."""
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, mtime=0) as packed:
        packed.write(HEADER)
        for piece in serialised(value):
            packed.write(piece)


def start_of(path: Path, size: int) -> bytes:
    """The first bytes after the header, or none if the file does not start as ours do."""
    try:
        with gzip.open(path) as file:
            return file.read(size) if file.read(len(HEADER)) == HEADER else b""
    except (OSError, EOFError, zlib.error):
        return b""


def serialised(value: object, attributes: Mapping[str, object] | None = None) -> Iterator[bytes]:
    kind, body, own = _parts(value)
    attributes = {**own, **(attributes or {})}
    yield _integers(kind | HAS_ATTRIBUTES * bool(attributes) | HAS_CLASS * ("class" in attributes))
    yield from body
    for name, held in attributes.items():
        yield _integers(PAIR | HAS_TAG) + _symbol(name)
        if held is None:
            yield _symbol(NULL_SLOT)
        elif name == "class" and isinstance(value, Object):
            yield from serialised(held, {"package": value.package})
        else:
            yield from serialised(held)
    if attributes:
        yield _integers(END)


def _parts(value: object) -> tuple[int, Iterable[bytes], Mapping[str, object]]:
    """An item's type, its body and its attributes."""
    match value:
        case str():
            return _parts(Text([value]))
        case Text(values):
            return TEXT, [_integers(len(values)), *map(_string, values)], {}
        case np.ndarray():
            kind, form = (INTEGER, ">i4") if value.dtype.kind in "iu" else (DOUBLE, ">f8")
            body = [_integers(value.size), value.astype(form).tobytes(order="F")]
            return kind, body, {"dim": np.array(value.shape)} if value.ndim > 1 else {}
        case EmptyArray():
            return LOGICAL, [_integers(1, NA)], {"dim": np.array([1])}
        case list():
            return LIST, chain([_integers(len(value))], *map(serialised, value)), {}
        case dict():
            kind, items, _ = _parts(list(value.values()))
            return kind, items, {"names": Text(list(value))} if value else {}
        case Frame(columns, row_names):
            kind, items, names = _parts({name: Text(each) for name, each in columns.items()})
            count = len(next(iter(columns.values())))
            rows = np.array([NA, -count]) if row_names is None else Text(row_names)
            return kind, items, {**names, "class": "data.frame", "row.names": rows}
        case Object(name, _, slots):
            return S4 | IS_S4, [], {**slots, "class": name}
    raise TypeError(f"{type(value).__name__} has no form in R")


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _string(text: str) -> bytes:
    if "\0" in text:
        raise InputError(f"R cannot hold the null character in {text[:60]!r}")
    encoded = text.encode()
    return _integers(STRING | (ASCII if text.isascii() else UTF8), len(encoded)) + encoded


def _symbol(name: str) -> bytes:
    return _integers(SYMBOL) + _string(name)
