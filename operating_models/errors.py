"""The error for bad input, and help in wording it."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file, place and cause."""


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
    """Put a file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(f"{place}: "):
            error.args = (f"{place}: {error}",)
        raise
