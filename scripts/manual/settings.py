"""The pages of the three kinds of TOML file, from their models."""

from typing import get_args, get_origin

from manual.docstrings import attribute_docstrings, docstring_of
from manual.markdown import NOT_SET, REQUIRED, Page, anchor, default_and_meaning
from manual.values import is_table, takes, toml
from mse.studies.study_file import StudyFile, TrialTable
from operating_models.conditioning import stock_file as stocks
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.integrated.stock_settings import Parameter
from operating_models.conditioning.surplus.settings import (
    CmsySettings,
    JabbaSettings,
    Lognormal,
    SurplusSettings,
)
from operating_models.importing import build as imports
from operating_models.importing.at_age.settings import AtAgeSettings
from operating_models.importing.life_history.settings import LifeHistorySettings
from operating_models.importing.settings import FitSettings, ImportSettings
from operating_models.trials import Trial

HEADINGS = ["Setting", "Takes", "Default", "Meaning"]
VALUES = (Parameter, Lognormal)  # tables that stand for one value, and are explained once
OTHER_KEYS = {TrialTable: [Trial]}
COMMON = (
    "Paths are relative to the file. Every setting takes effect or is refused by name. "
    "A setting such as `a.b = 1` may also be written as `b = 1` under the heading `[a]`."
)


def study_file():
    page = Page(
        "The study file",
        "A study says which procedures to test on which operating models (OMs). This page lists "
        f"all its settings, and [the guide](../guides/studies.md) has examples. {COMMON} "
        "A procedure also takes [its rule's parameters, limits and timing](rules.md).",
    )
    part(page, "Top level", StudyFile, level=2)
    return page


def stock_file():
    page = Page(
        "The stock file",
        "A stock file tells `mse condition` how to fit operating models (OMs) to data. This page "
        f"lists all its settings, and [the guide](../guides/stocks.md) has examples. {COMMON}",
    )
    part(page, "Top level", stocks.StockHeader, stocks.ModelSettings, level=2)
    part(page, "Age-structured models", IntegratedSettings, beyond=stocks.ModelSettings)
    section(page, 3, "Parameters", [Parameter])
    part(page, "Production models", SurplusSettings, beyond=stocks.ModelSettings)
    part(page, "JABBA", JabbaSettings, beyond=SurplusSettings)
    section(page, 3, "Priors", [Lognormal])
    part(page, "CMSY+", CmsySettings, beyond=SurplusSettings)
    return page


def import_file():
    page = Page(
        "The import file",
        "An import file gives `mse import` the choices that an assessment's own files do not "
        "settle. It names one source (`assessment`, `[tables]` or `[life_history]`), or else it "
        "stands on the command line beside the assessment's paths. This page lists all its "
        f"settings, and [the guide](../guides/importing.md) has examples. {COMMON}",
    )
    part(page, "Top level", imports.ImportHeader, ImportSettings, level=2)
    part(page, "Casal2 and Stock Synthesis", FitSettings, beyond=ImportSettings)
    part(page, "Tables at age", AtAgeSettings, beyond=ImportSettings)
    part(page, "Life history", LifeHistorySettings, beyond=ImportSettings)
    return page


def part(page, title, *models, beyond=None, level=3):
    """The top-level settings that `models` add to those of `beyond`, and the tables below them."""
    page.heading(2, title)
    if beyond:
        page.add(docstring_of(models[0]).prose)
    _write(page, models, "", level, title, beyond)


def section(page, level, title, models, path="", where="", summary=""):
    page.heading(level, title)
    page.add(" ".join(docstring_of(model).prose for model in models) or summary)
    _write(page, models, path, level, where)


def _write(page, models, path, level, where, beyond=None):
    """A row for each setting, and then a section for each that is a table."""
    rows, below = [], []
    for model in models:
        meanings = attribute_docstrings(model)
        for name, field in model.model_fields.items():
            if beyond and name in beyond.model_fields and name not in model.__annotations__:
                continue
            key = f"{path}.{name}".lstrip(".")
            kind, default = takes(field.annotation, field.metadata), _default(field)
            meaning = page.described(f"{model.__name__}.{name}", meanings.get(name))
            if table := _table_in(field.annotation):
                title, inner = _title(page, key, field.annotation, where)
                kind = f"[{kind}](#{anchor(title)})"
                below.append((title, [table, *OTHER_KEYS.get(table, ())], inner, meaning))
            rows.append([f"`{name}`", kind, *default_and_meaning(default, meaning)])
    page.table(HEADINGS, sorted(rows, key=lambda row: row[2] != REQUIRED))
    for title, tables, inner, summary in below:
        section(page, level, title, tables, inner, where, summary)


def _table_in(kind):
    if is_table(kind):
        return None if kind in VALUES else kind
    return next(filter(None, map(_table_in, get_args(kind))), None)


def _title(page, key, kind, where):
    """A table's heading, which says where it applies if another has its name, and its path."""
    if get_origin(kind) is dict:
        key += ".FACTOR.LEVEL" if key == "grid" else ".NAME"
    title = f"`[[{key}]]`" if get_origin(kind) is list else f"`[{key}]`"
    return f"{title} ({where})" if anchor(title) in page.anchors else title, key


def _default(field):
    if field.is_required():
        return REQUIRED
    value = field.get_default(call_default_factory=True)
    validators = {each.func.__name__ for each in field.metadata if hasattr(each, "func")}
    if value in (None, "", (), [], {}) or _table_in(field.annotation):
        return NOT_SET
    if isinstance(value, Parameter):
        value = value.start
    if validators & {"_every_year", "_as_ends"}:  # one value is stored as several
        value = value[0]
    return f"`{toml(value)}`"
