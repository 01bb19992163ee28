import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from thistle_abm import InputError, read_matrix

A = [[0.1, 0, 12.5], [0.3, 0.2, 0], [0, 0.4, 0.5]]
NAMES = ("seed", "rosette", "adult")
NUMBERED = ("stage 1", "stage 2", "stage 3")
BARE = "0.1,0,12.5\n0.3,0.2,0\n0,0.4,0.5\n"
ROWS = "seed,0.1,0,12.5\nrosette,0.3,0.2,0\nadult,0,0.4,0.5\n"
HEADER = "seed,rosette,adult\n"
FULL = f"stage,{HEADER}{ROWS}"
COUNTED = ROWS.replace("seed", "1").replace("rosette", "2").replace("adult", "3")
LAYOUTS = [
    (BARE, NUMBERED),
    (ROWS, NAMES),
    (HEADER + BARE, NAMES),
    (FULL, NAMES),
    (f",{HEADER}{ROWS}", NAMES),
    (HEADER + ROWS, NAMES),  # R's write.table
    (f",V1,V2,V3\n{COUNTED}", NUMBERED),  # R's write.csv
    (f",{HEADER}{COUNTED}", NAMES),
    (f",1,2,3\n{COUNTED}", NUMBERED),
    (f"0,1,2,3\n{COUNTED}", NUMBERED),
    (f"stage,1,2,3\n{COUNTED}", NUMBERED),
    (f"0,1,2\n{BARE}", ("0", "1", "2")),  # pandas
    (COUNTED, NUMBERED),
    (f",{HEADER}adult,0,0.4,0.5\nseed,0.1,0,12.5\nrosette,0.3,0.2,0\n", NAMES),
    (FULL.replace("stage,seed,rosette", "stage,SEED,Rosette"), NAMES),
]
HABITS = {
    "as it is": lambda text: text,
    "blanks": lambda text: text.replace(",0,", ",,").replace(",0\n", ",\n").replace("\n0,", "\n,"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "title": lambda text: f"Table 2. A weed\n\n{text}",
    "padded titles": lambda text: f"Species,A weed,,\nYear,1985,,\n,,,\n{text}",
    "notes": lambda text: f"{text}\nSource: a paper\nlambda,1.3\n",
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "margin": lambda text: "".join(f",,{line}\n" for line in text.splitlines()),
    "spaces": lambda text: text.replace(",", " , "),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "matrix.csv").write_text(text, encoding="utf-8")
        return read_matrix(tmp_path / "matrix.csv", **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes, with no numbers"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([cell or None for cell in row])
    book.save(path)
    return path


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize(("text", "names"), LAYOUTS)
def test_a_matrix_reads_the_same_in_every_layout(read, text, names, habit):
    model = read(HABITS[habit](text))
    assert_array_equal(model.matrices, [A])
    assert model.stages == names


@given(
    st.integers(1, 5).flatmap(
        lambda n: st.lists(
            st.lists(st.sampled_from([0, 0, 0.25, 1, 2, 3]), min_size=n, max_size=n),
            min_size=n,
            max_size=n,
        )
    ),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["0", ""]),
)
def test_a_sparse_matrix_is_read_rightly_or_refused(tmp_path_factory, matrix, top, side, zero):
    names = list("abcde"[: len(matrix)])
    rows = [
        [n] * side + [str(v or zero) for v in row] for n, row in zip(names, matrix, strict=True)
    ]
    path = tmp_path_factory.mktemp("sparse") / "matrix.csv"
    path.write_text("".join(",".join(row) + "\n" for row in [[""] * side + names] * top + rows))
    try:
        model = read_matrix(path)
    except InputError:
        assert not zero
    else:
        assert model.matrices.tolist() == [matrix] or (model.warnings and not zero)


@pytest.mark.parametrize(
    "matrix", [[[0, 0, 2], [0, 3, 0], [2, 0, 0.25]], [[3, 1, 2], [1, 3, 0], [2, 0, 0.25]]]
)
def test_a_first_row_that_equals_the_first_column_is_not_taken_for_names(read, matrix):
    text = "".join(",".join(map(str, row)) + "\n" for row in matrix)
    assert_array_equal(read(text).matrices, [matrix])
    assert_array_equal(read(HEADER + text).matrices, [matrix])


def test_a_row_that_is_all_blank_is_zeros(read):
    expected = [[[0.5, 0, 2], [0, 0, 0], [0.1, 0.3, 0]]]
    assert_array_equal(read("0.5,,2\n,,\n0.1,0.3,\n").matrices, expected)
    assert_array_equal(read(",a,b,c\na,0.5,,2\nb,,,\nc,0.1,0.3,\n").matrices, expected)


def test_a_column_of_remarks_is_left_out(read):
    text = FULL.replace("adult\n", "adult,note\n").replace("12.5", "12.5,a guess")
    assert_array_equal(read(text).matrices, [A])


def test_what_r_prints_can_be_pasted(read):
    text = "     [,1] [,2] [,3]\n[1,]  0.1  0.0 12.5\n[2,]  0.3  0.2  0.0\n[3,]  0.0  0.4  0.5\n"
    assert_array_equal(read(text).matrices, [A])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FULL.replace("0.2", "NA"), "line 3, from 'rosette' to 'rosette': the entry is missing"),
        (BARE.replace("0.3", "NA").replace("0.4", "?"), "row 2, column 1.*as are 1 more"),
        (FULL.replace("0.3", "-0.3"), "line 3, row 2, column 1: the entry is -0.3"),
        (FULL.replace("0.3", "0.3*"), r"line 3, column 2: '0.3\*' is not a number"),
        (BARE.replace("0.1", "O.1"), "line 1, column 1: 'O.1' is not a number"),
        (BARE.replace("0.3,", ""), "line 2 has 2 of the 3 entries"),
        (FULL + "total,0.4,0.6,13\n", "4 rows and 3 columns"),
        (FULL.removesuffix("adult,0,0.4,0.5\n"), "2 rows and 3 columns"),
        (FULL + FULL, "a file or worksheet of its own"),
        ("size,next\n" + "1.5,2.5\n" * 9, "thistle fit"),
        (FULL.replace("seed,rosette,adult", "rosette,adult,old"), "Give them the same names"),
        ("a,b\nc,d\n", "no numbers"),
        ("a,,,,\nb,,1,,\nc,,,,\nd,,,,\n", "its edges are unclear"),
    ],
)
def test_a_faulty_matrix_is_refused_with_its_place(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (FULL.replace(",0,", ",–,"), "dashes were read as zeros"),
        (FULL.replace("stage", "from\\to"), "--transpose"),
        (FULL.replace("rosette", "adult"), "two stages are named 'adult'"),
        (FULL.replace("seed,rosette,adult", "S,R,A"), "taken to be the same, in order"),
    ],
)
def test_a_guess_comes_with_a_warning(read, text, warning):
    model = read(text)
    assert_array_equal(model.matrices, [A])
    assert [warning in found for found in model.warnings] == [True]


