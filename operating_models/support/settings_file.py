"""TOML settings checked by pydantic, with errors that name the key and the nearest valid one."""

import numbers
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from operating_models.support.errors import InputError, suggest
from operating_models.support.files import BACKSLASHES, read_text


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own, also inside a list. Anything else is left as it is."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def as_whole(value: Any) -> int | None:
    """The integer that `value` stands for, if any. R and NumPy often hold one as a float."""
    value = plain(value)
    if isinstance(value, bool):
        return None
    if isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return None


class Settings(BaseModel):
    """A table of settings that drops nothing in silence."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        given = {key: plain(value) for key, value in given.items()}
        for key, value in given.items():
            field = cls.model_fields.get(key)
            if field is None and cls.model_config["extra"] == "forbid":
                raise ValueError(f"unknown setting '{key}'. {suggest(key, cls.model_fields)}")
            if field and isinstance(value, bool) and field.annotation not in (bool, bool | None):
                raise ValueError(f"'{key}' cannot be true or false")
        return given


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError("give [first, last], the smaller first")
    return span


Span = Annotated[tuple[int, int], AfterValidator(_in_order)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
SettingsT = TypeVar("SettingsT", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hint = f". {BACKSLASHES}" if re.search(r'"[^"]*\\', line) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None


def validate(kind: type[SettingsT], given: Any) -> SettingsT:
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            cause = "this setting is required"
        elif not isinstance(problem["input"], Mapping):
            cause += f" (got {problem['input']!r})"
        key = ".".join(str(part) for part in problem["loc"] if part != "[key]")
        raise InputError(f"{key}: {cause}" if key else cause) from None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result
