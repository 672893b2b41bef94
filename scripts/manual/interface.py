"""The page of the Python interface."""

import inspect
from functools import cached_property

import mse
import mse.plots
from manual.docstrings import arguments_of, docstring_of, one_line, parameters_of
from manual.markdown import Page
from mse.studies.study import Study
from operating_models.interface import OperatingModel
from operating_models.stock.stock import Stock

LINE = 100


def page():
    page = Page(
        "The Python interface",
        "This page lists the names that `import mse` gives, and the methods of the objects that "
        "they return. What a rule may use is on [the page of rules](rules.md).",
    )
    names = {name: getattr(mse, name) for name in sorted(mse.__all__)}
    groups = {"Functions": [], "Classes": [], "Errors and warnings": []}
    for name, thing in names.items():
        kind = "Classes" if inspect.isclass(thing) else "Functions"
        groups["Errors and warnings" if is_error(thing) else kind].append((f"mse.{name}", thing))
    groups["Classes"].append(("Procedure.with_settings", mse.Procedure.with_settings))
    groups["Figures"] = [(f"mse.plots.{n}", getattr(mse.plots, n)) for n in mse.plots.__all__]
    for title, entries in groups.items():
        page.heading(2, title)
        for name, thing in entries:
            entry(page, name, thing)
    for cls in (Stock, OperatingModel, Study):
        _members(page, cls)
    return page


def _members(page, cls):
    page.heading(2, cls.__name__)
    doc = docstring_of(cls)
    page.add(page.described(cls.__name__, doc.prose))
    public = {name: each for name, each in vars(cls).items() if not name.startswith("_")}
    attributes = doc.entries("Attributes") | doc.entries("Args")
    for name, member in public.items():
        if is_property(member) and (prose := docstring_of(member).prose):
            attributes[name] = one_line(prose)
    page.table(["Attribute", "Meaning"], [[f"`{name}`", text] for name, text in attributes.items()])
    _example(page, doc)
    for name, member in public.items():
        if inspect.isfunction(member):
            entry(page, f"{cls.__name__}.{name}", member)


def is_property(member):
    return isinstance(member, property | cached_property)


def is_error(thing):
    return inspect.isclass(thing) and issubclass(thing, BaseException)


def entry(page, name, thing):
    """The section of one function or class."""
    page.heading(3, f"`{name}`")
    doc = docstring_of(thing)
    if not is_error(thing):
        page.add(f"```text\n{signature(name, thing)}\n```")
    page.add(page.described(name, doc.prose))
    if is_error(thing):
        rows = [[f"`{key}`", text] for key, text in doc.entries("Attributes").items()]
        page.table(["Attribute", "Meaning"], rows)
    else:
        meanings = arguments_of(page, name, thing)
        rows = [[f"`{_starred(each)}`", meanings[each.name]] for each in parameters_of(thing)]
        page.table(["Argument", "Meaning"], rows)
    for section in ("Returns", "Yields"):
        if section in doc.sections:
            page.add(f"**{section}:** {one_line(doc.sections[section])}")
    page.add(*(f"**Raises `{error}`:** {when}" for error, when in doc.entries("Raises").items()))
    _example(page, doc)


def _example(page, doc):
    # Not fenced as `python`, which the test of the manual would run without its context.
    if example := doc.sections.get("Example") or doc.sections.get("Examples"):
        page.add(f"```{'pycon' if example.startswith('>>>') else 'py'}\n{example}\n```")


def signature(name, function):
    """Without annotations, whose text differs between versions of Python and NumPy."""
    parts, has_star = [], False
    for each in parameters_of(function):
        if each.kind is each.KEYWORD_ONLY and not has_star:
            parts.append("*")
        has_star |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        default = "" if each.default is each.empty else f"={_written(each.default)}"
        parts.append(_starred(each) + default)
    line = f"{name}({', '.join(parts)})"
    return (
        line
        if len(line) <= LINE
        else "\n    ".join([f"{name}(", *(f"{p}," for p in parts)]) + "\n)"
    )


def _starred(parameter):
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}
    return stars.get(parameter.kind, "") + parameter.name


def _written(default):
    is_plain = type(default) in (bool, int, float, str, tuple, type(None))
    return repr(default).replace("'", '"') if is_plain else "..."
