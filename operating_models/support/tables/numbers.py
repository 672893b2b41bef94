"""Numbers and seasons as people write them."""

import math
import re
from collections.abc import Collection
from typing import Literal

from operating_models.support.errors import InputError

DecimalMark = Literal[".", ","]
GAPS = frozenset({"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "."})

_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}(?:[ \u00a0\u202f\u2009'’]\d{3})+(?:[.,]\d*)?")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_SEASON = re.compile(r"(\d{4})\s*[/–-]\s*(\d{2}|\d{4})")


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that can read it."""
    text = text.replace("−", "-").removeprefix("'")
    if _SPACED_GROUPS.fullmatch(text):
        marks = [mark for mark in ".," if mark in text] or [".", ","]
        return dict.fromkeys(marks, float(re.sub(r"[^\d+.-]", "", text.replace(",", "."))))
    return {
        mark: float(text.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _FORMS[mark].fullmatch(text)
    }


def decimal_mark(texts: Collection[str], delimiter: str) -> str | None:
    """The decimal mark, if a file's plain cases or its delimiter settle it."""
    found = [readings(text) for text in texts if "," in text or "." in text]
    marks = {next(iter(each)) for each in found if len(each) == 1}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    has_commas = any("," in text and readings(text) for text in texts)
    has_points = any("." in text and readings(text) for text in texts)
    if delimiter == ";":
        return None if has_points else ","
    return None if has_commas else "."


def parse_number(text: str, decimal: str | None) -> float:
    """NaN for a gap. `decimal` settles the likes of 1,234; without it they are refused."""
    if text.casefold() in GAPS:
        return math.nan
    found = readings(text)
    if not found or not all(map(math.isfinite, found.values())):
        raise InputError(f"'{text}' is not a number")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if decimal is None:
        raise InputError(
            f"'{text}' could be {found['.']:g} or {found[',']:g}. Remove thousands separators, or "
            'give the decimal mark (decimal = "." in a stock file, --decimal on the command line).'
        )
    return found[decimal]


def parse_year(text: str) -> int:
    """A season such as 2017/18 is named for the year in which it ends."""
    if season := _SEASON.fullmatch(text):
        end = int(season[1]) + 1
        if not str(end).endswith(season[2]):
            raise InputError(f"'{text}' is not a season of two consecutive years")
        return end
    if year := re.fullmatch(r"'?([12])[ \u00a0\u202f,.'’]?(\d{3})(?:[.,]0+)?", text):
        return int(year[1] + year[2])
    raise InputError(f"'{text}' is not a year such as 2018 or a season such as 2017/18")
