import bz2
import csv
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from thistle_abm import InputError
from thistle_abm.readers.spreadsheet.compressed import read_unpacked_text
from thistle_abm.readers.spreadsheet.numerals import readings
from thistle_abm.readers.spreadsheet.sheet import read_sheet

PLAIN = "site,size (cm),alive\nPré,1.5,1\nPré,NA,0\nCrête,1234.25,1\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


@pytest.fixture
def read(tmp_path):
    def read(text, wanted=(), encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_sheet(tmp_path / "table.csv", wanted)

    return read


def assert_is_plain(sheet):
    assert sheet.texts(sheet.require("site")) == ["Pré", "Pré", "Crête"]
    assert_array_equal(sheet.numbers(sheet.require("size")), [1.5, np.nan, 1234.25])
    assert_array_equal(sheet.flags(sheet.require("alive")), [1, 0, 1])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_and_line_ends_change_nothing(read, encoding, line_end):
    assert_is_plain(read(PLAIN.replace("\n", line_end), encoding=encoding))


@pytest.mark.parametrize("wanted", [(), ("size", "height")])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "|"),
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=;\n" + PLAIN.replace(",", ";").replace("1234.25", "1.234,25").replace("1.5", "1,5"),
        PLAIN.replace("1.5", '"1,5"').replace("1234.25", '"1234,25"'),
        PLAIN.replace("1234.25", '"1,234.25"'),
        PLAIN.replace("size (cm)", "size").replace(",", "  "),
        "Census of 2024\n\nBy plot, in June\n" + PLAIN,
        "Census,,\n,,\n" + PLAIN + ",,\n\nSource: field book,,\n",
        "# A comment\n" + PLAIN + "Total,1235.75,2\n",
        PLAIN.replace("\n", "\n\n"),
        PLAIN.replace("\n", "\n,cm,\n", 1),
        PLAIN.replace("\n", "\n-,,-\n", 1),
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace(",", " , ").replace("Pré", '"Pré" ').replace("1.5", "\u00a01.5"),
        PLAIN.replace("site", "SITE").replace("size", "Size").replace("Pré,NA", "PRÉ,NA"),
        PLAIN.replace("Crête", "site,size (cm),alive\nCrête"),
        '"",' + PLAIN.replace("\n", "\n7,", 3),
        *(PLAIN.replace("NA", na) for na in ["", "n/a", "#N/A", "NaN", ".", "-", "NULL", "-999"]),
        *(
            PLAIN.replace(",1\n", f",{yes}\n").replace(",0\n", f",{no}\n")
            for yes, no in [("yes", "No"), ("TRUE", "FALSE"), ("Y", "N"), ("1.0", "0.0")]
        ),
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(read, text, wanted):
    assert_is_plain(read(text, wanted))


def zipped(raw, others=("data/README.txt", "__MACOSX/data/._plants.csv", "meta.xml")):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in others:
            archive.writestr(name, "x")
        archive.writestr("data/plants.csv", raw)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_compressed_table_is_known_by_its_content(tmp_path, pack):
    path, packed = tmp_path / "table.csv", pack(PLAIN.encode("utf-16"))
    path.write_bytes(packed)
    assert_is_plain(read_sheet(path))
    assert read_unpacked_text(path) == (PLAIN, [])
    path.write_bytes(packed[:-30])
    with pytest.raises(InputError, match="cut short"):
        read_sheet(path)
    path.write_bytes(pack(b"1" * 100_000))
    with pytest.raises(InputError, match="unpacked, the file is over"):
        read_unpacked_text(path, 10_000)


def test_a_zip_of_two_tables_is_refused_with_their_names(tmp_path):
    (tmp_path / "all.zip").write_bytes(zipped(PLAIN, ["plots.csv"]))
    with pytest.raises(InputError, match=r"2 files \('plots.csv', 'data/plants.csv'\)"):
        read_sheet(tmp_path / "all.zip")


def test_all_the_bad_cells_of_a_column_are_reported_together(read):
    sheet = read("a,b\n1,1\nx,2\n45%,1\nx,-3\n")
    with pytest.raises(InputError, match=r"(?s)3 cells.*lines 3, 5.*'x'.*line 4.*'45%'"):
        sheet.numbers("a")
    with pytest.raises(InputError, match=r"(?s)line 3.*'2' is neither.*line 5.*'-3' is neither"):
        sheet.flags("b")
    with pytest.raises(InputError, match="line 5, column 'b': '-3' is below 0"):
        sheet.refuse("b", sheet.numbers("b") < 0, "is below 0.")


