import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from operating_models.support.errors import InputError, Notice
from operating_models.support.tables import read_table

CLEAN = "year,catch,cpue\n2016,2754.9,1.5\n2017,1224.6,\n2018,945,0.125\n"
EXPECTED = {2016: 2754.9, 2017: 1224.6, 2018: 945}, {2016: 1.5, 2018: 0.125}


def read(tmp_path, content, name="data.csv", **options):
    path = tmp_path / name.partition("#")[0]
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(tmp_path / name, ["year", "catch", "cpue"], **options)
    return table.series("catch", gaps=False, minimum=0), table.series("cpue")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Légine australe\n" + CLEAN.replace(",\n", ",—\n")).encode("cp1252"),
        "Catch, by year\n,,\n" + CLEAN.replace("\n", "\n\n") + "Source: the secretariat\n",
        CLEAN.replace("year,catch,cpue", "Season,Catch (t),CPUE,,"),
        *(CLEAN.replace(",\n", f",{gap}\n") for gap in ("NA", "n/a", "-", "—", "#N/A")),
        *(
            CLEAN.replace("2754.9", number)
            for number in ("2 754.9", "2\u00a0754.9", '"2,754.9"', "2.7549E+03")
        ),
        'year;catch;cpue\n2016;2.754,9;1,5\n2017;"1 224,6";\n2018;945;0,125',
        CLEAN.replace("2016", "2015/16").replace("2017", "2016-2017").replace("2018", "2018.0"),
        "cpue,year,catch\n0.125,2018,945\n1.5,2016,2754.9\n,2017,1224.6",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2", "no header row"),
        ("year,catch,cpue\n", "no rows of data"),
        (b"\x00\x01\x02\xff" * 9 + b"\x00", "not a text file"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        (CLEAN.replace("2017", "2016"), "row 3: year 2016 is also in row 2"),
        (CLEAN.replace("945", "-945"), "row 4, column 'catch': must be at least 0"),
        (CLEAN.replace("945", "94S"), "row 4, column 'catch': '94S' is not a number"),
        (CLEAN.replace("945", "1e999"), "not a number"),
        (CLEAN.replace("2754.9", "2754,9"), "row 2 has 4 cells"),
        (CLEAN.replace("945", '"945'), "row 4: a quotation mark"),
        (CLEAN.replace("2018", "2016/18"), "not a season of two consecutive years"),
        (CLEAN + "Total,4924.5,\n", "row 5, column 'year': 'Total' is not a year"),
        (CLEAN.replace("cpue", "cpue,CPUE"), "two columns named 'cpue'"),
        ('year,catch,cpue\n2016,"2,754",1', "could be 2754 or 2.754"),
        ("year;catch;cpue\n2016;2.754;1", "could be 2.754 or 2754"),
    ],
)
def test_bad_or_ambiguous_files_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"data\.csv: .*{message}"):
        read(tmp_path, content)


def test_the_decimal_mark_can_be_given(tmp_path):
    assert read(tmp_path, "year;catch;cpue\n1999/00;2.754;1", decimal=",")[0] == {2000: 2754}


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["A title"], [], [None, "Year", "Catch", "CPUE"], [None, 2016, "2 754,9", 1.5]):
        sheet.append(row)
    sheet.append([None, "2016/17", 1224.6, "NA"])
    sheet.append([None, 2018, 945, 0.125])
    book.save(tmp_path / "data.xlsx")
    assert read(tmp_path, None, "data.xlsx") == EXPECTED
    book.copy_worksheet(sheet)["D6"] = "=1/8"
    book.save(tmp_path / "data.xlsx")
    assert read(tmp_path, None, "data.xlsx#Data") == EXPECTED
    for name, message in (
        ("data.xlsx", "all have these columns"),
        ("data.xlsx#Data Copy", "row 6: a formula"),
    ):
        with pytest.raises(InputError, match=message):
            read(tmp_path, None, name)


@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from(
        [
            (",", ".", ""),
            (";", ",", ""),
            (";", ",", "."),
            (";", ",", " "),
            (",", ".", ","),
            ("\t", ",", ""),
        ]
    ),
)
def test_a_number_is_read_right_or_refused(tmp_path_factory, digits, places, style):
    delimiter, mark, group = style
    values = [round(each / 10**places, places) for each in digits]
    texts = [f"{value:,.{places}f}".translate({44: group, 46: mark}) for value in values]
    rows = [
        ["year", "catch", "cpue"],
        *([str(2000 + n), f'"{text}"'] for n, text in enumerate(texts)),
    ]
    try:
        catch, _ = read(tmp_path_factory.mktemp("x"), "\n".join(map(delimiter.join, rows)))
    except InputError as error:
        assert "could be" in str(error)
    else:
        assert list(catch.values()) == values


LEFT = "year  catch   cpue\n2016  2754.9  1.5\n2017  1224.6\n2018  945     0.125\n"
RIGHT = "year    cpue   catch\n2016     1.5  2754.9\n2017          1224.6\n2018   0.125     945\n"


@pytest.mark.parametrize("content", [LEFT, RIGHT, CLEAN.replace("year", "Yr")])
def test_lined_up_blanks_and_a_short_heading_for_years(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        "year cpue catch\n2016 1.55 275\n2017  122\n",
        RIGHT.replace("          1224.6", "   1224.66"),
        "year cpue (kg) catch\n2016 1.5 2754.9\n",
    ],
)
def test_a_blank_between_spaces_is_never_guessed(tmp_path, content):
    with pytest.raises(InputError, match="spaces do not show which is blank"):
        read(tmp_path, content)


def test_remarks_beside_the_table_are_left_out_and_named(tmp_path):
    with pytest.warns(Notice, match="no heading were not used, in row 4"):
        assert read(tmp_path, CLEAN.replace("0.125", "0.125,,see note")) == EXPECTED


def test_one_stock_is_picked_from_a_file_of_many(tmp_path):
    rows = CLEAN.splitlines()
    many = "\n".join([f"Stock,{rows[0]}", "B,2016,1,1", *(f"A,{row}" for row in rows[1:])])
    with pytest.raises(InputError, match=r"write 'data\.csv#Stock=B'"):
        read(tmp_path, many)
    assert read(tmp_path, many, "data.csv#stock=A") == EXPECTED
    with pytest.raises(InputError, match="no row has stock 'C'"):
        read(tmp_path, many, "data.csv#stock=C")


def test_a_vast_sheet_is_skipped_or_refused_without_being_read(tmp_path):
    book = openpyxl.Workbook()
    for row in CLEAN.splitlines():
        book.active.append(row.split(","))
    book.create_sheet("vast")
    book.save(plain := tmp_path / "plain.xlsx")
    # It ends in broken XML, which reading it all would find.
    vast = (
        '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    )
    vast += '<row><c r="XFD1"><v>1</v></c></row>' * 20_000 + "<<"
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as target:
        for part in source.namelist():
            target.writestr(part, vast if "sheet2" in part else source.read(part))
    assert read(tmp_path, None, "b.xlsx") == EXPECTED
    with pytest.raises(InputError, match="row 1: this is beyond the limit of 2,000 columns"):
        read(tmp_path, None, "b.xlsx#vast")
