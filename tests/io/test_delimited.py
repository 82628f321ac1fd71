"""Tables as text and as workbooks: every sample stays in its place, or the file is refused."""

import time
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from rangevital.errors import FormatError, RangevitalError
from rangevital.io import cells
from rangevital.io.dates import as_numbers, clock_seconds
from rangevital.io.delimited import read_cells, read_table
from rangevital.io.text import decode, read_text

FUZZ = settings(max_examples=100, deadline=None, database=None)
STAND_INS = ["inf", "-Inf", "NaN", "OVLD", "n/a", "#N/A", "#DIV/0!", "-1.#IND", "9.9E+37", "*****"]


def table_of(text, **options):
    notes = []
    return read_table(text.split("\n"), notes, **options), " ".join(notes)


def samples(count=50, delimiter=",", width=2):
    return [delimiter.join(f"{number + column}.5" for column in range(width)) for number in range(count)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def with_part(path, name, content):
    with zipfile.ZipFile(path) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()} | {name: content}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for each, data in parts.items():
            archive.writestr(each, data)
    return path


@pytest.mark.parametrize("word", [*STAND_INS, "clipped"])
@pytest.mark.parametrize(("delimiter", "width"), [(",", 2), ("\t", 3), (" ", 2), (",", 1)])
@pytest.mark.parametrize("has_header", [True, False])
def test_a_bad_row_keeps_its_place(word, delimiter, width, has_header):
    names, rows = ["I", "Q", "X"][:width], samples(50, delimiter, width)
    rows[::10] = [delimiter.join([word] * width)] * 5
    table, notes = table_of("\n".join([delimiter.join(names)] * has_header + rows))

    expected = np.where(np.arange(50) % 10, np.arange(50) + 0.5, np.nan)
    np.testing.assert_array_equal(table.columns["I" if has_header else "column 1"], expected)
    assert "no number: 5." in notes


@pytest.mark.parametrize("row", ["about 0.00,1.5,2.5", "0.0,low,high", "busy,busy,busy", "OVLD", "0.0,1.5", ",1.5,"])
@pytest.mark.parametrize("top", ["", "Run 4\n"])
def test_a_bad_first_row_is_not_the_header(row, top):
    table, notes = table_of("\n".join([f"{top}time,I,Q", row, *samples(width=3)]))
    assert list(table.columns) == ["time", "I", "Q"]
    np.testing.assert_array_equal(table.columns["time"][1:], np.arange(50) + 0.5)
    assert "no number: 1." in notes


@pytest.mark.parametrize("header", ["time,0.5,0.6", ",0,1", "Run 4,,\ntime,0.5,0.6", "time,I,Q\ns,V,V"])
def test_numbers_and_units_in_a_header_are_no_samples(header):
    table, notes = table_of("\n".join([header, *samples(width=3)]))
    assert [len(column) for column in table.columns.values()] == [50] * 3
    assert not notes


def test_repeated_headers_remarks_and_footers_are_no_samples():
    rows = samples()
    table, notes = table_of(
        "\n".join(["I,Q", *rows[:20], "I,Q", "# moved, a little", *rows[20:], "end,of file", "Total,1275.5"])
    )
    np.testing.assert_array_equal(table.columns["I"], np.arange(50) + 0.5)
    assert "passed over: 4." in notes


def test_a_blank_line_in_one_column_is_noted():
    assert "passed over: 1." in table_of("signal\n1.5\n2.5\n\n3.5\n4.5\n")[1]


def test_line_breaks_inside_cells_survive():
    assert read_cells(["file,remark", 'a.csv,"sat', "", 'down"', "b.csv,"], "file")[0][1]["remark"] == "sat\n\ndown"
    table, notes = table_of('"time\n(s)",hr,event\n0,70,\n1,71,"sat\n2, then 3"\n2,72,\n3,73,', sparse=True)
    assert table.columns["time (s)"].tolist() == [0, 1, 2, 3]
    assert table.texts["event"] == ["", "sat\n2, then 3", "", ""]
    assert not notes


def test_stray_quotes_swallow_no_rows():
    table, _ = table_of('t,hr,event\n0,70,sit\n1,71,"\n2,72,x\n3,73,"\n4,74,y', sparse=True)
    assert table.columns["hr"].tolist() == [70, 71, 72, 73, 74]
    with pytest.raises(FormatError, match="line 2 is never closed"):
        read_cells(["file,remark", 'a.csv,"sat', "b.csv,"], "file")


@pytest.mark.parametrize("mark", ".,")
def test_grouped_thousands_are_not_taken_for_decimals(mark):
    with pytest.raises(FormatError, match="group thousands"):
        table_of(f"n;rr\n1;980\n2;1{mark}020\n3;990\n4;1{mark}004\n5;975")


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds():
    with pytest.raises(FormatError, match="count days"):
        table_of("\n".join(["time,hr", *(f"{46085.6 + second / 86400},72" for second in range(60))]))
    assert table_of("\n".join(["time,hr", *(f"{46085.6 + second},72" for second in range(60))]))[0].columns


def test_a_stray_byte_spoils_no_other_letter():
    assert decode("Zoë,".encode() + "café".encode("cp1252")) == "Zoë,café"


@seed(16)
@FUZZ
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 3), min_size=8, max_size=30),
    dialect=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", "|."]),
    lost=st.dictionaries(st.tuples(st.integers(0, 7), st.integers(0, 2)), st.sampled_from(STAND_INS), max_size=2),
    quote=st.sampled_from(["", '"']),
)
def test_any_numbers_come_back_exactly(rows, dialect, lost, quote):
    delimiter, mark = dialect
    expected = np.array(rows)
    texts = [[repr(value).replace(".", mark) for value in row] for row in rows]
    for (row, column), word in lost.items():
        expected[row, column], texts[row][column] = np.nan, word.replace(".", mark)
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in [["a", "b", "c"], *texts]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_CHUNK_LINES", 5)  # so that regular and damaged chunks alternate
        table = read_table(lines, [])
    np.testing.assert_array_equal(np.column_stack([table.columns[name] for name in "abc"]), expected)


