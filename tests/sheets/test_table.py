"""Tables are read as people save them."""

import zipfile

import pytest

from musik.sheets import SheetError, read_sheet
from musik.sheets.rows import MOST_MEBIBYTES

PLAIN = "café,load\n“a”,0.5\nb,2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sheet(path, **options)

    return read


def numbers(sheet, column=-1):
    return [sheet.number(row, column) for row in sheet.rows]


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n", "\n\n", "\n,\n")),
        *(PLAIN.replace(",", separator) for separator in (";", "\t", " , ")),
        "sep=|\n" + PLAIN.replace(",", "|"),
        "Designs,\n\n# made by hand, today\n" + PLAIN,
        '"café", "load"\n"“a”","0,5"\n"b","2"',
        PLAIN + "# b, 3\n#end\n" + "\ufeffcafé,load\n",
        PLAIN.replace("é", "e\u0301"),
        "café;load\n“a”;0,5\nb;2\n",
    ],
)
def test_every_way_to_save_a_table_reads_alike(read, content):
    sheet = read(content)
    assert sheet.header == ("café", "load")
    assert [row.cells[0] for row in sheet.rows] == ["“a”", "b"]
    assert repr(numbers(sheet)) == "[0.5, 2]"


def test_rows_know_their_lines_and_are_as_wide_as_the_header(read):
    sheet = read('Title\na,b\n\n"two\nlines",1\nshort\n')
    assert (sheet.header_line, sheet.rows) == (2, [(4, ("two\nlines", "1")), (6, ("short", ""))])


@pytest.mark.parametrize(
    "content", ["load\n0.5\n2\n", "load\n0,5\n2\n", 'load\n"0,5"\n2\n', "load;\n0,5;\n2;\n", "Title\n\nload\n0.5\n2\n"]
)
def test_one_column(read, content):
    sheet = read(content)
    assert (sheet.header, numbers(sheet)) == (("load",), [0.5, 2])


def test_expected_names_tell_the_header_from_a_title(read):
    assert read("Designs\nLoad\n1\n", names=["load"]).header == ("Load",)
    assert read("Designs, by hand\nLoad,Staff\n1,2\n", names=["load"]).header == ("Load", "Staff")
    assert read("# load,staff\n1,2\n", names=["load"]).header == ("load", "staff")


def test_a_column_of_row_numbers_is_not_a_comment(read):
    assert numbers(read("#,load\n1,0.5\n2,0.8\n")) == [0.5, 0.8]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a;b\nx;1.234\ny;0,5", [1234, 0.5]),
        ("a;b\nx;1.234\ny;0.5", [1.234, 0.5]),
        ("a;b\n0,5;1,234", [1.234]),
        ("a,b\nx,1.234", [1.234]),
        ('a,b\nx,"1,234.5"\ny,"1,234"', [1234.5, 1234]),
        ("a;b\nx;1 234,5\ny;\u22121,5E-3\nz;inf", [1234.5, -0.0015, float("inf")]),
    ],
)
def test_other_numbers_show_the_decimal_mark(read, content, expected):
    assert numbers(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\nx;1.234", "line 2: '1.234' in column 'b' could be 1.234 or 1234; write 1.2340"),
        ('a,b\nx,"1,234"', "line 2: '1,234' in column 'b' could be 1.234 or 1234"),
        ("a,b\nx,1_0", "line 2: '1_0' in column 'b' is not a number"),
        ("a,b\nx,1\ny,2\nz,0,5", "line 4: '5' is beyond the last column"),
        ("a,b\nx,0,5\ny,0,7", "line 2: '5' is beyond the last column"),
        ('a,b\nx,1\n"y,2\nz,3', "line 3: a quote is opened and not closed"),
        ("a,b\nx,1\n#y,2", "line 3: '#y' could start a comment or a row"),
        ("a\n#DIV/0!\n2", "line 2: '#DIV/0!' in column 'a' is not a number"),
        ("\n,\n", "has no table"),
    ],
)
def test_errors_name_the_place_and_the_value(read, content, message):
    with pytest.raises(SheetError, match=f"table.csv,? {message}"):
        numbers(read(content))


def test_workbooks_and_huge_files_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(SheetError, match="save it as CSV"):
        read_sheet(tmp_path / "book.xlsx")
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(MOST_MEBIBYTES * 2**20 + 1)
    with pytest.raises(SheetError, match="over the limit of 64 MiB"):
        read_sheet(tmp_path / "huge.csv")
