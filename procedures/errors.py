"""The ways in which a procedure can be at fault."""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_PLUMBING = "mse/engine", "procedures", "procedures/runtime", "procedures/estimators"


class SettingError(ValueError):
    """A procedure was given a setting that it cannot use."""


class MissingSetting(SettingError):
    def __init__(self, name: str, allowed: Any) -> None:
        super().__init__(f"{name}: this rule needs a value for it")
        self.name, self.allowed = name, allowed


class AdviceError(ValueError):
    """A rule gave no usable TAC."""


class SeriesNeeded(Exception):
    """A rule asked for a series that cannot be supplied."""

    def __init__(self, series: str) -> None:
        super().__init__(series)
        self.series = series


def explain(error: BaseException) -> str:
    """A rule's error, with its place in the rule's own code."""
    if isinstance(error, AdviceError):
        return str(error)
    ours = Path(__file__).parents[1]
    plumbing = [ours / folder for folder in _PLUMBING]
    own = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent not in plumbing
    ]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def nearest(name: str, valid: Iterable[str]) -> str:
    choices = list(valid)
    close = difflib.get_close_matches(name, choices, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(choices)}."
