"""The ways in which a procedure can be at fault."""

import difflib
from collections.abc import Iterable
from typing import Any


class SettingError(ValueError):
    """A procedure was given a setting that it cannot use."""


class MissingSetting(SettingError):
    def __init__(self, name: str, allowed: Any) -> None:
        super().__init__(f"{name}: this rule needs a value for it")
        self.name, self.allowed = name, allowed


class AdviceError(ValueError):
    """A rule gave no usable TAC."""


def nearest(name: str, valid: Iterable[str]) -> str:
    choices = list(valid)
    close = difflib.get_close_matches(name, choices, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(choices)}."