PIECES = [*',;\t| "\n\n\n#-()', "1", "2.5", "3,5", "1e999", "9" * 25, "4j", "file", "True", "é", "\n1,2\n", *STAND_INS]


@seed(16)
@FUZZ
@given(st.lists(st.sampled_from(PIECES), max_size=30), st.integers(0, 60), st.booleans())
def test_damaged_text_is_read_or_refused(pieces, place, sparse):
    whole = "\n".join(["file,b,c", *samples(5, width=3)])
    for text in ("".join(pieces), whole[:place] + "".join(pieces) + whole[place:]):
        try:
            table, _ = table_of(text, sparse=sparse)
            assert len({len(column) for column in (*table.columns.values(), *table.texts.values())}) == 1
            read_cells(text.split("\n"), "file")
        except RangevitalError:
            pass


@pytest.mark.parametrize(
    "lines",
    [
        ["1," * 500_000] * 20,
        ["1 " * 500_000] * 20,
        ["1," * 2000 + "1"] * 9 + [""] * 400 + ["1"] * 100_000,
        ["1" * 200_000 + "x)"] * 9,
    ],
    ids=["wide", "wide with spaces", "ragged", "endless number"],
)
def test_huge_tables_are_refused_quickly(lines):
    start_s = time.process_time()
    with pytest.raises(FormatError):
        read_table(lines, [])
    assert time.process_time() - start_s < 3


def test_a_workbook_keeps_dates_times_and_numbers(tmp_path):
    start = datetime(2026, 3, 4, 23, 59, 59)
    moments = [start + timedelta(seconds=number / 4) for number in range(8)]
    rows = [[each, each.time(), each - start, 1 / 3, "a\tb\nc"] for each in moments]
    path = workbook(tmp_path / "a.xlsx", about=[["Remarks"]], data=[["date", "clock", "elapsed", "hr", "event"], *rows])
    table = read_table(as_numbers(read_text(path).split("\n"), "UTC"), [], sparse=True)

    assert clock_seconds(table.columns["date"])[0][0] == 1772668799
    for name in ("date", "clock", "elapsed"):
        np.testing.assert_allclose(np.diff(clock_seconds(table.columns[name])[0]), 0.25)
    assert table.columns["hr"][0] == 1 / 3
    assert table.texts["event"] == ["a\tb\nc"] * 8


def test_a_workbook_is_a_manifest(tmp_path):
    rows = [["File", "Start time", "Day"], ["a, b.csv", datetime(2026, 3, 4), datetime(2026, 3, 4).date()]]
    found = read_cells(read_text(workbook(tmp_path / "a.xlsx", study=rows)).split("\n"), "file")
    assert found == [(2, {"file": "a, b.csv", "start_time": "2026-03-04T00:00:00", "day": "2026-03-04"})]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"anna": [["t", "hr"], [0, 70]], "ben": [["t", "hr"], [0, 80]]}, "'anna', 'ben'"),
        ({"data": [["t", "hr"], ["=1+1", 70]]}, "formula without a result in cell A2"),
        ({"data": []}, "no visible sheet"),
    ],
)
def test_an_unclear_workbook_is_refused(tmp_path, sheets, message):
    with pytest.raises(FormatError, match=message):
        read_text(workbook(tmp_path / "a.xlsx", **sheets))


def sheet_xml(rows):
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    return f'<worksheet xmlns="{namespace}"><sheetData>{rows}</sheetData></worksheet>'


@pytest.mark.parametrize("kind", ["bomb", "styles", "far row", "far column", "long row"])
def test_huge_workbooks_are_refused_quickly(tmp_path, kind):
    sheet = "xl/worksheets/sheet1.xml"
    part, content = {
        "bomb": lambda: ("xl/worksheets/sheet2.xml", bytes(257 << 20)),
        "styles": lambda: ("xl/styles.xml", bytes(9 << 20)),
        "far row": lambda: (sheet, sheet_xml('<row r="999999999"><c><v>1</v></c></row>')),
        "far column": lambda: (sheet, sheet_xml('<row><c r="XFD1"><v>1</v></c></row>' * 50_000)),
        "long row": lambda: (sheet, sheet_xml("<row>" + "<c/>" * 11_000_000 + "</row>")),
    }[kind]()
    path = with_part(workbook(tmp_path / "a.xlsx", data=[[1]]), part, content)
    start_s = time.process_time()
    with pytest.raises(FormatError, match="limit"):
        read_text(path)
    assert time.process_time() - start_s < 3


@seed(16)
@settings(FUZZ, max_examples=60)
@given(st.data())
def test_a_damaged_workbook_is_read_or_refused(tmp_path_factory, data):
    path = workbook(tmp_path_factory.mktemp("book") / "a.xlsx", data=[["t", "hr"], [datetime(2026, 3, 4), 70]])
    with zipfile.ZipFile(path) as archive:
        name = data.draw(st.sampled_from(archive.namelist()))
        content = archive.read(name)
    place = data.draw(st.integers(0, len(content)))
    with_part(path, name, content[:place] + data.draw(st.binary(max_size=3)) + content[place + 1 :])
    try:
        assert read_text(path).endswith("\n")
    except FormatError as error:
        assert "a.xlsx" in str(error)  # noqa: PT017  (either outcome is right)
