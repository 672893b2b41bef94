"""The page of the built-in rules, the limits, and what a rule may use."""

import inspect
from dataclasses import fields

import procedures
from manual.docstrings import arguments_of, attribute_docstrings, docstring_of, one_line
from manual.interface import entry, is_error, is_property
from manual.markdown import NOT_SET, REQUIRED, Page, anchor, default_and_meaning
from manual.values import allowed, takes, toml
from procedures.interface import SHARED, SHARED_RANGES
from procedures.limits import Limits
from procedures.parameters import signature_of
from procedures.rules import TIMING
from procedures.runtime.random_numbers import Random

HEADINGS = ["Takes", "Default", "Meaning"]
OBSERVATIONS_METHODS = ("recaptures_from", "note", "fall_back")  # the others are the engine's
FOR_THE_ENGINE = ("used_memory",)


def page():
    page = Page(
        "Rules and their settings",
        "A procedure is a rule with its parameters, and any [limits](#limits) and "
        "[timing](#timing). In a study they all go in the procedure's table. In Python they are "
        "arguments of `mse.Procedure`, where `lambda` is written `lambda_`. "
        "[The guide](../guides/rules.md) shows how to write a rule of your own.",
    )
    page.add('```toml\n[procedures.CMP40]\nrule = "cpue_target"\nt = 0.768\nmax_change = 0.15\n```')
    _built_in(page)
    _shared(page)
    _observations(page)
    _helpers(page)
    return page


def _built_in(page):
    page.heading(2, "Built-in rules")
    page.add(
        "The index, or CPUE, is the stock's main one. Means and slopes use the years that have "
        "data. A term with no data at all is left out, so with none the TAC is held, and that is "
        "counted as a fallback. No rule gives a TAC below 0. [Published rules](published-rules.md) "
        "gives the sources of those that are not our own."
    )
    summaries = {name: docstring_of(rule).paragraphs[0] for name, rule in procedures.RULES.items()}
    page.table(["Rule", "Does"], [[f"[`{n}`](#{anchor(n)})", s] for n, s in summaries.items()])
    for name, rule in procedures.RULES.items():
        page.heading(3, f"`{name}`")
        meanings = arguments_of(page, name, rule)
        page.add(docstring_of(rule).prose, f"**Data:** {meanings['data']}")
        if name in TIMING:
            timing = " and ".join(f"`{key} = {value}`" for key, value in TIMING[name].items())
            page.add(f"**Timing:** {timing}, unless the procedure or the study gives another.")
        rows = []
        for key, parameter in signature_of(rule)[0].items():
            is_required = parameter.default is parameter.empty
            default = REQUIRED if is_required else f"`{toml(parameter.default)}`"
            kind, meaning = parameter.annotation.__metadata__[0], meanings[parameter.name]
            if parameter.default is None:
                default, meaning = default_and_meaning(NOT_SET, meaning)
            rows.append([f"`{key}`", allowed(kind), default, meaning])
        page.table(["Parameter", *HEADINGS], rows)


def _shared(page):
    meanings = attribute_docstrings(Limits) | attribute_docstrings(procedures.Procedure)
    limits = {field.name: field.default for field in fields(Limits)}
    others = {name: None if name in SHARED_RANGES else False for name in SHARED}

    def row(name, value):
        kind = allowed(SHARED_RANGES[name]) if name in SHARED_RANGES else takes(bool)
        default = NOT_SET if value is None else f"`{toml(value)}`"
        meaning = page.described(name, meanings.get(name))
        return [f"`{name}`", kind, *default_and_meaning(default, meaning)]

    page.heading(2, "Limits")
    page.add(docstring_of(Limits).prose)
    page.table(["Setting", *HEADINGS], [row(*each) for each in limits.items()])
    page.heading(2, "Timing")
    page.table(["Setting", *HEADINGS], [row(n, v) for n, v in others.items() if n not in limits])


def _observations(page):
    cls = procedures.Observations
    page.heading(2, "What a rule sees")
    page.add("A rule's first argument, `data`, is a `procedures.Observations`.")
    page.add(docstring_of(cls).prose)
    meanings = attribute_docstrings(cls)
    for name, member in vars(cls).items():
        if is_property(member) and name not in FOR_THE_ENGINE and not name.startswith("_"):
            meanings[name] = page.described(f"data.{name}", one_line(docstring_of(member).prose))
    page.table(["Attribute", "Holds"], [[f"`data.{n}`", text] for n, text in meanings.items()])
    for name in OBSERVATIONS_METHODS:
        entry(page, f"data.{name}", getattr(cls, name))
    page.heading(2, "Random numbers")
    page.add(docstring_of(Random).prose)
    for method in (Random.normal, Random.uniform):
        entry(page, f"data.random.{method.__name__}", method)


def _helpers(page):
    page.heading(2, "Helpers")
    page.add(
        "These come with `import procedures`. So do `RULES`, a dict of the built-in rules by "
        "name; `Rule`, the type of a rule; and [`Procedure`](python.md#mseprocedure)."
    )
    for name in procedures.__all__:
        if inspect.isfunction(thing := getattr(procedures, name)) or is_error(thing):
            entry(page, f"procedures.{name}", thing)
