"""Saying why a broken run cannot be resumed."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from mse.cube.wording import unequal
from operating_models.support.errors import listed

# The parts of a run's fingerprint.
STUDY, CODE = "the study", "a rule's code"
MODELS, VERSION = "the operating models", "the version of toothfish-mse"
# The settings of a study that change its OMs or its fishery too.
OF_THE_MODELS = frozenset(
    {"stock", "operating_models", "weights", "trials", "models", "tac", "implementation"}
    | {"assessment", "focus", "mean_length_base"}
)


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
