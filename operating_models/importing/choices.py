"""A record of each choice that an import made, in words that can be pasted into its file."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from operating_models.support.errors import InputError

T = TypeVar("T")


class Choice(NamedTuple):
    setting: str
    value: str  # as TOML, or empty where the default is not a value
    reason: str

    def __str__(self) -> str:
        if not self.value:
            return f"# {self.setting}: {self.reason}"
        return f"{self.setting} = {self.value}  # {self.reason}"


class Choices(dict[str, Choice]):
    def pick(self, setting: str, given: T | None, default: T, reason: str) -> T:
        """What the user gave, or else the default, for which `reason` is the reason."""
        value = default if given is None else given
        self[setting] = Choice(setting, as_toml(value), reason if given is None else "as you set")
        return value


def refuse_idle(setting: str, given: object, cause: str) -> None:
    if given is not None:
        raise InputError(f"{setting}: this would have no effect, as {cause}")


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def as_toml(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, np.ndarray):  # by draw
        return as_toml(value.flat[0].item()) if np.ptp(value) == 0 else ""
    if isinstance(value, Mapping):
        pairs = (f"{key(str(name))} = {as_toml(each)}" for name, each in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    return json.dumps(value, ensure_ascii=False)
