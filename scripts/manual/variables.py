"""The page of the kinds of observation and result."""

from manual.markdown import Page
from operating_models.variables import KINDS

OWN_UNITS = {
    "mass": "the stock's mass",
    "length": "the stock's length",
    "spawning": "the stock's spawning output",
    "1": "a ratio",
}
MEMBERS = {"index": "NAME", "sample": "NAME", "year of release": "YEAR"}


def page():
    page = Page(
        "Observations and results",
        "These are the variables that a simulation can give. Each has a value for every "
        "procedure, operating model, replicate and year. One that is also by fleet, stock, area, "
        "age or bin has that as a fifth dimension. A name that ends in NAME or YEAR stands for one "
        "variable for each, such as `index_survey`.",
    )
    rows = []
    for name, kind in KINDS.items():
        member = MEMBERS.get(kind.by, kind.by.upper())
        unit = OWN_UNITS.get(kind.unit, kind.unit)
        kept = "on request" if kind.is_optional else "by default"
        meaning = kind.long_name.format(member)
        rows.append([f"`{name}{member}`", meaning, kind.dimension, unit, kind.source, kept])
    page.table(["Variable", "Holds", "Also by", "Unit", "Source", "Kept"], rows)
    page.add(
        "Rules never see the truth. A record is in the manager's books, a sample has error and "
        "may have gaps, and an estimate is made from those. [The cube](results.md#the-cube) says "
        "how to ask for a variable that is kept on request."
    )
    return page
