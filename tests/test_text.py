import pytest
from hypothesis import given
from hypothesis import strategies as st

from thistle_abm import InputError, load_model
from thistle_abm.text import guard_cell, read_text, unguard_cell

MODEL = 'format = 1\nname = "Chardon penché"\n[stages.plant]\nfates.plant = 0.5\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_model_loads_however_notepad_saves_it(tmp_path, encoding, line_end):
    path = tmp_path / "model.toml"
    path.write_bytes(MODEL.replace("\n", line_end).encode(encoding))
    model = load_model(path)
    assert model.name == "Chardon penché"
    assert len(model.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"PK\3\4\0\0", "not text"), (b"\xff\xfea", "not text"), (b"a" * 99, "is over")],
)
def test_the_wrong_kind_of_file_is_refused(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "file", 50)


def test_one_line_in_a_code_page_leaves_the_others_alone(tmp_path):
    (tmp_path / "file").write_bytes("Pré\n".encode() + "Crête\n".encode("cp1252"))
    text, warnings = read_text(tmp_path / "file", 50)
    assert (text, len(warnings)) == ("Pré\nCrête\n", 1)


@given(st.text("=+-@'\t\ra1"))
def test_a_guarded_cell_is_no_formula_and_reads_back(name):
    assert not guard_cell(name).startswith(("=", "+", "-", "@", "\t", "\r"))
    assert unguard_cell(guard_cell(name)) == name
