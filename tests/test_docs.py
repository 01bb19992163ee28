"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def script_of(page):
    """A page's blocks in order: Python, `thistle` lines, and files that begin `# NAME.EXT`.

    Then the calls in its tables that are headed "In R | Here".
    """
    steps, source = [], page.read_text(encoding="utf-8")
    for kind, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", source):
        if kind == "python":
            steps.append(code)
        elif kind == "console":
            lines = re.findall(r"(?m)^\$ thistle (.*)", code.replace("\\\n", ""))
            steps += [command(line) for line in lines]
        elif named := re.match(r"# ([\w-]+\.\w+)(, continued)?\n", code):
            text = code if kind == "toml" else code[named.end() :]
            mode = "a" if named[2] else "w"
            steps.append(f"open({named[1]!r}, {mode!r}, encoding='utf-8').write({text!r})")
    for table in re.findall(r"(?ms)^\| In R \| Here .*?(?:\n\n|\Z)", source):
        steps += re.findall(r"(?m)^\|[^|]*\| `([^`]*)` \|", table)
    return "\n".join(steps)


def command(line):
    words = [sys.executable, "-m", "thistle_abm", *shlex.split(line, comments=True)]
    output = f"open({words.pop()!r}, 'w')" if words[-2] == ">" else None
    words = [word for word in words if word != ">"]
    return f"__import__('subprocess').run({words!r}, stdout={output}, check=True)"


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if script_of(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text(script_of(page), encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
