"""Tables by year and age give the same values however they are laid out, and lose none unnamed."""

import warnings

import numpy as np
import openpyxl
import pytest

from helpers import write
from operating_models.support.errors import InputError, Notice
from operating_models.support.tables import read_table
from operating_models.support.tables.by_age import lowestoft_at, read_by_age

YEARS, AGES = [2001, 2002, 2003], [1, 2, 3, 4]
VALUES = [[0.5, 2, 3, 1234.5], [4, 5.25, 6, 7], [1, 2, 3, 4]]
PLUS_GROUPS = (
    *("+gp", "+GP", "gp+", "plusgroup", "Plus group", "plus", "+", "X.gp", "X.", "pg", "older"),
    *("4+", "4 +", "+4", "X4.", "4plus", "age_4+", "4 (plus group)", ">=4", ">3", ">4", "4+gp"),
)


def wide(corner="year", labels=AGES, values=VALUES):
    header = [*([] if corner is None else [corner]), *labels]
    return [header, *([year, *row] for year, row in zip(YEARS, values, strict=True))]


def turned(corner="age", labels=AGES, values=VALUES):
    header = [*([] if corner is None else [corner]), *YEARS]
    columns = zip(labels, zip(*values, strict=True), strict=True)
    return [header, *([label, *column] for label, column in columns)]


def long(labels=AGES):
    cells = [
        [label, year, value]
        for year, row in zip(YEARS, VALUES, strict=True)
        for label, value in zip(labels, row, strict=True)
    ]
    return [["age", "year", "value"], *cells]


def saved(folder, rows, style=","):
    if style == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None, *row])
        book.save(folder / "n.xlsx")
        return folder / "n.xlsx"

    def text(cell):
        if isinstance(cell, str):
            return f'"{cell}"'
        return str(cell).replace(".", ",") if style == ";" else str(cell)

    return write(folder / "n.txt", "\n".join(style.join(map(text, row)) for row in rows))


def assert_read_quietly(source, values=VALUES):
    with warnings.catch_warnings():
        warnings.simplefilter("error", Notice)
        table = read_by_age(source)
    assert (table.years.tolist(), table.ages.tolist()) == (YEARS, AGES)
    np.testing.assert_allclose(table.values, values)
    return table


@pytest.mark.parametrize("label", PLUS_GROUPS)
def test_a_plus_group_is_read_under_any_label(tmp_path, label):
    for layout in (wide, turned, long):
        for style in (",", "xlsx"):
            path = saved(tmp_path, layout(labels=[1, 2, 3, label]), style)
            assert assert_read_quietly(path).has_plus_group


@pytest.mark.parametrize(
    "form", ["age{}", "a{}", "X{}", "Age {}", "age.{}", "{}.0", "{} yr", "{:.2E}"]
)
def test_ages_are_read_under_any_label(tmp_path, form):
    for layout in (wide, turned, long):
        path = saved(tmp_path, layout(labels=[form.format(age) for age in AGES]))
        assert not assert_read_quietly(path).has_plus_group


@pytest.mark.parametrize("style", [",", ";", "\t", " ", "xlsx"])
@pytest.mark.parametrize("corner", ["Year", "AGE", "Year/Age", "age\\year", "", None])
def test_the_labels_show_which_way_a_table_runs(tmp_path, corner, style):
    titles = [["Table 4. Numbers by year and age"], ["Ages", 1, "-", 4], []]
    for layout in (wide, turned):
        header, *rows = layout(corner, [1, 2, 3, "+gp"])
        if corner is None and style == "xlsx":
            header = [None, *header]
        assert_read_quietly(saved(tmp_path, [header, *rows], style))
        assert_read_quietly(saved(tmp_path, [*titles, header, ["Age"], *rows], style))


