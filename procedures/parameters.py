"""A rule's parameters: read from its signature, and checked against its annotations."""

import inspect
import keyword
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, get_args, get_origin

import numpy as np

from procedures.errors import SettingError


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take, as in `t: Annotated[float, Range(0, open=True)]`."""

    lower: float = -math.inf
    upper: float = math.inf
    open: bool = False  # whether `lower` itself is excluded
    whole: bool = False
    unit_of: str = ""  # the series whose unit it has, which gives tuning a place to start

    def check(self, name: str, value: Any) -> float:
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or not math.isfinite(value)
        ):
            raise SettingError(f"{name}: must be a finite number (got {value!r})")
        number = float(value)
        if self.whole and not number.is_integer():
            raise SettingError(f"{name}: must be a whole number (got {number:g})")
        if not self.lower <= number <= self.upper or (self.open and number == self.lower):
            lowest = f"above {self.lower:g}" if self.open else f"at least {self.lower:g}"
            highest = f" and at most {self.upper:g}" if self.upper < math.inf else ""
            raise SettingError(f"{name}: must be {lowest}{highest} (got {number:g})")
        return int(number) if self.whole else number


@dataclass(frozen=True)
class ListOf:
    """A list of numbers, as in `Annotated[Sequence[float], ListOf(Range(0, 1))]`."""

    each: Range
    rising: bool = False

    def check(self, name: str, given: Any) -> list[float]:
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise SettingError(f"{name}: must be a list of numbers (got {given!r})")
        values = [self.each.check(name, value) for value in given]
        if self.rising and values != sorted(set(values)):
            raise SettingError(f"{name}: each must be above the one before (got {values})")
        return values


@dataclass(frozen=True)
class Word:
    """A name, or one of some `choices`."""

    choices: tuple[str, ...] = ()

    def check(self, name: str, given: Any) -> str:
        if not isinstance(given, str) or given not in (self.choices or (given,)):
            wanted = " or ".join(f'"{each}"' for each in self.choices) or "a name"
            raise SettingError(f"{name}: must be {wanted} (got {given!r})")
        return given


Number = Annotated[float, Range()]
Positive = Annotated[float, Range(0, open=True)]
OptionalPositive = Annotated[float | None, Range(0, open=True)]
NonNegative = Annotated[float, Range(0)]
Cpue = Annotated[float, Range(0, open=True, unit_of="cpue")]
Mass = Annotated[float, Range(0, unit_of="tac")]
Years = Annotated[int, Range(1, 100, whole=True)]
TwoOrMoreYears = Annotated[int, Range(2, 100, whole=True)]
Share = Annotated[float, Range(0, 1)]
Numbers = Annotated[Sequence[float], ListOf(Range(0))]
Shares = Annotated[Sequence[float], ListOf(Range(0, 1))]
Depletions = Annotated[Sequence[float], ListOf(Range(0, 2), rising=True)]


def public_name(name: str) -> str:
    """`lambda_` in Python is `lambda` in a study file."""
    return name[:-1] if name.endswith("_") and keyword.iskeyword(name[:-1]) else name


def signature_of(rule: Callable[..., Any]) -> tuple[Mapping[str, inspect.Parameter], bool]:
    """A rule's parameters after the data, by public name, and whether it takes any others."""
    try:
        every = list(inspect.signature(rule).parameters.values())
    except (TypeError, ValueError):
        raise SettingError(f"a rule must be a function of the data (got {rule!r})") from None
    if not every or every[0].kind in (every[0].KEYWORD_ONLY, every[0].VAR_KEYWORD):
        raise SettingError("a rule must take the data as its first argument")
    named = [p for p in every[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {public_name(p.name): p for p in named}, every[-1].kind is every[-1].VAR_KEYWORD


def range_of(parameter: inspect.Parameter) -> Range | None:
    """The declared range or, for a parameter that is plainly a number, any finite value."""
    if get_origin(parameter.annotation) is Annotated:
        for extra in get_args(parameter.annotation)[1:]:
            if isinstance(extra, Range):
                return extra
    if parameter.annotation in (int, "int"):
        return Range(whole=True)
    return Range() if parameter.annotation in (float, "float") else None
