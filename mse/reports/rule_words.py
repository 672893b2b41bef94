"""A procedure in words: its rule, its limits and its timing. No rule is run for this."""

import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any

from operating_models.stock.fishery import Fishery
from operating_models.variables import BY_RELEASE
from procedures import RULES
from procedures.estimators.indicators import LABELS
from procedures.interface import YIELDING
from procedures.limits import LIMIT_RANGES
from procedures.parameters import public_name, signature_of
from procedures.rules import SWITCHED_BY

Table = Mapping[str, Any]
SERIES = LABELS | {
    "biomass_estimate": "estimated spawning biomass",
    "depletion_estimate": "estimated depletion",
    "catch": "catch",
    "tag_releases": "tag releases",
    BY_RELEASE: "tag recaptures by year of release",
}
# In the order in which they apply.
LIMITS = {
    "smoothing_years": "Its first {} changes are made only in part.",
    "min_change": "A change of less than {percent} is not made.",
    "min_change_mass": "A change of less than {mass} is not made.",
    "max_change": "The TAC changes by at most {percent} at a time.",
    "max_increase": "The TAC rises by at most {percent} at a time.",
    "max_decrease": "The TAC falls by at most {percent} at a time.",
    "max_change_mass": "The TAC changes by at most {mass} at a time.",
    "max_increase_mass": "The TAC rises by at most {mass} at a time.",
    "max_decrease_mass": "The TAC falls by at most {mass} at a time.",
    "lapse_below_cpue": "Cuts are not limited when CPUE is below {:g}.",
    "lapse_below_depletion": "Cuts are not limited when estimated depletion is below {:g}.",
    "reopen_tac": "After {closed} of closure, the fishery reopens at {mass}.",
    "min_tac": "The TAC is never below {mass}.",
    "max_tac": "The TAC is never above {mass}.",
}


def series_in_words(series: str, fishery: Fishery) -> str:
    indices = {own: f"the index {name}" for name, own in fishery.index_series.items()}
    return (indices | SERIES).get(series, series)


def rule_in_words(table: Table, response: Table, fishery: Fishery) -> dict[str, Any]:
    """`table` is the procedure's in the study, and `response` what the results keep of it."""
    built_in = "" if response.get("docstring") else _built_in_docstring(table)
    docstring = built_in or response.get("docstring", "")
    prose, _, arguments = docstring.replace("`", "").partition("\nArgs:")
    prose = re.split(r"\n(?:Returns|Raises|Examples?):", prose)[0]
    summary, *details = (" ".join(part.split()) for part in prose.strip().split("\n\n"))
    meanings = _meanings(arguments)
    sentences = [
        summary or f"The rule is {table.get('rule', 'not recorded')}, which has no description.",
        *(_switched_off(table) if built_in else ()),
        *_what_it_reads(table, response, fishery),
        *_limits(table, response, fishery.mass_unit),
    ]
    return {
        "words": " ".join(sentences),
        "details": details,
        "meanings": [(key, written(table[key]), meanings[key]) for key in table if key in meanings],
    }


def written(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _built_in_docstring(table: Table) -> str:
    """A function from a notebook may share a built-in rule's name, but hardly its parameters."""
    rule = RULES.get(table.get("rule", ""))
    parameters = signature_of(rule)[0] if rule else {}
    is_built_in = rule and all(n in table for n, p in parameters.items() if p.default is not None)
    return (inspect.getdoc(rule) or "") if is_built_in else ""


def _meanings(arguments: str) -> dict[str, str]:
    """By setting, from the `Args:` part of a docstring."""
    entries = re.findall(r"(?m)^ {4}(\w+): (.*(?:\n {5,}.*)*)", arguments.split("\n\n")[0])
    return {public_name(name): " ".join(text.split()) for name, text in entries}


def _switched_off(table: Table) -> Iterator[str]:
    """A built-in rule's summary names all of its terms."""
    if off := [name for name in table if name in SWITCHED_BY.values() and table[name] == 0]:
        yield (
            f"Here the terms with {_and(off)} are left out."
            if off[1:]
            else f"Here the term with {off[0]} is left out."
        )


def _and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _what_it_reads(table: Table, response: Table, fishery: Fishery) -> Iterator[str]:
    interval, lag = table.get("tac_interval", 1), table.get("data_lag", 1)
    often = "each year" if interval == 1 else f"every {interval} years"
    read = [series_in_words(name, fishery) for name in response.get("reads", ()) if name != "tac"]
    until = "the year before" if lag == 1 else f"{lag} years before"
    if read:
        yield f"It sets the TAC {often}, from {_and(read)} up to {until}."
    elif lag > 1:
        yield f"It sets the TAC {often}, from data up to {until}."
    elif interval > 1:
        yield f"It sets the TAC {often}."


def _limits(table: Table, response: Table, unit: str) -> Iterator[str]:
    # Where the results do not say, a name that may be the rule's own is not taken for a limit.
    sure = {name: table[name] for name in LIMIT_RANGES.keys() & table.keys() - YIELDING}
    limits = {k: v for k, v in response.get("limits", sure).items() if v is not None}
    if not limits.get("smoothing_years"):
        limits.pop("smoothing_years", None)
    for kind in ("", "_mass"):
        both, *each_way = (f"max_{way}{kind}" for way in ("change", "increase", "decrease"))
        if both in limits and limits.keys() & each_way:
            limits = dict.fromkeys(each_way, limits.pop(both)) | limits
    closed = f"{years} years" if (years := limits.get("reopen_after", 1)) > 1 else "a year"
    for name in (name for name in LIMITS if name in limits):
        value = limits[name]
        forms = {"percent": f"{100 * value:g}%", "mass": f"{value:,.7g} {unit}", "closed": closed}
        yield LIMITS[name].format(value, **forms)