@pytest.mark.parametrize("label", ["Total", "Fbar(2-3)", "2+", "B3plus", "rest"])
@pytest.mark.parametrize("layout", [wide, turned])
def test_what_is_not_an_age_is_named(tmp_path, layout, label):
    path = saved(tmp_path, layout(labels=[*AGES, label], values=[[*row, 9] for row in VALUES]))
    with pytest.warns(Notice) as notices:
        assert read_by_age(path).values.tolist() == VALUES
    assert f"not {label}. Label any plus group among them '5+'" in str(notices[0].message)


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ([[*row, "Mean" if not n else 1] for n, row in enumerate(turned())], "not Mean"),
        ([[*row, "cv" if not n else 1] for n, row in enumerate(long())], "not cv"),
        ([[2000, 1.5, 2, 3, 4], *wide()], "numbers in row 1 are outside"),
        ([*turned(), ["rest 1 2 3"]], "numbers in row 6 are outside"),
        ([[0.5 if n else "", *row] for n, row in enumerate(wide())], "no heading were not used"),
    ],
)
def test_numbers_around_a_table_are_named(tmp_path, rows, named):
    with pytest.warns(Notice, match=named):
        assert read_by_age(saved(tmp_path, rows)).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (wide(labels=[1, 2, "3+", "+gp"]), r"'3\+' and '\+gp' cannot both be the plus group"),
        (wide(labels=[1, 2, 3, "3+"]), r"'3' and '3\+' both stand for age 3"),
        (wide(labels=[1, 2, 4, 5]), "consecutive ages"),
        (wide("cohort"), "no column 'year'"),
        (turned(labels=[1, 2, 3, ""]), "row 5 has values, but no age"),
        (turned(values=[*VALUES[:2], [1, "x", 3, 4]]), "column 4, row '2': 'x' is not a number"),
        ([*wide(), ["Mean", 1, 2, 3, 4]], "'Mean' is not a year"),
        (long([1, 2, 3, "Total"]), "row 5, column 'age': 'Total' is not an age"),
        (long([-1, 2, 3, 4]), "'-1' is not an age"),
        (wide()[1:], "no header row has ages or years"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(tmp_path, rows, message):
    with pytest.raises(InputError, match=rf"n\.txt: .*{message}"):
        read_by_age(saved(tmp_path, rows))


def test_rows_that_only_look_like_a_header_are_not_one(tmp_path):
    assert_read_quietly(saved(tmp_path, [row[::-1] for row in turned()]))
    with pytest.warns(Notice, match="numbers in row 1"):
        assert read_by_age(saved(tmp_path, [range(1, 6), *wide()])).values.tolist() == VALUES
    like_years = [[2002, 2003, 2004, 2005]] * 3
    assert_read_quietly(saved(tmp_path, wide("", values=like_years)), like_years)


def test_a_sheet_is_not_chosen_for_having_more_ages(tmp_path):
    book = openpyxl.load_workbook(path := saved(tmp_path, wide(), "xlsx"))
    book.copy_worksheet(book.active).delete_cols(6)
    book.save(path)
    with pytest.raises(InputError, match="Name one"):
        read_by_age(path)


def test_one_stock_is_picked_from_a_turned_table(tmp_path):
    header, *rows = turned()
    rows = [["stock", *header], ["B", 1, 9, 9, 9], *(["A", *row] for row in rows)]
    assert_read_quietly(f"{saved(tmp_path, rows)}#stock=A")


@pytest.mark.parametrize(
    "text",
    [
        "year,2001,2002,2003\nssb,1500,2.5,2900",
        '"year" "ssb"\n"1" 2001 1500\n"2" 2002 2.5\n"3" 2003 2900',
        "ssb\n2001 1500\n2002 2.5\n2003 2900",
        ",ssb\n2001,1500\n2002,2.5\n2003,2900",
        "Title\nssb,year\n1500,2001\n2.5,2002\n2900,2003",
        "cv,year,ssb\n#N/A,2001,1500\n1,2002,2.5\n1,2003,2900",
        "Title\nyear,ssb\n2001,1500\n2002,2.5\n2003,2900\n",
    ],
)
def test_a_yearly_series_may_have_the_same_habits(tmp_path, text):
    path = write(tmp_path / "ssb.txt", text)
    assert lowestoft_at(path) is None
    assert read_table(path, ["year", "ssb"]).series("ssb") == {2001: 1500, 2002: 2.5, 2003: 2900}


def lowestoft(folder, lines, separator=" ", mark="."):
    def text(line):
        if isinstance(line, str):
            return line
        return separator.join(str(number).replace(".", mark) for number in line)

    return write(folder / "n.dat", "\n".join(map(text, lines)))


def survey(name, effort=2.0):
    rows = [[effort, *(2 * value for value in row)] for row in VALUES]
    return [name, [2001, 2003], [1, 1, 0.25, 0.75], [1, 4], *rows]


@pytest.mark.parametrize("titles", [["Mass"], ["", "Mass"], ["WG 2025", "2024 2025 data", "Mass"]])
@pytest.mark.parametrize(
    ("separator", "mark"),
    [(" ", "."), (" ", ","), (",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ",")],
)
def test_lowestoft_files_as_people_save_them(tmp_path, titles, separator, mark):
    opening = [*titles, [1, 4], [2001, 2003], [1, 4]]
    for code, rows, values in (
        (1, VALUES, VALUES),
        (2, VALUES[:1], VALUES[:1] * 3),
        (3, [[0.2]], [[0.2] * 4] * 3),
        (5, [[0.5], [1], [2.25]], [[0.5] * 4, [1] * 4, [2.25] * 4]),
    ):
        path = lowestoft(tmp_path, [*opening, [code], *rows, "The end"], separator, mark)
        assert_read_quietly(path, values)
    names = "1990 spring survey", "Autumn, north", "7"
    surveys = [line for name in names for line in survey(name)]
    path = lowestoft(tmp_path, [*titles, [103], *surveys], separator, mark)
    for name in names:
        assert assert_read_quietly(f"{path}#{name}").month == 7


TABLE = ["Mass", "1 4", "2001 2003", "1 4", "2"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([*TABLE, "0,2 0,6"], "line 6: it should have 4 numbers, but has 2"),
        ([*TABLE, "1,200 2,600 3 4"], "line 6: '1,200' could be 1200 or 1.2"),
        ([*TABLE, "1 2 x 4"], "line 6: 'x' is not a number"),
        (["Mass", "1,4", "2001,2003", "1,4", "3", "0,2"], "should have 1 numbers, but has 2"),
        (["T", "102", *survey("A"), *survey("A")], "name one survey"),
        (["T", "102", *survey("A"), [1] * 5, *survey("B")], "line 10: A has more rows than its"),
        (["T", "102", *survey("A"), *survey("B")[:3]], "line 10: a survey's name should come"),
    ],
)
def test_an_unclear_lowestoft_file_is_refused_with_its_cause(tmp_path, lines, message):
    with pytest.raises(InputError, match=rf"n\.dat: .*{message}"):
        read_by_age(lowestoft(tmp_path, lines))


def test_the_decimal_mark_settles_a_lowestoft_file_that_has_commas(tmp_path):
    for row in ("1,200 2,600 3 4", "1.200 2.600 3 4"):
        table = read_by_age(lowestoft(tmp_path, [*TABLE, row]), decimal=",")
        assert table.values[0].tolist() == [1.2, 2.6, 3, 4]


def test_a_lowestoft_file_loses_nothing_unnamed(tmp_path):
    with pytest.warns(Notice, match="numbers in line 7 are outside the table"):
        read_by_age(lowestoft(tmp_path, [*TABLE, "1 2 3 4", "Mean 1 2 3 4"]))
    path = lowestoft(tmp_path, ["T", "102", *survey("A"), *survey("A", effort=1)])
    with pytest.raises(InputError, match="two surveys are named 'A'"):
        read_by_age(f"{path}#A")
