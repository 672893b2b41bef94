"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import errno
import itertools
import os
import re
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from operating_models.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MAX_INPUT_BYTES = 200 * 2**20
_WINDOWS_DEVICES = ["con", "prn", "aux", "nul"] + [
    f"{port}{n}" for port in ("com", "lpt") for n in range(10)
]

# UTF-32 comes first because its little-endian mark begins like UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


BACKSLASHES = (
    "In double quotes a backslash starts an escape, so write a Windows path with forward slashes "
    "(\"C:/Users/me\") or in single quotes ('C:\\Users\\me')."
)


class HeldOpen(PermissionError):
    """A file cannot be replaced, as on Windows while Excel or R has it open."""

    def __init__(self, path: Path | str, then: str = "run the same command again") -> None:
        cause = "it is open in another program, such as Excel or R, or is read-only"
        text = f"cannot be replaced: {cause}. Nothing is lost. Close it, then {then}."
        super().__init__(errno.EACCES, text, str(path))


def beside(folder: Path, name: str) -> Path:
    """The path that a settings file in `folder` means by `name`, on any system."""
    if not name.isprintable() and re.search(r"[\b\t\n\f\r]", name):
        raise InputError(f"{name!r} is not a path. {BACKSLASHES}")
    exists_as_written = os.path.lexists(folder / name)
    return folder / (name if exists_as_written else name.replace("\\", "/"))


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_INPUT_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_INPUT_BYTES // 2**20} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    return decoded(read_bytes(path), path)


def decoded(content: bytes, path: Path, last_resort: str = "utf-8") -> str:
    for encoding in (*_likely_encodings(content), last_resort):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")
    raise InputError(f"{path}: not a text file in a known encoding. Save it as UTF-8.")


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return [encoding]
    if b"\0" in content[:2]:
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Name `path` in an error that names no file, as when a disk fills in the middle of a write."""
    try:
        yield
    except OSError as error:
        if error.filename or not error.errno:
            raise
        raise cannot_write(path, error.errno) from None


def cannot_write(path: Path | str, code: int) -> OSError:
    return OSError(code, f"cannot be written: {os.strerror(code)}", str(path))


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with writing(scratch):
            yield scratch
        flush_to_disk(scratch)
        move(scratch, path)
    except OSError as error:
        if error.errno and str(error.filename) == str(scratch):  # a name that the user never saw
            raise cannot_write(path, error.errno) from None
        raise
    finally:
        with suppress(OSError):  # as on a disk that is read-only, where the first error says more
            scratch.unlink()


def move(source: Path, target: Path) -> None:
    """Virus scanners and indexers hold files for a moment, so a refusal is tried again."""
    for pause in (0.05, 0.2, 0.5, None):
        try:
            source.replace(target)
            return
        except PermissionError:
            for folder in (source.parent, target.parent):
                if not os.access(folder, os.W_OK):  # then closing a program would not help
                    raise cannot_write(folder, errno.EACCES) from None
            if pause is None:
                raise HeldOpen(target) from None
            time.sleep(pause)


def require_replaceable(paths: Iterable[Path]) -> None:
    """Find out before any file of a set is touched. Renaming one to itself changes nothing."""
    for path in filter(Path.is_file, paths):
        move(path, path)
        if sys.platform == "win32" and not os.access(path, os.W_OK):
            raise HeldOpen(path)


def dated_folder(parent: Path, stem: str) -> Path:
    """A name inside `parent` that is not yet taken."""
    dated = f"{stem}-{time.strftime('%Y-%m-%d')}"
    names = itertools.chain([dated], (f"{dated}-{n}" for n in itertools.count(2)))
    return next(parent / name for name in names if not (parent / name).exists())


def set_aside(folder: Path, names: Iterable[str]) -> Path:
    """Move files out of the way, into a new folder inside `folder`, and return that."""
    place = dated_folder(folder, "set-aside")
    for name in names:
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        move(folder / name, place / name)
    return place


def flush_to_disk(path: Path) -> None:
    with writing(path), path.open("r+b") as file:
        os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def safe_file_names(names: Iterable[str]) -> dict[str, str]:
    """A distinct file name for each of the users' names that is legal on every system."""
    safe: dict[str, str] = {}
    taken = set(_WINDOWS_DEVICES)
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60] or "unnamed"
        candidates = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        safe[name] = next(each for each in candidates if each.lower() not in taken)
        taken.add(safe[name].lower())
    return safe


def as_spreadsheet_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def csv_encoding(text: str) -> str:
    """Excel needs a byte-order mark to read UTF-8. Some readers trip on it, so ASCII has none."""
    return "utf-8" if text.isascii() else "utf-8-sig"


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    labels = table.select_dtypes(exclude="number")
    guarded = table.assign(**{name: labels[name].map(as_spreadsheet_text) for name in labels})
    text = guarded.to_csv(index=False, lineterminator="\n")
    with atomic(path) as scratch:
        scratch.write_bytes(text.encode(csv_encoding(text)))
