import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from operating_models.errors import InputError
from operating_models.tables import read_table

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
