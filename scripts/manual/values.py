"""What a setting takes, in words, and its value as TOML writes it."""

import inspect
import json
import math
import re
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator
from pydantic.fields import FieldInfo

from operating_models.conditioning.integrated.stock_settings import Quantity
from operating_models.conditioning.surplus.settings import RESILIENCE
from operating_models.stock.management import Year
from procedures.parameters import ListOf, Word

PLAIN = {
    bool: "`true` or `false`",
    int: "whole number",
    float: "number",
    str: "string",
    Path: "path",
    Any: "value",
}
# By name, each validator that changes how a value is written. {0} is what it takes without it.
FORMS = {
    "_in_order": "`[first, last]`",
    "_rising": "`[lower, upper]`, {0}",
    "_as_span": "one age, or {0}",
    "_listed": "string, or {0}",
    "_every_year": "{0}, or one for all years",
    "_fixed": "[parameter](#parameters)",
    "_as_range": "[prior](#priors)",
    "_resilience": "{0}, or one of " + ", ".join(f'`"{name}"`' for name in RESILIENCE),
    "_as_ends": "{0}",
    "ends_within": "number from {low:g} to {high:g}, or `[lowest, highest]`",
}


def takes(kind, extras=()):
    """`extras` are the constraints and validators that go with the type."""
    if kind == Year:
        return "year"
    if get_origin(kind) is Annotated:
        return takes(get_args(kind)[0], [*get_args(kind)[1:], *extras])
    extras = [
        each
        for extra in extras
        for each in (extra.metadata if isinstance(extra, FieldInfo) else [extra])
    ]
    words = _plain(kind) + _bounds(extras)
    for extra in extras:
        if isinstance(extra, BeforeValidator) or (
            isinstance(extra, AfterValidator) and extra.func.__name__ in FORMS
        ):
            known = inspect.getclosurevars(extra.func).nonlocals
            words = FORMS[extra.func.__name__].format(words, **known)
    return words


def _plain(kind):
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return ", or ".join(takes(each) for each in inner if each is not NoneType)
    if origin is Literal:
        *others, last = (f'`"{each}"`' for each in inner)
        return f"{', '.join(others)} or {last}" if others else last
    if origin is dict:
        return _by_key(*inner)
    if origin is tuple and not inner:
        return "`[]`"
    if origin is tuple and inner[-1] is not ...:
        return _several("two", inner[0])
    if origin in (list, tuple):
        return _several("list of", inner[0])
    return "table" if is_table(kind) else PLAIN[kind]


def _by_key(key, value):
    if get_origin(value) in (Union, UnionType):
        return "any of those for each name"
    if get_origin(value) is dict or get_origin(next(iter(get_args(value)), None)) is dict:
        return "table for each name"
    if takes(key) == "string":
        return f"{takes(value)} for each name"
    return f"{takes(value)} for each {'age' if value == Quantity else 'year'}"


def _several(how_many, kind):
    return f"{how_many} {_plural(takes(kind))}"


def _plural(words):
    return re.sub(r"number|string|table|year", r"\g<0>s", words, count=1)


def is_table(kind):
    return inspect.isclass(kind) and issubclass(kind, BaseModel)


def _bounds(extras):
    names = ("ge", "gt", "le", "lt")
    return span(**{n: getattr(each, n) for each in extras for n in names if hasattr(each, n)})


def span(ge=None, gt=None, le=None, lt=None):
    if ge is not None and le is not None:
        return f" from {_number(ge)} to {_number(le)}"
    ends = {"at least": ge, "above": gt, "at most": le, "below": lt}
    said = " and ".join(f"{words} {_number(end)}" for words, end in ends.items() if end is not None)
    return f" of {said}" if said.startswith("at") else f" {said}".rstrip()


def allowed(values):
    """The words for a rule's `Range`, `ListOf` or `Word`."""
    if isinstance(values, Word):
        return " or ".join(f'`"{each}"`' for each in values.choices) or "string"
    if isinstance(values, ListOf):
        rising = ", each above the one before" * values.rising
        return f"list of {_plural(allowed(values.each))}{rising}"
    ends = {"gt" if values.open else "ge": values.lower, "le": values.upper}
    finite = {name: end for name, end in ends.items() if math.isfinite(end)}
    return PLAIN[int if values.whole else float] + span(**finite)


def _number(value):
    return f"{int(value):,}" if abs(value) >= 10_000 else f"{value:g}"


def toml(value):
    if isinstance(value, BaseModel):
        pairs = value.model_dump(exclude_unset=True).items()
        return f"{{ {', '.join(f'{name} = {toml(each)}' for name, each in pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return json.dumps(value)
