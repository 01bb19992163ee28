"""The manual's examples print what it shows, its links lead somewhere, and its site builds."""

import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

import pytest
import yaml

from thistle_abm.model.dispersal.forms import KERNELS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL]
Example, examples_in, is_stale, run_page = map(
    runpy.run_path(str(DOCS / "examples.py")).get,
    ["Example", "examples_in", "is_stale", "run_page"],
)


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture
def stale_examples(tmp_path, monkeypatch):
    """Run a page in an empty folder, and describe each example that prints something else."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")  # A narrow terminal would fold the cells of tables.

    def find(page):
        with mock.patch.dict(KERNELS):  # One page adds a kernel.
            return [
                f"{example.code}\nThe page shows:\n{example.shown}\nIt prints:\n{printed}"
                for example, printed in run_page(page)
                if is_stale(example, printed)
            ]

    return find


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples_in(text_of(p)))], ids=name_of)
def test_examples_print_what_the_page_shows(page, stale_examples):
    if stale := stale_examples(page):
        pytest.fail("\n\n".join(stale), pytrace=False)


@pytest.mark.parametrize(
    ("page", "right", "wrong"),
    [
        ("start/install.md", "λ = 2.6837", "λ = 2.6838"),
        ("start/built-in-models.md", "0.9258  a year", "0.9259  a year"),
        ("concepts/spread.md", "c* = 2.079", "c* = 2.07"),
    ],
)
def test_one_wrong_digit_on_a_real_page_is_caught(page, right, wrong, stale_examples, tmp_path):
    corrupted = tmp_path / "page.md"
    corrupted.write_text(text_of(DOCS / page).replace(right, wrong), encoding="utf-8")
    (stale,) = stale_examples(corrupted)
    assert wrong in stale


@pytest.mark.parametrize(
    ("code", "shown", "stale"),
    [
        ("", "λ = 1.25\nand c* = -3.5", False),
        ("", "... 1.25 ...", False),
        ("", "λ = 1.25", True),
        ("", "λ = 1.2...", True),
        ("", "λ = 1...", True),
        ("", "...25 and ...", True),
        ("", "...3.5", True),
        ("", "... -3.5 ... 1.25 ...", True),
        ("print(x)  # λ = 1.25, c* = -3.5", "", False),
        ("print(x)  # λ = 1.25, c* = 3.5", "", True),
        ("print(x)  # λ = 1.2", "", True),
    ],
)
def test_shown_output_and_comments_must_match_in_whole_numbers(code, shown, stale):
    assert is_stale(Example("python", code, shown), "λ = 1.25 and  c* = -3.5\n") == stale


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_shown_output_goes_unchecked(page):
    checked = [e for e in examples_in(text_of(page)) if e.kind == "python" and e.shown]
    assert len(checked) == text_of(page).count("```text\n")


def anchors_in(page):
    """The anchors that repository hosts give to a page's headings."""
    prose = re.sub(r"(?ms)^```.*?^```", "", text_of(page))
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_in(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_source_files_that_a_page_names_exist(page):
    folders = "thistle_abm|projection|tests|docs|experiments|benchmarks"
    named = re.findall(rf"[` ]((?:{folders})/[\w/.-]*\w)`", text_of(page))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_walk_through_a_year_names_functions_that_exist():
    page = text_of(DOCS / "concepts" / "one-year.md")
    named = re.findall(r"`([\w.]+)`\s+in\s+`([\w/]+\.py)`", page)
    assert len(named) == page.count(".py`")
    for name, file in named:
        defined = re.findall(r"(?:def|class) (\w+)", text_of(ROOT / "thistle_abm" / file))
        assert set(name.split(".")) <= set(defined), f"{name} is not in {file}"


def test_the_index_lists_every_page():
    listed = re.findall(r"(?m)^- \[.*?\]\((.*?)\)", text_of(DOCS / "index.md"))
    assert sorted(DOCS / page for page in [*listed, "index.md"]) == MANUAL


def test_every_kernel_is_in_the_reference():
    page = text_of(DOCS / "reference" / "model-files.md")
    assert [name for name in KERNELS if f"\n| `{name}` |" not in page] == []


def test_the_citation_and_the_changelog_are_of_this_version():
    version = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]["version"]
    assert yaml.safe_load(text_of(ROOT / "CITATION.cff"))["version"] == version
    assert re.findall(r"(?m)^## (.*)", text_of(ROOT / "CHANGELOG.md"))[0] == version


@pytest.mark.slow
def test_the_site_builds_without_warnings_and_indexes_every_page(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, tmp_path]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    index = text_of(tmp_path / "searchindex.js")
    assert [p for p in MANUAL if f'"{p.relative_to(DOCS).as_posix()}"' not in index] == []