def test_a_workbook_reads_as_its_csv_does(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    data = book.create_sheet("data")
    for row in [["Census"], [], ["Site", "Size", "Alive", "day", "twice"]]:
        data.append(row)
    data.append(["Pré", 1.5, True, datetime.date(2024, 1, 5), "=2*B4"])
    data.append(["Pré", None, False])
    data.append(["Crête", "1234,25", 1])
    book.save(tmp_path / "census.xlsx")
    sheet = read_sheet(tmp_path / "census.xlsx", ["size"])
    assert_is_plain(sheet)
    assert sheet.lines.tolist() == [4, 5, 6]
    with pytest.raises(InputError, match=r"sheet 'data': line 4.*into a date"):
        sheet.numbers("day")
    with pytest.raises(InputError, match="formula with no saved value"):
        sheet.numbers("twice")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n\nx,3\n", r"line 4, column 'a': 'x' is not a number"),
        ("a,b\ninf,2\n", "not a number"),
        ("a,b\n1e999,2\n", "not a number"),
        ("a,b\n1_0,2\n", "not a number"),
        ("a,b\n45%,2\n", "without the % sign"),
        ("a;b\n1,234;2\n", "could be 1.234 or 1234"),
        ("a;b\n1.234;2\n", "could be 1.234 or 1234"),
        ('a,b\n"1,234",2\n', "could be 1.234 or 1234"),
        ("a,b\n1,5,2\n", "line 2 has 3 cells"),
        ('a,b\n1,2\n3,"x\n4,5\n', "line 3: a quotation mark"),
        ("a,a\n1,2\n", "2 columns could be 'a'"),
        ("a (cm),a (mm)\n1,2\n", "2 columns could be 'a'"),
        ("aa,b\n1,2\n", "unknown column 'a'. Did you mean 'aa'"),
        ("1,2\n3,4\n", "Add a header line"),
        ("a,b\n", "no rows"),
        ("\n,,\n", "empty"),
        ("PK\3\4", "is damaged"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, ["a"]).numbers("a")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a;b\n1,234;0,5\n", 1.234),
        ("a;b\n1.234;0.5\n", 1.234),
        ("a;b\n1.234;0,5\n", 1234),
        ("a,b\n1.234,2\n", 1.234),
        ("a\n26,1\n41\n", 26.1),
        ("a,b\n−2.5E-1,2\n", -0.25),
    ],
)
def test_other_numbers_settle_the_decimal_mark(read, text, value):
    sheet = read(text)
    assert sheet.numbers("a")[0] == value
    assert len(sheet.warnings) == (value == 1234)


def test_numbers_and_separators_within_names_do_not_split_them(read):
    sheet = read("stage,n\nsize 1 - 2 cm; 3 leaves,NA\nsize 2 - 4 cm; 5 leaves,\n")
    assert sheet.texts("stage") == ["size 1 - 2 cm; 3 leaves", "size 2 - 4 cm; 5 leaves"]


def test_a_yes_or_no_column_takes_nothing_else(read):
    sheet = read("fate,n\nalive,1\nDead,2\n")
    assert_array_equal(sheet.flags("fate", yes=["alive"], no=["dead"]), [1, 0])
    with pytest.raises(InputError, match=r"line 3.*neither yes nor no"):
        sheet.flags("n")


def test_names_that_resemble_missing_values_or_formulas_stay_names(read):
    sheet = read("name,n\nnone,1\n'=A1,1\n=B1,1\n'Alba',1\n+,1\n-,1\nNA,1\n")
    assert sheet.texts("name") == ["none", "=A1", "=B1", "'Alba'", "+", "-", ""]


FINITE = st.floats(-900, 1e12, allow_nan=False)


@given(FINITE)
def test_any_number_reads_back_with_either_decimal_mark(value):
    assert readings(repr(value))["."] == readings(repr(value).replace(".", ","))[","] == value


@given(
    st.lists(st.tuples(FINITE, FINITE), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
)
def test_any_table_reads_back(tmp_path_factory, rows, separator, mark):
    text = io.StringIO()
    cells = [[f"{value:.17e}".replace(".", mark) for value in row] for row in rows]
    csv.writer(text, delimiter=separator).writerows([["a", "b"], *cells])
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_bytes(text.getvalue().encode())
    sheet = read_sheet(path)
    assert list(zip(sheet.numbers("a"), sheet.numbers("b"), strict=True)) == rows


@pytest.mark.real_data
@pytest.mark.parametrize("wanted", [(), ("wspd",)])
def test_a_weather_station_file_has_its_header_on_line_two(real_data, wanted):
    sheet = read_sheet(real_data / "greensboro-hourly-weather.csv", wanted)
    assert (sheet.find("wind", "wspd"), sheet.unit("wspd")) == ("Wspd (m/s)", "m/s")
    assert (len(sheet), sheet.lines[0], np.sum(sheet.numbers("wspd") == 0)) == (8760, 3, 1050)


@pytest.mark.parametrize(
    ("cell", "values"),
    [
        ("0.125", {".": 0.125}),
        ("12.50", {".": 12.5}),
        ("1.2345", {".": 1.2345}),
        ("1.234", {".": 1.234, ",": 1234}),
        ("1" * 400 + ".5", {}),
    ],
)
def test_a_point_may_mark_thousands_only_before_three_digits(cell, values):
    assert readings(cell) == values
