"""Cells as people write them: numbers, seasons, ages and headings."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

from operating_models.support.errors import InputError

MAX_ROWS = 2_000_000
MAX_TITLE_ROWS = 50
Cell = str | float  # a float only where a workbook holds a true number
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
YEAR_HEADINGS = ("yr", "season")  # these stand in for "year"
_AXIS = r"(?:years?|yr|season|ages?|lengths?)"
_CORNER = re.compile(rf"{_AXIS}(?:[\W_]+{_AXIS})?")
_BLANK = re.compile(r"|x|\.\.\.1|unnamed:_0")  # as R and pandas name a column with no heading
_PLUS = r"(?:\+|plus)[_.]?(?:gp|gr|grp|group)?|(?:gp|grp|group)_?\+|gp\.?|pg|(?:and_)?older"
_PLUS_GROUP = re.compile(rf"(?:age[_.]?|x\.)?(?:{_PLUS})|x\.")
# R turns 9+ into X9. and +9 into X.9
_AGE = re.compile(
    r"(?:(?:ages?|a|x)[_.]?)?(?:(?P<before>\+|>=|≥)_?)?(?P<age>\d{1,3})(?:[.,]0+)?"
    rf"(?:_?(?:y|yrs?|years?|wr))?(?P<after>\.|p|_?(?:{_PLUS}))?"
)


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell]


def tidy(number: int, cells: list[Cell]) -> Row:
    cells = [
        cell.replace("\u200b", "").strip() if isinstance(cell, str) else cell for cell in cells
    ]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(number, cells)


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


class Ages(NamedTuple):
    by_label: dict[str, int]  # youngest first
    has_plus_group: bool  # the oldest is marked as one


def column_key(name: Cell) -> str:
    """'Mean length (cm)' and 'mean_length' name the same column."""
    text = re.sub(r"(?<=\S)\s*[(\[].*[)\]]$", "", as_text(name))
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", text).casefold().strip())


def as_text(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else cell


def names_an_axis(cell: Cell) -> bool:
    """Such as 'Year', 'Age' or 'Year/Age'."""
    return bool(_CORNER.fullmatch(column_key(cell)))


def is_corner(cell: Cell) -> bool:
    """Whether it may stand above a table's years or ages. It does not tell which they are."""
    return names_an_axis(cell) or bool(_BLANK.fullmatch(column_key(cell)))


def is_year(cell: Cell) -> bool:
    try:
        parse_year(as_text(cell))
    except InputError:
        return False
    return True


def age_in(cell: Cell) -> int | None:
    if re.fullmatch(r"\d\.\d+e\+0[01]", key := column_key(cell)):  # formatted like the values
        key = f"{float(key):g}"
    found = _AGE.fullmatch(key)
    return int(found["age"]) if found else None


def is_bare_plus_group(cell: Cell) -> bool:
    """Such as '+gp', which does not give its age."""
    return bool(_PLUS_GROUP.fullmatch(column_key(cell)))


def _is_marked_plus(label: str) -> bool:
    found = _AGE.fullmatch(column_key(label))
    in_brackets = re.search(r"[(\[]\s*(\+|plus)", label, re.IGNORECASE)
    return bool(found and (found["before"] or found["after"] or in_brackets))


def ages_of(labels: Iterable[str]) -> Ages:
    """The labels that are ages. A plus group with no number follows the oldest that has one."""
    labels = list(labels)
    numbered = [(age, label) for label in labels if (age := age_in(label)) is not None]
    if not numbered:
        return Ages({}, False)
    oldest = max(numbered)[0]
    plain = {age for age, label in numbered if not _is_marked_plus(label)}
    by_age: dict[int, str] = {}
    for age, label in sorted(numbered):
        if age < oldest and age in plain and _is_marked_plus(label):
            continue  # beside 3 and 4, '3+' is a total
        if age in by_age:
            raise InputError(f"'{by_age[age]}' and '{label}' both stand for age {age}")
        by_age[age] = label
    # People write '>8' or '>9' for the same group, so only its place can be trusted.
    above = {f">{oldest}", f">{oldest + 1}"}
    bare = [each for each in labels if is_bare_plus_group(each) or each.replace(" ", "") in above]
    groups = bare if oldest in plain else [by_age[oldest], *bare]
    if len(groups) > 1:
        raise InputError(f"'{groups[0]}' and '{groups[1]}' cannot both be the plus group")
    if bare:
        by_age[oldest + 1] = bare[0]
    return Ages({label: age for age, label in by_age.items()}, bool(groups))
