"""The built-in rules, one to a file."""

from collections.abc import Callable

from procedures.observations import Floats
from procedures.rules import constant_catch, cpue_target

RULES: dict[str, Callable[..., Floats]] = {
    "constant_catch": constant_catch.constant_catch,
    "cpue_target": cpue_target.cpue_target,
}
