"""Naming the very settings in which two runs differ."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mse.cube.results import NOTES
from operating_models.support.errors import listed

LONGEST_VALUE = 60  # characters


class Difference(NamedTuple):
    key: str  # as in a study file, such as `procedures.A.t`
    one: Any
    other: Any

    def between_runs(self) -> str:
        return self._in_words("{} is {} in one and {} in the other", "{} differs")

    def over_time(self) -> str:
        return self._in_words("{} was {} and is now {}", "{} has changed")

    def with_then_and_now(self) -> str:
        """To follow words such as "A was run"."""
        then = f"without {self.key}" if self.one is None else f"with {self.key} = {self.one}"
        return f"{then}, but now has {'none' if self.other is None else self.other}"

    def _in_words(self, with_values: str, without: str) -> str:
        values = [_shown(self.one), _shown(self.other)]
        if values[0] == values[1] or max(map(len, values)) > LONGEST_VALUE:
            return without.format(self.key)
        return with_values.format(self.key, *values)


def unequal(one: Any, other: Any, *, key: str = "") -> Iterator[Difference]:
    """The innermost settings that differ. The tables of a list are counted from 1."""
    if _are_tables(one) and _are_tables(other):
        one, other = (dict(enumerate(each, 1)) for each in (one, other))
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        for name in {**one, **other}:
            yield from unequal(one.get(name), other.get(name), key=f"{key}.{name}" if key else name)
    elif one != other:
        yield Difference(key, one, other)


def unequal_settings(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[Difference]:
    """Of two procedures. Another rule has other settings too, so then only the rule is named."""
    keys = ["rule"] if one["rule"] != other["rule"] else sorted({*one, *other} - NOTES)
    pairs = (Difference(key, one.get(key), other.get(key)) for key in keys)
    return [pair for pair in pairs if pair.one != pair.other]


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, Mapping) for each in value)


def _shown(value: Any) -> str:
    if value is None:
        return "not set"
    if isinstance(value, Mapping):
        return "set"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return f"[{listed(value, len(value))}]"
    return str(value)
