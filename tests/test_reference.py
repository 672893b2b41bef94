"""The generated pages of the manual are current and complete."""

import doctest
import re
from functools import cache
from typing import Annotated

import pytest
from pydantic import BeforeValidator, Field

import procedures
from manual import FOLDER, PAGES
from manual.docstrings import arguments_of
from manual.markdown import NOT_SET, Page, default_and_meaning
from manual.values import takes
from mse.studies.study_file import StudyFile
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.integrated.stock_settings import Parameter
from operating_models.importing.at_age.settings import AtAgeSettings
from operating_models.importing.settings import FitSettings
from procedures.estimators import chapman
from settings_walk import settings_of


@cache
def generated(name):
    return PAGES[name]()


@pytest.mark.parametrize("name", PAGES)
def test_the_page_is_current(name):
    assert (FOLDER / name).read_text("utf-8") == generated(name).text, "Run scripts/reference."


@pytest.mark.parametrize("name", PAGES)
def test_every_setting_and_argument_is_described(name):
    assert generated(name).gaps == []


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("study-file.md", StudyFile),
        ("stock-file.md", IntegratedSettings),
        ("import-file.md", FitSettings),
        ("import-file.md", AtAgeSettings),
    ],
)
def test_each_setting_has_a_line_under_the_name_of_its_table(name, model):
    listed, table = set(), ""
    for line in generated(name).text.splitlines():
        if line.startswith("#"):
            heading = re.search(r"`\[+(.*?)\]", line)
            table = heading[1].replace(".NAME", "") + "." if heading else ""
        elif row := re.match(r"\| `(\w+)` \|", line):
            listed.add(table + row[1])
    assert set(settings_of(model, leaves=[Parameter])) <= listed


def test_an_argument_that_is_undocumented_or_gone_is_a_gap():
    def scaled(catch, factor, *others):
        """Scale a catch.

        Args:
            catch: The catch, in
                tonnes: not in kilograms.
            share: What was once the factor.
            *others: Further catches.
        """

    page = Page("", "")
    assert arguments_of(page, "scaled", scaled) == {
        "catch": "The catch, in tonnes: not in kilograms.",
        "factor": "",
        "others": "Further catches.",
    }
    assert page.gaps == [
        "scaled documents `share`, which it lacks",
        "`factor` of scaled has no description",
    ]


def test_bounds_are_put_into_words():
    assert takes(Annotated[float, Field(gt=0, le=5)] | None) == "number above 0 and at most 5"
    assert takes(list[Annotated[int, Field(ge=0, le=9)]]) == "list of whole numbers from 0 to 9"


def test_a_new_way_to_write_a_value_must_be_given_words():
    def doubled(given):
        return 2 * given

    with pytest.raises(KeyError, match="doubled"):
        takes(Annotated[float, BeforeValidator(doubled)])


def test_a_sentence_stands_for_the_default_only_where_none_is_set():
    meaning = "The error. By default, 0.2 or so. It is lognormal."
    assert default_and_meaning(NOT_SET, meaning) == ("0.2 or so", "The error. It is lognormal.")
    assert default_and_meaning("`1`", meaning) == ("`1`", meaning)


def test_the_examples_of_the_helpers_give_what_they_show():
    failed, tried = doctest.testmod(chapman, extraglobs={"procedures": procedures})
    assert tried and not failed
