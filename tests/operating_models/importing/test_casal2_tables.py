"""The ways in which a Casal2 table may end, and the columns of its table of methods."""

import re

import numpy as np
import pytest

import made_up_casal2 as made_up
import mse
from helpers import write
from imports import history_of

CONFIG, TRUTH = made_up.configuration(), made_up.simulate(**made_up.BEST)


def imported_from(folder, config):
    paths = write(folder / "config.csl2", config), write(folder / "out.txt", made_up.output())
    return mse.import_stock(*paths)


def assert_true_stock(imported):
    np.testing.assert_allclose(history_of(imported)[0], TRUTH["ssb"][:30], rtol=1e-9)


def table_of(name):
    return re.search(rf"table {name}\n.*?end_table\n", CONFIG, re.DOTALL)[0]


def with_columns(names, trawl, longline):
    opening, header, first, second, end = table_of("method").splitlines()
    rows = opening, f"{header} {names}", f"{first} {trawl}", f"{second} {longline}", end, ""
    return CONFIG.replace(table_of("method"), "\n".join(rows))


def test_a_table_ends_at_the_next_block_or_table_or_with_the_file(tmp_path):
    blocks = sorted(re.split(r"(?m)^(?=@)", CONFIG), key=lambda block: "table method" in block)
    imported = imported_from(tmp_path, "\n".join(blocks).replace("end_table\n", ""))
    assert_true_stock(imported)
    assert sum("has no end_table" in note for note in imported.fits["base"].notes) == 1


@pytest.mark.parametrize("name", ["catches", "method"])
def test_a_table_ends_with_its_include_and_the_block_goes_on(tmp_path, name):
    write(tmp_path / "part.csl2", table_of(name).removesuffix("end_table\n"))
    config = CONFIG.replace(table_of(name), "").replace("m 0.14", "!include part.csl2\nm 0.14")
    imported = imported_from(tmp_path, config)
    assert_true_stock(imported)
    assert any("ends with part.csl2" in note for note in imported.fits["base"].notes)


@pytest.mark.parametrize("end", ["end_table\n", ""])
@pytest.mark.parametrize("name", ["catches", "method"])
def test_a_table_may_go_on_after_its_include(tmp_path, name, end):
    *opening, last, _ = table_of(name).splitlines(keepends=True)
    write(tmp_path / "part.csl2", "".join(opening))
    config = CONFIG.replace(table_of(name), f"!include part.csl2\n{last}{end}")
    assert_true_stock(imported_from(tmp_path, config))


@pytest.mark.parametrize("columns", [("biomass u", "true false", "T F"), ("U", "0", "false")])
def test_the_newer_columns_may_say_that_catch_is_mass(tmp_path, columns):
    assert_true_stock(imported_from(tmp_path, with_columns(*columns)))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (("biomass u", "t f", "false f"), "longline has `biomass` false, but catch in numbers"),
        (("biomass u", "f true", "t f"), "trawl has `u` true, but catch as a rate"),
        (("u", "false", "maybe"), "`u` must be true or false"),
        (("u u", "t f", "t f"), "the column u is given twice"),
        (("age_weight_label", "a", "a"), "the column age_weight_label is not supported"),
    ],
)
def test_any_other_catch_is_refused_by_name(tmp_path, columns, message):
    with pytest.raises(mse.InputError, match=rf"config\.csl2: line \d+: .*{message}"):
        imported_from(tmp_path, with_columns(*columns))
