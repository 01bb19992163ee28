"""The API reference is complete and current."""

import inspect
import runpy
from pathlib import Path

import pytest

import projection
import thistle_abm

DOCS = Path(__file__).parents[1] / "docs"
PAGE = DOCS / "reference" / "api.md"


@pytest.mark.parametrize("package", [thistle_abm, projection], ids=lambda p: p.__name__)
def test_every_public_name_is_in_it_with_its_arguments(package):
    page = PAGE.read_text(encoding="utf-8").replace("c\\*", "c*")
    entries = {part.split("`")[1]: part for part in page.split("\n### ")[1:]}
    for name in package.__all__:
        thing, entry = getattr(package, name), entries[f"{package.__name__}.{name}"]
        assert thing.__doc__.split("\n")[0] in entry, "run `make reference`"
        if inspect.isfunction(thing):
            assert [a for a in inspect.signature(thing).parameters if a not in entry] == []


def test_it_says_what_the_docstrings_say():
    written = runpy.run_path(str(DOCS / "write_reference.py"))["reference"]()
    assert PAGE.read_text(encoding="utf-8") == written, "run `make reference`"
