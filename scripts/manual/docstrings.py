"""Reading docstrings: those of attributes from the source, and the sections of the others."""

import ast
import inspect
import itertools
import re
import textwrap
from functools import cache
from pathlib import Path
from typing import NamedTuple

PACKAGES = ("mse", "operating_models", "procedures")
SECTION = re.compile(r"^(Args|Attributes|Returns|Yields|Raises|Examples?):\n", re.MULTILINE)


class Docstring(NamedTuple):
    paragraphs: list[str]
    sections: dict[str, str]

    @property
    def prose(self):
        return "\n\n".join(self.paragraphs)

    def entries(self, section):
        """The `name: text` items of a section, without the stars of `*args`."""
        items = re.split(r"\n(?=\S)", self.sections[section]) if section in self.sections else []
        pairs = (item.partition(":") for item in items)
        return {name.lstrip("*"): one_line(text) for name, _, text in pairs}


def one_line(text):
    return " ".join(text.split())


def docstring_of(thing):
    """Its own, because what a class inherits may be a library's."""
    text = vars(thing).get("__doc__") if inspect.isclass(thing) else thing.__doc__
    if inspect.isclass(thing) and (text or "").startswith(f"{thing.__name__}("):
        text = ""  # a dataclass makes one up from its signature
    prose, *rest = SECTION.split(inspect.cleandoc(text or ""))
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    paragraphs = [one_line(each) for each in prose.split("\n\n") if each.strip()]
    return Docstring(paragraphs, dict(zip(rest[::2], bodies, strict=True)))


def is_ours(cls):
    return cls.__module__.partition(".")[0] in PACKAGES


def attribute_docstrings(cls):
    """By attribute, the string that follows it in the class, or else in the nearest base."""
    found = {}
    for each in filter(is_ours, reversed(cls.__mro__)):
        for before, after in itertools.pairwise(_classes_in(inspect.getfile(each))[each.__name__]):
            if isinstance(before, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[before.target.id] = one_line(ast.literal_eval(after.value))
    return found


@cache
def _classes_in(file):
    module = ast.parse(Path(file).read_text("utf-8"))
    return {node.name: node.body for node in module.body if isinstance(node, ast.ClassDef)}


def arguments_of(page, title, function):
    """The description of each argument. Any that is lacking, or left over, is a gap."""
    doc = docstring_of(function)
    given = doc.entries("Args")
    names = [parameter.name for parameter in parameters_of(function)]
    page.gaps += [f"{title} documents `{n}`, which it lacks" for n in given if n not in names]
    if inspect.isclass(function):
        given = attribute_docstrings(function) | doc.entries("Attributes") | given
    return {name: page.described(f"`{name}` of {title}", given.get(name)) for name in names}


def parameters_of(function):
    every = inspect.signature(function).parameters.values()
    return [each for each in every if each.name != "self" and not each.name.startswith("_")]