def test_worksheets_are_parts_or_years_by_their_names(tmp_path):
    survival, fertility = np.tril(A).tolist(), np.triu(A, 1).tolist()
    fertility = [["", *NAMES], *([name, *row] for name, row in zip(NAMES, fertility, strict=True))]
    parts = read_matrix(workbook(tmp_path / "parts.xlsx", matU=survival, matF=fertility))
    assert (parts.stages, parts.fault, parts.matrices.tolist()) == (NAMES, None, [A])
    years = read_matrix(workbook(tmp_path / "years.xlsx", **{"1985": A, "1986": survival}))
    assert years.yearly_growth["1986"] == 0.5
    plots = workbook(tmp_path / "plots.xlsx", A=survival, C=A)
    with pytest.raises(InputError, match="Choose one"):
        read_matrix(plots)
    assert_array_equal(read_matrix(f"{plots}:C").matrices, [A])


def test_arrays_and_data_frames_are_matrices_too():
    frame = pd.DataFrame(A, NAMES, NAMES)
    assert read_matrix(frame).stages == read_matrix(A, stages=NAMES).stages == NAMES
    assert_array_equal(read_matrix([frame, frame.iloc[::-1, ::-1], A]).matrices, [A] * 3)
    assert_array_equal(read_matrix(np.transpose(A), transpose=True).matrices, [A])
    with pytest.raises(InputError, match="Give them the same names"):
        read_matrix([frame, pd.DataFrame(A, list("abc"), list("abc"))])
