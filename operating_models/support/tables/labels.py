"""Ages and years as people head rows and columns with them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from operating_models.support.errors import InputError
from operating_models.support.tables.numbers import parse_year
from operating_models.support.tables.rows import Cell

YEAR_HEADINGS = ("yr", "season")  # these stand in for "year"

_AXIS = r"(?:years?|yr|season|ages?)"
_CORNER = re.compile(rf"{_AXIS}(?:[\W_]+{_AXIS})?")
_BLANK = re.compile(r"|x|\.\.\.1|unnamed:_0")  # as R and pandas name a column with no heading
_PLUS = r"(?:\+|plus)[_.]?(?:gp|gr|grp|group)?|(?:gp|grp|group)_?\+|gp\.?|pg|(?:and_)?older"
_PLUS_GROUP = re.compile(rf"(?:age[_.]?|x\.)?(?:{_PLUS})|x\.")
# R turns 9+ into X9. and +9 into X.9
_AGE = re.compile(
    r"(?:(?:ages?|a|x)[_.]?)?(?:(?P<before>\+|>=|≥)_?)?(?P<age>\d{1,3})(?:[.,]0+)?"
    rf"(?:_?(?:y|yrs?|years?|wr))?(?P<after>\.|p|_?(?:{_PLUS}))?"
)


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
