"""The error for bad input, the notice for what a user should know, and help in wording them."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

OUR_PACKAGES = ("procedures", "operating_models", "mse")
_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file, place and cause."""


class Notice(UserWarning):
    """Something was assumed, left out or missed. The command line prints these as notes."""


def notify(text: str) -> None:
    """The warning points at the user's own line, not at ours."""
    if (collected := _collected.get()) is not None:
        return collected.append(text)
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in OUR_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(text, Notice, stacklevel=level)


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """This thread's notices go into a list instead. `catch_warnings` is not safe among threads."""
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


def listed(names: Iterable[object], most: int = 6) -> str:
    every = [str(name) for name in names]
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if every[most:] else "")


def spans(years: Iterable[int]) -> str:
    """Years in the form '1997–2001, 2005'."""
    every = set(years)
    starts = sorted(year for year in every if year - 1 not in every)
    ends = sorted(year for year in every if year + 1 not in every)
    return listed(a if a == b else f"{a}–{b}" for a, b in zip(starts, ends, strict=True))


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence offering the nearest valid name, or all of them when none is near."""
    by_lower_case = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not by_lower_case:
        return "There are none to choose from."
    return f"Choose from: {', '.join(by_lower_case.values())}."


def require_known(name: str, valid: Collection[str], kind: str) -> None:
    if name not in valid:
        raise InputError(f"unknown {kind} '{name}'. {suggest(name, valid)}")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or key, unless it is None, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if place is not None and not str(error).startswith(f"{place}: "):
            error.args = (f"{place}: {error}",)
        raise
