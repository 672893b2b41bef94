"""The page of the commands, from the Typer app."""

import inspect
from typing import Annotated, get_args, get_origin, get_type_hints

from typer.main import get_command

from manual.docstrings import one_line
from manual.markdown import NOT_SET, REQUIRED, Page, anchor
from manual.values import span, takes
from mse.cli import app

# Typer's own words for these differ between its versions.
TYPERS_OWN = {
    "install_completion": "Make the Tab key complete commands and options in this shell.",
    "show_completion": "Print the script that does so.",
}


def page():
    page = Page(
        "Commands",
        "`mse COMMAND --help` also lists a command's options. An option that takes one value is "
        "refused if it is given twice.\n\n"
        "The exit status is 2 for bad input, with one message that names the file, place and "
        "cause. It is 1 when a rule fails, a fit does not converge or a file cannot be written, "
        "and 130 after Ctrl-C.",
    )
    group = get_command(app)
    helps = {
        f"mse {name}": page.described(f"mse {name}", one_line(command.help or ""))
        for name, command in group.commands.items()
    }
    rows = [[f"[`{title}`](#{anchor(title)})", text] for title, text in helps.items()]
    rows += [[f"`mse {p.opts[0]}`", TYPERS_OWN.get(p.name, p.help)] for p in group.params]
    page.table(["Command", "Does"], rows)
    for (title, text), command in zip(helps.items(), group.commands.values(), strict=True):
        page.heading(2, f"`{title}`")
        kinds = get_type_hints(inspect.unwrap(command.callback), include_extras=True)
        shown = [each for each in command.params if not getattr(each, "hidden", False)]
        needed = [_usage(each) for each in shown if each.required or not _is_option(each)]
        page.add(f"```text\n{' '.join([title, *needed])} [OPTIONS]\n```", text)
        rows = [_row(page, title, each, kinds[each.name]) for each in shown]
        page.table(["Argument or option", "Takes", "Default", "Meaning"], rows)
    return page


def _is_option(parameter):
    return parameter.opts[0].startswith("-")


def _placeholder(parameter):
    return parameter.metavar or parameter.name.upper() + "..." * (parameter.nargs == -1)


def _usage(parameter):
    if _is_option(parameter):
        return f"{parameter.opts[0]} {_placeholder(parameter)}"
    return _placeholder(parameter) if parameter.required else f"[{_placeholder(parameter)}]"


def _row(page, command, parameter, hint):
    kind, *declared = get_args(hint) if get_origin(hint) is Annotated else [hint]
    is_option = _is_option(parameter)
    names = [*parameter.opts, *parameter.secondary_opts] if is_option else [_placeholder(parameter)]
    meaning = parameter.help or ""
    if kind is bool:
        words, default = "no value", "on" if parameter.default else "off"
    else:
        words = takes(_one_of(kind)) + "".join(span(ge=each.min, le=each.max) for each in declared)
        default = REQUIRED if parameter.required else _default(parameter.default)
    if default == NOT_SET and "Default: " in meaning:
        meaning, _, default = meaning.partition("Default: ")
    meaning = page.described(f"{names[0]} of {command}", meaning.strip())
    return [", ".join(f"`{name}`" for name in names), words, default.rstrip("."), meaning]


def _one_of(kind):
    """What a repeated option takes each time."""
    lists = [each for each in (kind, *get_args(kind)) if get_origin(each) is list]
    return get_args(lists[0])[0] if lists else kind


def _default(value):
    return NOT_SET if value is None else f"`{value}`"
