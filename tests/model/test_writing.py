import tomllib

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from thistle_abm import InputError, model_text
from thistle_abm.model.model_file import built_in_names
from thistle_abm.model.writing import format_model, save_model


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_model_reads_back_as_it_was(name):
    document = tomllib.loads(model_text(name))
    assert tomllib.loads(format_model(document)) == document


@given(st.text())
@example('=1+1"\n[run]\x1b\x7f\\e')
def test_any_name_stays_text_as_a_key_a_value_and_a_comment(name):
    document = {"name": name, "stages": {name: {"fates": {name: 0.5}}, "other stage": {}}}
    text = format_model(document, {"": name, ("stages", name): name})
    assert tomllib.loads(text) == document


def test_the_file_is_laid_out_as_the_manual_writes_one():
    document = {
        "format": 1,
        "parameters": {"s": {"value": np.float64(0.5), "se": None}},
        "stages": {"adult": {"fates": {"adult": "s"}}},
    }
    assert format_model(document, {"": "Top", "parameters.s": "Survival"}) == (
        "# Top\nformat = 1\n\n[parameters]\n# Survival\ns = { value = 0.5 }\n\n"
        '[stages.adult]\nfates.adult = "s"\n'
    )


def test_another_file_is_not_overwritten(tmp_path):
    path = save_model("mine", tmp_path / "model.toml")
    with pytest.raises(InputError, match="exists already"):
        save_model("other", path)
    assert path.read_text() == "mine"
