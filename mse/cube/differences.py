"""Naming the settings in which two runs differ, as when one cannot be resumed."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from mse.cube.results import NOTES
from operating_models.support.errors import listed

LONGEST_VALUE = 60  # characters

# The parts of a run's fingerprint.
STUDY, CODE = "the study", "a rule's code"
MODELS, VERSION = "the operating models", "the version of toothfish-mse"
# The settings of a study that change its OMs or its fishery too.
OF_THE_MODELS = frozenset(
    {"stock", "operating_models", "weights", "trials", "models", "tac", "implementation"}
    | {"assessment", "focus", "mean_length_base"}
)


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


def changes(parts: Collection[str], then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Phrases for the `parts` of the fingerprint that differ, from the attributes of the cubes.

    A part that only follows from another is left unsaid.
    """
    if VERSION in parts:
        return [f"{VERSION} changed from {then.get('package_version')} to {now['package_version']}"]

    def both(name: str) -> list[dict[str, Any]]:
        return [json.loads(each.get(name, "{}")) for each in (then, now)]

    studies, found = both("study"), []
    settings = [key for key in studies[0] | studies[1] if _differs(key, *studies)]
    if STUDY in parts:
        found.append(f"{STUDY} changed ({listed(_of_settings(settings, *studies), 4)})")
    if CODE in parts:
        found += _of_code(studies[1], *both("user_code"))
    if MODELS in parts and OF_THE_MODELS.isdisjoint(settings):
        which = listed(each.key for each in unequal(*both("om_checksums")))
        found.append(f"{MODELS} changed ({which or 'in the data or settings of the stock'})")
    return found or [f"{part} changed" for part in parts]


def _differs(key: str, then: dict[str, Any], now: dict[str, Any]) -> bool:
    return json.dumps(then.get(key)) != json.dumps(now.get(key))  # as text, as order counts


def _of_settings(keys: list[str], then: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    oms = set(then["operating_models"]) ^ set(now["operating_models"])
    follows = {f"weights.{om}" for om in oms}
    if "deterministic" in keys:
        follows.add("replicates")
    for key in keys:
        found = list(unequal(then.get(key), now.get(key), key=key))
        yield from (each.over_time() for each in found if each.key not in follows)
        if not found and not (key == "weights" and "operating_models" in keys):
            yield f"the order within {key} has changed"


def _of_code(study: dict[str, Any], then: dict[str, str], now: dict[str, str]) -> Iterator[str]:
    rules = {table["rule"].rpartition(":")[0] for table in study["procedures"].values()}
    edited = [file for file in now if file in then and then[file] != now[file]]
    if edited:
        whose = CODE if rules.issuperset(edited) else "the study's code"
        yield f"{whose} changed (in {listed(edited)})"
    elif list(then) == list(now):
        yield "the code of the built-in rules changed"
